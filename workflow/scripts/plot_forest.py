"""Draw the user's own model: its interactive graph, and scatter plots of its edges."""

from forest_density.figures.style import styled
from forest_density.research.datasets import Dataset
from forest_density.research.figures.forest import plot_forest
from forest_density.research.pipeline.job import job

with job(snakemake), styled(snakemake.params.plots["font_size"]):
    plot_forest(
        snakemake.wildcards.dataset,
        Dataset.open(snakemake.input.data),
        snakemake.input.model,
        snakemake.output.page,
        snakemake.output.links,
        snakemake.params.plots["dpi"],
        snakemake.threads,
    )
