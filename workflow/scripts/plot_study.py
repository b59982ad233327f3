"""Draw a study's figures from its tables."""

from forest_density.figures.style import save, set_title, styled
from forest_density.research.catalog import STUDIES
from forest_density.research.job_files import read_tables
from forest_density.research.pipeline.job import job

with job(snakemake), styled(snakemake.params.plots["font_size"]):
    module = STUDIES[snakemake.params.study].module("figures")
    tables = read_tables(snakemake.input.tables)
    for name, paths in snakemake.output.items():
        figure = getattr(module, name)(tables)
        set_title(figure, snakemake.params.title)
        save(figure, paths, snakemake.params.plots["dpi"])
