"""Each ranking's precision and time."""

import numpy as np
from matplotlib.figure import Figure

from forest_density.figures.colours import BLUE, GREEN, GREY, ORANGE, PINK, RED
from forest_density.figures.style import panels
from forest_density.research.figures.curves import shared_legend
from forest_density.research.scores import Tables
from forest_density.research.words import label


def precision(tables: Tables) -> Figure:
    figure, (axes,) = panels(1, 2, 5.8, 3.4)
    for panel, column in zip(axes, ("times_chance", "seconds"), strict=True):
        table = tables["scores"].pivot_table(column, "data", "method", sort=False)
        places = np.arange(len(table))
        for at, (method, colour) in enumerate(zip(table, (GREEN, ORANGE, PINK, BLUE, GREY, RED), strict=True)):
            panel.bar(places + 0.14 * (at - 2.5), table[method], 0.14, color=colour, label=label(method))
        panel.set_xticks(places, [label(name) for name in table.index], parse_math=False)
    axes[0].axhline(1, color="black", linewidth=0.8, linestyle="--")
    axes[0].set_ylabel("Average precision, times chance")
    axes[1].set(ylabel="Seconds", yscale="log")
    shared_legend(figure, axes[0])
    return figure
