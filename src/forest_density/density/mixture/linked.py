"""Which variables the Student laws are of. A column of noise would only blur them, and use up their budget."""

import numpy as np
from scipy.stats import chi2
from sklearn.utils.extmath import randomized_svd

from forest_density.dependence.significance import q_values
from forest_density.margins.scores.intervals import Intervals

COMPONENTS = 8  # of the linked variables; a weaker factor moves no variable that has no edge
LINKING_Q = 0.2  # lenient, since a column of noise costs the laws far less than a linked one gains
MAX_ROUNDS = 3  # each sees the factors through more variables


def linked_variables(intervals: Intervals, pairs: np.ndarray) -> np.ndarray:
    """The ends of the edges, and any other variable that their principal components predict. `intervals` is (variables,
    rows). With no edge to start from, it is all the variables."""
    (d, n), linked = intervals.shape, np.isin(np.arange(len(intervals)), pairs)
    if linked.all() or not linked.any():
        return np.arange(d)
    scores = np.nan_to_num(intervals.means()).astype(np.float32)
    scores /= np.sqrt(np.vecdot(scores, scores))[:, None] + 1e-12
    for _ in range(MAX_ROUNDS):
        others = np.flatnonzero(~linked)
        components = randomized_svd(scores[linked], min(COMPONENTS, linked.sum(), n // 4), n_iter=2, random_state=0)[2]
        # The first is tested alone as well, or a weak single factor would drown among the rest.
        chi_squares = n * (scores[others] @ components.T).astype(float) ** 2
        evidence = -np.minimum(chi2.logsf(chi_squares[:, 0], 1), chi2.logsf(chi_squares.sum(axis=1), len(components)))
        linked[others] = q_values(evidence, 2 * len(others)) <= LINKING_Q
        if linked.all() or not linked[others].any():
            break
    return np.flatnonzero(linked)
