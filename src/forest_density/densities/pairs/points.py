"""The points that EM runs on. They only propose a mixture: the intervals themselves judge it."""

import numpy as np
import pandas as pd

from forest_density.columns.groups import FOLDS
from forest_density.densities.pairs import gaussian
from forest_density.densities.pairs.em import Rows, fold_rows
from forest_density.densities.pairs.samples import PairSample
from forest_density.margins.scores.intervals import Intervals
from forest_density.margins.stacking import whole_vectors

MOST_DRAWS = 2000  # about; from more rows than this, a draw in a bin stands for several
MOST_SQUARES = 600  # the grid is the finest that leaves no more; 0.5% of the gain is then lost at most
FIRST_SIDE, SIDE_GROWTH = 1 / 16, 1.2


def training_points(sample: PairSample, rho: np.ndarray, merge: bool) -> tuple[Rows, np.ndarray]:
    """What `fit_folds` takes. Intervals get draws from the Gaussian copulas `rho` (edges, 1). To `merge` is to take the
    points in one square of a grid as one."""
    if not sample.are_points:
        sample = _several_a_bin(sample) if sample.counts.max() > 1 else sample
        a, b = gaussian.draw_within(sample.a, sample.b, rho)
        sample = sample._replace(a=Intervals.points(a), b=Intervals.points(b))
    if not merge:
        return fold_rows(sample, others=True), np.zeros((len(rho), 3))
    rows = np.zeros((3, len(rho), FOLDS, whole_vectors(MOST_SQUARES)), np.float32)
    lost_moments = np.empty((len(rho), 3))
    for edge, ends in enumerate(sample.ends):
        a, b, counts = (field[edge, : ends[-1]] for field in (sample.a.low, sample.b.low, sample.counts))
        merged, lost_moments[edge] = _merged(a, b, counts, np.repeat(np.arange(FOLDS), np.diff(ends)))
        rows[:, edge, :, : merged.shape[2]] = merged
    return Rows(*rows.reshape(3, len(rho) * FOLDS, -1)), lost_moments


def _merged(a: np.ndarray, b: np.ndarray, counts: np.ndarray, folds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Shape (3, FOLDS, squares): without each fold, the centre and the rows of each square. And the moments lost."""
    side = FIRST_SIDE
    while True:
        squares, used = pd.factorize((np.floor(a / side) * 2**20 + np.floor(b / side)).astype(np.int64))
        if len(used) <= MOST_SQUARES:
            break
        side *= max(SIDE_GROWTH, (len(used) / MOST_SQUARES) ** 0.5)
    slots = folds * len(used) + squares
    sums = np.array([np.bincount(slots, counts * each, FOLDS * len(used)) for each in (a, b, 1)]).reshape(3, FOLDS, -1)
    totals = sums.sum(axis=1, keepdims=True)
    others, (from_a, from_b) = totals - sums, np.array([a, b]) - (totals[:2, 0] / totals[2])[:, squares]
    others[:2] /= np.maximum(others[2], 1e-9)
    return others, np.array([from_a * from_a, from_b * from_b, from_a * from_b]) @ counts / counts.sum()


def _several_a_bin(bins: PairSample) -> PairSample:
    """A full bin is split, or EM would take its one point for a peak. Each fold is then put in a random order in which
    the heavier copies tend to come first, since EM starts at those."""
    rng, shares = np.random.default_rng(0), np.ceil(bins.counts.sum(axis=1, keepdims=True) / MOST_DRAWS)
    copies = np.ceil(bins.counts / shares).astype(int)
    ends = np.take_along_axis(np.pad(copies.cumsum(axis=1), ((0, 0), (1, 0))), bins.ends, axis=1)
    sources, weights = np.zeros((len(ends), ends.max()), int), bins.counts / np.maximum(copies, 1)
    waits = rng.exponential(size=sources.shape[1])
    for edge, folds_end in enumerate(ends):
        originals = np.repeat(np.arange(copies.shape[1]), copies[edge])
        folds = np.repeat(np.arange(FOLDS), np.diff(folds_end))
        order = np.lexsort((waits[: folds_end[-1]] / weights[edge, originals], folds))
        sources[edge, : folds_end[-1]] = originals[order]
    at = np.arange(len(ends))[:, None], sources
    return PairSample(bins.a[at], bins.b[at], weights[at] * (np.arange(ends.max()) < ends[:, -1:]), ends, None)
