"""Curves and graphs on the Arabidopsis genes."""

from matplotlib.figure import Figure

from forest_density.figures.colours import GREY
from forest_density.figures.style import panels
from forest_density.research.figures.curves import draw_curves, shared_legend, zoom_reach
from forest_density.research.figures.graphs import by_method, side_by_side
from forest_density.research.methods.registry import METHODS
from forest_density.research.scores import Tables
from forest_density.research.words import LABELS

SHOWN = ("paper", "forest_alone", "glasso", "refit_glasso")


def curves(tables: Tables) -> Figure:
    figure, ((whole, zoom, splits),) = panels(1, 3, 3.7, 3.4)
    first = by_method(tables["curves"].query("design == 'halves' and seed == 0"), SHOWN)
    draw_curves(whole, first)
    draw_curves(zoom, first, reach=1.5 * zoom_reach(first, None))
    whole.set_title("First split")
    zoom.set(title="First split, sparse models", ylabel=None)
    scores = (
        tables["scores"].query("design == 'halves'").pivot_table("heldout_loglik", "method", "seed").loc[list(SHOWN)]
    )
    splits.plot(scores.to_numpy(), color=GREY, linewidth=0.4)
    for at, method in enumerate(SHOWN):
        splits.plot([at] * scores.shape[1], scores.loc[method], ".", color=METHODS[method].colour)
    splits.set_xticks(range(len(SHOWN)), [LABELS[method].replace(" ", "\n") for method in SHOWN])
    splits.set_title(f"Selected models, {scores.shape[1]} splits")
    shared_legend(figure, whole)
    return figure


def graphs(tables: Tables) -> Figure:
    return side_by_side(tables["nodes"], by_method(tables["graphs"], ("paper", "glasso")))
