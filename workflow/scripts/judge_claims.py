"""Give a verdict on each claim of the paper that the run's studies bear on."""

from forest_density.research.claims import judge
from forest_density.research.job_files import read_tables
from forest_density.research.pipeline.job import job
from forest_density.support.files import write_csv

with job(snakemake):
    results = {name: read_tables(path) for name, path in snakemake.input.items()}
    write_csv(judge(results, snakemake.params.asked), snakemake.output.claims)
