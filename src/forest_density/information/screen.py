"""A cheap stand-in for MI, which finds the pairs whose MI is worth computing.

MI is near half the chi-square of the smoothed pair, and smoothing leaves only a few directions of that. With f_a the
singular functions of the kernel on normal scores, each scaled by its singular value,

    MI  is about  1/2 sum over a, b of c_ab^2,    where c_ab = mean over rows of f_a(x) f_b(y).

Each c_ab is one matrix product for all pairs. The functions are close to Hermite's, of degree 1, 2, ..., so the sum
sees U-shaped and periodic links as well as straight ones. Only the terms with a + b < k, from 0, are taken.

An interval has the mean of each function over it. Those means vary less than the functions do, so they are scaled back
up; otherwise a rare count would never make the shortlist.
"""

import numpy as np

from forest_density.graphs.edges import Edges
from forest_density.graphs.shortlist import Shortlist, tile_forest
from forest_density.information.bandwidths import plug_in
from forest_density.information.codes import GAP, Codes, means_over_kinds, step_centres
from forest_density.information.driver import Shard
from forest_density.information.panels import Backend, Features
from forest_density.information.ranks import MISSING, Ranks, scores_of
from forest_density.support.parallel import batches, thread_map
from forest_density.tables.arrays import LEAST_SHARED_ROWS

FUNCTIONS = 4
FUNCTIONS_WITH_MANY_ROWS = 5  # a narrower kernel leaves more directions
MANY_ROWS = 500
TILE_SIDE = 320  # variables. It is fixed, so that no rounding depends on the threads or the shards.
GRID_POINTS = 64
LEAST_VARIANCE = 1e-6  # of a variable's first function, so that rounding in a constant is not scaled up
KEPT_CELLS = 2**23  # the features of a table up to this size are kept between tiles


def singular_functions(rows: int, count: int, bandwidth_scale: float) -> np.ndarray:
    """Shape (count, rows + 1): each function at each rank, and then a zero for a missing value."""
    scores = scores_of(max(rows, 2))
    grid, h = np.linspace(scores[0], scores[-1], GRID_POINTS), plug_in(scores[:, None], bandwidth_scale).h2
    kernels = np.exp(-0.5 * np.minimum(((grid[:, None] - scores) / h) ** 2, 60))
    margin = kernels.mean(axis=1, keepdims=True)
    centred = (kernels - margin) / np.sqrt(margin * margin.sum())
    directions = np.linalg.eigh(centred @ centred.T)[1][:, ::-1][:, :count]
    return np.pad((directions.T @ centred)[:, :rows], ((0, 0), (0, 1))).astype(np.float32)


def interval_functions(functions: np.ndarray, sample: Codes) -> np.ndarray:
    """From the `singular_functions` to their like (count, entries of `sample.kinds`) for each variable's own cells.

    They are made uncorrelated, and all get the factor that restores the variance of the first.
    """
    at_ranks = functions[:, :-1].astype(float)
    at_steps = np.column_stack([np.interp(step_centres(), scores_of(len(own)), own) for own in at_ranks])
    means, variances = means_over_kinds(at_steps)[sample.kinds].T.copy(), (at_ranks**2).mean(axis=1)
    basis, found = [np.where(sample.kinds == GAP, 0.0, 1.0)], []
    for own in means:
        for earlier in basis:
            own -= (sample.mean(own * earlier) / (sample.mean(earlier**2) + 1e-12))[sample.owners] * earlier
        basis.append(own)
        found.append(sample.mean(own**2) + 1e-12)
    factors = np.minimum(variances[0] / (found[0] + LEAST_VARIANCE), variances[:, None] / found)
    return (means * np.sqrt(factors)[:, sample.owners]).astype(np.float32)


class Screen:
    """The statistic within `samples[0]`; or its like for cross MI, if a held-out sample follows."""

    def __init__(self, samples: list[Ranks], bandwidth_scale: float) -> None:
        self.samples, self.size = samples, len(samples[0].ranks)
        rows = samples[0].rows
        count = FUNCTIONS if rows <= MANY_ROWS else FUNCTIONS_WITH_MANY_ROWS
        self.functions = singular_functions(rows, count, bandwidth_scale)
        # Shape (functions, variables); they give the mean of the statistic for independent variables.
        self._variances = np.tile((self.functions**2).sum(axis=1, keepdims=True) / rows, self.size)
        self._by_code = [interval_functions(self.functions, each.codes) for each in samples if each.codes is not None]
        if samples[0].codes is not None:
            discrete = samples[0].discrete
            self._variances[:, discrete] = samples[0].codes.mean(self._by_code[0].T ** 2)[discrete].T
        self._kept: dict[tuple[int, int], np.ndarray] = {}

    def _features(self, which: int, variables: slice) -> np.ndarray:
        if (features := self._kept.get((which, variables.start))) is None:
            features = self._look_up(which, variables)
            if self.samples[which].ranks.size <= KEPT_CELLS:
                self._kept[which, variables.start] = features
        return features

    def _look_up(self, which: int, variables: slice) -> np.ndarray:
        """Shape (functions, variables, rows). A rank among fewer or more values is matched by its quantile."""
        sample, discrete = self.samples[which], self.samples[which].discrete[variables]
        if sample.codes is not None and discrete.all():
            return sample.codes.look_up(self._by_code[which], variables)
        ranks, rows = sample.ranks[variables], self.samples[0].rows
        if not sample.complete or sample.rows != rows:
            matched = (ranks + 0.5) * (rows / np.maximum(sample.counts[variables, None], 1))
            ranks = np.where(ranks == MISSING, MISSING, matched.astype(np.int32))
        features = self.functions.take(ranks, axis=1)
        if sample.codes is not None:
            features[:, discrete] = sample.codes.look_up(
                self._by_code[which], variables.start + np.flatnonzero(discrete)
            )
        return features

    def _shared_rows(self, backend: Backend, sample: Ranks, rows: slice, columns: slice) -> np.ndarray:
        if sample.complete:
            return np.array(sample.rows, dtype=np.float32)
        present = Features(*((sample.ranks[None, part] != MISSING).astype(np.float32) for part in (rows, columns)))
        return np.maximum(np.sqrt(backend.product_sums(present, present)).round(), 1)

    def tile(self, backend: Backend, rows: slice, columns: slice) -> np.ndarray:
        """The statistic for rows x columns. It is minus infinity where there is no pair to judge."""
        features = [Features(self._features(at, rows), self._features(at, columns)) for at in range(len(self.samples))]
        shared = [self._shared_rows(backend, sample, rows, columns) for sample in self.samples]
        values = backend.product_sums(features[0], features[0]) * (0.5 / shared[0] ** 2)
        if len(features) > 1:  # the mean of log(1 + t) over held-out rows, to second order
            values = backend.product_sums(features[0], features[1]) / (shared[0] * shared[1]) - values
        elif shared[0].ndim or self._by_code:  # chance gives some pairs more than others
            values -= 0.5 * self._variances[:, rows].T @ self._variances[:, columns].cumsum(axis=0)[::-1] / shared[0]
        if shared[0].ndim:
            values[shared[0] < LEAST_SHARED_ROWS] = -np.inf
        if rows == columns:
            values[np.tri(len(values), dtype=bool)] = -np.inf
        return values


def screen_pairs(
    screen: Screen, backend: Backend, regulators: int, partners: int, shard: Shard, n_jobs: int | None
) -> Edges:
    """The shortlist of the shard's tiles, among the pairs that have one of the `regulators`, which come first."""
    own, others = batches(regulators, TILE_SIDE), batches(screen.size - regulators, TILE_SIDE)
    runs = own + [slice(regulators + run.start, regulators + run.stop) for run in others]
    # The diagonal comes first, which gives every variable some partners to measure later ones against.
    tiles = [(rows, runs[at + gap]) for gap in range(len(runs)) for at, rows in enumerate(own) if at + gap < len(runs)]
    shortlist = Shortlist(screen.size, partners)

    def sift(tile: tuple[slice, slice]) -> tuple[Edges, Edges]:
        values, corner = screen.tile(backend, *tile), np.array([side.start for side in tile], dtype=np.int32)
        # A worker may see older floors. Those are lower, so they only let more pairs through.
        floors = np.minimum.outer(*(shortlist.floors[side].astype(np.float32) for side in tile))
        at = np.flatnonzero((values >= floors) & (values > -np.inf)).astype(np.int32)
        forest = tile_forest(values)
        contenders = Edges(np.column_stack(np.divmod(at, values.shape[1])) + corner, values.take(at))
        return contenders, Edges(forest.pairs + corner, forest.weights)

    for parts in thread_map(sift, tiles[shard.number :: shard.parts], n_jobs if backend.threaded else 1, "Screening"):
        shortlist.offer(*parts)
    return shortlist.edges()
