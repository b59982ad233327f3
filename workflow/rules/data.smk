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
        SCRIPT.format("download_source")


# Reading, transforming and splitting are one job: each would spend longer starting than working, and a sparse table is
# never stored at its full width.
rule load_data:
    input:
        PLAN.loaded_files,
    output:
        data="<results>/datasets/{dataset}/work/data.npz",
        splits="<results>/datasets/{dataset}/work/splits.npz",
    log:
        "<logs>/load_data/{dataset}.log",
    benchmark:
        "<benchmarks>/load_data/{dataset}.tsv"
    conda:
        "../../envs/cpu.yaml"
    threads: 1
    resources:
        **requests(PLAN.loading_cost),
    params:
        entry=PLAN.loading,
        seeds=SETTINGS["seeds"],
        code=code_hash("load_data"),
    script:
        SCRIPT.format("load_data")
