"""The `Schema` says what each column is, and turns the caller's table into the model's rows and back.

On the caller's side of it, a column goes by its name. On the model's side it goes by its position in `variables`, and
there is no other numbering.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from forest_density.columns.by_column import rearranged, values_at
from forest_density.columns.categories import Category
from forest_density.columns.inputs import Input
from forest_density.columns.libraries import NO_LIBRARY
from forest_density.columns.limits import Support
from forest_density.columns.numbers import Numbers
from forest_density.columns.own_limits import higher_limits
from forest_density.columns.rounding import Rounding
from forest_density.columns.row_rules import Rule
from forest_density.support.errors import InputError
from forest_density.support.parallel import batches
from forest_density.tables.beside import with_columns
from forest_density.tables.missing import Marks, without_codes
from forest_density.tables.notes import Reading
from forest_density.tables.options import ReadOptions
from forest_density.tables.sparse import SparseTable, Table, dense, dense_columns, numbers_of

DENSE_VALUES = 2**23  # of a sparse table that are made dense at a time: 64 MB


class Rows(NamedTuple):
    """Some rows, in the model's units, with a code for each level."""

    values: Any  # (rows, variables), in CSC for counts. NaN is a gap, and minus infinity is below detection.
    beside: pd.DataFrame  # the covariates and the categories as they were given, with the rows' labels
    depths: np.ndarray | None  # those of `Numbers.depths`
    log_constants: np.ndarray  # (rows,): the log probability of what the `values` lack: constant columns, and heaping


class Constants(NamedTuple):
    """The variables that take no part in the density. Each had one of these `values` in this many `rows`, or none."""

    names: list[str]
    values: np.ndarray
    rows: np.ndarray

    def log_probability(self, values: Any) -> np.ndarray:
        """Of each row of `values` (rows, constants). By Laplace's rule, another value has the chance 1 / (rows + 2)."""

        def logs(found: np.ndarray, columns: np.ndarray | slice) -> np.ndarray:
            rows = self.rows[columns]
            chances = np.where(found == self.values[columns], rows + 1, 1) / (rows + 2)
            return np.where(~np.isnan(found) & (rows > 0), np.log(chances), 0)

        if not sparse.issparse(values):
            return logs(values, slice(None)).sum(axis=1)
        stored, at_zero = values.tocoo(), logs(np.zeros(len(self.names)), slice(None))
        changes = logs(stored.data, stored.col) - at_zero[stored.col]
        return at_zero.sum() + np.bincount(stored.row, changes, values.shape[0])


@dataclass(frozen=True)
class Schema:
    """A node of the graph is one of the `variables` or of the `constants`, and is a number or else a category."""

    columns: list[str]  # those of the table that was fitted
    named: bool  # whether they came with it
    variables: list[str]  # those of the density: regulators first, then by name, so that the table's order has no say
    constants: Constants
    regulators: int | None  # how many there are, if any were named
    numbers: Numbers
    categories: dict[str, Category]
    covariates: list[str]
    rounding: Rounding
    rules: list[Rule]  # that all the fitted rows kept
    reading: Reading  # what is needed to read new tables as the fitted one was
    findings: list[str]  # what was recognised of the table's design, in words
    # The settings `libraries` and `groups`, as given or recognised; the lowest stated `limits`; and the names of the
    # columns that are `fixed` for a subject.
    found: dict[str, Any]

    def read_options(self, **given: Any) -> ReadOptions:
        """For a new table. What is not `given` is as at the fit."""
        known = frozenset([*self.numbers.names, *self.numbers.reference])
        given["missing"] = [*given.get("missing", ()), *self.reading.marks]
        return ReadOptions(**given, known_names=known, known_layer=self.reading.layer)

    @cached_property
    def names(self) -> list[str]:
        """Those of all the nodes, in the table's order."""
        return in_order_of(self.columns, [*self.numbers.names, *self.categories])

    @property
    def layout(self) -> list[str]:
        """The nodes and the covariates, in the table's order."""
        return in_order_of(self.columns, [*self.names, *self.covariates])

    def as_known(self, names: list[str]) -> list[Any]:
        """Columns as the caller knows them: by name, or else by position in the table."""
        return names if self.named else pd.Index(self.columns).get_indexer(names).tolist()

    @property
    def picks_columns(self) -> bool:
        """Whether a table may have text, and more columns than the model has nodes."""
        return self.columns != self.numbers.names or bool(self.covariates or self.categories or self.numbers.reference)

    @property
    def level_counts(self) -> np.ndarray:
        """For each variable, how many levels it has; zero for a number."""
        counts = {name: len(category.levels) for name, category in self.categories.items()}
        return np.array([counts.get(name, 0) for name in self.variables])

    @property
    def unordered(self) -> list[str]:
        """The categories whose levels have no order."""
        return [name for name, category in self.categories.items() if not category.ordered]

    @property
    def libraries(self) -> np.ndarray:
        """That of each variable."""
        return self.numbers.columns["library"].reindex(self.variables, fill_value=NO_LIBRARY).to_numpy()

    def support(self) -> Support:
        """The values that each variable can take, in the model's units."""
        limits = self.numbers.model_limits().reindex(self.variables)
        return Support(limits["low"].to_numpy(), limits["high"].to_numpy(), limits["whole"].eq(True).to_numpy())

    def named_like_ours(self, given: Input) -> Input:
        """Without names on both sides, columns go by position."""
        if given.named and self.named:
            return given
        width = given.table.shape[1]
        for names in (self.columns, self.layout):
            if len(names) == width:
                return given.renamed(names)
        raise InputError(f"The table has {width} columns, but the model was fitted to {len(self.columns)}.")

    def split(self, given: Input) -> tuple[Table, pd.DataFrame]:
        """The numbers that the model needs, in the file's units; and the covariates and the categories."""
        setting = "covariates or categorical" if self.categories else "covariates"
        given = self.named_like_ours(given)
        if isinstance(given.table, pd.DataFrame):
            given = given._replace(table=without_codes(given.table, self.reading.codes))
        given, beside = given.split([*self.covariates, *self.categories], setting)
        table = given.numbers([*self.numbers.names, *self.numbers.reference])
        self.numbers.require_columns(table)
        if set(self.reading.marks) - set(given.reading.marks) and isinstance(table, pd.DataFrame):
            table = pd.DataFrame(Marks(self.reading.marks).as_gaps(table.to_numpy()), table.index, table.columns)
        return table, beside

    def encode(self, given: Input) -> Rows:
        table, beside = self.split(given)
        return self._encoded(table, beside, self.numbers.depths(table), given.reading)

    def encode_dense(self, given: Input) -> Iterator[Rows]:
        """As `encode`, but dense. Sparse counts come in several runs of rows."""
        table, beside = self.split(given)
        depths = self.numbers.depths(table)
        if not (self.numbers.is_sparse and isinstance(table, SparseTable) and len(table)) or depths is None:
            rows = self._encoded(table, beside, depths, given.reading)
            yield rows._replace(values=dense(rows.values))
            return
        for run in batches(len(table), DENSE_VALUES // len(self.names)):
            part = SparseTable(table.matrix[run], table.index[run], table.columns)
            rows = self._encoded(part, beside.iloc[run], depths[run], given.reading)
            yield rows._replace(values=dense(rows.values))

    def _encoded(self, table: Table, beside: pd.DataFrame, depths: np.ndarray | None, reading: Reading) -> Rows:
        numbers = self.numbers.to_model_units(table, depths)
        if reading.limits:  # a cell below a higher limit than the model's could be nearly anything
            numbers = dense_columns(numbers).mask(self.own_limits(table, reading).notna().to_numpy())
        coded, beside = with_codes(numbers, beside, self.categories)
        return self.arrange(coded, beside, depths, np.arange(len(coded)))

    def own_limits(self, table: Table, reading: Reading) -> pd.DataFrame:
        least, stated = self.numbers.columns["least_seen"], pd.Series(dict(self.found.get("limits", ())), dtype=float)
        return higher_limits(
            dense_columns(table, self.numbers.names), reading, np.fmax(least, stated.reindex(least.index))
        )

    def arrange(self, coded: Table, beside: pd.DataFrame, depths: np.ndarray | None, order: np.ndarray) -> Rows:
        """From a table that has been through `with_codes` to all its rows in this `order`."""
        values, constants = numbers_of(coded), coded.columns.get_indexer(self.constants.names)
        arranged = rearranged(values, order, coded.columns.get_indexer(self.variables))
        log_constants = self.constants.log_probability(values[:, constants])[order]
        return Rows(
            values=self.rounding.on_grid(arranged),
            beside=beside.iloc[order],
            depths=None if depths is None else depths[order],
            log_constants=log_constants + self.rounding.log_heaping(arranged),
        )

    def with_constants(self, values: np.ndarray) -> pd.DataFrame:
        """From `values` (rows, variables) to a table of all the nodes, still in the model's units."""
        constants = np.broadcast_to(self.constants.values, (len(values), len(self.constants.names)))
        return pd.DataFrame(np.hstack([values, constants]), columns=[*self.variables, *self.constants.names])

    def own_values(self, table: Table, variables: np.ndarray, codes: np.ndarray) -> np.ndarray:
        """Given one of the `variables` for each row of the caller's `table`, or -1: its value there. A category has its
        entry of the `codes`. Under "log_returns" the value is the return."""
        if self.numbers.transform == "log_returns":
            table = self.numbers.transformed(dense_columns(table, self.numbers.names), np.ones((1, 1)))
        values, (rows, _) = codes.copy(), self.numbers_at(variables)
        if len(rows):
            values[rows] = values_at(table, rows, table.columns.get_indexer(self.variables)[variables[rows]])
        return values

    def numbers_at(self, variables: np.ndarray) -> tuple[np.ndarray, Numbers]:
        """Given one of the `variables` for each row, or -1: the rows that have a number, and a column for each."""
        rows = np.flatnonzero(np.append(self.level_counts == 0, False)[variables])
        return rows, self.numbers.only(pd.Index(self.variables)[variables[rows]])

    def in_file_units(self, variables: np.ndarray, values: np.ndarray, depths: np.ndarray | None) -> np.ndarray:
        """For one value in each row, as in `numbers_at`. A code stays as it is, and below detection is NaN."""
        (rows, numbers), values = self.numbers_at(variables), np.where(np.isfinite(values), values, np.nan)
        values[rows] = numbers.to_file_units(
            values[None, rows], numbers.sizes_of_each(None if depths is None else depths[rows])
        )
        return values

    def log_slopes(self, rows: Rows) -> np.ndarray:
        """Shape (rows, variables): the log slope of the map to the model's units. It is zero for a category."""
        slopes, is_number = np.zeros(rows.values.shape), self.level_counts == 0
        numbers = self.numbers.only(pd.Index(self.variables)[is_number])
        slopes[:, is_number] = numbers.log_slopes(rows.values[:, is_number], numbers.sizes(rows.depths))
        return slopes


def in_order_of(columns: list[str], names: list[str]) -> list[str]:
    """The `names` in the order of the `columns`. Any from beside the table come last."""
    wanted = dict.fromkeys(names)
    return list(dict.fromkeys([*(name for name in columns if name in wanted), *wanted]))


def with_codes(numbers: Table, beside: pd.DataFrame, categories: dict[str, Category]) -> tuple[Table, pd.DataFrame]:
    """The `numbers` with a column of codes for each category; and their rows of `beside`."""
    beside = beside.iloc[len(beside) - len(numbers) :]  # returns start at the second row
    codes = pd.DataFrame({name: category.codes(beside[name]) for name, category in categories.items()})
    if isinstance(numbers, pd.DataFrame):
        return with_columns(numbers, codes), beside
    if categories:
        matrix = sparse.hstack([numbers.matrix, sparse.csr_array(codes.to_numpy(np.float32))], "csr")
        numbers = SparseTable(matrix, numbers.index, numbers.columns.append(codes.columns))
    return numbers, beside
