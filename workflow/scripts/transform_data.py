"""Take logarithms, keep the most variable columns, standardise."""

from forest_density.research.datasets import Dataset, transform
from forest_density.research.pipeline.job import job

with job(snakemake):
    transform(Dataset.open(snakemake.input.data), snakemake.params.entry).save(snakemake.output.data)
