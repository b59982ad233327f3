"""The graphs of several methods, side by side on one layout."""

import math
from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from forest_density.figures.colours import BLUE, RED
from forest_density.figures.networks import CONFIDENCE_KEY, Drawing, LineKey, link_colours, link_key, page_inches
from forest_density.figures.style import panels
from forest_density.graphs.edges import as_set
from forest_density.graphs.export import index_pairs
from forest_density.research.words import label

TRUTH_KEY = {"true edge": LineKey(BLUE), "false edge": LineKey(RED)}
NAMED_AGAINST_TRUTH_UP_TO = 40  # nodes; in a larger comparison with the truth, only the colours matter


def truth_colours(names: list[str], edges: pd.DataFrame, truth: pd.DataFrame) -> list[str]:
    true = as_set(index_pairs(truth, names))
    return [BLUE if tuple(sorted(pair)) in true else RED for pair in index_pairs(edges, names).tolist()]


def side_by_side(nodes: pd.DataFrame, graphs: Mapping[str, pd.DataFrame], categories: Collection[str] = ()) -> Figure:
    """Graphs on the layout of the first. If that is "truth", the others are coloured against it."""
    truth, columns = graphs.get("truth"), 2 if len(graphs) == 4 else min(len(graphs), 3)
    named = truth is None or len(nodes) <= NAMED_AGAINST_TRUTH_UP_TO
    inches = float(np.clip(0.85 * math.sqrt(len(nodes)), 3.4, 8)) if named else 3.2
    inches = page_inches(len(nodes)) if len(graphs) == 1 else inches
    figure, axes = panels(math.ceil(len(graphs) / columns), columns, inches, inches)
    drawing = Drawing(nodes, next(iter(graphs.values())), named)
    for panel in axes.flat:
        panel.set_axis_off()
    for panel, (method, edges) in zip(axes.flat, graphs.items(), strict=False):
        drawing.draw(
            panel,
            edges,
            label(method),
            link_colours(edges, categories) if truth is None else truth_colours(drawing.names, edges, truth),
        )
    key = {words: line for edges in graphs.values() for words, line in link_key(edges, categories).items()}
    if truth is not None:
        key = TRUTH_KEY | {words: line for words, line in key.items() if words in CONFIDENCE_KEY}
    drawing.legend(figure, key)
    return figure


def by_method(table: pd.DataFrame, methods: tuple[str, ...]) -> dict[str, pd.DataFrame]:
    return {method: table[table["method"] == method] for method in methods}
