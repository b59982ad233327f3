"""Draw a data set's scores, held-out curves and graphs."""

from pathlib import Path

from forest_density.figures.style import save, set_title, styled
from forest_density.research.datasets import Dataset
from forest_density.research.figures.datasets import dataset_figures
from forest_density.research.figures.methods import scores_figure
from forest_density.research.job_files import read_csv
from forest_density.research.pipeline.job import job
from forest_density.research.pipeline.stages import NUMERIC_FOLDER, OURS_ON_NUMBERS, on_the_same_columns
from forest_density.research.words import label

with job(snakemake), styled(snakemake.params.plots["font_size"]):
    curves, graphs = (
        dict(zip(snakemake.params.methods, map(read_csv, paths), strict=True))
        for paths in (snakemake.input.curves, snakemake.input.edges)
    )
    scores = on_the_same_columns(read_csv(snakemake.input.scores))
    if OURS_ON_NUMBERS in set(scores["method"]):
        ours = Path(snakemake.input.curves[snakemake.params.methods.index("forest")])
        curves["forest"] = read_csv(ours.parent / NUMERIC_FOLDER / ours.name)
    figures = dataset_figures(snakemake.wildcards.dataset, Dataset.open(snakemake.input.data), curves, graphs)
    figures["methods"] = scores_figure(scores)
    set_title(figures["methods"], label(snakemake.wildcards.dataset))
    for name, figure in figures.items():
        save(figure, snakemake.output[name], snakemake.params.plots["dpi"])
