"""The first half of a fit: arrange the rows and columns, and weigh the pairs of variables."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from forest_density.data.splits import split_rows
from forest_density.graphs.edges import Edges, name_order
from forest_density.information.backends import choose_backend
from forest_density.information.diagnostics import warn_about_columns, warn_about_grid
from forest_density.information.driver import EVERYTHING, Shard, all_pairs
from forest_density.information.estimates import Estimate
from forest_density.information.quadrature import COARSE, COARSE_FOR_SCORES
from forest_density.information.screening import heaviest_forest
from forest_density.kde.pairs import LEAST_ROWS
from forest_density.model.settings import Settings
from forest_density.support.errors import InputError, listing
from forest_density.support.limits import require_memory
from forest_density.support.tables import default_names, require_complete, varies

_NULL_BIAS = 4.0  # about n times the kernel MI of n independent normal scores


class Problem:
    """Rows and settings, ready to fit. Inside it, and in its edges, columns are sorted by name.

    `train` weighs the pairs; `heldout`, if there is one, selects among them; and `rows`, which is
    everything for a copula that was given no held-out rows, fits the final density.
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
        self.train = self.rows = values[:, self.order]
        self.heldout = None if heldout is None else heldout[:, self.order]
        copula = settings.density == "copula"
        if heldout is None and not (copula and settings.rule == "prune"):
            split = split_rows(n, settings.random_state, settings.heldout_fraction)
            self.train, self.heldout = self.rows[split.train], self.rows[split.heldout]
            self.rows = self.rows if copula else self.train
        self._active = np.flatnonzero(varies(self.train))

    def _check(self, values: np.ndarray, heldout: np.ndarray | None) -> None:
        (n, d), settings = values.shape, self.settings
        if n < 2 or d < 1:
            raise InputError(f"A fit needs 2 rows and 1 column; got {n} sample(s) of {d} variable(s).")
        if heldout is not None and not len(heldout):
            raise InputError("X_heldout has no rows. Leave it out, or give it some.")
        if settings.density != "copula":
            for part in (values,) if heldout is None else (values, heldout):
                require_complete(part, self.names, f"density={settings.density!r}")
        if len(empty := np.flatnonzero(np.isnan(values).all(axis=0))):
            raise InputError(f"No value at all in column {listing(repr(self.names[v]) for v in empty)}. Drop it.")
        dense = settings.rule == "restricted"
        require_memory(
            80 * n * d + 16_000 * d + 36 * d * d * dense,
            f"Fitting {n:,} rows of {d:,} variables",
            "Keep fewer variables" + (", or use selection='prune', which holds no d x d matrix." if dense else "."),
        )

    def warn(self) -> None:
        names = [self.names[column] for column in self.order]
        warn_about_columns(self.train, names)
        if self.settings.density != "copula":
            warn_about_grid(self.train, names, self.settings.grid_size, self.settings.bandwidth_scale)

    def weigh(self, shard: Shard = EVERYTHING) -> Edges:
        """The pairs of the shard that selection can need, with their MI (cross MI for rule "heldout").

        Joining the results of all shards gives what `fit_forest` takes.
        """
        backend, _ = choose_backend(self.settings.backend)
        if len(self._active) < 2:
            return Edges.join([])
        estimate = self._estimate(cross=self.settings.rule == "heldout")
        if self.settings.rule == "restricted":
            edges = self._allow_for_gaps(all_pairs(estimate, backend, shard))
        else:
            coarse = COARSE_FOR_SCORES if self.settings.density == "copula" else COARSE
            edges = heaviest_forest(estimate, backend, shard, self._allow_for_gaps, coarse)
        return Edges(self._active.astype(np.int32)[edges.pairs], edges.weights)

    def information(self, pairs: np.ndarray, cross: bool = False) -> Edges:
        """MI, or cross MI, of listed pairs."""
        if not len(pairs):
            return Edges.join([])
        local = np.searchsorted(self._active, pairs)
        return Edges(pairs, self._estimate(cross).pairs(local))

    def _estimate(self, cross: bool) -> Estimate:
        settings = self.settings
        parts = [part[:, self._active] for part in (self.train, self.heldout if cross else None) if part is not None]
        if settings.density == "copula":
            rng = np.random.default_rng(settings.random_state)
            parts = [normal_scores(part, rng) for part in parts]
        return Estimate(
            *parts,
            estimator=settings.mi_estimator,
            grid_size=settings.grid_size,
            bandwidth_scale=settings.bandwidth_scale,
            n_jobs=settings.n_jobs,
        )

    @cached_property
    def _presence(self) -> np.ndarray | None:
        present = ~np.isnan(self.train[:, self._active].T)
        return None if present.all() else np.packbits(present, axis=1)

    def _allow_for_gaps(self, edges: Edges) -> Edges:
        """A pair with few complete rows has a larger MI by chance alone; take that excess off."""
        if self._presence is None:
            return edges
        first, second = edges.pairs.T
        shared = np.zeros(len(first))
        for byte in self._presence.T:
            shared += np.bitwise_count(byte[first] & byte[second])
        excess = _NULL_BIAS * (1 / np.maximum(shared, 1) - 1 / len(self.train))
        return Edges(edges.pairs, edges.weights - excess).take(shared >= LEAST_ROWS)


def normal_scores(values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Normal quantiles of each column's ranks, with ties in random order. NaN stays NaN."""
    scores = np.full(values.shape, np.nan, order="F")
    for column, out in zip(values.T, scores.T, strict=True):
        present = rng.permutation(np.flatnonzero(~np.isnan(column)))
        ranked = present[np.argsort(column[present], kind="stable")]
        out[ranked] = ndtri(np.arange(1, len(ranked) + 1) / (len(ranked) + 1))
    return scores
