"""A data set as a config describes it: loading, transforming, splitting, and keeping it between jobs."""

import json
import warnings
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.stats import nbinom

from forest_density.columns.categories import as_json
from forest_density.columns.groups import group_numbers
from forest_density.columns.inputs import as_input
from forest_density.columns.libraries import warn_about_panel
from forest_density.columns.name_lists import listed_names
from forest_density.columns.numbers_fit import NumbersFit, fit_numbers
from forest_density.columns.roles import find_design
from forest_density.columns.splits import Split, split_rows
from forest_density.model.questions import Asked
from forest_density.model.summary import summary_of
from forest_density.research.pipeline.schema import TABLE_KEYS
from forest_density.research.public import verify
from forest_density.research.synthetic import GENERATORS, variable_names
from forest_density.research.truth import read_truth
from forest_density.support.errors import DataWarning, InputError
from forest_density.support.files import PathLike, atomic
from forest_density.support.logs import log, recorded_warnings
from forest_density.support.names import NONE, SIZED_TRANSFORMS
from forest_density.support.normal import log_standard_normal
from forest_density.support.settings import Settings
from forest_density.tables.aside import read_embedding
from forest_density.tables.beside import with_columns
from forest_density.tables.notes import Reading
from forest_density.tables.options import READ_KEYS, ReadOptions
from forest_density.tables.reading import load_table, read_raw
from forest_density.tables.sparse import SparseTable, Table, dense_columns, take_rows

# A trial scores no more held-out rows, and test rows, than this. On an atlas, all of them would outlast the fit.
SCORED_CELLS, LEAST_SCORED_ROWS = 2**25, 1000


@dataclass(frozen=True)
class Dataset:
    """`numbers` are in the file's units, `beside` has their covariates, and `settings` are the estimator's for them.

    `names` are the variables, and the categories among them are in `beside`. Of counts or shares, `numbers` has all the
    columns, which give a row's size. `truth` holds the true edges and `groups` a label for each variable, where these
    are known. `regulators` are the genes whose links the truth covers, if not all. `seed` is that of randomised counts.
    `notes` say what was read, and what deserved a warning. `aside` has what the modules are set against or drawn on:
    tables of the "traits", of the column to "compare" by, and of an "embedding".
    """

    numbers: Table
    beside: pd.DataFrame
    names: list[str]
    settings: dict[str, Any] = field(default_factory=dict)
    truth: np.ndarray | None = None
    groups: list[str] | None = None
    regulators: list[str] | None = None
    seed: int = 0
    notes: dict[str, Any] = field(default_factory=dict)
    aside: dict[str, pd.DataFrame] = field(default_factory=dict)

    @property
    def categories(self) -> list[str]:
        return [name for name in self.names if name in self.beside]

    @property
    def number_names(self) -> list[str]:
        return [name for name in self.names if name not in self.beside]

    @property
    def needs_all_columns(self) -> bool:
        return self.settings.get("transform") in SIZED_TRANSFORMS

    @property
    def row_groups(self) -> np.ndarray | None:
        name = self.settings.get("groups", NONE)
        return None if name == NONE else group_numbers(self.beside[name].iloc[len(self.beside) - self.rows :])

    @property
    def rows(self) -> int:
        """Of the transformed table."""
        return len(self.numbers) - 1 if self.settings.get("transform") == "log_returns" else len(self.numbers)

    @property
    def labels(self) -> list[str] | None:
        index = self.numbers.index[len(self.numbers) - self.rows :]
        return None if isinstance(index, pd.RangeIndex) else index.astype(str).tolist()

    @cached_property
    def _transformed(self) -> NumbersFit:
        steps = {key: self.settings[key] for key in ("transform", "libraries", "standardize") if key in self.settings}
        with warnings.catch_warnings(action="ignore", category=DataWarning):  # loading gave them
            return fit_numbers(self.numbers, variables=self.number_names, **steps, randomise_with=self.seed)

    @cached_property
    def values(self) -> np.ndarray:
        """The transformed numbers, for methods that take nothing else. Counts are randomised."""
        table = dense_columns(self._transformed.table, self.number_names)
        return np.ascontiguousarray(table.replace(-np.inf, np.nan).to_numpy())

    @cached_property
    def log_slopes(self) -> np.ndarray:
        """For each row, what turns a log density of its `values` into one in the units that the default model is tried
        in: those of the file, for counts and shares. A count's probability is the mean of p(z) / phi(z) over its
        interval, times that interval's own. Its one random score stands for the mean."""
        if not self.needs_all_columns:
            return np.zeros(self.rows)
        numbers = self._transformed.numbers.only(self.number_names)
        sizes = numbers.sizes(self._transformed.depths)
        if numbers.transform == "log_ratio":
            return np.nansum(numbers.log_slopes(self.values, sizes), axis=1)
        counts, means = np.rint(dense_columns(self.numbers, numbers.names).to_numpy()), sizes * numbers["rate"]
        of_counts = nbinom.logpmf(counts, 1 / numbers["dispersion"], 1 / (1 + numbers["dispersion"] * means))
        of_scores = log_standard_normal(self.values * numbers["scale"] + numbers["centre"]) + np.log(numbers["scale"])
        return (
            np.nansum(of_counts - of_scores, axis=1, where=means > 0)
            - np.log(numbers["scale"][~numbers.in_library]).sum()
        )

    def take(self, split: Split) -> Split:
        return Split(*(self.values[rows] for rows in split))

    def whole_table(self, rows: np.ndarray) -> Table:
        """These rows as the estimator takes them with the `settings`. Returns need every price, so they have all."""
        if isinstance(self.numbers, SparseTable):
            table: Table = replace(self.numbers, beside=self.beside)
        else:
            table = with_columns(self.numbers, self.beside)
        table = table if len(rows) == self.rows else take_rows(table, rows)
        return Reading(*self.notes.get("reading", ())).noted_in(table)

    def transformed_table(self, rows: np.ndarray) -> pd.DataFrame:
        """These rows of the `values`, with their covariates."""
        beside = self.beside.iloc[len(self.beside) - self.rows :]
        return with_columns(pd.DataFrame(self.values[rows], columns=self.number_names), beside.iloc[rows])

    def numeric(self) -> "Dataset":
        """Without its categories, for a method that takes none."""
        settings = self.settings | {
            "categorical": [n for n in self.settings.get("categorical", ()) if n not in self.names]
        }
        settings |= {"variables": self.number_names} if "variables" in settings else {}
        return replace(
            self.keep(self.number_names), beside=self.beside.drop(columns=self.categories), settings=settings
        )

    def keep(self, names: list[str]) -> "Dataset":
        at = pd.Index(self.names).get_indexer(names)
        truth = None
        if self.truth is not None:
            renumbered = pd.Index(at).get_indexer(self.truth.ravel()).reshape(-1, 2)
            truth = renumbered[(renumbered >= 0).all(axis=1)]
        groups = None if self.groups is None else [self.groups[column] for column in at]
        return replace(self, names=names, truth=truth, groups=groups)

    def save(self, path: PathLike) -> None:
        numbers, index, beside = self.numbers, self.numbers.index, _as_json(self.beside)
        rest = {
            name: getattr(self, name) for name in ("names", "settings", "groups", "regulators", "seed", "notes")
        } | {
            "truth": None if self.truth is None else self.truth.tolist(),
            "columns": numbers.columns.tolist(),
            "labels": None if isinstance(index, pd.RangeIndex) else index.astype(str).tolist(),
            "label_name": index.name,
            "beside": beside["cells"],
            "categoricals": beside["categoricals"],
            "aside": {name: _as_json(table) for name, table in self.aside.items()},
        }
        if isinstance(numbers, SparseTable):
            arrays = {name: getattr(numbers.matrix, name) for name in ("data", "indices", "indptr")}
        else:
            arrays = {"values": numbers.to_numpy()}
        stored = (
            [numbers.matrix.nnz]
            if isinstance(numbers, SparseTable) and self.settings.get("transform") == "counts"
            else []
        )
        with atomic(path) as scratch:
            np.savez(scratch, **arrays, rest=np.frombuffer(json.dumps(rest).encode(), np.uint8))
            with zipfile.ZipFile(scratch, "a") as archive:  # for `resources.py`, which is too early to import NumPy
                archive.writestr("shape.json", json.dumps([self.rows, len(self.names), *stored]))

    @classmethod
    def open(cls, path: PathLike) -> "Dataset":
        with np.load(path) as arrays:
            rest = json.loads(arrays["rest"].tobytes())
            columns, labels, name = (rest.pop(key) for key in ("columns", "labels", "label_name"))
            if "values" in arrays:
                numbers: Table = pd.DataFrame(arrays["values"], labels and pd.Index(labels, name=name), columns)
            else:
                parts = arrays["data"], arrays["indices"], arrays["indptr"]
                matrix = sparse.csr_array(parts, shape=(len(parts[2]) - 1, len(columns)))
                index = pd.RangeIndex(matrix.shape[0]) if labels is None else pd.Index(labels, name=name)
                numbers = SparseTable(matrix, index, pd.Index(columns))
        truth = None if rest["truth"] is None else np.array(rest["truth"], dtype=int).reshape(-1, 2)
        beside = _from_json({"cells": rest["beside"], "categoricals": rest.pop("categoricals", {})}, numbers.index)
        aside = {name: _from_json(each, numbers.index) for name, each in rest.get("aside", {}).items()}
        return cls(**rest | {"numbers": numbers, "beside": beside, "truth": truth, "aside": aside})


def _as_json(table: pd.DataFrame) -> dict[str, Any]:
    return {
        "cells": {
            name: [None if gap else as_json(cell) for cell, gap in zip(column.tolist(), column.isna(), strict=True)]
            for name, column in table.items()
        },
        "categoricals": {
            name: [[*map(as_json, dtype.categories)], bool(dtype.ordered)]
            for name, dtype in table.dtypes.items()
            if isinstance(dtype, pd.CategoricalDtype)
        },
    }


def _from_json(stored: dict[str, Any], index: pd.Index) -> pd.DataFrame:
    dtypes = {name: pd.CategoricalDtype(*dtype) for name, dtype in stored["categoricals"].items()}
    return pd.DataFrame(stored["cells"], index).astype(dtypes)


def load(entry: Mapping[str, Any]) -> Dataset:
    """The entry's table, checked against its settings. A sparse file is never dense at its full width."""
    with recorded_warnings() as given_warnings:
        data = _load(entry)
    return replace(data, notes=data.notes | {"warnings": given_warnings})


def _load(entry: Mapping[str, Any]) -> Dataset:
    (table, truth, group_of), options = _read(entry), _options(entry)
    settings = {key: entry[key] for key in (*TABLE_KEYS, "bounds") if entry.get(key) is not None}
    try:
        if isinstance(settings.get("variables"), int):  # how many a study or a generator takes
            del settings["variables"]
        # Fit for any density. A transform that is null is none, and one that is absent is looked for.
        as_asked: dict[str, Any] = settings | {"standardize": False, "transform": entry.get("transform", "auto")}
        checked = Settings(**as_asked)
        table, aside = _set_aside(table, entry, checked, options)
        read = summary_of(table, checked)
        if "path" in entry:
            log.info("Read %s: %s", entry["path"], read)
        design = find_design(given := as_input(table), checked)
        found, variables = design.settings, design.variables
        settings |= {"transform": found.transform} | ({"libraries": found.libraries} if found.libraries else {})
        settings |= {"covariates": design.covariates} if design.covariates else {}
        warn_about_panel(table, options, found.transform)
        settings |= {"groups": found.groups[0]} if found.groups else {}
        settings |= {} if variables is None else {"variables": variables}
        if found.transform != checked.transform and found.transform == "counts":
            settings.pop("standardize", None)
        steps = ("transform", "libraries", "top_variable", "standardize", "bounds")
        kept = fit_numbers(
            design.numbers,
            **{key: settings[key] for key in steps if key in settings},
            variables=variables,
            regulators=given.names_of(listed_names("regulators", entry.get("regulators") or [], given.columns)),
            count_layer=given.reading.count_layer,
        ).numbers.names
    except InputError as error:
        raise InputError(f"{entry.get('path', 'The data')}: {error}") from None
    beside, categories = design.beside.drop(columns=design.left_out), design.categories
    settings |= {"categorical": [*categories, *set(design.covariates) & set(options.categorical)]} if categories else {}
    names, numbers = list(dict.fromkeys([*table.columns, *categories])), design.numbers
    if settings.get("transform") not in SIZED_TRANSFORMS:
        numbers = dense_columns(numbers, kept)
        settings.pop("variables", None)
        if isinstance(settings.get("below_detection"), list):
            settings["below_detection"] = [
                name for name in settings["below_detection"] if name in kept or name not in names
            ]
        settings["bounds"] = {name: ends for name, ends in settings.get("bounds", {}).items() if name in kept} or None
    groups = None
    if group_of:
        groups = [entry.get("group_names", {}).get(group, group) for group in map(group_of.get, names)]
    regulators = None
    if truth is not None:
        regulators = [names[at] for at in np.unique(truth[:, 0])] if entry.get("regulators_from_truth") else None
        truth = np.unique(np.sort(truth[truth[:, 0] != truth[:, 1]], axis=1), axis=0)
    notes = {"read": read, "found": design.findings, "reading": given.reading}
    rest = truth, groups, regulators, entry.get("random_state", 0), notes, aside
    return Dataset(numbers, beside, names, settings, *rest).keep(kept + categories)


def _options(entry: Mapping[str, Any]) -> ReadOptions:
    return ReadOptions(**{key: entry[key] for key in READ_KEYS if key in entry}, **_asked(entry).read_with)


def _asked(entry: Mapping[str, Any]) -> Asked:
    traits = entry.get("traits")
    return Asked(Path(traits) if isinstance(traits, str) else traits, entry.get("compare"))


def _set_aside(
    table: Table, entry: Mapping[str, Any], settings: Settings, options: ReadOptions
) -> tuple[Table, dict[str, pd.DataFrame]]:
    """The table to fit, and a data set's `aside`."""
    table, (traits, by, _, about) = _asked(entry).questions(table, settings, options)
    embedding = read_embedding(entry["path"], table.index) if "path" in entry else None
    aside = {"traits": traits, "compare": None if by is None else by.to_frame(), "about": about, "embedding": embedding}
    return table, {name: columns for name, columns in aside.items() if columns is not None}


def _read(entry: Mapping[str, Any]) -> tuple[Table, np.ndarray | None, dict[str, str] | None]:
    """The table as it is in its file, the true edges from source to target, and each variable's group."""
    if "generate" in entry:
        source = GENERATORS[entry["generate"]](entry["rows"] + entry["test_rows"], entry["variables"], entry["seed"])
        return pd.DataFrame(source.values, columns=variable_names(entry["variables"])), source.edges, None
    if "builtin" in entry:
        from sklearn.datasets import load_breast_cancer

        return load_breast_cancer(as_frame=True).data, None, None
    path, options = entry["path"], _options(entry)
    for file, checksum in (("path", "sha256"), ("truth", "truth_sha256")):
        if checksum in entry:
            verify(entry[file], entry[checksum])
    table = load_table(path, options)
    truth = read_truth(entry["truth"], list(table.columns)) if "truth" in entry else None
    return table, truth, _annotation(path, entry["group_column"], options) if "group_column" in entry else None


def _annotation(path: PathLike, column: str, options: ReadOptions) -> dict[str, str]:
    """Each variable's entry in a text column of a file that has its variables in rows."""
    raw = read_raw(path, options)
    if raw.orientation != "variables_in_rows" or raw.labels is None or column not in raw.header:
        raise InputError(
            f"{path}: group_column {column!r} must be a column of a table with labelled variables in rows."
        )
    others = [name for at, name in enumerate(raw.header) if at not in raw.data]
    notes: Any = read_raw(path, options.but(label_column=column, drop=others)).labels
    return dict(zip(raw.labels, notes, strict=True))


def make_splits(n: int, entry: Mapping[str, Any], seeds: int, groups: np.ndarray | None, variables: int) -> list[Split]:
    """Row indices for each seed; then the final fit's, which has no test rows and no fixed held-out ones."""
    test_rows = entry["test_rows"] if "generate" in entry else int(np.ceil(n * entry["test_fraction"]))
    splits = [split_rows(n, seed, entry["heldout_fraction"], test_rows, groups) for seed in range(seeds)]
    used = np.arange(n)
    if "generate" in entry:
        used = np.setdiff1d(used, split_rows(n, 0, entry["heldout_fraction"], test_rows, groups).test)
    most = max(SCORED_CELLS // variables, LEAST_SCORED_ROWS)
    splits = [Split(train, *(rows[:: -(-len(rows) // most) or 1] for rows in scored)) for train, *scored in splits]
    return [*splits, Split(used, used[:0], used[:0])]
