"""Boxplots of the estimates of MI."""

from matplotlib.figure import Figure

from forest_density.figures.colours import RED
from forest_density.figures.style import panels
from forest_density.research.scores import Tables


def boxplots(tables: Tables) -> Figure:
    figure, (axes,) = panels(1, 3, 3.8)
    for panel, (pair, part) in zip(axes, tables["estimates"].groupby("pair", sort=False), strict=True):
        groups = dict(list(part.groupby("estimator", sort=False)["estimate"]))
        panel.boxplot(
            list(groups.values()),
            tick_labels=list(groups),
            medianprops={"color": "black"},
            flierprops={"markersize": 3},
        )
        panel.axhline(part["exact"].iloc[0], color=RED, linestyle="--")
        panel.set_title(pair.capitalize())
    axes[0].set_ylabel("Mutual information (nats)")
    return figure
