"""Drawing a graph. Several graphs on the same nodes can share one layout."""

import math
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch

from forest_density.figures.colours import BLUE, DARK, GREEN, GREY, ORANGE, PALETTE
from forest_density.figures.labels import LONGEST_NAME, NAME_ALL_UP_TO, write_names
from forest_density.figures.layout import layout
from forest_density.figures.modules import ModuleMap, overview_figure
from forest_density.figures.style import panels, verbatim
from forest_density.graphs.export import index_pairs

# Lines and nodes shrink as a graph grows, so that the ink on the page stays about the same.
LINE_INK, THINNEST_LINE, THICKEST_LINE = 12, 0.4, 1.2  # points; the width is the ink over sqrt(edges)
NODE_INK, UNNAMED_NODE_INK, SMALLEST_NODE, LARGEST_NODE = 2400, 900, 2, 55  # square points
WIDTH_IF_NEVER_CHOSEN, WIDTH_IF_ALWAYS_CHOSEN = 0.3, 2.3  # times the plain width
GAP_WITH_NAMES, GAP_WITHOUT = 1.3, 0.8  # between components, in edge lengths
LEGEND_INCHES = 2.4
ARROW_PLACE = 0.68
ARROW_HEAD = 14  # points, times the root of the line's width; the head is 0.4 of this long


class LineKey(NamedTuple):
    colour: str
    width: float = 1.5


RISING, FALLING, CURVED = "rise together", "one rises as the other falls", "not monotone"
WITH_CATEGORY, NO_TREND = "with a category", "no clear link"
KIND_COLOURS = {RISING: GREY, FALLING: BLUE, CURVED: GREEN, WITH_CATEGORY: ORANGE, NO_TREND: "#D0D0D0"}
CONFIDENCE_KEY = {
    "full confidence": LineKey(GREY, THICKEST_LINE * WIDTH_IF_ALWAYS_CHOSEN),
    "no confidence": LineKey(GREY, THICKEST_LINE * WIDTH_IF_NEVER_CHOSEN),
}


class Drawing:
    """`nodes` (a column `variable`, perhaps `group`) placed by the graph `basis`, for any edges among them."""

    def __init__(self, nodes: pd.DataFrame, basis: pd.DataFrame, named: bool = True) -> None:
        nodes = nodes.sort_values("variable")
        self.names, self._named = nodes["variable"].tolist(), named
        gap = GAP_WITH_NAMES if named else GAP_WITHOUT
        self.positions = layout(index_pairs(basis, self.names), len(nodes), gap) if len(nodes) else np.empty((0, 2))
        self._groups = nodes["group"].astype(str).tolist() if "group" in nodes else [""] * len(nodes)
        kinds = sorted(set(self._groups))
        self._fills = {kind: PALETTE[at % len(PALETTE)] if kind else GREY for at, kind in enumerate(kinds)}
        self.colours = [self._fills[group] for group in self._groups]
        self.importance: np.ndarray | None = None  # of naming each node; by default its degree

    def draw(self, axes: Axes, edges: pd.DataFrame, title: str, colours: Any = DARK) -> None:
        size, pairs = max(len(self.names), 1), index_pairs(edges, self.names)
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
        axes.scatter(self.positions[:, 0], self.positions[:, 1], s=area, color=self.colours, linewidths=0, zorder=2)
        for at in np.flatnonzero(edges["directed"]) if "directed" in edges else ():
            colour = colours if isinstance(colours, str) else colours[at]
            tail, tip = segments[at]  # the head stops short of the target, where names and other heads would hide it
            tip = tail + ARROW_PLACE * (tip - tail)
            head = ARROW_HEAD * math.sqrt(widths[at])
            axes.add_artist(
                FancyArrowPatch(tail, tip, color=colour, arrowstyle="-|>", mutation_scale=head, linewidth=0)
            )
        axes.margins(0.08 if size <= NAME_ALL_UP_TO else 0.02)
        axes.set_axis_off()
        axes.set_title(f"{title}: {len(pairs):,} edges")
        if self._named and self.names:
            degrees = np.bincount(pairs.ravel(), minlength=size)
            write_names(axes, self.names, self.positions, degrees if self.importance is None else self.importance)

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


class ModuleDrawing(Drawing):
    """The variables that some `edges` link, coloured by their `modules`. The `unlinked` ones take no room."""

    def __init__(self, modules: ModuleMap, edges: pd.DataFrame) -> None:
        linked = {*edges["source"], *edges["target"]}
        super().__init__(pd.DataFrame({"variable": list(linked)}, dtype=object), edges)
        self.modules, self.unlinked = modules, sorted(set(modules.names) - linked)
        nodes = pd.Index(modules.names).get_indexer(self.names)
        self.colours = [*map(modules.colour, modules.modules[nodes])]
        # The hub of each module is named first, and then the nodes by their degrees.
        importance = np.zeros(len(modules.names))
        importance[[hubs[0] for hubs in modules.hubs]] = [*map(len, modules.hubs)]
        self.importance = importance[nodes] + np.bincount(index_pairs(edges, self.names).ravel(), minlength=len(nodes))


def link_kinds(links: pd.DataFrame, categories: Collection[str] = ()) -> np.ndarray:
    """The words for each of the `links`. One without a sign is "not monotone" only if it is an edge, or `clear`."""
    signs = links["sign"].to_numpy() if "sign" in links else np.ones(len(links))
    there = links["clear"].to_numpy(bool) if "clear" in links else np.ones(len(links), dtype=bool)
    with_category = links[["source", "target"]].isin(list(categories)).any(axis=1).to_numpy()
    return np.select([signs > 0, signs < 0, ~there, with_category], [RISING, FALLING, NO_TREND, WITH_CATEGORY], CURVED)


def link_colours(edges: pd.DataFrame, categories: Collection[str] = ()) -> Any:
    return [KIND_COLOURS[kind] for kind in link_kinds(edges, categories)] if "sign" in edges and len(edges) else DARK


def link_key(edges: pd.DataFrame, categories: Collection[str] = ()) -> dict[str, LineKey]:
    """The kinds of line that these edges have."""
    kinds = set(link_kinds(edges, categories)) if "sign" in edges else set()
    key = {kind: LineKey(colour) for kind, colour in KIND_COLOURS.items() if kind in kinds}
    return key | (CONFIDENCE_KEY if "confidence" in edges and len(edges) else {})


def page_inches(nodes: int) -> float:
    """The side of a figure that holds one graph: 6 inches for ten nodes, and 14 for thousands."""
    return float(np.clip(4 + 2.2 * math.log10(nodes) ** 1.2, 5, 15))


def graph_figure(drawing: ModuleDrawing, edges: pd.DataFrame, categories: Collection[str] = ()) -> Figure:
    """A network or a forest, if all its names can be read. Otherwise the modules."""
    if len(drawing.names) > NAME_ALL_UP_TO and drawing.modules.hubs:
        return overview_figure(drawing.modules)
    side = page_inches(max(len(drawing.names), 1))
    figure, axes = panels(1, 1, side + LEGEND_INCHES * bool(drawing.modules.hubs), side)
    drawing.modules.legend(figure, LONGEST_NAME)
    drawing.draw(axes[0, 0], edges, "", link_colours(edges, categories))
    what = "direct links" if "directed" in edges else "edges of the forest"
    hidden = f". Not shown: {len(drawing.unlinked):,} without one" if drawing.unlinked else ""
    axes[0, 0].set_title(f"{len(edges):,} {what} among {len(drawing.names):,} variables{hidden}")
    drawing.legend(figure, link_key(edges, categories))
    return figure
