"""Drawing a graph. Several graphs on the same nodes can share one layout."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from forest_density.figures.colours import BLUE, DARK, GREEN, GREY, PALETTE, RED
from forest_density.figures.labels import NAME_ALL_UP_TO, write_names
from forest_density.figures.layout import layout
from forest_density.figures.style import panels, verbatim
from forest_density.graphs.export import index_pairs

# Lines and nodes shrink as a graph grows, so that the ink on the page stays about the same.
LINE_INK, THINNEST_LINE, THICKEST_LINE = 12, 0.4, 1.2  # points; the width is the ink over sqrt(edges)
NODE_INK, UNNAMED_NODE_INK, SMALLEST_NODE, LARGEST_NODE = 2400, 900, 2, 55  # square points
WIDTH_IF_NEVER_CHOSEN, WIDTH_IF_ALWAYS_CHOSEN = 0.3, 2.3  # times the plain width
GAP_WITH_NAMES, GAP_WITHOUT = 1.3, 0.8  # between components, in edge lengths


class LineKey(NamedTuple):
    colour: str
    width: float = 1.5


SIGN_COLOURS = {1: RED, -1: BLUE, 0: GREEN}
SIGN_WORDS = {1: "rise together", -1: "one rises as the other falls", 0: "not monotone"}
SIGN_KEY = {SIGN_WORDS[sign]: LineKey(colour) for sign, colour in SIGN_COLOURS.items()}
CONFIDENCE_KEY = {
    "chosen in every resample": LineKey(GREY, THICKEST_LINE * WIDTH_IF_ALWAYS_CHOSEN),
    "in none": LineKey(GREY, THICKEST_LINE * WIDTH_IF_NEVER_CHOSEN),
}


class Drawing:
    """`nodes` (a column `variable`, perhaps `group`) placed by the graph `basis`, for any edges among them."""

    def __init__(self, nodes: pd.DataFrame, basis: pd.DataFrame, named: bool = True) -> None:
        nodes = nodes.sort_values("variable")
        self.names, self._named = nodes["variable"].tolist(), named
        self.positions = layout(index_pairs(basis, self.names), len(nodes), GAP_WITH_NAMES if named else GAP_WITHOUT)
        self._groups = nodes["group"].astype(str).tolist() if "group" in nodes else [""] * len(nodes)
        kinds = sorted(set(self._groups))
        self._fills = {kind: PALETTE[at % len(PALETTE)] if kind else GREY for at, kind in enumerate(kinds)}

    def draw(self, axes: Axes, edges: pd.DataFrame, title: str, colours: Any = DARK) -> None:
        size, pairs = len(self.names), index_pairs(edges, self.names)
        widths = np.full(len(pairs), np.clip(LINE_INK / math.sqrt(max(size, len(pairs))), THINNEST_LINE, THICKEST_LINE))
        if "confidence" in edges:
            widths *= np.interp(
                edges["confidence"].to_numpy(float), [0, 1], [WIDTH_IF_NEVER_CHOSEN, WIDTH_IF_ALWAYS_CHOSEN]
            )
        opacity = float(
            np.clip(1.5 * size / max(len(pairs), 1), 0.2, 0.9)
        )  # a dense graph fades, or it would be a blot
        segments: Any = self.positions[pairs]
        axes.add_collection(LineCollection(segments, colors=colours, linewidths=widths.tolist(), alpha=opacity))

        area = float(np.clip((NODE_INK if self._named else UNNAMED_NODE_INK) / size, SMALLEST_NODE, LARGEST_NODE))
        for group, fill in self._fills.items():
            x, y = self.positions[np.equal(self._groups, group)].T
            axes.scatter(x, y, s=area, color=fill, linewidths=0, zorder=2)
        axes.margins(0.08 if size <= NAME_ALL_UP_TO else 0.02)
        axes.set_axis_off()
        axes.set_title(f"{title}: {len(pairs):,} edges")
        if self._named:
            write_names(axes, self.names, self.positions, np.bincount(pairs.ravel(), minlength=size))

    def legend(self, figure: Figure, lines: Mapping[str, LineKey]) -> None:
        """The groups of nodes, if each has a colour of its own, and then the `lines`."""
        groups = {kind: fill for kind, fill in self._fills.items() if kind and len(self._fills) <= len(PALETTE)}
        handles = [Line2D([], [], marker="o", linestyle="", color=fill) for fill in groups.values()]
        handles += [Line2D([], [], color=line.colour, linewidth=line.width) for line in lines.values()]
        if handles:
            legend = figure.legend(
                handles,
                [" "] * len(handles),
                loc="outside lower center",
                ncols=min(len(handles), 3 if figure.get_figwidth() < 10 else 5),
            )
            for text, label in zip(legend.get_texts(), (*groups, *lines), strict=True):
                shown, options = verbatim(label)
                text.set(text=shown, **options)


def sign_colours(edges: pd.DataFrame) -> Any:
    return edges["sign"].map(SIGN_COLOURS).tolist() if "sign" in edges and len(edges) else DARK


def page_inches(nodes: int) -> float:
    """The side of a figure that holds one graph: 6 inches for ten nodes, and 14 for thousands."""
    return float(np.clip(4 + 2.2 * math.log10(nodes) ** 1.2, 5, 15))


def graph_figure(drawing: Drawing, edges: pd.DataFrame, title: str = "Forest") -> Figure:
    side = page_inches(len(drawing.names))
    figure, axes = panels(1, 1, side, side)
    drawing.draw(axes[0, 0], edges, title, sign_colours(edges))
    drawing.legend(figure, SIGN_KEY | (CONFIDENCE_KEY if "confidence" in edges else {}))
    return figure
