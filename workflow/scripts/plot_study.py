"""Draw a study's figures from its tables."""

from importlib import import_module

from lib.job import job

from forest_density.plots.style import save, set_title, styled
from forest_density.support.files import read_tables

with job(snakemake), styled(snakemake.params.plots["font_size"]):
    module = import_module(f"forest_density.plots.{snakemake.params.module}")
    tables = read_tables(snakemake.input.tables)
    for name, paths in snakemake.output.items():
        figure = getattr(module, name)(tables)
        set_title(figure, snakemake.params.title)
        save(figure, paths, snakemake.params.plots["dpi"])
