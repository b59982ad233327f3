"""False edges, and planted links found, against the number of rows."""

from itertools import cycle

from matplotlib.figure import Figure

from forest_density.figures.colours import DARK, GREY, PALETTE
from forest_density.figures.style import panels, verbatim
from forest_density.research.figures.curves import shared_legend
from forest_density.research.scores import Tables
from forest_density.research.words import label


def edges(tables: Tables) -> Figure:
    widths = tables["scores"].groupby("variables")
    figure, axes = panels(2, len(widths), 4.6, 3.0, sharex=True)
    for (false, found), (variables, scores) in zip(axes.T, widths, strict=True):
        for (name, own), colour in zip(scores.groupby("data", sort=False), cycle((*PALETTE, DARK, GREY))):
            shuffled, planted = own[own["links"] == 0], own[own["links"] > 0]
            false.semilogx(
                shuffled["rows"], shuffled["false_edges"], "o-", color=colour, label=verbatim(label(name))[0]
            )
            found.semilogx(planted["rows"], planted["found"], "o-", color=colour)
        false.axhline(scores["limit"].iloc[0], color="black", linewidth=0.8, linestyle="--")
        false.set(title=f"{variables:,} variables", ylabel="Edges in a shuffled table")
        found.set(xlabel="Rows", ylabel="Share of the planted links found", ylim=(-0.05, 1.05))
    shared_legend(figure, axes[0, 0])
    return figure
