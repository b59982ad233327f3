"""Drawing graphs: several on one layout, or one by itself."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from forest_density.graphs.edges import as_set
from forest_density.graphs.export import index_pairs
from forest_density.plots.layout import layout
from forest_density.plots.style import BLUE, GREY, LABELS, PALETTE, RED, SKY, panels, verbatim

NAME_ALL_UP_TO = 120
NAMED_HUBS = 25


class Drawing:
    """`nodes` (a column `variable`, perhaps `group`) placed by the graph `basis`, for any edges among them."""

    def __init__(self, nodes: pd.DataFrame, basis: pd.DataFrame, named: bool = True) -> None:
        nodes = nodes.sort_values("variable")
        self.names, self._named = nodes["variable"].tolist(), named
        self._positions = layout(index_pairs(basis, self.names), len(self.names), gap=1.3 if named else 0.8)
        self._groups = nodes["group"].astype(str).tolist() if "group" in nodes else [""] * len(nodes)
        kinds = sorted(set(self._groups))
        self._colours = {kind: PALETTE[at % len(PALETTE)] if kind else SKY for at, kind in enumerate(kinds)}

    def draw(self, axes: Axes, edges: pd.DataFrame, title: str, colours: Any = "#404040") -> None:
        size, pairs = len(self.names), index_pairs(edges, self.names)
        width = float(np.clip(12 / math.sqrt(max(size, len(pairs))), 0.4, 1.2))
        widths = width * (0.3 + 2 * edges["confidence"].to_numpy(float)) if "confidence" in edges else width
        opacity = float(np.clip(1.5 * size / max(len(pairs), 1), 0.2, 0.9))
        segments: Any = self._positions[pairs]
        axes.add_collection(LineCollection(segments, colors=colours, linewidths=widths, alpha=opacity))
        fills = [self._colours[group] for group in self._groups]
        area = float(np.clip((2400 if self._named else 900) / size, 2, 55))
        axes.scatter(self._positions[:, 0], self._positions[:, 1], s=area, c=fills, linewidths=0, zorder=2)
        axes.margins(0.08 if size <= NAME_ALL_UP_TO else 0.02)
        axes.set_axis_off()
        axes.set_title(f"{title}: {len(pairs):,} edges")
        if self._named:
            self._write_names(axes, np.bincount(pairs.ravel(), minlength=size))

    def _write_names(self, axes: Axes, degrees: np.ndarray) -> None:
        """Each name takes the first free place around its node; in a large graph only the hubs are named."""
        everyone = len(degrees) <= NAME_ALL_UP_TO
        font = 7 if len(degrees) <= 60 or not everyone else 5.5
        span = np.maximum(np.ptp(self._positions, axis=0), 1)
        points = self._positions / span * axes.bbox.size * 72 / axes.figure.dpi
        taken = [np.append(point, [5, 5]) for point in points] if everyone else [np.zeros(4)]
        for node in np.argsort(-degrees, kind="stable")[: None if everyone else NAMED_HUBS]:
            name = self.names[node]
            text, options = verbatim(name if len(name) <= 28 else f"{name[:26]}…")
            box = np.array([0.62 * font * len(text), 1.1 * font])
            offsets = np.array([(0, 1), (0, -1), (1, 0), (-1, 0), (0.6, 1), (-0.6, -1), (-0.6, 1), (0.6, -1)]) * (
                box / 2 + 4
            )
            others = np.array(taken)
            overlap = (box + others[:, 2:]) / 2 - np.abs((points[node] + offsets)[:, None] - others[:, :2])
            offset = offsets[np.maximum(overlap, 0).prod(axis=2).sum(axis=1).argmin()]
            taken.append(np.append(points[node] + offset, box))
            backing = {"boxstyle": "square,pad=0.05", "facecolor": "white", "linewidth": 0, "alpha": 0.7}
            place = {"xytext": offset, "textcoords": "offset points", "ha": "center", "va": "center"}
            axes.annotate(text, self._positions[node], fontsize=font, bbox=backing, **place, **options)

    def legend(self, figure: Figure, lines: Mapping[str, tuple[str, float]]) -> None:
        """The groups of nodes, then `lines`: a label with its colour and width."""
        groups = {kind: colour for kind, colour in self._colours.items() if kind and len(self._colours) <= len(PALETTE)}
        handles = [Line2D([], [], marker="o", linestyle="", color=colour) for colour in groups.values()]
        handles += [Line2D([], [], color=colour, linewidth=width) for colour, width in lines.values()]
        if handles:
            labels = [verbatim(label) for label in (*groups, *lines)]
            legend = figure.legend(handles, [" "] * len(handles), loc="outside lower center", ncols=len(handles))
            for text, (shown, options) in zip(legend.get_texts(), labels, strict=True):
                text.set(text=shown, **options)

    def truth_colours(self, edges: pd.DataFrame, truth: pd.DataFrame) -> list[str]:
        true = as_set(index_pairs(truth, self.names))
        return [BLUE if tuple(sorted(pair)) in true else RED for pair in index_pairs(edges, self.names).tolist()]


TRUTH_KEY = {"true edge": (BLUE, 1.5), "false edge": (RED, 1.5)}
CONFIDENCE_KEY = {"chosen in every resample": (GREY, 2.7), "in none": (GREY, 0.4)}


def side_by_side(nodes: pd.DataFrame, graphs: Mapping[str, pd.DataFrame], columns: int | None = None) -> Figure:
    """Graphs on the layout of the first. If that is "truth", the others are coloured against it."""
    columns = columns or (2 if len(graphs) == 4 else min(len(graphs), 3))
    named = "truth" not in graphs or len(nodes) <= 40
    side = float(np.clip(0.85 * math.sqrt(len(nodes)), 3.4, 8)) if named else 3.2
    if len(graphs) == 1:
        side = float(np.clip(4 + 2.2 * math.log10(len(nodes)) ** 1.2, 5, 15))
    figure, axes = panels(-(-len(graphs) // columns), columns, side, side)
    drawing = Drawing(nodes, next(iter(graphs.values())), named)
    for panel in axes.flat:
        panel.set_axis_off()
    for panel, (method, edges) in zip(axes.flat, graphs.items(), strict=False):
        colours = drawing.truth_colours(edges, graphs["truth"]) if "truth" in graphs else "#404040"
        drawing.draw(panel, edges, LABELS[method], colours)
    resampled = any("confidence" in edges for edges in graphs.values())
    drawing.legend(figure, (TRUTH_KEY if "truth" in graphs else {}) | (CONFIDENCE_KEY if resampled else {}))
    return figure


def by_method(table: pd.DataFrame, methods: tuple[str, ...]) -> dict[str, pd.DataFrame]:
    return {method: table[table["method"] == method] for method in methods}
