"""Weigh one shard of the pairs, for each split."""

from lib.job import job

from forest_density.data.datasets import Dataset
from forest_density.data.splits import Split
from forest_density.experiments.weighing import weigh_splits
from forest_density.information.backends import choose_backend
from forest_density.information.driver import Shard
from forest_density.model.settings import Settings
from forest_density.support.files import open_records, save_records, write_text

with job(snakemake):
    params = snakemake.params
    settings = Settings(**params.model, backend=params.backend, n_jobs=snakemake.threads)
    data, splits = Dataset.open(snakemake.input.data), open_records(Split, snakemake.input.splits)
    shard = Shard(int(snakemake.wildcards.shard), params.shards)
    save_records(weigh_splits(data, splits, settings, shard), snakemake.output.weights)
    write_text(choose_backend(params.backend)[1], snakemake.output.backend)
