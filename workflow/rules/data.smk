# Snakemake does not see edits to the package, so each rule has a hash of its code among its params.


rule download_source:
    output:
        file="resources/{source}/{file}",
    log:
        "<logs>/download_source/{source}/{file}.log",
    benchmark:
        "<benchmarks>/download_source/{source}/{file}.tsv"
    wildcard_constraints:
        source=PLAN.downloads,
    localrule: True
    conda:
        "../../envs/cpu.yaml"
    threads: 1
    params:
        url=lambda wildcards: SETTINGS["sources"][wildcards.source]["url"],
        sha256=lambda wildcards: SETTINGS["sources"][wildcards.source]["sha256"],
    script:
        "../scripts/download_source.py"


rule load_data:
    input:
        lambda wildcards: PLAN.files(PLAN.datasets[wildcards.dataset]),
    output:
        data="<results>/datasets/{dataset}/work/raw.npz",
    log:
        "<logs>/load_data/{dataset}.log",
    benchmark:
        "<benchmarks>/load_data/{dataset}.tsv"
    conda:
        "../../envs/cpu.yaml"
    threads: 1
    params:
        entry=PLAN.loading,
        code=code_hash("load_data"),
    script:
        "../scripts/load_data.py"


rule transform_data:
    input:
        data=rules.load_data.output.data,
    output:
        data="<results>/datasets/{dataset}/work/data.npz",
    log:
        "<logs>/transform_data/{dataset}.log",
    benchmark:
        "<benchmarks>/transform_data/{dataset}.tsv"
    conda:
        "../../envs/cpu.yaml"
    threads: 1
    params:
        entry=PLAN.transforming,
        code=code_hash("transform_data"),
    script:
        "../scripts/transform_data.py"


rule split_data:
    input:
        data=rules.transform_data.output.data,
    output:
        splits="<results>/datasets/{dataset}/work/splits.npz",
    log:
        "<logs>/split_data/{dataset}.log",
    benchmark:
        "<benchmarks>/split_data/{dataset}.tsv"
    conda:
        "../../envs/cpu.yaml"
    threads: 1
    params:
        entry=PLAN.splitting,
        seeds=SETTINGS["seeds"],
        code=code_hash("split_data"),
    script:
        "../scripts/split_data.py"
