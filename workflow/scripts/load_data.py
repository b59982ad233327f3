"""Generate or read a data set."""

from forest_density.research.datasets import load
from forest_density.research.pipeline.job import job

with job(snakemake):
    load(snakemake.params.entry).save(snakemake.output.data)
