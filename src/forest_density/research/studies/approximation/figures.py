"""The share of the optimum that each algorithm reaches."""

import numpy as np
from matplotlib.figure import Figure

from forest_density.figures.colours import BLUE, ORANGE
from forest_density.figures.style import panels
from forest_density.research.figures.curves import shared_legend
from forest_density.research.scores import Tables
from forest_density.research.words import LABELS


def shares(tables: Tables) -> Figure:
    figure, (axes,) = panels(1, 2, sharey=True)
    for panel, (kind, table) in zip(axes, tables["shares"].groupby("weights", sort=False), strict=True):
        for shift, colour, (method, part) in zip((-0.2, 0.2), (BLUE, ORANGE), table.groupby("method"), strict=True):
            x = part["max_edges"] + shift + np.linspace(-0.1, 0.1, len(part))
            panel.plot(x, part["share"], ".", color=colour, markersize=3, label=LABELS[method])
            panel.axhline(part["guarantee"].iloc[0], color=colour, linestyle="--", linewidth=1)
        panel.set(title=f"Weights: {kind}", xlabel="Most edges in a tree, t", xticks=table["max_edges"].unique())
    axes[0].set(ylabel="Share of the optimal weight", ylim=(0, 1.03))
    shared_legend(figure, axes[0])
    return figure
