"""Compare one shard of the pairs, for each split."""

from forest_density.information.backends import choose_backend
from forest_density.information.driver import Shard
from forest_density.research.datasets import Dataset
from forest_density.research.pipeline.forest_jobs import estimate_shards
from forest_density.research.pipeline.job import job
from forest_density.support.files import open_records, save_records, write_text
from forest_density.tables.splits import Split

with job(snakemake):
    params = snakemake.params
    settings = params.model | {"backend": params.backend, "n_jobs": snakemake.threads}
    data, splits = Dataset.open(snakemake.input.data), open_records(Split, snakemake.input.splits)
    shard = Shard(int(snakemake.wildcards.shard), params.shards)
    save_records(estimate_shards(data, splits, settings, shard), snakemake.output.weights)
    write_text(choose_backend(params.backend)[1], snakemake.output.backend)
