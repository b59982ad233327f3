"""Write the rows of each split as CSV files, for users' scripts."""

from forest_density.columns.splits import Split
from forest_density.research.datasets import Dataset
from forest_density.research.job_files import open_records
from forest_density.research.pipeline.job import job
from forest_density.research.pipeline.script_methods import write_splits

with job(snakemake):
    paths = list(zip(snakemake.output.train, snakemake.output.heldout, snakemake.output.test, strict=True))
    data, splits = Dataset.open(snakemake.input.data), open_records(Split, snakemake.input.splits)
    write_splits(data, splits, snakemake.params.heldout_fraction, paths)
