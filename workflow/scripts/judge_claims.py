"""Give each claim of the paper a verdict."""

from forest_density.research.claims import judge
from forest_density.research.pipeline.job import job
from forest_density.support.files import read_tables, write_csv

with job(snakemake):
    write_csv(judge({name: read_tables(path) for name, path in snakemake.input.items()}), snakemake.output.claims)
