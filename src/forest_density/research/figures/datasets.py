"""The two figures of a data set."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from forest_density.figures.style import set_title
from forest_density.graphs.export import edge_table
from forest_density.research.datasets import Dataset
from forest_density.research.figures.curves import curve_figure
from forest_density.research.figures.graphs import side_by_side
from forest_density.research.words import label


def dataset_figures(
    name: str, data: Dataset, curves: Mapping[str, pd.DataFrame], graphs: Mapping[str, pd.DataFrame]
) -> dict[str, Figure]:
    """The curves are the first seed's. A skipped method has neither a curve nor an edge, and is left out."""
    first = {method: curve[curve["seed"] == 0] for method, curve in curves.items() if len(curve)}
    drawn = {method: edges for method, edges in graphs.items() if method in first or len(edges) or method == "forest"}
    if data.truth is not None:
        drawn = {"truth": edge_table(data.truth, data.names, np.ones(len(data.truth)))} | drawn
    nodes = pd.DataFrame({"variable": data.names} | ({} if data.groups is None else {"group": data.groups}))
    figures = {
        "curve": curve_figure(first, None if data.truth is None else len(data.truth)),
        "graphs": side_by_side(nodes, drawn, data.categories),
    }
    for figure in figures.values():
        set_title(figure, label(name))
    return figures
