"""Run one shard of one step, for the fit to each split and for the final one."""

from forest_density.paper.backends import choose_backend
from forest_density.research.pipeline.forest_jobs import run_step
from forest_density.research.pipeline.handover import hand_over
from forest_density.research.pipeline.job import job
from forest_density.support.files import write_text
from forest_density.support.steps import Shard

with job(snakemake):
    params = snakemake.params
    settings = params.model | {"backend": params.backend, "n_jobs": snakemake.threads}
    shard = Shard(int(snakemake.wildcards.get("shard", 0)), params.shards)
    done = run_step(params.step, shard, snakemake.wildcards.method, snakemake.input, settings)
    hand_over(done, snakemake.output.done)
    if backend := snakemake.output.get("backend"):
        write_text(choose_backend(params.backend)[1], backend)
