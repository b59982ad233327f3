"""Fetch a public file and check it."""

from lib.job import job

from forest_density.data.public import download

with job(snakemake):
    download(snakemake.params.url, snakemake.params.sha256, snakemake.output.file)
