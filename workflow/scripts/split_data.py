"""Draw training, held-out and test rows for each seed."""

from forest_density.research.datasets import Dataset, make_splits
from forest_density.research.pipeline.job import job
from forest_density.support.files import save_records

with job(snakemake):
    rows = len(Dataset.open(snakemake.input.data).values)
    save_records(make_splits(rows, snakemake.params.entry, snakemake.params.seeds), snakemake.output.splits)
