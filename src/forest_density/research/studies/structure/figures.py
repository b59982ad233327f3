"""F1 against the number of rows, and the share of false links against q."""

from itertools import cycle

from matplotlib.figure import Figure

from forest_density.figures.colours import BLUE, DARK, GREEN, GREY, ORANGE, PINK, RED
from forest_density.figures.style import panels
from forest_density.research.figures.curves import shared_legend
from forest_density.research.scores import Tables
from forest_density.research.words import label


def recovery(tables: Tables) -> Figure:
    kinds = tables["scores"].groupby("kind", sort=False)
    figure, axes = panels(2, len(kinds), 2.7, 2.7, sharey="row")
    for (f1, false), (kind, scores) in zip(axes.T, kinds, strict=True):
        for (method, own), colour in zip(
            scores.groupby("method", sort=False), cycle((GREY, GREEN, BLUE, PINK, ORANGE, RED, DARK, "#999933"))
        ):
            f1.semilogx(own["rows"], own["f1"], "o-", color=colour, label=label(method))
        sizes = scores["rows"].unique()
        f1.set_xticks(sizes, [f"{rows:,}" for rows in sizes])
        f1.minorticks_off()
        f1.set(title=label(kind).capitalize(), xlabel="Rows", ylim=(0, 1.03))
        levels = tables["levels"].query("kind == @kind")
        for (rows, own), marker in zip(levels.groupby("rows"), cycle("o^sv")):
            false.plot(own["q"], own["false_share"], marker=marker, color=GREEN, linewidth=0.8, label=f"{rows:,} rows")
        false.axline((0, 0), slope=1, color=DARK, linewidth=0.8, linestyle="--")
        false.set(xlabel="q", ylim=(0, max(levels["q"].max(), tables["levels"]["false_share"].max()) * 1.05))
    axes[0, 0].set_ylabel("F1")
    axes[1, 0].set_ylabel("Share of false links")
    axes[1, 0].legend()
    shared_legend(figure, axes[0, 0])
    return figure
