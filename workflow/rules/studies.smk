# Two rules for each study that can run: run_<study> and plot_<study>.
for name, options in PLAN.study_options.items():
    study = STUDIES[name]

    rule:
        name:
            f"run_{name}"
        input:
            PLAN.study_files(name),
        output:
            tables=directory(f"<results>/studies/{name}/tables"),
        log:
            f"<logs>/run_study/{name}.log",
        benchmark:
            f"<benchmarks>/run_study/{name}.tsv"
        # The longest jobs start first, so that the rest fill the other cores.
        priority: study.priority
        conda:
            "../../envs/gpu.yaml" if PLAN.gpus and "backend" in options else "../../envs/cpu.yaml"
        threads: SETTINGS["threads"] if study.all_threads else 1
        resources:
            **requests(PLAN.study_cost(name)),
            gpu=PLAN.gpus if "backend" in options else 0,
        params:
            study=name,
            options=options,
            left_out=PLAN.left_out.get(name, {}),
            code=study_hash("run_study", study, "run", options),
        script:
            SCRIPT.format("run_study")

    rule:
        name:
            f"plot_{name}"
        input:
            tables=f"<results>/studies/{name}/tables",
        output:
            **{
                figure: [
                    report(
                        f"<results>/studies/{name}/figures/{figure}.{form}",
                        caption=caption_file(at),
                        category="Studies",
                        subcategory=study.title,
                        labels={"result": figure, "format": form},
                    )
                    for form in SETTINGS["plots"]["formats"]
                ]
                for at, figure in enumerate(study.figures)
            },
        log:
            f"<logs>/plot_study/{name}.log",
        benchmark:
            f"<benchmarks>/plot_study/{name}.tsv"
        conda:
            "../../envs/cpu.yaml"
        threads: 1
        resources:
            **requests(),
        params:
            study=name,
            title=study.title,
            captions=study.figures,
            plots=SETTINGS["plots"],
            code=study_hash("plot_study", study, "figures"),
        script:
            SCRIPT.format("plot_study")
