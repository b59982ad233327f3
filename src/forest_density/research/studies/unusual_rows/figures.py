"""Each method's AUC on each table."""

import numpy as np
from matplotlib.figure import Figure

from forest_density.figures.colours import BLUE, GREEN, GREY, ORANGE
from forest_density.figures.style import panels
from forest_density.research.figures.curves import shared_legend
from forest_density.research.scores import Tables
from forest_density.research.words import label


def auc(tables: Tables) -> Figure:
    table = tables["scores"].pivot_table("auc", "data", "method", sort=False)
    figure, ((axes,),) = panels(1, 1, 7.0, 3.2)
    places = np.arange(len(table))
    for at, (method, colour) in enumerate(zip(table, (GREEN, GREY, BLUE, ORANGE), strict=True)):
        axes.bar(places + 0.2 * (at - 1.5), table[method], 0.2, color=colour, label=label(method))
    axes.set_xticks(places, [label(name) for name in table.index], parse_math=False)
    axes.axhline(0.5, color="black", linewidth=0.8, linestyle="--")
    axes.set(ylabel="ROC AUC", ylim=(0, 1))
    shared_legend(figure, axes)
    return figure
