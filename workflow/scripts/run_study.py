"""Run a study and write its tables."""

from forest_density.research.catalog import STUDIES
from forest_density.research.datasets import load
from forest_density.research.job_files import write_tables
from forest_density.research.pipeline.job import job
from forest_density.support.errors import warn

with job(snakemake):
    for name, reason in snakemake.params.left_out.items():
        warn(f"Skipped {name}: {reason}")
    options = dict(snakemake.params.options)
    if "data" in options:
        options["data"] = load(options["data"])
    run = STUDIES[snakemake.params.study].module("run").run
    write_tables(run(**options, n_jobs=snakemake.threads), snakemake.output.tables)
