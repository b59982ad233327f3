"""The "medium" and cross MI of listed pairs of normal scores, in time linear in the rows.

A pair's rows are counted into a table C of bins, each row shared among the four nearest. With K the kernel
from bins to quadrature nodes, the bivariate estimate at the nodes is K C K' / n. All variables with the same number
of values have the same normal scores, and so the same K. `estimates.py` has the formulas that this approximates.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from forest_density.information.bandwidths import Bandwidths, plug_in
from forest_density.information.panels import DENSITY_FLOOR, KERNEL_CUTOFF
from forest_density.information.quadrature import CROSS, FINE, gauss_rule
from forest_density.margins.scores.intervals import Intervals
from forest_density.margins.scores.table import DenseScores, ScoreTable, scores_of_ranks
from forest_density.support.compiled import jit_in_place
from forest_density.support.parallel import map_rows

BINS_A_BANDWIDTH = 3  # the error is then about 2e-4 nats
BINNING_VARIANCE = 1 / 6  # in squared bins: the smoothing that sharing a row between two bins has already done
# The null is a mean over all pairs of some shuffled variables: enough for 3%, and fewer if the rows are many.
NULL_VALUES = 2**16
NULL_VARIABLE_RANGE = 6, 16


def count_pairs(positions: np.ndarray, pairs: np.ndarray, bins: int) -> np.ndarray:
    """Tables (pairs, bins, bins) of the rows with both values. `positions` (variables, rows) are float32 from 0 to
    below `bins` - 1, or NaN."""
    tables = np.zeros((len(pairs), bins, bins), dtype=np.float32)
    _count(positions, np.ascontiguousarray(pairs, np.int32), tables)
    return tables


@jit_in_place
def _count(positions: np.ndarray, pairs: np.ndarray, tables: np.ndarray) -> None:
    one, step = np.float32(1), np.uint32(1)
    for pair in range(len(pairs)):
        xs, ys, table = positions[pairs[pair, 0]], positions[pairs[pair, 1]], tables[pair]
        for s in range(len(xs)):
            if xs[s] + ys[s] >= 0:  # NaN fails this
                i, j = np.uint32(xs[s]), np.uint32(ys[s])
                u, v = xs[s] - np.float32(i), ys[s] - np.float32(j)
                table[i, j] += (one - u) * (one - v)
                table[i, j + step] += (one - u) * v
                table[i + step, j] += u * (one - v)
                table[i + step, j + step] += u * v


class _Sample(NamedTuple):
    """`smoothers` (kinds, nodes + 2, bins) has K, and then each bin's mass on the grid and that mass times log p(x)."""

    positions: np.ndarray
    smoothers: np.ndarray
    complete: bool


class RankEstimate:
    """MI within `samples[0]`; or cross MI, if a held-out sample follows it."""

    def __init__(self, samples: list[ScoreTable], grid_size: int, bandwidth_scale: float, n_jobs: int | None) -> None:
        self._n_jobs = n_jobs
        # Variables of one kind have the same number of values in each sample.
        kinds, kind_of = np.unique(np.maximum([sample.counts for sample in samples], 2).T, axis=0, return_inverse=True)
        self._kind_of = kind_of.ravel()
        plug_ins = {count: plug_in(scores_of_ranks(count)[:, None], bandwidth_scale) for count in np.unique(kinds)}
        bandwidths = [Bandwidths(*np.hstack([plug_ins[count] for count in counts])) for counts in kinds.T]
        spans = 2 * np.array([scores_of_ranks(count)[-1] for count in kinds[:, 0]])
        narrowest = np.min([h.h2 / spans for h in bandwidths])
        node_count = (FINE if len(samples) == 1 else CROSS).node_counts(narrowest, grid_size)
        nodes, weights = gauss_rule(int(node_count), grid_size)
        self._weights = np.pad(np.outer(weights, weights), (0, 2)).astype(np.float32).ravel()

        grid = np.linspace(0, 1, grid_size)
        self._samples: list[_Sample] = []
        for sample, h, counts in zip(samples, bandwidths, kinds.T, strict=True):
            step, reach = h.h2.min() / BINS_A_BANDWIDTH, scores_of_ranks(counts.max())[-1] + 1e-3
            centres = np.arange(math.ceil(2 * reach / step) + 1) * step - reach
            on_unit_scale = centres / spans[:, None] + 0.5, step / spans
            if not self._samples:
                shares = np.array([_shares((scores_of_ranks(count) + reach) / step, len(centres)) for count in counts])
                margins = _kernels(grid, *on_unit_scale, h.h1 / spans) @ shares[..., None]
                logs = np.log(np.maximum(margins, DENSITY_FLOOR))
            on_grid = _kernels(grid, *on_unit_scale, h.h2 / spans) * grid[1]
            masses = (part.sum(axis=1, keepdims=True) for part in (on_grid, on_grid * logs))
            smoothers = np.concatenate([_kernels(nodes, *on_unit_scale, h.h2 / spans), *masses], axis=1)
            positions = sample.rank_scores(np.float32)
            positions += np.float32(reach)
            positions /= np.float32(step)
            self._samples.append(_Sample(positions, smoothers.astype(np.float32), sample.complete and len(kinds) == 1))

    def pairs(self, pairs: np.ndarray) -> np.ndarray:
        bins = self._samples[0].smoothers.shape[2]
        return map_rows(self._listed, pairs, bins**2, self._n_jobs, "Mutual information")

    def _listed(self, pairs: np.ndarray) -> np.ndarray:
        smoothed = [self._smoothed(sample, pairs) for sample in self._samples]
        inside, outside = smoothed[0], smoothed[-1]
        terms = np.log(np.maximum(inside, np.float32(DENSITY_FLOOR)))
        terms *= outside
        joint = np.einsum("pn,n->p", terms.reshape(len(pairs), -1), self._weights)
        return joint.astype(float) - outside[:, -1, -2] - outside[:, -2, -1]

    def _smoothed(self, sample: _Sample, pairs: np.ndarray) -> np.ndarray:
        positions, smoothers, _ = sample
        tables = count_pairs(positions, pairs, smoothers.shape[2])
        if sample.complete:  # one kind of variable, so one product serves the whole batch
            right = np.ascontiguousarray(smoothers[0].T) / positions.shape[1]
            return smoothers[0] @ (tables.reshape(-1, len(right)) @ right).reshape(len(pairs), len(right), -1)
        left, right = smoothers[self._kind_of[pairs.T]]
        shared_rows = np.maximum(np.rint(np.einsum("pij->p", tables)), 1)
        return left @ tables @ right.transpose(0, 2, 1) / shared_rows[:, None, None]


@cache
def null_information(rows: int, grid_size: int, bandwidth_scale: float) -> float:
    """The mean MI of independent variables. It has no closed form, since the margins have a bandwidth of their own."""
    count = int(np.clip(NULL_VALUES // rows, *NULL_VARIABLE_RANGE))
    ranks = np.random.default_rng(0).permuted(np.tile(np.arange(rows, dtype=np.int32), (count, 1)), axis=1)
    sample = DenseScores(Intervals.points(ranks.astype(float)), discrete=np.zeros(count, dtype=bool), categories={})
    return float(RankEstimate([sample], grid_size, bandwidth_scale, 1).pairs(np.argwhere(np.tri(count, k=-1))).mean())


def _shares(positions: np.ndarray, bins: int) -> np.ndarray:
    lower, fractions = np.divmod(positions, 1)
    lower = lower.astype(int)
    return (np.bincount(lower, 1 - fractions, bins) + np.bincount(lower + 1, fractions, bins)) / len(positions)


def _kernels(points: np.ndarray, centres: np.ndarray, steps: np.ndarray, bandwidths: np.ndarray) -> np.ndarray:
    """Shape (kinds, points, bins), for bins with these `centres` (kinds, bins) and `steps` (kinds,)."""
    variances = (bandwidths**2 - BINNING_VARIANCE * steps**2)[:, None, None]
    squares = (points[:, None] - centres[:, None]) ** 2 / variances
    return (squares < KERNEL_CUTOFF) * np.exp(-0.5 * np.minimum(squares, 99)) / np.sqrt(2 * math.pi * variances)
