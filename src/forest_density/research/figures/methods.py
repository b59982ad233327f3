"""The methods of a data set side by side: their scores and times, and the true edges that they find."""

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from forest_density.figures.colours import BLUE, DARK, GREY, PALETTE
from forest_density.figures.labels import name_ticks
from forest_density.figures.style import panels
from forest_density.research.methods.method import method_name
from forest_density.research.methods.registry import method_of
from forest_density.research.words import label

SHAPES = "osD^vP<>Xp"  # a method has one, and the settings of a sweep share it


def scores_figure(scores: pd.DataFrame) -> Figure:
    """`scores` is scores.csv. A method that was skipped is left out."""
    scores = scores[scores["seeds"] > 0]
    figure, ((likelihoods, times),) = panels(1, 2, 4, 1 + 0.25 * max(len(scores), 2), sharey=True)
    places = np.arange(len(scores))
    finite = scores["test_loglik"].where(np.isfinite(scores["test_loglik"]))
    likelihoods.errorbar(finite, places, xerr=scores["test_loglik_se"], fmt="o", color=BLUE, markersize=4)
    times.barh(places, scores["seconds"], height=0.6, color=GREY)
    name_ticks(likelihoods.yaxis, [label(method) for method in scores["method"]])
    likelihoods.set(xlabel="Test log-likelihood (nats a row)", ylim=(max(len(scores), 1) - 0.5, -0.5))
    times.set_xlabel("Seconds for one fit")
    return figure


def recovery_figure(table: pd.DataFrame) -> Figure:
    """`table` is that of `recovery_table`. A mark is the graph that a method chose, and dots join those of a sweep."""
    figure, ((axes,),) = panels(1, 1, 7.5, 4)
    spare_colours = cycle(PALETTE)
    for shape, (name, sweep) in zip(cycle(SHAPES), table.groupby(table["method"].map(method_name), sort=False)):
        colour = method_of(str(name)).colour
        colour = DARK if name == "direct" else next(spare_colours) if colour == "grey" else colour
        settings = sweep.groupby("method", sort=False)
        for at, (method, path) in enumerate(settings):
            chosen, size = path[path["chosen"]], 7 if len(settings) == 1 else 4 + 6 * at / (len(settings) - 1)
            look: dict[str, Any] = {"color": colour, "marker": shape, "markersize": size, "markerfacecolor": "none"}
            axes.plot(path["recall"], path["precision"], color=colour, linewidth=1.6 if name == "direct" else 0.8)
            axes.plot(chosen["recall"], chosen["precision"], label=label(str(method)), clip_on=False, **look)
        ends = sweep[sweep["chosen"]].sort_values("edges", kind="stable")
        axes.plot(ends["recall"], ends["precision"], ":", color=colour)
    axes.set(xlabel="Recall: true edges that are found", ylabel="Precision: found edges that are true")
    axes.set(xlim=(0, 1.02), ylim=(0, 1.03))
    if len(table):
        figure.legend(loc="outside right center")
    return figure
