"""A cheap stand-in for MI, which finds the pairs whose MI is worth computing.

MI is near half the chi-square of the smoothed pair, and smoothing leaves only a few directions of that. With f_a the
singular functions of the kernel on normal scores, each scaled by its singular value,

    MI  is about  1/2 sum over a, b of c_ab^2,    where c_ab = mean over rows of f_a(x) f_b(y).

Each c_ab is one matrix product for all pairs. The functions are close to Hermite's, of degree 1, 2, ..., so the sum
sees U-shaped and periodic links as well as straight ones. Only the terms with a + b < k, from 0, are taken.

An interval has the mean of each function over it. Those means vary less than the functions do, so they are scaled back
up; otherwise a rare count would never make the shortlist.

On a tall table only the first product, which finds the faint straight links, is taken over all the rows. The whole sum
is taken over the first rows, and counts as far as it is beyond their noise.
"""

from functools import partial

import numpy as np

from forest_density.graphs.edges import Edges
from forest_density.graphs.shortlist import Shortlist, tile_forest
from forest_density.information.bandwidths import plug_in
from forest_density.information.panels import Backend, Features, Tile
from forest_density.information.sparse_products import CodedFeatures
from forest_density.margins.scores.codes import GAP, Codes, means_over_kinds, step_centres
from forest_density.margins.scores.table import MISSING, ScoreTable, scores_of_ranks
from forest_density.support.parallel import batches, thread_map
from forest_density.support.steps import Shard
from forest_density.tables.arrays import LEAST_SHARED_ROWS

FUNCTIONS = 4  # a fifth changed no edge
FUNCTIONS_OF_INTERVALS = 3  # in a tall table; wide intervals blur the others away
TILE_SIDE = 320  # variables. It is fixed, so that no rounding depends on the threads or the shards.
TALL_TILE_SIDE = 1024  # with one product, making the features would otherwise take longer than it does
NOISE_ERRORS = 3.5  # that are taken off the root of a sum over the first rows
GRID_POINTS = 64  # on which the singular functions are found
LEAST_VARIANCE = 1e-6  # of a variable's first function, so that rounding in a constant is not scaled up


def singular_functions(rows: int, count: int, bandwidth_scale: float) -> np.ndarray:
    """Shape (count, rows + 1): each function at each rank, and then a zero for a missing value."""
    scores = scores_of_ranks(max(rows, 2))
    grid, h = np.linspace(scores[0], scores[-1], GRID_POINTS), plug_in(scores[:, None], bandwidth_scale).h2
    kernels = np.exp(-0.5 * np.minimum(((grid[:, None] - scores) / h) ** 2, 60))
    margin = kernels.mean(axis=1, keepdims=True)
    centred = (kernels - margin) / np.sqrt(margin * margin.sum())
    directions = np.linalg.eigh(centred @ centred.T)[1][:, ::-1][:, :count]
    return np.pad((directions.T @ centred)[:, :rows], ((0, 0), (0, 1))).astype(np.float32)


def interval_functions(functions: np.ndarray, sample: Codes) -> np.ndarray:
    """From the `singular_functions` to their like (count, entries of `sample.kinds`) for each variable's own intervals.
    They are made uncorrelated, and all get the factor that restores the variance of the first."""
    at_ranks = functions[:, :-1].astype(float)
    at_steps = np.column_stack([np.interp(step_centres(), scores_of_ranks(len(each)), each) for each in at_ranks])
    means, variances = means_over_kinds(at_steps)[sample.kinds].T.copy(), (at_ranks**2).mean(axis=1)
    basis, found = [np.where(sample.kinds == GAP, 0.0, 1.0)], []
    for function in means:
        for earlier in basis:
            function -= (sample.mean(function * earlier) / (sample.mean(earlier**2) + 1e-12))[sample.owners] * earlier
        basis.append(function)
        found.append(sample.mean(function**2) + 1e-12)
    factors = np.minimum(variances[0] / (found[0] + LEAST_VARIANCE), variances[:, None] / found)
    return (means * np.sqrt(factors)[:, sample.owners]).astype(np.float32)


class Screen:
    """The statistic within `samples[0]`; or its like for cross MI, if a held-out sample follows. The whole sum is taken
    over the first `curved_rows`, if the table is tall enough to have that setting.

    Tiles are runs of the variables in the screen's own `order`, in which the `sources` stay first. If the products are
    to be `sparse`, it is that of their stored counts: a tile takes the time of its sparser side.
    """

    def __init__(
        self,
        samples: list[ScoreTable],
        bandwidth_scale: float,
        curved_rows: int | None = None,
        *,
        sources: int | None = None,
        sparse: bool = False,
    ) -> None:
        self.samples, self.size, self._curved_rows, train = samples, len(samples[0]), curved_rows, samples[0]
        self.sources, self.order = self.size if sources is None else sources, np.arange(self.size)
        if sparse:
            self.order = np.lexsort((np.diff(train.codes.entry_map.offsets), self.order >= self.sources))
        self.functions = singular_functions(train.rows, FUNCTIONS, bandwidth_scale)
        self.side = TILE_SIDE if curved_rows is None and not sparse else TALL_TILE_SIDE
        self._ranks = [sample.ranks for sample in samples if not train.discrete.all()]
        self._by_code = [interval_functions(self.functions, each.codes) for each in samples if train.discrete.any()]
        # Shape (functions, variables); they give the mean of the statistic for independent variables.
        self._variances = np.tile((self.functions**2).sum(axis=1, keepdims=True) / train.rows, self.size)
        if self._by_code:
            for variances, function in zip(self._variances, self._by_code[0], strict=True):
                np.copyto(variances, train.codes.mean(function**2), where=train.discrete)
        self._features = [
            partial(Features, partial(self._look_up, which), coded=partial(self._coded, which) if sparse else None)
            for which in range(len(samples))
        ]
        self._presence_of = [partial(self._presence, which) for which in range(len(samples))]

    def _look_up(self, which: int, count: int, run: slice, rows: slice) -> np.ndarray:
        """A rank among fewer or more values is matched by its quantile."""
        sample, variables = self.samples[which], self.order[run]
        if (discrete := sample.discrete[variables]).all():
            return sample.codes.look_up(self._by_code[which][:count], variables, rows)
        ranks, fitted = self._ranks[which][variables, rows], self.samples[0].rows
        if not sample.complete or sample.rows != fitted:
            matched = (ranks + 0.5) * (fitted / np.maximum(sample.counts[variables, None], 1))
            ranks = np.where(ranks == MISSING, MISSING, matched.astype(np.int32))
        features = self.functions[:count].take(ranks, axis=1)
        if discrete.any():
            features[:, discrete] = sample.codes.look_up(self._by_code[which][:count], variables[discrete], rows)
        return features

    def _coded(self, which: int, count: int, run: slice) -> CodedFeatures:
        return CodedFeatures(self.samples[which].codes, self._by_code[which][:count], self.order[run])

    def _presence(self, which: int, _: int, run: slice, rows: slice) -> np.ndarray:
        return self.samples[which].present(self.order[run], rows)[None].astype(np.float32)

    def tile(self, backend: Backend, left: slice, right: slice) -> np.ndarray:
        """The statistic for two runs of variables. It is minus infinity where there is no pair to judge."""
        count, sides = len(self.functions), (range(left.start, left.stop), range(right.start, right.stop))
        if self._curved_rows is None:
            values = self._statistic(backend, sides, count)[0]
        else:
            count = FUNCTIONS_OF_INTERVALS if self.samples[0].discrete.all() else count
            summed, shared = self._statistic(backend, sides, count, rows=self._curved_rows)
            roots = np.sqrt(np.maximum(summed, 0)) - NOISE_ERRORS * np.sqrt(0.5 / shared)
            values = self._statistic(backend, sides, count=1)[0]
            np.maximum(values, roots**2, out=values, where=roots > 0)
        if left == right:
            values[np.tri(len(values), dtype=bool)] = -np.inf
        return values

    def _statistic(
        self, backend: Backend, sides: tuple[range, range], count: int, rows: int | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """From `count` functions, over the first `rows` or all. Also returns how many of them each pair has."""
        tiles, shared = [], []
        for sample, features, presence in zip(self.samples, self._features, self._presence_of, strict=True):
            tiles.append(Tile(*(features(count, side, rows or sample.rows) for side in sides)))
            if all((sample.counts[self.order[side]] == sample.rows).all() for side in sides):
                shared.append(np.array(rows or sample.rows, dtype=np.float32))
            else:
                present = Tile(*(side._replace(look_up=presence, functions=1, coded=None) for side in tiles[-1]))
                shared.append(np.maximum(np.sqrt(backend.product_sums(present, present)).round(), 1))
        values = backend.product_sums(tiles[0], tiles[0]) * (0.5 / shared[0] ** 2)
        if len(tiles) > 1:  # the mean of log(1 + t) over held-out rows, to second order
            values = backend.product_sums(tiles[0], tiles[1]) / (shared[0] * shared[1]) - values
        elif rows or self._by_code or not self.samples[0].complete:  # chance gives some pairs more than others
            left, right = (self._variances[:count, self.order[side]] for side in sides)
            values -= 0.5 * left.T @ right.cumsum(axis=0)[::-1] / shared[0]
        if shared[0].ndim:
            values[shared[0] < LEAST_SHARED_ROWS] = -np.inf
        return values, shared[0]


def screen_pairs(screen: Screen, backend: Backend, partners: int, shard: Shard, n_jobs: int | None) -> Edges:
    """The shortlist of the shard's tiles, among the pairs that have one of the sources."""
    sources = screen.sources
    firsts, others = batches(sources, screen.side), batches(screen.size - sources, screen.side)
    runs = firsts + [slice(sources + run.start, sources + run.stop) for run in others]
    # The diagonal comes first, which gives every variable some partners to measure later ones against.
    tiles = [(rows, runs[at + gap]) for gap in range(len(runs)) for at, rows in enumerate(firsts[: len(runs) - gap])]
    shortlist = Shortlist(screen.size, partners)

    def sift(tile: tuple[slice, slice]) -> tuple[Edges, Edges]:
        values, (left, right) = screen.tile(backend, *tile), (screen.order[side].astype(np.int32) for side in tile)

        def edges_at(rows: np.ndarray, columns: np.ndarray) -> Edges:
            ends = left[rows], right[columns]
            return Edges(np.column_stack([np.minimum(*ends), np.maximum(*ends)]), values[rows, columns].astype(float))

        # A worker may see older floors. Those are lower, so they only let more pairs through.
        floors = np.minimum.outer(*(shortlist.floors[side].astype(np.float32) for side in (left, right)))
        at = np.flatnonzero((values >= floors) & (values > -np.inf)).astype(np.int32)
        return edges_at(*np.divmod(at, len(right))), edges_at(*tile_forest(values).pairs.T)

    for parts in thread_map(sift, shard.of(tiles), n_jobs if backend.threaded else 1, "Screening"):
        shortlist.offer(*parts)
    return shortlist.edges()
