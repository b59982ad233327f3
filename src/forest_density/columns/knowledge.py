"""What the user knows of the network: the settings `required`, `forbidden`, `tiers` and `regulators`."""

import os
from collections.abc import Sequence
from numbers import Integral
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import rustworkx

from forest_density.support.errors import InputError, listing
from forest_density.tables.cells import clean_name
from forest_density.tables.formats.separators import SEPARATORS
from forest_density.tables.formats.text import read_list


class Knowledge(NamedTuple):
    """An arc is a pair (source, target) of variables.

    Attributes
    ----------
    required, forbidden : (k, 2)
    tiers : (variables,)
        No arc goes to a lower one. A variable in no tier has NaN.
    sources
        Only this many first variables, the regulators, can be an arc's source.
    """

    required: np.ndarray
    forbidden: np.ndarray
    tiers: np.ndarray
    sources: int

    @classmethod
    def none(cls, variables: int, sources: int | None = None) -> "Knowledge":
        no_arcs = np.empty((0, 2), np.int64)
        return cls(no_arcs, no_arcs, np.full(variables, np.nan), variables if sources is None else sources)

    @classmethod
    def of(
        cls, lists: dict[str, list[list[str]]], columns: Sequence[str], variables: list[str], sources: int
    ) -> "Knowledge":
        """`lists` has the three settings by name. They may name any of the table's `columns`, and not only the model's
        `variables`, so that one file serves however the variables are chosen."""
        index = pd.Index(variables)
        for setting, items in lists.items():
            if unknown := [name for item in items for name in item if name not in columns]:
                raise InputError(
                    f"{setting} names what the table lacks: {listing(map(repr, dict.fromkeys(unknown)))}. It has "
                    f"{listing(map(repr, columns), 4)}. Check the spelling and the case."
                )
        if idle := [name for pair in lists["required"] for name in pair if name not in index]:
            raise InputError(
                f"required names {listing(map(repr, dict.fromkeys(idle)))}, which can have no link: it is constant, a "
                "covariate, or not among the chosen variables. Make it a variable, or take its pairs out."
            )
        required, forbidden = (
            index.get_indexer(np.ravel(lists[name])).reshape(-1, 2) for name in ("required", "forbidden")
        )
        tiers = pd.Series({name: at for at, tier in enumerate(lists["tiers"]) for name in tier}, dtype=float)
        if twice := [name for at, tier in enumerate(lists["tiers"]) for name in tier if tiers[name] != at]:
            raise InputError(f"tiers has {listing(map(repr, twice))} more than once. Give each variable one tier.")
        found = cls(required, forbidden[(forbidden >= 0).all(axis=1)], tiers.reindex(index).to_numpy(), sources)
        found._check(variables)
        return found

    def _check(self, variables: list[str]) -> None:
        def words(arcs: Any) -> str:
            return listing(f"{variables[source]!r} -> {variables[target]!r}" for source, target in arcs)

        if len(clashes := self.required[~self.allows(self.required)]):
            raise InputError(
                f"required has {words(clashes)}, which forbidden, tiers or regulators rules out. Drop one of the two."
            )
        graph = self._graph
        for source in np.unique(self.required[:, 0]).tolist():
            if cycle := rustworkx.digraph_find_cycle(graph, source):
                raise InputError(f"required has a cycle: {words(cycle)}. Drop one of its pairs.")
            if back := [
                (source, end) for end in rustworkx.descendants(graph, source) if self.tiers[end] < self.tiers[source]
            ]:
                raise InputError(f"required leads {words(back)}, which goes back in tiers. Change one of the two.")

    @property
    def _graph(self) -> rustworkx.PyDiGraph:
        graph = rustworkx.PyDiGraph()
        graph.add_nodes_from(range(len(self.tiers)))
        graph.add_edges_from_no_data([*map(tuple, self.required.tolist())])
        return graph

    def requires(self, arcs: np.ndarray) -> np.ndarray:
        return _among(arcs, self.required)

    def allows(self, arcs: np.ndarray) -> np.ndarray:
        goes_back = np.greater(*self.tiers[arcs].T)
        return (arcs[:, 0] < self.sources) & ~goes_back & ~_among(arcs, self.forbidden)

    def allows_link(self, pairs: np.ndarray) -> np.ndarray:
        return self.allows(pairs) | self.allows(pairs[:, ::-1])

    def arrange(self, keys: np.ndarray) -> np.ndarray:
        """Each variable's position in an order that has every required arc's source first; and as far as that allows,
        the regulators first, the tiers in turn, and then the lowest `keys`."""
        d = len(keys)
        ranks = np.argsort(np.lexsort((keys, np.nan_to_num(self.tiers, nan=np.inf), np.arange(d) >= self.sources)))
        return np.argsort(rustworkx.lexicographical_topological_sort(self._graph, lambda node: f"{ranks[node]:09}"))


def _among(arcs: np.ndarray, others: np.ndarray) -> np.ndarray:
    return np.isin(arcs @ [2**32, 1], others @ [2**32, 1])


def listed_groups(setting: str, value: Any, columns: Sequence[str]) -> list[list[str | int]]:
    """The pairs of `required` or `forbidden`, or the lists of `tiers`: from lists, a table, or a file with one a line.
    Of a table or a file of pairs, the first two columns are read. The `columns` tell a file's header from a pair."""
    size = None if setting == "tiers" else 2
    if isinstance(value, str | os.PathLike):
        if not Path(value).is_file():
            raise InputError(f"{setting} names the file {value}, which does not exist. Give a file, or lists of names.")
        known = set(columns)
        readings = [
            [
                [*filter(None, map(clean_name, row))][:size]
                for row in read_list(Path(value), sep)
                if not row[0].lstrip().startswith("#")
            ]
            for sep in SEPARATORS
        ]
        value = max(
            readings, key=lambda rows: (sum(name in known for row in rows for name in row), sum(map(len, rows)))
        )
        if size and value and not known & set(value[0]) and (len(value) == 1 or known & set(value[1])):
            value = value[1:]
    elif isinstance(value, pd.DataFrame):
        value = value.iloc[:, :size].to_numpy(object)
    groups = []
    for item in [] if value is None else value if hasattr(value, "__iter__") else [value]:
        names = [item] if isinstance(item, str) or not hasattr(item, "__iter__") else list(item)
        if len(names) != (size or len(names)) or not all(isinstance(name, str | Integral) for name in names):
            form = "pairs, such as [('smoking', 'cancer')]" if size else "lists, such as [['sex', 'age'], ['weight']]"
            raise InputError(f"{setting} must have names in {form}, or be a file of them; got {item!r}.")
        groups.append([str(name) if isinstance(name, str) else int(name) for name in names])
    return groups
