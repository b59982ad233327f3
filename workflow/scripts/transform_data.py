"""Take logarithms, keep the most variable columns, standardise."""

from lib.job import job

from forest_density.data.datasets import Dataset, transform

with job(snakemake):
    transform(Dataset.open(snakemake.input.data), snakemake.params.entry).save(snakemake.output.data)
