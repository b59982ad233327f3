"""Test log-likelihood against held-out size, and the graphs of each method."""

from matplotlib.figure import Figure

from forest_density.figures.style import panels
from forest_density.research.figures.curves import shared_legend
from forest_density.research.figures.graphs import by_method, side_by_side
from forest_density.research.methods.registry import METHODS
from forest_density.research.scores import Tables, mean_and_error
from forest_density.research.words import LABELS


def loglik(tables: Tables) -> Figure:
    """Each seed has its own graph and level, so that level is taken out before averaging."""
    figure, axes = panels(2, 2, 3.9, 2.7, sharex=True)
    for column, (kind, scores) in zip(axes.T, tables["scores"].groupby("data", sort=False), strict=True):
        level = scores.query("method == 'paper'").groupby("seed")["test_loglik"].mean()
        scores = scores.assign(gap=scores["test_loglik"] - scores["seed"].map(level))
        for method, part in mean_and_error(scores, ["method", "heldout_rows"], ["gap"]).groupby("method", sort=False):
            for panel in column[: 1 if method == "refit_glasso" else 2]:
                look = {
                    "color": METHODS[method].colour,
                    "label": LABELS[method],
                    "marker": "o",
                    "markersize": 3,
                    "capsize": 2,
                }
                panel.errorbar(part["heldout_rows"], part["gap"], part["gap_se"], **look)
        column[0].set_title(f"{LABELS[kind]} (pruned tree: {level.mean():.1f} nats)")
        column[1].set(title="The forests alone", xlabel="Held-out rows", xscale="log")
        column[1].set_xticks(sizes := scores["heldout_rows"].unique(), sizes)
        column[1].minorticks_off()
    figure.supylabel("Test log-likelihood above the pruned tree (nats)", fontsize="medium")
    shared_legend(figure, axes[0, 0])
    return figure


def graphs(tables: Tables) -> Figure:
    methods = "truth", "restricted", "heldout", "paper", "refit_glasso"
    return side_by_side(tables["nodes"], by_method(tables["graphs"], methods))
