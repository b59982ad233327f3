"""Draw training, held-out and test rows for each seed."""

from lib.job import job

from forest_density.data.datasets import Dataset, make_splits, save_splits

with job(snakemake):
    rows = len(Dataset.open(snakemake.input.data).values)
    save_splits(make_splits(rows, snakemake.params.entry, snakemake.params.seeds), snakemake.output.splits)
