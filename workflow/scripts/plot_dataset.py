"""Draw a data set's scores, held-out curves and graphs."""

from forest_density.figures.style import save, set_title, styled
from forest_density.research.datasets import Dataset
from forest_density.research.figures.datasets import dataset_figures
from forest_density.research.figures.methods import scores_figure
from forest_density.research.job_files import read_csv
from forest_density.research.pipeline.job import job
from forest_density.research.words import label

with job(snakemake), styled(snakemake.params.plots["font_size"]):
    curves, graphs = (
        dict(zip(snakemake.params.methods, map(read_csv, paths), strict=True))
        for paths in (snakemake.input.curves, snakemake.input.edges)
    )
    figures = dataset_figures(snakemake.wildcards.dataset, Dataset.open(snakemake.input.data), curves, graphs)
    figures["methods"] = scores_figure(read_csv(snakemake.input.scores))
    set_title(figures["methods"], label(snakemake.wildcards.dataset))
    for name, figure in figures.items():
        save(figure, snakemake.output[name], snakemake.params.plots["dpi"])
