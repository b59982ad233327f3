"""Select and score a method that is not a forest on each split, then fit the final one."""

from pathlib import Path

from lib.job import job

from forest_density.data.datasets import Dataset, open_splits
from forest_density.experiments.catalog import resolve
from forest_density.experiments.stages import write_baseline

with job(snakemake):
    write_baseline(
        Path(snakemake.output.edges).parent,
        Dataset.open(snakemake.input.data),
        open_splits(snakemake.input.splits),
        resolve(snakemake.params.function),
        snakemake.params.heldout_fraction,
        snakemake.params.max_variables,
    )
