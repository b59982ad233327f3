"""Our modules beside those of a correlation graph."""

import numpy as np
from matplotlib.figure import Figure

from forest_density.figures.colours import GREEN, GREY
from forest_density.figures.labels import name_ticks
from forest_density.figures.style import panels
from forest_density.research.scores import Tables
from forest_density.research.words import label

METHODS = {"forest": ("Ours", GREEN), "correlation_graph": ("Correlation graph", GREY)}
MEASURES = {"agreement": "Adjusted Rand index of the halves", "enriched_sets": "Enriched gene sets"}


def agreement(tables: Tables) -> Figure:
    figure, (row,) = panels(1, len(MEASURES), 3.6, 3.2)
    scores, names = tables["scores"].set_index(["method", "data"]), tables["scores"]["data"].unique().tolist()
    for axes, (measure, title) in zip(row, MEASURES.items(), strict=True):
        for shift, (method, (words, colour)) in zip((-0.2, 0.2), METHODS.items(), strict=True):
            axes.bar(np.arange(len(names)) + shift, scores.loc[method, measure][names], 0.38, color=colour, label=words)
        name_ticks(axes.xaxis, [*map(label, names)])
        axes.set_ylabel(title)
    figure.legend(*row[0].get_legend_handles_labels(), loc="outside lower center", ncols=len(METHODS))
    return figure
