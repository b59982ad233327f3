rule judge_claims:
    input:
        **{name: f"<results>/studies/{name}/tables" for name in PLAN.studies},
    output:
        claims=(
            report(
                "<results>/claims.csv",
                caption="../report/claims.rst",
                category="Claims",
                labels={"result": "claims", "format": "csv"},
            )
            if SETTINGS["studies"]
            else "<results>/claims.csv"
        ),
    log:
        "<logs>/judge_claims.log",
    benchmark:
        "<benchmarks>/judge_claims.tsv"
    conda:
        "../../envs/cpu.yaml"
    threads: 1
    resources:
        **requests(),
    params:
        asked=SETTINGS["studies"],
        code=code_hash("judge_claims", *study_modules("claims")),
    script:
        SCRIPT.format("judge_claims")


rule write_summary:
    input:
        claims=rules.judge_claims.output.claims,
        scores=expand(rules.evaluate_methods.output.scores, dataset=PLAN.datasets),
        figures=expand(rules.plot_dataset.output, dataset=PLAN.datasets),
        recoveries=expand(rules.plot_recovery.output, dataset=PLAN.with_truth),
        forests=expand(rules.plot_forest.output, dataset=PLAN.datasets),
        models=expand(rules.plot_forest.input.model, dataset=PLAN.datasets),
        studies=[PLAN.figure_files(name) for name in PLAN.studies],
        backends=expand(
            (rules.estimate_mi if SHARDED else rules.fit_other_forest).output.backend,
            dataset=PLAN.datasets,
            method=PLAN.variants_of(*PLAN.forests),
            shard=range(SETTINGS["shards"]),
        ),
        files=PLAN.all_files(),
    output:
        summary="<results>/summary.md",
        page=report(
            "<results>/summary.html",
            caption="../report/summary.rst",
            category="Summary",
            labels={"result": "summary", "format": "html"},
        ),
        record="<results>/run.json",
    log:
        "<logs>/write_summary.log",
    benchmark:
        "<benchmarks>/write_summary.tsv"
    localrule: True
    conda:
        "../../envs/cpu.yaml"
    threads: 1
    params:
        settings=SETTINGS,
        datasets=list(PLAN.datasets),
        with_truth=PLAN.with_truth,
        studies=PLAN.studies,
        skipped=PLAN.skipped,
        credits=PLAN.credits(),
        code=code_hash("write_summary", *study_modules("summary")),
    script:
        SCRIPT.format("write_summary")
