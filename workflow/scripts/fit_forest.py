"""Select and score a forest on each split, then fit the final one."""

from pathlib import Path

from lib.job import job

from forest_density.data.datasets import Dataset, open_splits
from forest_density.experiments.forests import write_forest
from forest_density.graphs.edges import open_edges
from forest_density.model.settings import Settings

with job(snakemake):
    write_forest(
        Path(snakemake.output.edges).parent,
        Dataset.open(snakemake.input.data),
        open_splits(snakemake.input.splits),
        open_edges(snakemake.input.weights),
        Settings(**snakemake.params.model, backend="cpu", n_jobs=snakemake.threads),
        snakemake.params.resamples,
    )
