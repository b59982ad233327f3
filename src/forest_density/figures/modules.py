"""Pictures of modules: all of them with the links between them, and the network within one."""

import heapq
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy import sparse

from forest_density.figures.colours import GREY, MODULE_COLOURS, PALE
from forest_density.figures.labels import shorten, write_names
from forest_density.figures.layout import layout
from forest_density.figures.style import panels, set_title, verbatim
from forest_density.graphs.export import index_pairs

CORE_NODES, CORE_LINKS = 36, 3  # that a module's picture shows; and the strongest links of each among them
BRIDGES = 2  # to other modules, that each one shows
LARGEST_BUBBLE, SMALLEST_BUBBLE = 1800, 220  # square points; the smallest still holds its number
LONGEST_TITLE = 48  # characters


class ModuleMap:
    """`members` is a `member_table`, and `links` a `rising_table`. `terms` name some modules.

    Nodes are positions among the `names`. `hubs` has each module's, from the highest membership down.
    """

    def __init__(self, members: pd.DataFrame, links: pd.DataFrame, terms: pd.Series | None = None) -> None:
        self.names, self.modules = members.index.tolist(), members["module"].to_numpy()
        self._terms = {} if terms is None else terms.dropna().to_dict()
        weights, pairs = np.maximum(links["weight"].abs().to_numpy(float), 1e-9), index_pairs(links, self.names)
        self._graph = sparse.csr_array((weights, tuple(pairs.T)), (len(self.names), len(self.names)))
        self._graph += self._graph.T
        # A graph that is no model's has no memberships, so its strongest nodes stand for them.
        self.memberships = np.where(
            members["membership"].isna(), np.tanh(self._graph.sum(axis=1)), members["membership"]
        )
        order = np.lexsort((-self.memberships, self.modules))
        self.hubs = np.split(order, np.searchsorted(self.modules[order], np.arange(self.modules.max() + 2)))[1:-1]

    def colour(self, module: int) -> str:
        """No colour is used twice, so the smaller of many modules are grey."""
        return PALE if module < 0 else MODULE_COLOURS[module] if module < len(MODULE_COLOURS) else GREY

    def title(self, module: int, longest: int = LONGEST_TITLE) -> str:
        """Its number, and its term or else its hubs."""
        words = self._terms.get(module) or ", ".join(self.names[node] for node in self.hubs[module][:3])
        return shorten(f"{module}: {words}", longest)

    def core(self, module: int) -> tuple[list[int], np.ndarray]:
        """The nodes that are shown, and links (k, 2) as positions among those. They grow out from the hub, always by
        the linked member of highest membership, so they hang together."""
        graph, links = self._graph, set[tuple[int, int]]()
        shown: dict[int, int] = {}
        waiting = [(0.0, int(self.hubs[module][0]), -1)]
        while waiting and len(shown) < CORE_NODES:
            _, node, reached_from = heapq.heappop(waiting)
            if node not in shown:
                links |= {(shown[reached_from], len(shown))} if shown else set()
                shown[node], others = len(shown), graph.indices[graph.indptr[node] : graph.indptr[node + 1]]
                for other in others[self.modules[others] == module].tolist():
                    heapq.heappush(waiting, (-self.memberships[other], other, node))
        for node, at in shown.items():
            span = slice(graph.indptr[node], graph.indptr[node + 1])
            strongest = [
                shown[other] for other in graph.indices[span][np.argsort(-graph.data[span])].tolist() if other in shown
            ]
            links |= {(min(at, other), max(at, other)) for other in strongest[:CORE_LINKS]}
        return list(shown), np.array(sorted(links), dtype=int).reshape(-1, 2)

    @cached_property
    def bridges(self) -> tuple[np.ndarray, np.ndarray]:
        """Pairs (k, 2) of the modules that have a colour, and how many links join each."""
        count = min(len(self.hubs), len(MODULE_COLOURS))
        inside = sparse.csr_array(self.modules[:, None] == np.arange(count)).astype(float)
        between = (inside.T @ (self._graph > 0) @ inside).toarray() * (1 - np.eye(count))
        among_most = np.argsort(np.argsort(-between, axis=1, kind="stable"), axis=1) < BRIDGES
        pairs = np.argwhere(np.triu((among_most | among_most.T) & (between > 0)))
        return pairs, between[tuple(pairs.T)]

    def legend(self, figure: Figure, longest: int = LONGEST_TITLE) -> None:
        coloured = range(min(len(self.hubs), len(MODULE_COLOURS)))
        keys = {f"{self.title(at, longest)} ({len(self.hubs[at]):,})": self.colour(at) for at in coloured}
        if more := len(self.hubs) - len(coloured):
            keys[f"and {more:,} smaller modules"] = GREY
        handles = [Line2D([], [], marker="o", linestyle="", color=colour) for colour in keys.values()]
        if handles:
            legend = figure.legend(handles, [" "] * len(keys), loc="outside right center", title="Module (size)")
            for text, label in zip(legend.get_texts(), keys, strict=True):
                shown, options = verbatim(label)
                text.set(text=shown, **options)


def overview_figure(modules: ModuleMap) -> Figure:
    """A bubble for each module that has a colour."""
    (pairs, links), sizes = modules.bridges, np.array([*map(len, modules.hubs[: len(MODULE_COLOURS)])])
    figure, ((axes,),) = panels(1, 1, 11, 6.5)
    positions = layout(pairs, len(sizes))
    segments: Any = positions[pairs]
    axes.add_collection(
        LineCollection(segments, colors=PALE, linewidths=0.6 + 5 * np.sqrt(links / links.max(initial=1)))
    )
    areas, colours = np.maximum(LARGEST_BUBBLE * sizes / sizes[0], SMALLEST_BUBBLE), MODULE_COLOURS[: len(sizes)]
    axes.scatter(*positions.T, s=areas, c=colours, edgecolors="white", zorder=2)
    for module, position in enumerate(positions):
        axes.text(*position, str(module), ha="center", va="center", color="white", fontweight="bold")
    axes.margins(0.1)
    axes.set_axis_off()
    in_any = (modules.modules >= 0).sum()
    axes.set_title(
        f"{len(modules.hubs):,} modules hold {in_any:,} of the {len(modules.names):,} variables. "
        "A line is wider the more links join two."
    )
    modules.legend(figure)
    return figure


def module_figure(modules: ModuleMap, module: int) -> Figure:
    """The network of one module's core, with every name."""
    figure, ((axes,),) = panels(1, 1, 7.5, 6)
    axes.set_axis_off()
    if not modules.hubs:
        set_title(figure, "No variables rise together, so there is no module.")
        return figure
    nodes, pairs = modules.core(module)
    positions, memberships = layout(pairs, len(nodes)), modules.memberships[nodes]
    segments: Any = positions[pairs]
    axes.add_collection(LineCollection(segments, colors=PALE, linewidths=1))
    axes.scatter(*positions.T, s=25 + 130 * memberships**2, color=modules.colour(module), linewidths=0, zorder=2)
    axes.margins(0.1)
    write_names(axes, [modules.names[node] for node in nodes], positions, memberships, font_size=9)
    set_title(figure, f"Module {modules.title(module, 2 * LONGEST_TITLE)}")
    axes.set_title(f"{len(nodes)} of its {len(modules.hubs[module]):,} variables. A larger dot is a higher membership.")
    return figure
