"""The door of a fit. Here, once, the columns are put in order, the idle ones are set aside, and the rows are shuffled.

Every later step numbers the variables as they leave this module.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from forest_density.graphs.edges import name_order
from forest_density.information.diagnostics import warn_about_bandwidths, warn_about_constants, warn_about_copies
from forest_density.margins.covariates import Conditions
from forest_density.model.front_end import FrontEnd, Roles, Rows
from forest_density.model.settings import Settings
from forest_density.support.errors import InputError, listing, warn
from forest_density.support.limits import require_memory
from forest_density.support.memory import fit_bytes
from forest_density.tables.arrays import default_names, require_complete, varies
from forest_density.tables.groups import shuffled_rows
from forest_density.tables.sparse import Extent, dense, rearranged
from forest_density.tables.splits import Split, split_rows

# A resample has as many rows as a bootstrap sample has distinct ones. Repeated rows would leak across folds.
RESAMPLED_SHARE = 0.632
LEAST_RESAMPLED = 3  # rows or groups, which a fit can still split


class Idle(NamedTuple):
    """The caller's `columns` that take no part: each has one of these `values`, in this many `rows`, or is empty."""

    columns: np.ndarray
    values: np.ndarray
    rows: np.ndarray

    @classmethod
    def of(cls, extent: Extent, columns: np.ndarray) -> "Idle":
        return cls(columns, extent.most[columns], extent.rows[columns])

    @property
    def empty(self) -> np.ndarray:
        return self.columns[self.rows == 0]

    def log_probability(self, values: Any) -> np.ndarray:
        """Of each row. By Laplace's rule, a constant has another value with chance 1 / (rows + 2)."""

        def logs(own: np.ndarray, at: Any = slice(None)) -> np.ndarray:
            chances = np.where(own == self.values[at], self.rows[at] + 1, 1) / (self.rows[at] + 2)
            return np.where(~np.isnan(own) & (self.rows[at] > 0), np.log(chances), 0)

        if not sparse.issparse(values):
            return logs(values[:, self.columns]).sum(axis=1)
        own, at_zero = values[:, self.columns].tocoo(), logs(np.zeros(len(self.columns)))
        return at_zero.sum() + np.bincount(own.row, logs(own.data, own.col) - at_zero[own.col], own.shape[0])


class Part(NamedTuple):
    """`values` (rows, variables) are CSC if they are counts."""

    values: Any
    conditions: Conditions


@dataclass(frozen=True)
class Training:
    """A table and the settings to fit it with.

    Attributes
    ----------
    names : list of str
        Of all the caller's variables, in the caller's order.
    order : (variables,)
        The caller's variable that each column here is. Regulators come first, and columns otherwise go by name, so
        that the caller's order changes no result.
    regulators : int or None
        How many there are, if any were named.
    limits : (variables, 2)
        As in `Roles`.
    rows, heldout : Part
        The table, and the held-out rows if the caller gave any.
    row_order : (rows,)
        The caller's row that each of the `rows` is. The default model shuffles them, so that any run of them is a fold.
    groups : (rows,) or None
        Of rows that are not independent. Shuffling leaves those of one group side by side.
    effects : (terms,)
        Those of the `Design`.
    counts : bool
        Whether the values are counts of unequal depth.
    is_category : (variables,)
        Marks those whose values are the codes of levels.
    depth_shares : (variables,)
        The share of the say in a row's depth that each has.
    """

    settings: Settings
    names: list[str]
    order: np.ndarray
    idle: Idle
    regulators: int | None
    limits: np.ndarray
    rows: Part
    heldout: Part | None
    row_order: np.ndarray
    groups: np.ndarray | None
    effects: np.ndarray
    counts: bool
    is_category: np.ndarray
    depth_shares: np.ndarray

    @classmethod
    def of(cls, front: FrontEnd, rows: Rows, heldout: Rows | None, roles: Roles, settings: Settings) -> "Training":
        values, names = rows.values, front.names
        (n, d), extent = values.shape, Extent.of(values)
        _check(rows, None if heldout is None else heldout.values, names, extent, settings.density)
        active = extent.most > extent.least
        if settings.density != "copula" or not active.any():  # a kernel gives a constant a density, as the paper has it
            active = np.isfinite(extent.most)
        order = name_order(names) if front.named else np.arange(d)
        order = order[np.argsort(~roles.regulates[order], kind="stable")]
        order = order[active[order]]
        row_order = np.arange(n)
        if settings.density == "copula":
            row_order = shuffled_rows(n, roles.groups, np.random.default_rng([settings.random_state, len(order)]))
        return cls(
            settings,
            names,
            order,
            Idle.of(extent, np.flatnonzero(~active)),
            None if roles.regulates[order].all() else int(roles.regulates[order].sum()),
            roles.limits[order],
            Part(rearranged(values, row_order, order), rows.conditions[row_order]),
            None
            if heldout is None
            else Part(rearranged(heldout.values, np.arange(len(heldout.table)), order), heldout.conditions),
            row_order,
            None if roles.groups is None else roles.groups[row_order],
            front.design.effects,
            front.preparation.keeps_counts,
            pd.Index(names).isin(front.category_names)[order],
            np.zeros(len(order)) if (depth := front.preparation.depth) is None else depth.shares(names)[order],
        )

    @classmethod
    def in_order(cls, values: np.ndarray, settings: Settings, regulators: int | None = None) -> "Training":
        """Of measurements that have been through the door already."""
        (n, d), none = values.shape, np.empty(0, dtype=int)
        columns = default_names(d), np.arange(d), Idle(none, np.empty(0), none), regulators, np.full((d, 2), np.nan)
        rows = Part(values, Conditions.none(n)), None, np.arange(n), None
        return cls(settings, *columns, *rows, np.zeros(1, int), False, np.zeros(d, dtype=bool), np.zeros(d))

    @property
    def size(self) -> int:
        return len(self.order)

    @property
    def sources(self) -> int:
        """Every edge has one of this many first variables."""
        return self.size if self.regulators is None else self.regulators

    @property
    def pair_count(self) -> int:
        """How many pairs could be an edge."""
        return self.sources * (2 * self.size - self.sources - 1) // 2

    def feigned_correlations(self, pairs: np.ndarray) -> np.ndarray:
        """Given a depth that they help to set, two genes are rivals by about this much."""
        return np.sqrt(self.depth_shares[pairs].prod(axis=1))

    def split(self) -> Split | None:
        """How to hold out some rows, if selection needs any and the caller gave none."""
        settings = self.settings
        if self.heldout is not None or (settings.density == "copula" and settings.rule == "prune"):
            return None
        return split_rows(len(self.row_order), settings.random_state, settings.heldout_fraction, groups=self.groups)

    def resampled(self, rng: np.random.Generator) -> tuple["Training", np.ndarray, np.ndarray | None]:
        """The same fit on some of the rows, with a seed of its own; and which rows and held-out rows those are.

        Its `rows` and `heldout` are left as they were, since the caller needs only part of them.
        """
        seed = int(rng.integers(2**31))
        rows = _some_rows(len(self.row_order), self.groups, rng)
        heldout = None if self.heldout is None else _some_rows(len(self.heldout.conditions), None, rng)
        return self.on_rows(rows, seed), rows, heldout

    def on_rows(self, rows: np.ndarray, seed: int) -> "Training":
        """As `resampled`, for these `rows`."""
        settings = replace(self.settings, random_state=seed)
        groups = None if self.groups is None else self.groups[rows]
        return replace(self, settings=settings, row_order=self.row_order[rows], groups=groups)

    def warn(self) -> None:
        def labels(columns: np.ndarray) -> list[str]:
            return [repr(self.names[column]) for column in columns]

        values, own = self.rows.values, labels(self.order)
        if self.settings.density != "copula" and (split := self.split()):
            values = values[split.train]
        if len(self.idle.empty):
            warn(f"No value at all, so left as isolated nodes: {listing(labels(self.idle.empty))}.")
        constant = self.idle.columns[self.idle.rows > 0]
        if self.settings.density != "copula" or not _first_varies(values):  # or else all the constants are idle
            constant = np.append(constant, self.order[~varies(dense(values))])
        warn_about_constants(labels(constant))
        if self.settings.density != "copula":
            warn_about_bandwidths(values, own, self.settings.grid_size, self.settings.bandwidth_scale)
        if not self.counts:  # two rare genes are alike by chance
            warn_about_copies(values, own)


def _first_varies(values: Any) -> bool:
    return bool(varies(dense(values[:, :1]))[0])


def resampled_count(units: int) -> int:
    """How many of the rows, groups or blocks a resample takes."""
    return min(max(LEAST_RESAMPLED, round(RESAMPLED_SHARE * units)), units)


def _some_rows(count: int, groups: np.ndarray | None, rng: np.random.Generator) -> np.ndarray:
    order = shuffled_rows(count, groups, rng)
    if groups is None:
        return order[: resampled_count(count)]
    ends = np.append(1 + np.flatnonzero(np.diff(groups[order])), count)
    return order[: ends[resampled_count(len(ends)) - 1]]


def _check(rows: Rows, heldout: Any, names: Sequence[str], extent: Extent, density: str) -> None:
    values, empty = rows.values, extent.rows == 0
    n, d = values.shape
    if n < 2:
        raise InputError(f"A fit needs 2 rows and 1 column; got {n} sample(s) of {d} variable(s).")
    if heldout is not None and not heldout.shape[0]:
        raise InputError("X_heldout has no rows. Leave it out, or give it some.")
    if density != "copula":
        for part in (values,) if heldout is None else (values, heldout):
            require_complete(np.where(empty, 0, part), names, f"density={density!r}")
    if not np.isfinite(extent.most).any():
        raise InputError("The table has no value at all. Check how it was read.")
    needed = fit_bytes(n, d, density, values.nnz if sparse.issparse(values) else None, len(rows.conditions.matrix))
    require_memory(needed, f"Fitting {n:,} rows of {d:,} variables", "Keep fewer variables.")
