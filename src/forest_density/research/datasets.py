"""A data set as a config describes it: loading, transforming, splitting, and keeping it between jobs."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from forest_density.research.public import verify
from forest_density.research.synthetic import GENERATORS, variable_names
from forest_density.support.errors import InputError, listing
from forest_density.support.files import PathLike, atomic, read_csv
from forest_density.support.logs import log
from forest_density.tables.options import READ_KEYS, ReadOptions
from forest_density.tables.reading import describe, read_annotation, read_table
from forest_density.tables.splits import Split, split_rows
from forest_density.tables.transforms import Preparation, prepare

TRANSFORM_KEYS = ("transform", "top_variable", "standardize")


@dataclass(frozen=True)
class Dataset:
    """`truth` holds the true edges and `groups` a label for each variable, where these are known."""

    values: np.ndarray
    names: list[str]
    truth: np.ndarray | None = None
    groups: list[str] | None = None
    preparation: Preparation | None = None

    def table(self, rows: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(self.values[rows], columns=self.names)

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
            **parts | {"truth": truth, "preparation": parts["preparation"] and Preparation(**parts["preparation"])}
        )


def generate(entry: Mapping[str, Any]) -> Dataset:
    source = GENERATORS[entry["generate"]](entry["rows"] + entry["test_rows"], entry["variables"], entry["seed"])
    return Dataset(source.values, variable_names(entry["variables"]), source.edges)


def load(entry: Mapping[str, Any]) -> Dataset:
    """The entry's table as it is in the file, before any transform."""
    if "generate" in entry:
        return generate(entry)
    if "builtin" in entry:
        from sklearn.datasets import load_breast_cancer

        bunch = load_breast_cancer()
        return Dataset(bunch.data, bunch.feature_names.tolist())
    path, reading = entry["path"], {key: entry[key] for key in READ_KEYS if key in entry}
    if "sha256" in entry:
        verify(path, entry["sha256"])
    table = read_table(path, **reading)
    log.info("Read %s: %s", path, describe(table))
    names = list(table.columns)
    groups = None
    if "group_column" in entry:
        group_of = read_annotation(path, entry["group_column"], ReadOptions(**reading))
        groups = [entry.get("group_names", {}).get(group_of[name], group_of[name]) for name in names]
    return Dataset(table.to_numpy(), names, _read_truth(entry["truth"], names) if "truth" in entry else None, groups)


def _read_truth(path: PathLike, names: list[str]) -> np.ndarray:
    try:
        edges = read_csv(path)
        edges = edges[["source", "target"]]
    except (KeyError, ValueError, OSError):
        raise InputError(f"{path} must be a CSV file with the columns source and target.") from None
    if unknown := {*edges["source"], *edges["target"]} - set(names):
        raise InputError(f"{path} names {listing(map(repr, sorted(unknown)))}, which the table does not have.")
    pairs = np.sort(pd.Index(names).get_indexer(edges.to_numpy().ravel()).reshape(-1, 2), axis=1)
    return np.unique(pairs[pairs[:, 0] < pairs[:, 1]], axis=0)


def transform(data: Dataset, entry: Mapping[str, Any]) -> Dataset:
    settings = {key: entry[key] for key in TRANSFORM_KEYS if key in entry}
    try:
        table, preparation = prepare(pd.DataFrame(data.values, columns=data.names), **settings)
    except InputError as error:
        raise InputError(f"{Path(entry.get('path', 'The data'))}: {error}") from None
    return replace(data.keep(list(table.columns)), values=table.to_numpy(), preparation=preparation)


def make_splits(n: int, entry: Mapping[str, Any], seeds: int) -> list[Split]:
    """Row indices for each seed; then the final fit's, which has no test rows and no fixed held-out ones."""
    test_rows = entry["test_rows"] if "generate" in entry else int(np.ceil(n * entry["test_fraction"]))
    splits = [split_rows(n, seed, entry["heldout_fraction"], test_rows) for seed in range(seeds)]
    used = np.setdiff1d(np.arange(n), splits[0].test) if "generate" in entry else np.arange(n)
    return [*splits, Split(used, used[:0], used[:0])]
