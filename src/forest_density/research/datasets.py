"""A data set as a config describes it: loading, transforming, splitting, and keeping it between jobs."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from forest_density.research.public import verify
from forest_density.research.synthetic import GENERATORS, variable_names
from forest_density.research.truth import read_truth
from forest_density.support.errors import InputError
from forest_density.support.files import PathLike, atomic
from forest_density.support.logs import log
from forest_density.tables.options import READ_KEYS, ReadOptions
from forest_density.tables.reading import describe, load_table, read_annotation
from forest_density.tables.sparse import Table
from forest_density.tables.splits import Split, split_rows
from forest_density.tables.transforms import Preparation, prepare

TRANSFORM_KEYS = ("transform", "top_variable", "standardize")


@dataclass(frozen=True)
class Dataset:
    """`truth` holds the true edges and `groups` a label for each variable, where these are known.

    `labels` are those of the rows. `regulators` are the genes whose links the truth covers, if not all.
    """

    values: np.ndarray
    names: list[str]
    truth: np.ndarray | None = None
    groups: list[str] | None = None
    preparation: Preparation | None = None
    labels: list[str] | None = None
    regulators: list[str] | None = None

    def table(self, rows: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(self.values[rows], self.labels and np.take(self.labels, rows), self.names)

    def take(self, split: Split) -> Split:
        return Split(*(self.values[rows] for rows in split))

    def keep(self, names: list[str]) -> "Dataset":
        at = pd.Index(self.names).get_indexer(names)
        truth = None
        if self.truth is not None:
            renumbered = pd.Index(at).get_indexer(self.truth.ravel()).reshape(-1, 2)
            truth = renumbered[(renumbered >= 0).all(axis=1)]
        groups = None if self.groups is None else [self.groups[column] for column in at]
        return replace(self, values=self.values[:, at], names=names, truth=truth, groups=groups)

    def save(self, path: PathLike) -> None:
        rest = vars(self) | {"values": None, "truth": None if self.truth is None else self.truth.tolist()}
        rest["preparation"] = self.preparation and asdict(self.preparation)
        with atomic(path) as scratch:
            np.savez(scratch, values=self.values, rest=np.frombuffer(json.dumps(rest).encode(), np.uint8))

    @classmethod
    def open(cls, path: PathLike) -> "Dataset":
        with np.load(path) as arrays:
            parts = json.loads(arrays["rest"].tobytes()) | {"values": arrays["values"]}
        truth = None if parts["truth"] is None else np.array(parts["truth"], dtype=int).reshape(-1, 2)
        return cls(
            **parts
            | {"truth": truth, "preparation": parts["preparation"] and Preparation.from_json(parts["preparation"])}
        )


def load(entry: Mapping[str, Any]) -> Dataset:
    """The entry's table, transformed. A sparse file is never dense at its full width."""
    table, truth, group_of = _read(entry)
    names = list(table.columns)
    settings = {key: entry[key] for key in TRANSFORM_KEYS if key in entry}
    try:
        prepared, preparation = prepare(
            table, **settings, seed=entry.get("random_state", 0), bounds=entry.get("bounds")
        )
    except InputError as error:
        raise InputError(f"{entry.get('path', 'The data')}: {error}") from None
    groups = group_of and [entry.get("group_names", {}).get(group_of[name], group_of[name]) for name in names]
    labels = None if isinstance(prepared.index, pd.RangeIndex) else prepared.index.astype(str).tolist()
    regulators = (
        [names[at] for at in np.unique(truth[:, 0])]
        if truth is not None and entry.get("regulators_from_truth")
        else None
    )
    if truth is not None:
        truth = np.unique(np.sort(truth[truth[:, 0] != truth[:, 1]], axis=1), axis=0)
    whole = Dataset(np.empty((0, len(names))), names, truth, groups or None, preparation, labels, regulators)
    return replace(whole.keep(list(prepared.columns)), values=np.ascontiguousarray(prepared.to_numpy()))


def _read(entry: Mapping[str, Any]) -> tuple[Table, np.ndarray | None, dict[str, str] | None]:
    """The table as it is in its file, the true edges from source to target, and each variable's group."""
    if "generate" in entry:
        source = GENERATORS[entry["generate"]](entry["rows"] + entry["test_rows"], entry["variables"], entry["seed"])
        return pd.DataFrame(source.values, columns=variable_names(entry["variables"])), source.edges, None
    if "builtin" in entry:
        from sklearn.datasets import load_breast_cancer

        return load_breast_cancer(as_frame=True).data, None, None
    path, options = entry["path"], ReadOptions(**{key: entry[key] for key in READ_KEYS if key in entry})
    for file, checksum in (("path", "sha256"), ("truth", "truth_sha256")):
        if checksum in entry:
            verify(entry[file], entry[checksum])
    table = load_table(path, options)
    log.info("Read %s: %s", path, describe(table))
    truth = read_truth(entry["truth"], list(table.columns)) if "truth" in entry else None
    return table, truth, read_annotation(path, entry["group_column"], options) if "group_column" in entry else None


def make_splits(n: int, entry: Mapping[str, Any], seeds: int) -> list[Split]:
    """Row indices for each seed; then the final fit's, which has no test rows and no fixed held-out ones."""
    test_rows = entry["test_rows"] if "generate" in entry else int(np.ceil(n * entry["test_fraction"]))
    splits = [split_rows(n, seed, entry["heldout_fraction"], test_rows) for seed in range(seeds)]
    used = np.setdiff1d(np.arange(n), splits[0].test) if "generate" in entry else np.arange(n)
    return [*splits, Split(used, used[:0], used[:0])]
