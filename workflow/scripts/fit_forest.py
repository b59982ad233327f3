"""Select and score a forest on each split, then fit the final one."""

from pathlib import Path

from lib.job import job

from forest_density.data.datasets import Dataset
from forest_density.data.splits import Split
from forest_density.experiments.forests import write_forest
from forest_density.graphs.edges import Edges
from forest_density.model.settings import Settings
from forest_density.support.files import open_records

with job(snakemake):
    write_forest(
        Path(snakemake.output.edges).parent,
        Dataset.open(snakemake.input.data),
        open_records(Split, snakemake.input.splits),
        open_records(Edges, snakemake.input.weights),
        Settings(**snakemake.params.model, backend="cpu", n_jobs=snakemake.threads),
        snakemake.params.resamples,
    )
