"""Draw the user's own model: its interactive graph, and scatter plots of its edges."""

import pandas as pd

from forest_density.figures.explorer import write_explorer
from forest_density.figures.networks import Drawing
from forest_density.figures.scatters import scatter_figure
from forest_density.figures.style import save, styled
from forest_density.model.ranking import edge_table_of, ranked_table
from forest_density.model.storage import read_model
from forest_density.research.datasets import Dataset
from forest_density.research.pipeline.job import job

with job(snakemake), styled(snakemake.params.plots["font_size"]):
    stored, data = read_model(snakemake.input.model), Dataset.open(snakemake.input.data)
    edges = edge_table_of(stored.forest, data.names, stored.confidence)
    ranked = ranked_table(stored.forest, data.names, None, snakemake.threads)
    write_explorer(Drawing(pd.DataFrame({"variable": data.names}), edges), edges, ranked, snakemake.output.page)
    save(
        scatter_figure(stored.forest, edges, data.values), snakemake.output.links, 0.65 * snakemake.params.plots["dpi"]
    )
