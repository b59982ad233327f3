"""Each method's lead over the Chow-Liu tree."""

import numpy as np
from matplotlib.figure import Figure

from forest_density.figures.colours import BLUE, GREEN, GREY, ORANGE
from forest_density.figures.style import panels
from forest_density.research.figures.curves import shared_legend
from forest_density.research.scores import Tables
from forest_density.research.words import label

BAR_WIDTH = 0.2


def gaps(tables: Tables) -> Figure:
    table = tables["scores"].pivot_table("test_loglik", "data", "method", sort=False)
    leads = table.drop(columns="chow_liu").sub(table["chow_liu"], axis=0)
    figure, ((axes,),) = panels(1, 1, 7.0, 3.2)
    places = np.arange(len(leads))
    for at, (method, colour) in enumerate(zip(leads, (GREEN, GREY, BLUE, ORANGE), strict=False)):
        offset = BAR_WIDTH * (at - (leads.shape[1] - 1) / 2)
        axes.bar(places + offset, leads[method], BAR_WIDTH, color=colour, label=label(method))
    axes.set_xticks(places, [label(name) for name in leads.index], parse_math=False)
    axes.axhline(0, color="black", linewidth=0.8)
    axes.set(ylabel="Nats a row above Chow-Liu")
    shared_legend(figure, axes)
    return figure
