"""Curves and graphs on the synthetic data."""

from matplotlib.figure import Figure

from forest_density.experiments.fitted import Tables
from forest_density.plots.curves import draw_curves, shared_legend
from forest_density.plots.networks import Drawing, by_method
from forest_density.plots.style import LABELS, panels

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
            drawing.draw(panel, edges, LABELS[method], drawing.truth_colours(edges, truth))
    shared_legend(figure, axes[0, 0])
    return figure
