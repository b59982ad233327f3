"""Generate or read a data set."""

from lib.job import job

from forest_density.data.datasets import load

with job(snakemake):
    load(snakemake.params.entry).save(snakemake.output.data)
