"""Curves and graphs on the synthetic data."""

from matplotlib.figure import Figure

from forest_density.figures.networks import Drawing
from forest_density.figures.style import panels
from forest_density.research.figures.curves import draw_curves, shared_legend
from forest_density.research.figures.graphs import by_method, truth_colours
from forest_density.research.scores import Tables
from forest_density.research.words import LABELS

METHODS = ("paper", "glasso", "refit_glasso")


def curves_and_graphs(tables: Tables) -> Figure:
    figure, axes = panels(2, 5, 2.7, 3.0, width_ratios=[1.3, 1, 1, 1, 1])
    for row, (kind, curves) in zip(axes, tables["curves"].query("seed == 0").groupby("data", sort=False), strict=True):
        graphs = by_method(tables["graphs"][tables["graphs"]["data"] == kind], ("truth", *METHODS))
        truth = graphs["truth"]
        draw_curves(row[0], by_method(curves, METHODS), len(truth), reach=5 * len(truth))
        row[0].set_title(LABELS[kind])
        drawing = Drawing(tables["nodes"], truth, named=False)
        for panel, (method, edges) in zip(row[1:], graphs.items(), strict=True):
            drawing.draw(panel, edges, LABELS[method], truth_colours(drawing.names, edges, truth))
    shared_legend(figure, axes[0, 0])
    return figure
