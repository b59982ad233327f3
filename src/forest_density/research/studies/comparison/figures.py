"""Each peer's distance from the default model."""

import numpy as np
from matplotlib.figure import Figure

from forest_density.figures.colours import BLUE, RED
from forest_density.figures.style import panels, verbatim
from forest_density.research.scores import Tables
from forest_density.research.words import LABELS, label

_FARTHEST = 0.6  # nats a variable; longer bars are cut, and their labels give the value


def gaps(tables: Tables) -> Figure:
    scores = tables["scores"].query("method != 'forest'")
    methods, groups = scores["method"].unique().tolist(), scores.groupby("data", sort=False)
    columns = min(len(groups), 4)
    figure, axes = panels(-(-len(groups) // columns), columns, 3.2, 2.9, sharey=True)
    for panel in axes.flat[len(groups) :]:
        panel.set_visible(False)
    for panel, (name, part) in zip(axes.flat, groups, strict=False):
        gap = part["gap_where_finite"] / part["variables"]
        bars = panel.barh(
            [methods.index(method) for method in part["method"]],
            np.maximum(gap, -_FARTHEST),
            color=np.where(gap > 0, RED, BLUE),
        )
        marks = ["*" if share else "" for share in part["non_finite"]]
        panel.bar_label(
            bars, [f"{value:+.3f}{mark}" for value, mark in zip(gap, marks, strict=True)], padding=2, fontsize="small"
        )
        panel.axvline(0, color="black", linewidth=0.8)
        panel.margins(x=0.4)
        title, options = verbatim(f"{label(name)}: {part['rows'].iloc[0]} \u00d7 {part['variables'].iloc[0]}")
        panel.set_title(title, **options)
        panel.set(
            yticks=range(len(methods)),
            yticklabels=[LABELS[method] for method in methods],
            ylim=(len(methods) - 0.5, -0.5),
        )
    figure.supxlabel(
        "Method less the default model (nats a variable). Red: the method wins. *Rows with zero density left out.",
        fontsize="medium",
    )
    return figure
