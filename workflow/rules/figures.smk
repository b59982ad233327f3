rule plot_dataset:
    input:
        data=rules.transform_data.output.data,
        curves=expand(CONTRACT["curve"], method=SETTINGS["methods"], allow_missing=True),
        edges=expand(CONTRACT["edges"], method=SETTINGS["methods"], allow_missing=True),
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
            for figure in ("curve", "graphs")
        },
    log:
        "<logs>/plot_dataset/{dataset}.log",
    benchmark:
        "<benchmarks>/plot_dataset/{dataset}.tsv"
    conda:
        "../../envs/cpu.yaml"
    threads: 1
    params:
        methods=SETTINGS["methods"],
        plots=SETTINGS["plots"],
        code=code_hash("plot_dataset"),
    script:
        "../scripts/plot_dataset.py"
