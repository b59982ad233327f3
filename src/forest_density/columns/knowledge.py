"""What the user knows of the network: the settings `required`, `forbidden`, `tiers` and `regulators`."""

import os
import re
from collections.abc import Collection, Mapping, Sequence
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

# What a table of pairs calls its two columns.
SOURCE = re.compile(r"from|source|parent|cause|regulator|tf|(var|variable|node|gene|v)[ _]?1", re.IGNORECASE)
TARGET = re.compile(r"to|target|child|effect|(var|variable|node|gene|v)[ _]?2", re.IGNORECASE)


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
                    f"{listing(map(repr, columns), 4)}. Check the spelling and the case. A line of a file has one "
                    + ("tier." if setting == "tiers" else "pair, perhaps under the header from,to.")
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
    """Marks the `arcs` that the `others` have too. Each arc is coded as one whole number."""
    return np.isin(arcs @ [2**32, 1], others @ [2**32, 1])


def listed_groups(setting: str, value: Any, columns: Sequence[str]) -> list[list[str | int]]:
    """The pairs of `required` or `forbidden`, or the lists of `tiers`: from lists, a table, or a file with one a line.
    The `columns` tell a file's header from a pair."""
    of_pairs = setting != "tiers"
    if isinstance(value, str | os.PathLike):
        value = _lines_of(setting, Path(value), set(columns))
        if of_pairs and value and not set(columns) & set(value[0]) and any(map(SOURCE.fullmatch, value[0])):
            # R writes row names that its header may lack, so the fields are counted from the right if they are more.
            extra = max(min(map(len, value[1:]), default=0) - len(value[0]), 0)
            value = pd.DataFrame([line[extra:] for line in value[1:]]).rename(columns=dict(enumerate(value[0])))
        else:
            value = [[*filter(None, line)][: 2 if of_pairs else None] for line in value]
    if of_pairs and isinstance(value, pd.DataFrame):
        named = [at for word in (SOURCE, TARGET) for at, name in enumerate(value) if word.fullmatch(str(name))]
        value = value.iloc[:, named if len(named) == 2 else slice(2)].to_numpy(object)

    form = "pairs, such as [('smoking', 'cancer')]" if of_pairs else "lists, such as [['sex', 'age'], ['weight']]"
    if value is not None and (
        not isinstance(value, Collection) or isinstance(value, Mapping | pd.DataFrame | pd.Series)
    ):
        raise InputError(f"{setting} must be a list of {form}, or a file of them; got a {type(value).__name__}.")
    groups = [
        list(item) if isinstance(item, Collection) and not isinstance(item, str) else [item]
        for item in ([] if value is None else value)
    ]
    for names in groups:
        if (of_pairs and len(names) != 2) or not all(isinstance(name, str | Integral) for name in names):
            raise InputError(f"{setting} must have names in {form}, or be a file of them; got {names!r}.")
    return [[str(name) if isinstance(name, str) else int(name) for name in names] for names in groups]


def _lines_of(setting: str, path: Path, known: set[str]) -> list[list[str]]:
    """Under the separator that gives the most `known` names. Blank lines and comments are passed over."""
    if not path.is_file():
        raise InputError(
            f"{setting} names the file {path}, which does not exist. Give a file of text, or lists of names."
        )
    readings = [[[*map(clean_name, line)] for line in read_list(path, sep)] for sep in SEPARATORS]
    lines = max(
        readings, key=lambda lines: (sum(name in known for line in lines for name in line), sum(map(len, lines)))
    )
    return [line for line in lines if any(line) and not line[0].startswith("#")]
