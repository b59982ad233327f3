"""Held-out log-likelihood against the number of edges."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from forest_density.figures.colours import GREY
from forest_density.figures.style import panels
from forest_density.research.methods.method import method_name
from forest_density.research.methods.registry import method_of

LEGEND_LETTERS = 125  # that fit across a figure


def draw_curves(
    axes: Axes, curves: Mapping[str, pd.DataFrame], true_size: int | None = None, reach: float | None = None
) -> None:
    """Forests as step lines and other methods as marks, up to `reach` edges."""
    curves = {method: curve.dropna(subset="heldout_loglik") for method, curve in curves.items()}
    curves = {method: curve[curve["edges"] <= (reach or 1e18)] for method, curve in curves.items()}
    curves = {method: curve for method, curve in curves.items() if len(curve)}
    for name, curve in curves.items():
        x, y, method = curve["edges"], curve["heldout_loglik"], method_of(name)
        label = "Forest alone" if method.is_the_model else method.label
        sweep = [other for other in curves if method_name(other) == method_name(name)]
        look: dict[str, Any] = {
            "color": method.colour,
            "label": label,
            "alpha": 1 - 0.7 * sweep.index(name) / len(sweep),
        }
        if method.settings is not None:
            axes.step(x, y, where="post", linewidth=1.4, **look)
        else:
            axes.plot(x, y, method.marker, markersize=4.5, markerfacecolor="none", markeredgewidth=0.8, **look)
    if true_size is not None:
        axes.axvline(true_size, color=GREY, linestyle="--", linewidth=1, label="True size")
    # Overfitted models fall without limit; the plot keeps to the range between no edges and the best.
    low = min(curve["heldout_loglik"].iloc[0] for curve in curves.values())
    high = max(curve["heldout_loglik"].max() for curve in curves.values())
    margin = max(high - low, 0.1)
    axes.set(xlabel="Edges", ylabel="Held-out log-likelihood (nats)", ylim=(low - 0.15 * margin, high + 0.06 * margin))


def zoom_reach(curves: Mapping[str, pd.DataFrame], true_size: int | None) -> float:
    forests = [
        curve["edges"].max()
        for method, curve in curves.items()
        if method_of(method).settings is not None and len(curve)
    ]
    return max(2.0 * max([*forests, true_size or 0]), 10)


def shared_legend(figure: Figure, axes: Axes) -> None:
    handles, labels = axes.get_legend_handles_labels()
    columns = max(1, LEGEND_LETTERS // max(map(len, labels), default=1))
    figure.legend(handles, labels, loc="outside lower center", ncols=min(len(labels), 5, columns))


def curve_figure(curves: Mapping[str, pd.DataFrame], true_size: int | None) -> Figure:
    if not curves:
        figure = Figure(figsize=(4, 1))
        figure.text(0.5, 0.3, "There are no curves, since seeds is 0.", horizontalalignment="center")
        return figure
    figure, ((whole, zoom),) = panels(1, 2, 3.7, 3.3)
    draw_curves(whole, curves, true_size)
    draw_curves(zoom, curves, true_size, zoom_reach(curves, true_size))
    whole.set_title("Whole path")
    zoom.set(title="Sparse models", ylabel=None)
    shared_legend(figure, whole)
    return figure
