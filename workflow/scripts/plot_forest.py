"""Draw the user's own model: its modules and what was asked of them, scatter plots of its edges, and its page."""

from forest_density.figures.style import styled
from forest_density.research.datasets import Dataset
from forest_density.research.figures.forest import plot_forest
from forest_density.research.pipeline.job import job

with job(snakemake), styled(snakemake.params.plots["font_size"]):
    plot_forest(
        snakemake.wildcards.dataset,
        Dataset.open(snakemake.input.data),
        snakemake.input,
        snakemake.output,
        snakemake.params.plots,
        snakemake.threads,
    )
