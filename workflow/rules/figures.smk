rule plot_dataset:
    input:
        data=rules.load_data.output.data,
        scores=rules.evaluate_methods.output.scores,
        curves=expand(CONTRACT["curve"], method=METHODS, allow_missing=True),
        edges=expand(CONTRACT["edges"], method=METHODS, allow_missing=True),
    output:
        **{
            figure: [
                report(
                    f"<results>/datasets/{{dataset}}/figures/{figure}.{form}",
                    caption=f"../report/{figure}.rst",
                    category="Data sets",
                    subcategory="{dataset}",
                    labels={"result": figure, "format": form},
                )
                for form in SETTINGS["plots"]["formats"]
            ]
            for figure in ("methods", "curve", "graphs")
        },
    log:
        "<logs>/plot_dataset/{dataset}.log",
    benchmark:
        "<benchmarks>/plot_dataset/{dataset}.tsv"
    conda:
        "../../envs/cpu.yaml"
    threads: 1
    resources:
        **requests(PLAN.holding_cost),
    params:
        methods=METHODS,
        plots=SETTINGS["plots"],
        code=code_hash("plot_dataset"),
    script:
        SCRIPT.format("plot_dataset")


rule plot_recovery:
    input:
        data=rules.load_data.output.data,
        edges=rules.plot_dataset.input.edges,
        paths=expand(rules.fit_baseline.output.path, method=PLAN.variants_of(*PLAN.baselines), allow_missing=True),
        ranked="<results>/datasets/{dataset}/forest/ranked_edges.csv",
    output:
        table="<results>/datasets/{dataset}/recovery.csv",
        figure=[
            report(
                f"<results>/datasets/{{dataset}}/figures/recovery.{form}",
                caption="../report/recovery.rst",
                category="Data sets",
                subcategory="{dataset}",
                labels={"result": "recovery", "format": form},
            )
            for form in SETTINGS["plots"]["formats"]
        ],
    log:
        "<logs>/plot_recovery/{dataset}.log",
    benchmark:
        "<benchmarks>/plot_recovery/{dataset}.tsv"
    conda:
        "../../envs/cpu.yaml"
    threads: 1
    resources:
        **requests(PLAN.holding_cost),
    params:
        methods=METHODS,
        baselines=PLAN.variants_of(*PLAN.baselines),
        plots=SETTINGS["plots"],
        code=code_hash("plot_recovery"),
    script:
        SCRIPT.format("plot_recovery")


rule plot_forest:
    input:
        data=rules.load_data.output.data,
        model="<results>/datasets/{dataset}/forest/model.npz",
        activity="<results>/datasets/{dataset}/forest/activity.csv",
        row_scores="<results>/datasets/{dataset}/forest/row_scores.csv",
        gene_sets=PLAN.gene_set_files,
    output:
        # Which tables and pictures it has depends on what the data set's entry asks.
        modules=directory("<results>/datasets/{dataset}/forest/modules"),
        page=report(
            "<results>/datasets/{dataset}/forest/graph.html",
            caption="../report/explorer.rst",
            category="Data sets",
            subcategory="{dataset}",
            labels={"result": "interactive graph", "format": "html"},
        ),
        network=[
            report(
                f"<results>/datasets/{{dataset}}/figures/network.{form}",
                caption="../report/network.rst",
                category="Data sets",
                subcategory="{dataset}",
                labels={"result": "network", "format": form},
            )
            for form in SETTINGS["plots"]["formats"]
        ],
        links=[
            report(
                f"<results>/datasets/{{dataset}}/figures/links.{form}",
                caption="../report/links.rst",
                category="Data sets",
                subcategory="{dataset}",
                labels={"result": "links", "format": form},
            )
            for form in SETTINGS["plots"]["formats"]
        ],
    log:
        "<logs>/plot_forest/{dataset}.log",
    benchmark:
        "<benchmarks>/plot_forest/{dataset}.tsv"
    conda:
        "../../envs/cpu.yaml"
    threads: 1
    resources:
        **requests(PLAN.holding_cost),
    params:
        plots=SETTINGS["plots"],
        code=code_hash("plot_forest"),
    script:
        SCRIPT.format("plot_forest")
