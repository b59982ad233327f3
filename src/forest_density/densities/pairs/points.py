"""The points that EM runs on. They only propose a mixture: the cells themselves judge it."""

import numpy as np

from forest_density.densities.pairs import gaussian
from forest_density.densities.pairs.samples import FOLDS, PairSample
from forest_density.margins.cells import Cells

MOST_POINTS = 3000  # about; with more rows than this, a point stands for several
GRID_STEP = 1 / 8  # in the spread that a Gaussian copula leaves, of the squares whose points are merged


def points_for(sample: PairSample, rho: np.ndarray) -> PairSample:
    """`rho` (edges, 1) is that of the Gaussian copula, from which intervals get draws."""
    if sample.are_points:
        return sample
    if sample.counts.max() > 1:
        sample = _several_a_bin(sample)
    a, b = gaussian.draw_within(sample.a, sample.b, rho)
    return sample._replace(a=Cells.points(a), b=Cells.points(b))


def _several_a_bin(bins: PairSample) -> PairSample:
    """A full bin is split, or EM would take its one point for a peak. Each fold is then put in a random order in which
    the heavier places tend to come first, since EM starts at those."""
    rng, shares = np.random.default_rng(0), np.ceil(bins.counts.sum(axis=1, keepdims=True) / MOST_POINTS)
    copies = np.ceil(bins.counts / shares).astype(int)
    ends = np.take_along_axis(np.pad(copies.cumsum(axis=1), ((0, 0), (1, 0))), bins.ends, axis=1)
    sources, weights = np.zeros((len(ends), ends.max()), int), bins.counts / np.maximum(copies, 1)
    waits = rng.exponential(size=sources.shape[1])
    for edge, own in enumerate(ends):
        places = np.repeat(np.arange(copies.shape[1]), copies[edge])
        folds = np.repeat(np.arange(FOLDS), np.diff(own))
        sources[edge, : own[-1]] = places[np.lexsort((waits[: own[-1]] / weights[edge, places], folds))]
    at = np.arange(len(ends))[:, None], sources
    return PairSample(bins.a[at], bins.b[at], weights[at] * (np.arange(ends.max()) < ends[:, -1:]), ends, None)
