# A user's own methods. Each is a script that runs once for each split, and once more for the final graph.
SPLITS = [*range(SETTINGS["seeds"]), "final"]
TABLES = {
    part: f"<results>/datasets/{{dataset}}/work/splits/{{split}}/{part}.csv" for part in ("train", "heldout", "test")
}
WRITTEN = {
    "edges": "<results>/datasets/{dataset}/work/{method}/{split}/edges.csv",
    "scores": "<results>/datasets/{dataset}/work/{method}/{split}/scores.csv",
    "timing": "<benchmarks>/run_script/{dataset}/{method}/{split}.tsv",
}


rule write_splits:
    input:
        data=rules.load_data.output.data,
        splits=rules.load_data.output.splits,
    output:
        **{part: expand(path, split=SPLITS, allow_missing=True) for part, path in TABLES.items()},
    log:
        "<logs>/write_splits/{dataset}.log",
    benchmark:
        "<benchmarks>/write_splits/{dataset}.tsv"
    conda:
        "../../envs/cpu.yaml"
    threads: 1
    resources:
        **requests(PLAN.dense_cost),
    params:
        heldout_fraction=SETTINGS["model"]["heldout_fraction"],
        code=code_hash("write_splits"),
    script:
        SCRIPT.format("write_splits")


for name, variant in PLAN.scripts.items():

    rule:
        name:
            f"run_{name}_script"
        input:
            **TABLES,
            script=literal(variant.script),
            data=rules.load_data.output.data,  # only its shape is read, for the job's requests
        output:
            # Both are made empty if the script leaves them out, so that the next rule can say what is wrong.
            edges=touch(WRITTEN["edges"]),
            scores=touch(WRITTEN["scores"]),
        log:
            "<logs>/run_script/{dataset}/{method}/{split}.log",
        benchmark:
            WRITTEN["timing"]
        wildcard_constraints:
            method=PLAN.names_of(name),
        conda:
            variant.conda or ("../../envs/r.yaml" if variant.script.endswith(".R") else "../../envs/cpu.yaml")
        threads: 1
        resources:
            **requests(PLAN.dense_cost),
        params:
            **{key: PLAN.parameter(key) for key in variant.parameters},
        script:
            script_among(locals())


rule score_script:
    input:
        **{key: expand(path, split=SPLITS, allow_missing=True) for key, path in WRITTEN.items()},
        data=rules.load_data.output.data,
        splits=rules.load_data.output.splits,
    output:
        **CONTRACT,
    log:
        "<logs>/score_script/{dataset}/{method}.log",
    benchmark:
        "<benchmarks>/score_script/{dataset}/{method}.tsv"
    wildcard_constraints:
        method=PLAN.names_of(*PLAN.scripts),
    conda:
        "../../envs/cpu.yaml"
    threads: 1
    resources:
        **requests(PLAN.dense_cost),
    params:
        script=lambda wildcards: PLAN.variant(wildcards.method).script,
        code=code_hash("score_script"),
    script:
        SCRIPT.format("score_script")
