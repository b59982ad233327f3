"""Scatter plots of the strongest edges and of those that correlation misses."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from forest_density.columns.categories import level_of
from forest_density.columns.inputs import as_input
from forest_density.figures.colours import BLUE, DARK
from forest_density.figures.labels import name_ticks, shorten
from forest_density.figures.style import verbatim
from forest_density.fitting.model import Model
from forest_density.graphs.export import index_pairs
from forest_density.margins.covariates.conditions import Conditions
from forest_density.margins.scores.table import empirical_scores
from forest_density.tables.sparse import Table, dense, take_rows

PANELS_A_ROW = 5
MOST_POINTS = 1500
MOST_LEVELS = 12  # that a panel shows: the commonest
LONGEST_LEVEL = 12  # characters
BAND = (0.1, 0.5, 0.9)
# Correlation misses an edge if it is this weak, and a straight link of that correlation would have under half the gain.
MISSED_BELOW = 0.7
LEAST_MISSED_GAIN = 0.05
_TITLE = "The strongest edges, and any that correlation misses. "
_AXES = {
    False: "A band holds 80% of the rows near it.",
    True: "Numbers are normal scores, given the covariates or depth.",
}


def scatter_sheet(model: Model, edges: pd.DataFrame, table: Table) -> Figure:
    """`table` is what the model was fitted to. Evenly spaced rows are shown, but returns need rows that follow on."""
    if model.schema.numbers.transform != "log_returns" and len(table) > MOST_POINTS:
        table = take_rows(table, np.arange(0, len(table), -(-len(table) // MOST_POINTS)))
    rows = model.schema.encode(as_input(table))
    return scatter_figure(model, edges, model.schema.with_constants(dense(rows.values)), model.conditions(rows))


def choose_edges(gains: np.ndarray, correlations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The edges to show, each once; and marks for all that correlation misses. It is NaN for one with a category."""
    beyond = gains + 0.5 * np.log1p(-0.9999 * correlations**2)
    missed = (np.abs(correlations) < MISSED_BELOW) & (beyond > np.maximum(gains / 2, LEAST_MISSED_GAIN))
    strongest, rest = np.split(np.argsort(-gains, kind="stable"), [PANELS_A_ROW])
    return np.append(strongest, rest[np.argsort(~missed[rest], kind="stable")][:PANELS_A_ROW]), missed


def scatter_figure(model: Model, edges: pd.DataFrame, table: Any, conditions: Conditions | None = None) -> Figure:
    """`edges` is the forest's table of edges, and `table` has the nodes in the model's units. Released folders call it.

    Where the margins depend on the rows' `conditions`, the normal scores are drawn, since only they show the link.
    """
    contenders = max(2 * PANELS_A_ROW, (edges["gain"] > LEAST_MISSED_GAIN).sum())
    edges = edges.sort_values("gain", ascending=False, kind="stable").head(contenders)
    density, names, some = model.density, model.schema.variables, slice(None, None, -(-len(table) // MOST_POINTS))
    values = pd.DataFrame(table, columns=model.schema.names)[names].to_numpy(float)[some].copy()
    levels = {name: list(map(level_of, category.levels)) for name, category in model.schema.categories.items()}
    pairs, is_category, adjusted = index_pairs(edges, names), model.schema.level_counts > 0, bool(density.design.all)
    linked, scores = np.unique(pairs), np.zeros(values.shape[::-1])
    if conditions is not None:
        shown_conditions = conditions[some].compact()
        for variable in linked[~is_category[linked]].tolist():
            values[:, variable] = density.without_covariates(variable, values[:, variable], shown_conditions)
    scores[linked] = np.nan_to_num(empirical_scores(values[:, linked]).intervals().means()) if len(linked) else 0
    values[np.isinf(values)] = np.nan
    a, b = scores[pairs.T]
    correlations = np.vecdot(a, b) / np.sqrt(np.vecdot(a * a, b != 0) * np.vecdot(b * b, a != 0) + 1e-12)
    correlations[is_category[pairs].any(axis=1)] = np.nan
    gains = edges["gain"].to_numpy(float)
    shown, missed = choose_edges(gains, correlations)

    # Fixed margins, since solving for them would take longer than all the drawing.
    figure = Figure(figsize=(13, 6.2))
    figure.set_layout_engine("none")
    grid = figure.add_gridspec(2, PANELS_A_ROW, left=0.08, right=0.99, bottom=0.12, top=0.86, wspace=0.55, hspace=0.75)
    figure.suptitle(_TITLE + _AXES[adjusted] if len(edges) else "The forest has no edges.")
    for place, edge in enumerate(shown.tolist()):
        axes, (x, y) = figure.add_subplot(grid[divmod(place, PANELS_A_ROW)]), pairs[edge]
        title = f"Gain {gains[edge]:.2f} nats"
        if is_category[x] or is_category[y]:
            x, y = (y, x) if is_category[x] else (x, y)  # levels go down the side, where their names have room
            _draw_levels(axes, values[:, x], values[:, y], levels.get(names[x]), levels[names[y]])
        else:
            if _curvature(scores[y], scores[x]) > _curvature(scores[x], scores[y]):  # a U should stand upright
                x, y = y, x
            axes.plot(values[:, x], values[:, y], ".", color=DARK, markersize=2.5, alpha=0.5, rasterized=True)
            _draw_band(axes, values[:, x], values[:, y])
            axes.locator_params(nbins=3)
            title += f", correlation {correlations[edge]:.2f}"
        axes.set_title(f"Missed by correlation\n{title}" if missed[edge] else title, y=1, fontsize="small")
        for axis, variable in ((axes.xaxis, x), (axes.yaxis, y)):
            text, options = verbatim(shorten(names[variable]))
            axis.set_label_text(text, **options)
    return figure


def _draw_levels(axes: Axes, xs: np.ndarray, codes: np.ndarray, x_levels: list[str] | None, levels: list[str]) -> None:
    """A box for each level; or against another category, the share of the level's rows that have each of its levels."""
    levels, complete = levels[:MOST_LEVELS], ~np.isnan(xs + codes)
    if x_levels is None:
        groups = [xs[complete & (codes == code)] for code in range(len(levels))]
        dots = {"marker": ".", "markersize": 2.5, "markeredgecolor": DARK}
        looks: dict[str, Any] = {"flierprops": dots, "medianprops": {"color": BLUE}, "widths": 0.6}
        axes.boxplot(groups, positions=range(len(levels)), orientation="horizontal", **looks)
        axes.locator_params(axis="x", nbins=3)
        axes.invert_yaxis()
    else:
        sides = [np.arange(count + 1) - 0.5 for count in (len(levels), len(x_levels))]
        counts = np.histogram2d(codes[complete], xs[complete], sides)[0]
        shares = (counts / counts.sum(axis=1, keepdims=True).clip(1))[:, :MOST_LEVELS]
        axes.imshow(shares, cmap="Blues", vmin=0, vmax=1, aspect="auto")
        for (row, column), share in np.ndenumerate(shares) if shares.size <= 36 else ():
            colour = "white" if share > 0.6 else DARK
            axes.text(column, row, f"{share:.0%}", ha="center", va="center", fontsize="x-small", color=colour)
        _name_ticks(axes.xaxis, x_levels[:MOST_LEVELS], rotation=35, ha="right", rotation_mode="anchor")
    _name_ticks(axes.yaxis, levels)


def _name_ticks(axis: Axis, levels: list[str], **looks: Any) -> None:
    name_ticks(axis, [shorten(level, LONGEST_LEVEL) for level in levels], fontsize="x-small", **looks)


def _curvature(x: np.ndarray, y: np.ndarray) -> float:
    """How much of y a polynomial in x explains beyond a line."""
    basis = np.linalg.qr(np.vander(np.tanh(x / 2), 5, increasing=True))[0]
    return float(((y @ basis[:, 2:]) ** 2).sum())


def _draw_band(axes: Axes, xs: np.ndarray, ys: np.ndarray) -> None:
    """Running quantiles of y along x, smoothed."""
    points = pd.DataFrame({"x": xs, "y": ys}).dropna().sort_values("x")
    size = max(int(len(points) ** 0.7), 5)
    window = points["y"].rolling(size, min_periods=size // 2, center=True)
    quantiles = pd.concat({level: window.quantile(level) for level in BAND}, axis=1)
    band = quantiles.rolling(size // 2, center=True).mean().groupby(points["x"]).mean()  # one point for a tied x
    x, (low, middle, high) = band.index, band.to_numpy().T
    axes.fill_between(x, low, high, color=BLUE, alpha=0.2, linewidth=0)
    axes.plot(x, middle, color=BLUE, linewidth=1.2)
