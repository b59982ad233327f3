"""Fetch a public file and check it."""

from forest_density.research.pipeline.job import job
from forest_density.research.public import download

with job(snakemake):
    download(snakemake.params.url, snakemake.params.sha256, snakemake.output.file)
