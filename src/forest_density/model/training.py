"""The rows and columns of one fit: checked, put in order, and split."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace

import numpy as np

from forest_density.graphs.edges import name_order
from forest_density.information.diagnostics import warn_about_columns, warn_about_grid
from forest_density.model.regulators import regulator_mask
from forest_density.model.settings import Settings
from forest_density.support.errors import InputError, listing, warn
from forest_density.support.limits import require_memory
from forest_density.tables.arrays import default_names, require_complete, varies
from forest_density.tables.counts.depth import warn_about_depth
from forest_density.tables.domains import stated_limits
from forest_density.tables.splits import split_rows

BYTES_A_CELL = {"copula": 32, "kde": 80, "paper": 80}  # copies of the table: ordered, as ranks, as scores or as sums
BYTES_A_VARIABLE = 16_000  # a margin's table and an edge's mixture


class Training:
    """A table and the settings to fit it with. Its columns are sorted by name, so their order changes no result.

    Attributes
    ----------
    all_rows : (rows, variables)
        The table, without any held-out rows that the caller gave.
    train : (rows, variables)
        The rows that estimate MI.
    heldout : (rows, variables) or None
        The rows that select among the edges. The default model needs none.
    density_rows : (rows, variables)
        The rows that fit the final density: all of them for a copula, else `train`.
    order : (variables,)
        The caller's column that each of these columns is.
    leading : int
        Every edge has one of this many first columns: the regulators, which are put first, or else all.
    limits : (variables, 2)
        The setting `bounds`, with NaN where it says nothing.
    varying : (some variables,)
        The columns that are not constant in `train`. The others stay isolated.
    """

    def __init__(
        self, values: np.ndarray, names: Sequence[str] | None, settings: Settings, heldout: np.ndarray | None = None
    ) -> None:
        d = values.shape[1]
        self.settings, self.size = settings, d
        self.names = default_names(d) if names is None else list(names)
        order, regulates = (
            np.arange(d) if names is None else name_order(names),
            regulator_mask(settings.regulators, self.names),
        )
        self.order, self.leading = order[np.argsort(~regulates[order], kind="stable")], int(regulates.sum())
        self.limits = stated_limits(settings.bounds, self.names, values)[self.order]
        self.given_heldout = heldout is not None
        self.empty = np.flatnonzero(np.isnan(values).all(axis=0))
        self._check(values, heldout)
        self._split(self._ordered(values), None if heldout is None else self._ordered(heldout))

    def _ordered(self, values: np.ndarray) -> np.ndarray:
        """A column with no value at all becomes a constant, and so an isolated node."""
        ordered = values[:, self.order]
        ordered[:, np.isin(self.order, self.empty)] = 0
        return ordered

    def _split(self, values: np.ndarray, heldout: np.ndarray | None) -> None:
        settings, n = self.settings, len(values)
        self.all_rows = self.train = self.density_rows = values
        self.heldout = heldout
        copula = settings.density == "copula"
        if heldout is None and not (copula and settings.rule == "prune"):
            split = split_rows(n, settings.random_state, settings.heldout_fraction)
            self.train, self.heldout = self.train[split.train], self.train[split.heldout]
            self.density_rows = self.density_rows if copula else self.train
        self.varying = np.flatnonzero(varies(self.train))

    @property
    def regulators(self) -> int:
        """How many there are; 0 if every variable is one."""
        return self.leading % self.size

    @property
    def pair_count(self) -> int:
        """How many pairs could be an edge."""
        return self.leading * (2 * self.size - self.leading - 1) // 2

    def resampled(self, rng: np.random.Generator, share: float) -> "Training":
        """The same fit on a random share of the rows, with a seed of its own."""

        def subset(rows: np.ndarray) -> np.ndarray:
            part = rows[rng.permutation(len(rows))[: max(3, round(share * len(rows)))]]
            part[:, np.isnan(part).all(axis=0)] = 0  # a column that lost all its values becomes an isolated node
            return part

        other = copy(self)
        other.settings = replace(self.settings, random_state=int(rng.integers(2**31)))
        given = self.heldout if self.given_heldout else None
        other._split(subset(self.all_rows), None if given is None else subset(given))
        return other

    def _check(self, values: np.ndarray, heldout: np.ndarray | None) -> None:
        (n, d), density = values.shape, self.settings.density
        if n < 2 or d < 1:
            raise InputError(f"A fit needs 2 rows and 1 column; got {n} sample(s) of {d} variable(s).")
        if heldout is not None and not len(heldout):
            raise InputError("X_heldout has no rows. Leave it out, or give it some.")
        if density != "copula":
            for part in (values,) if heldout is None else (values, heldout):
                filled = np.where(np.isin(np.arange(d), self.empty), 0, part)
                require_complete(filled, self.names, f"density={density!r}")
        if len(self.empty) == d:
            raise InputError("The table has no value at all. Check how it was read.")
        needed = BYTES_A_CELL[density] * n * d + BYTES_A_VARIABLE * d
        require_memory(needed, f"Fitting {n:,} rows of {d:,} variables", "Keep fewer variables.")

    def warn(self) -> None:
        names = [self.names[column] for column in self.order]
        if len(self.empty):
            warn(f"No value at all, so left as isolated nodes: {listing(repr(self.names[v]) for v in self.empty)}.")
        warn_about_columns(self.train, names, skipped=np.isin(self.order, self.empty))
        warn_about_depth(self.all_rows)
        if self.settings.density != "copula":
            warn_about_grid(self.train, names, self.settings.grid_size, self.settings.bandwidth_scale)
