"""Normal scores from ranks alone, where no margins have been fitted."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from forest_density.margins.measured.ties import has_heavy_ties
from forest_density.margins.scores.intervals import Intervals
from forest_density.margins.scores.table import DenseScores


def empirical_scores(values: np.ndarray) -> DenseScores:
    """Of `values` (rows, variables). In a column with heavy ties, each value has the step that its ranks span."""
    first, last = (pd.DataFrame(values).rank(method=end).to_numpy().T for end in ("min", "max"))
    counts, tied = np.maximum((~np.isnan(first)).sum(axis=1, keepdims=True), 1), has_heavy_ties(values.T)
    intervals = Intervals.points(ndtri((first + last) / 2 / (counts + 1)))
    if tied.any():
        low, high = (np.where(tied[:, None], ndtri(rank / counts), intervals.low) for rank in (first - 1, last))
        intervals = Intervals(low, high)
    return DenseScores(intervals, discrete=tied, categories={})
