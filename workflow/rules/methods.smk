# What every method writes.
CONTRACT = {
    "trials": "<results>/datasets/{dataset}/{method}/trials.csv",
    "curve": "<results>/datasets/{dataset}/{method}/curve.csv",
    "edges": "<results>/datasets/{dataset}/{method}/edges.csv",
    "clusters": "<results>/datasets/{dataset}/{method}/clusters.csv",
    "graph": "<results>/datasets/{dataset}/{method}/graph.graphml",
}


rule fit_other_forest:
    input:
        unpack(PLAN.steps_before(None)),
        data=rules.load_data.output.data,
        splits=rules.load_data.output.splits,
        knowledge=PLAN.knowledge_files,
    output:
        **CONTRACT,
        backend="<results>/datasets/{dataset}/work/{method}/backend.txt",
    log:
        "<logs>/fit_forest/{dataset}/{method}.log",
    benchmark:
        "<benchmarks>/fit_forest/{dataset}/{method}.tsv"
    wildcard_constraints:
        method=PLAN.names_of(*PLAN.forests, but="forest"),
    conda:
        "../../envs/gpu.yaml" if PLAN.gpus and not SHARDED else "../../envs/cpu.yaml"
    threads: PLAN.threads
    resources:
        **requests(PLAN.fitting_cost),
        gpu=0 if SHARDED else PLAN.gpus,
    params:
        backend="cpu" if SHARDED else SETTINGS["backend"],
        model=PLAN.model,
        resamples=PLAN.resamples,
        code=lambda wildcards: method_hash("fit_forest", wildcards.method),
    script:
        SCRIPT.format("fit_forest")


# The user's own model is also saved, with its ranking and its rows' scores.
use rule fit_other_forest as fit_forest with:
    output:
        **CONTRACT,
        backend="<results>/datasets/{dataset}/work/{method}/backend.txt",
        model="<results>/datasets/{dataset}/{method}/model.npz",
        ranked="<results>/datasets/{dataset}/{method}/ranked_edges.csv",
        network="<results>/datasets/{dataset}/{method}/network.csv",
        network_graph="<results>/datasets/{dataset}/{method}/network.graphml",
        row_scores="<results>/datasets/{dataset}/{method}/row_scores.csv",
        activity="<results>/datasets/{dataset}/{method}/activity.csv",
    wildcard_constraints:
        method="forest",
    priority: 1  # the longest job of a data set


rule fit_baseline:
    input:
        data=rules.load_data.output.data,
        splits=rules.load_data.output.splits,
    output:
        **CONTRACT,
        path="<results>/datasets/{dataset}/work/{method}/path.csv",
    log:
        "<logs>/fit_baseline/{dataset}/{method}.log",
    benchmark:
        "<benchmarks>/fit_baseline/{dataset}/{method}.tsv"
    wildcard_constraints:
        method=PLAN.names_of(*PLAN.baselines),
    conda:
        "../../envs/cpu.yaml"
    threads: 1
    resources:
        **requests(PLAN.baseline_cost),
    params:
        max_variables=SETTINGS["baseline_max_variables"],
        heldout_fraction=SETTINGS["model"]["heldout_fraction"],
        parameters=lambda wildcards: PLAN.variant(wildcards.method).parameters,
        code=lambda wildcards: method_hash("fit_baseline", wildcards.method),
    script:
        SCRIPT.format("fit_baseline")


rule evaluate_methods:
    input:
        trials=expand(CONTRACT["trials"], method=METHODS, allow_missing=True),
    output:
        scores=report(
            "<results>/datasets/{dataset}/scores.csv",
            caption="../report/scores.rst",
            category="Data sets",
            subcategory="{dataset}",
            labels={"result": "scores", "format": "csv"},
        ),
    log:
        "<logs>/evaluate_methods/{dataset}.log",
    benchmark:
        "<benchmarks>/evaluate_methods/{dataset}.tsv"
    conda:
        "../../envs/cpu.yaml"
    threads: 1
    resources:
        **requests(),
    params:
        methods=METHODS,
        code=code_hash("evaluate_methods"),
    script:
        SCRIPT.format("evaluate_methods")
