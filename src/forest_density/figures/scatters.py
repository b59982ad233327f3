"""Scatter plots of the strongest edges and of the most curved ones, with the fitted conditional band."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.special import ndtri

from forest_density.densities.copula import CopulaDensity
from forest_density.densities.pairs.residuals import invert
from forest_density.figures.colours import DARK
from forest_density.figures.labels import shorten
from forest_density.figures.networks import SIGN_COLOURS
from forest_density.figures.style import verbatim
from forest_density.graphs.export import index_pairs
from forest_density.margins.covariates import Conditions
from forest_density.margins.empirical import empirical_cells
from forest_density.model.estimator import ForestDensity
from forest_density.model.forest import Forest
from forest_density.model.results import fitted_rows

PANELS_A_ROW = 5
MOST_POINTS = 1500
BAND = (0.1, 0.5, 0.9)
_TITLE = "Top: the strongest edges. Bottom: those that correlation sees least of. The band holds 80% of the fitted law."
_ADJUSTED_TITLE = (
    "Top: the strongest edges. Bottom: those that correlation sees least of. Axes are adjusted normal scores."
)


def scatter_sheet(model: ForestDensity, edges: pd.DataFrame, table: Any) -> Figure:
    """`table` is what the model was fitted to."""
    forest, rows = fitted_rows(model, table, MOST_POINTS)
    return scatter_figure(forest, edges, rows.values, rows.conditions)


def scatter_figure(
    forest: Forest, edges: pd.DataFrame, values: np.ndarray, conditions: Conditions | None = None
) -> Figure:
    """`edges` is the forest's table of edges, and `values` (rows, variables) are in the model's units.

    Where the margins depend on the rows' `conditions`, the normal scores are drawn, since only they show the link.
    """
    some, pairs, density = (
        slice(None, None, -(-len(values) // MOST_POINTS)),
        index_pairs(edges, forest.names),
        forest.density,
    )
    values, adjusted = values[some].copy(), isinstance(density, CopulaDensity) and density.margins.conditional
    if isinstance(density, CopulaDensity) and adjusted and conditions is not None:
        cells = density.margins.cells(forest.ordered(values), conditions[some])[0]
        values[:, forest.order] = cells.means().T
    scores = empirical_cells(values).means()
    values[np.isinf(values)] = np.nan
    scores[np.isnan(scores)] = 0
    a, b = scores[pairs.T]
    correlations = np.vecdot(a, b) / np.sqrt(np.vecdot(a * a, b != 0) * np.vecdot(b * b, a != 0) + 1e-12)
    beyond_correlation = edges["gain"].to_numpy() + 0.5 * np.log1p(-0.9999 * correlations**2)
    strongest = np.argsort(-edges["gain"].to_numpy(), kind="stable")[:PANELS_A_ROW]
    most_curved = np.argsort(-beyond_correlation, kind="stable")[:PANELS_A_ROW]

    # Fixed margins, since solving for them would take longer than all the drawing.
    figure = Figure(figsize=(13, 5.6))
    figure.set_layout_engine("none")
    grid = figure.add_gridspec(2, PANELS_A_ROW, left=0.06, right=0.99, bottom=0.09, top=0.88, wspace=0.4, hspace=0.5)
    figure.suptitle((_ADJUSTED_TITLE if adjusted else _TITLE) if len(edges) else "The forest has no edges.")
    for row, chosen in enumerate((strongest, most_curved)):
        for column, edge in enumerate(chosen.tolist()):
            x, y = pairs[edge]
            if _curvature(scores[y], scores[x]) > _curvature(scores[x], scores[y]):  # a U should stand upright
                x, y = y, x
            axes = figure.add_subplot(grid[row, column])
            axes.plot(values[:, x], values[:, y], ".", color=DARK, markersize=2.5, alpha=0.5, rasterized=True)
            if not adjusted:
                _draw_band(axes, forest, edge, (x, y), values[:, x], SIGN_COLOURS[edges["sign"][edge]])
            axes.set_title(
                f"Gain {edges['gain'][edge]:.2f} nats, correlation {correlations[edge]:.2f}", y=1, fontsize="small"
            )
            for axis, variable in ((axes.xaxis, x), (axes.yaxis, y)):
                text, options = verbatim(shorten(forest.names[variable]))
                axis.set_label_text(text, **options)
                axis.set_major_locator(MaxNLocator(3))
    return figure


def _curvature(x: np.ndarray, y: np.ndarray) -> float:
    """How much of y a polynomial in x explains beyond a line."""
    basis = np.linalg.qr(np.vander(np.tanh(x / 2), 5, increasing=True))[0]
    return float(((y @ basis[:, 2:]) ** 2).sum())


def _draw_band(axes: Axes, forest: Forest, edge: int, ends: tuple[int, int], xs: np.ndarray, colour: str) -> None:
    if not isinstance(density := forest.density, CopulaDensity):
        return
    x, y = (int(np.flatnonzero(forest.order == end)[0]) for end in ends)
    mixture = density.forest.law_from(x, y).components
    points = np.nanquantile(xs, np.linspace(0.005, 0.995, 60))
    given = density.margins.block(slice(x, x + 1), points[None], Conditions.none(len(points)))[0].means()
    given = np.tile(given[0], len(BAND))
    scores = invert(mixture, given, np.repeat(ndtri(BAND), len(points)), 1e-3)
    low, middle, high = density.margins.quantiles(y, scores[None], Conditions.none(1)).reshape(len(BAND), -1)
    axes.fill_between(points, low, high, color=colour, alpha=0.2, linewidth=0)
    axes.plot(points, middle, color=colour, linewidth=1.2)
