"""The correlations of features, for those pairs of variables that a test has asked for.

With gaps, each is taken over the rows that the pair shares. A feature then acts as if it had all its values, and a
noise of variance rows / (its rows) - 1, which only the standard errors see.
"""

import itertools
from typing import NamedTuple

import numpy as np

from forest_density.graphs.edges import pair_codes
from forest_density.information.conditional.features import Features
from forest_density.information.conditional.products import Products
from forest_density.margins.scores.table import ScoreTable

NOBODY = -1  # pads a list of variables


class Blocks(NamedTuple):
    """The pair with the `pair_codes` `keys[k]` has its block of `values` from `starts[k]`, and `shared[k]` rows.
    `counts` and `noises` are (variables,)."""

    keys: np.ndarray
    starts: np.ndarray
    shared: np.ndarray
    values: np.ndarray
    counts: np.ndarray
    noises: np.ndarray


class Gram:
    def __init__(self, scores: ScoreTable, n_jobs: int | None) -> None:
        self.rows, self.features, self.n_jobs = scores.rows, Features.of(scores), n_jobs
        self.codes, self.products = scores.codes, Products(scores.codes, self.features, n_jobs)
        self._presence = None if scores.complete else Products(scores.codes, Features.of_presence(scores.codes), n_jobs)
        # A feature that is zero at its gaps is more peaked.
        kurtoses = (self.features.peaks**2 + 3) * np.repeat(
            self.rows / np.maximum(scores.counts, 1), self.features.widths
        )
        self.features = self.features._replace(peaks=np.sqrt(np.maximum(kurtoses - 3, 0)))
        counts, keys, floats = np.maximum(scores.counts, 1.0), np.empty(0, np.int64), np.empty(0, np.float32)
        self.blocks = Blocks(keys, keys, shared=floats, values=floats, counts=counts, noises=self.rows / counts - 1)

    def require(self, sets: np.ndarray) -> None:
        """Add the blocks of all pairs within each row of `sets` (k, any number), which is padded with `NOBODY`."""
        known, wanted = self.blocks, [np.empty(0, np.int64)]
        for first, second in itertools.combinations(sets.T, 2):
            low, high = np.minimum(first, second), np.maximum(first, second)
            wanted.append(pair_codes(np.column_stack([low, high])[(low != NOBODY) & (low < high)]))
        keys = np.sort(np.concatenate(wanted))
        is_new = np.append(known.keys, -1)[np.searchsorted(known.keys, keys)] != keys
        if not len(keys := keys[is_new & (np.diff(keys, prepend=-1) > 0)]):
            return
        pairs = np.column_stack([keys >> 32, keys & 0xFFFFFFFF])
        sizes = self.features.widths[pairs].prod(axis=1)
        shared = np.full(len(keys), self.rows, np.float32) if self._presence is None else self._presence.of_pairs(pairs)
        values = self.products.of_pairs(pairs) / np.repeat(np.maximum(shared, 1), sizes)
        at = np.searchsorted(known.keys, keys)
        self.blocks = known._replace(
            keys=np.insert(known.keys, at, keys),
            starts=np.insert(known.starts, at, len(known.values) + sizes.cumsum() - sizes),
            shared=np.insert(known.shared, at, shared),
            values=np.concatenate([known.values, values]),
        )
