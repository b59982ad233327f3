"""Draw the user's own model: its interactive graph, and scatter plots of its edges."""

import numpy as np
import pandas as pd

from forest_density.figures.explorer import write_explorer
from forest_density.figures.networks import Drawing
from forest_density.figures.scatters import scatter_sheet
from forest_density.figures.style import save, styled
from forest_density.model.estimator import load
from forest_density.model.results import edges_of
from forest_density.research.datasets import Dataset
from forest_density.research.pipeline.job import job

with job(snakemake), styled(snakemake.params.plots["font_size"]):
    model, data = load(snakemake.input.model, raw=True), Dataset.open(snakemake.input.data)
    edges, ranked = edges_of(model), model.set_params(n_jobs=snakemake.threads).ranked_edges()
    write_explorer(Drawing(pd.DataFrame({"variable": data.names}), edges), edges, ranked, snakemake.output.page)
    sheet = scatter_sheet(model, edges, data.whole_table(np.arange(data.rows)))
    save(sheet, snakemake.output.links, 0.65 * snakemake.params.plots["dpi"])
