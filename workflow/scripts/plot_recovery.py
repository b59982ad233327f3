"""Tabulate and draw precision against recall, for a data set whose true edges are known."""

from forest_density.figures.style import save, set_title, styled
from forest_density.research.datasets import Dataset
from forest_density.research.figures.methods import recovery_figure
from forest_density.research.job_files import read_csv
from forest_density.research.pipeline.job import job
from forest_density.research.recovery import recovery_table
from forest_density.research.words import label
from forest_density.support.files import write_csv

with job(snakemake), styled(snakemake.params.plots["font_size"]):
    data, files, params = Dataset.open(snakemake.input.data), snakemake.input, snakemake.params
    table = recovery_table(
        data.names,
        data.truth,
        graphs=dict(zip(params.methods, map(read_csv, files.edges), strict=True)),
        paths=dict(zip(params.baselines, map(read_csv, files.paths), strict=True)),
        ranked=read_csv(files.ranked),
    )
    write_csv(table, snakemake.output.table)
    set_title(figure := recovery_figure(table), label(snakemake.wildcards.dataset))
    save(figure, snakemake.output.figure, params.plots["dpi"])
