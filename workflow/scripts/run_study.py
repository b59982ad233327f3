"""Run a study and write its tables."""

from lib.job import job

from forest_density.data.datasets import load, transform
from forest_density.experiments.catalog import resolve
from forest_density.support.files import write_tables

with job(snakemake):
    options = dict(snakemake.params.options)
    if "data" in options:
        options["data"] = transform(load(options["data"]), options["data"])
    run = resolve(f"{snakemake.params.module}:run")
    write_tables(run(**options, n_jobs=snakemake.threads), snakemake.output.tables)
