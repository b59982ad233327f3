"""Noticing counts of unequal depth in a table that was given without the transform for them."""

from typing import Any

import numpy as np
from scipy import sparse

from forest_density.margins.counts.depth import Counts
from forest_density.support.errors import warn

LEAST_GENES = 10
LEAST_SAMPLES = 5
SURVEYED_SAMPLES = 500
LEAST_SPREAD = 0.15  # the standard deviation of the log depth
LEAST_AGREEMENT = 0.8  # the correlation of its estimates from two halves of the genes
SHARED_CEILING = 0.1  # ratings and pixels have a top of the scale, which at least this share of the columns comes near


def has_unequal_depth(values: Any) -> bool:
    """Whether a table (samples, variables) has whole numbers without a ceiling, which rise and fall together by row."""
    values = values[:: 1 + values.shape[0] // SURVEYED_SAMPLES]
    stored = values.data if sparse.issparse(values) else values
    if values.shape[0] < LEAST_SAMPLES or (stored < 0).any() or (np.abs(stored - np.rint(stored)) > 0).any():
        return False
    matrix = Counts.of(values).matrix
    means, largest = np.asarray(matrix.mean(axis=0)).ravel(), matrix.max(axis=0).toarray().ravel()
    used = np.flatnonzero(means > 0)
    if len(used) < LEAST_GENES or (largest[used] >= 0.95 * largest.max()).sum() > max(SHARED_CEILING * len(used), 2):
        return False
    halves = [np.log(matrix[:, half] @ (1 / (1 + means[half])) + 0.5) for half in (used[::2], used[1::2])]
    covariance = np.cov(halves)
    return bool(covariance[0, 1] > max(LEAST_SPREAD**2, LEAST_AGREEMENT * np.sqrt(covariance[0, 0] * covariance[1, 1])))


def warn_about_depth(values: Any) -> None:
    if has_unequal_depth(values):
        warn(
            "The table looks like counts of unequal depth, which makes every gene depend on every other and gives "
            "false edges. Use transform 'counts': --transform counts, or ForestDensity(transform='counts')."
        )
