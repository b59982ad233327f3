"""The rows and columns of one fit: checked, put in order, and split."""

from collections.abc import Sequence

import numpy as np

from forest_density.graphs.edges import name_order
from forest_density.information.diagnostics import warn_about_columns, warn_about_grid
from forest_density.model.settings import Settings
from forest_density.support.errors import InputError, listing
from forest_density.support.limits import require_memory
from forest_density.tables.arrays import default_names, require_complete, varies
from forest_density.tables.splits import split_rows

BYTES_A_CELL = 80  # ten float64 copies of the table: ordered, split, as scores, and the MI step's sums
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
    varying : (some variables,)
        The columns that are not constant in `train`. The others stay isolated.
    """

    def __init__(
        self, values: np.ndarray, names: Sequence[str] | None, settings: Settings, heldout: np.ndarray | None = None
    ) -> None:
        n, d = values.shape
        self.settings, self.size = settings, d
        self.names = default_names(d) if names is None else list(names)
        self.order = np.arange(d) if names is None else name_order(names)
        self.given_heldout = heldout is not None
        self._check(values, heldout)
        self.all_rows = self.train = self.density_rows = values[:, self.order]
        self.heldout = None if heldout is None else heldout[:, self.order]
        copula = settings.density == "copula"
        if heldout is None and not (copula and settings.rule == "prune"):
            split = split_rows(n, settings.random_state, settings.heldout_fraction)
            self.train, self.heldout = self.train[split.train], self.train[split.heldout]
            self.density_rows = self.density_rows if copula else self.train
        self.varying = np.flatnonzero(varies(self.train))

    def _check(self, values: np.ndarray, heldout: np.ndarray | None) -> None:
        (n, d), density = values.shape, self.settings.density
        if n < 2 or d < 1:
            raise InputError(f"A fit needs 2 rows and 1 column; got {n} sample(s) of {d} variable(s).")
        if heldout is not None and not len(heldout):
            raise InputError("X_heldout has no rows. Leave it out, or give it some.")
        if density != "copula":
            for part in (values,) if heldout is None else (values, heldout):
                require_complete(part, self.names, f"density={density!r}")
        if len(empty := np.flatnonzero(np.isnan(values).all(axis=0))):
            raise InputError(f"No value at all in column {listing(repr(self.names[v]) for v in empty)}. Drop it.")
        needed = BYTES_A_CELL * n * d + BYTES_A_VARIABLE * d
        require_memory(needed, f"Fitting {n:,} rows of {d:,} variables", "Keep fewer variables.")

    def warn(self) -> None:
        names = [self.names[column] for column in self.order]
        warn_about_columns(self.train, names)
        if self.settings.density != "copula":
            warn_about_grid(self.train, names, self.settings.grid_size, self.settings.bandwidth_scale)
