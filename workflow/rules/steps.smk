# With several shards, each step of a forest's fit has jobs of its own; see `support/steps.py`. With one, the fit does
# them all itself.
SHARDED = SETTINGS["shards"] > 1


rule describe_table:
    input:
        data=rules.load_data.output.data,
        splits=rules.load_data.output.splits,
        knowledge=PLAN.knowledge_files,
    output:
        done=PLAN.step_file("describe"),
    log:
        "<logs>/describe_table/{dataset}/{method}.log",
    benchmark:
        "<benchmarks>/describe_table/{dataset}/{method}.tsv"
    conda:
        "../../envs/cpu.yaml"
    threads: 1
    resources:
        **requests(PLAN.holding_cost),
    params:
        step="describe",
        shards=1,
        model=PLAN.model,
        backend="cpu",
        code=code_hash("fit_step"),
    script:
        SCRIPT.format("fit_step")


for name, step in PLAN.later_steps.items():
    on_device = step == "tiles"
    job_name = "{dataset}/{method}/{shard}" if step in PLAN.sharded_steps else "{dataset}/{method}"

    rule:
        name:
            name
        input:
            unpack(PLAN.steps_before(step)),
            data=rules.load_data.output.data,  # only its shape is read, for the job's requests
        output:
            **({"backend": "<results>/datasets/{dataset}/work/{method}/backend_{shard}.txt"} if on_device else {}),
            done=PLAN.step_file(step),
        log:
            f"<logs>/{name}/{job_name}.log",
        benchmark:
            f"<benchmarks>/{name}/{job_name}.tsv"
        conda:
            "../../envs/gpu.yaml" if PLAN.gpus and on_device else "../../envs/cpu.yaml"
        threads: PLAN.threads
        resources:
            **requests(PLAN.shard_cost if step in PLAN.sharded_steps else PLAN.fitting_cost),
            gpu=PLAN.gpus if on_device else 0,
        params:
            step=step,
            shards=SETTINGS["shards"] if step in PLAN.sharded_steps else 1,
            model=PLAN.model,
            backend=SETTINGS["backend"] if on_device else "cpu",
            code=code_hash("fit_step"),
        script:
            SCRIPT.format("fit_step")
