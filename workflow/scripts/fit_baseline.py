"""Select and score a method that is not a forest on each split, then fit the final one."""

from pathlib import Path

from lib.job import job

from forest_density.data.datasets import Dataset
from forest_density.data.splits import Split
from forest_density.experiments.catalog import resolve
from forest_density.experiments.stages import write_baseline
from forest_density.support.files import open_records

with job(snakemake):
    write_baseline(
        Path(snakemake.output.edges).parent,
        Dataset.open(snakemake.input.data),
        open_records(Split, snakemake.input.splits),
        resolve(snakemake.params.function),
        snakemake.params.heldout_fraction,
        snakemake.params.max_variables,
    )
