"""A mixture of Student-t laws on the normal scores, for narrow tables whose rows fall into clusters.

Pooled conditions, cell types or people give dependence that changes from cluster to cluster, which no one copula has.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from forest_density.densities.residual.copula_fit import FOLDS, CopulaFit
from forest_density.densities.residual.law import log_copula
from forest_density.densities.residual.scatter import LEAST_VARIANCE
from forest_density.densities.residual.student import Student, log_student, stretch
from forest_density.margins.cells import Cells
from forest_density.tables.groups import folds_of

UP_TO_VARIABLES = 50
SIZES = (2, 4, 8, 16)
ROWS_A_VARIABLE = 3  # that each cluster must have on average...
LEAST_ROWS = 50  # ...and at least these
MOST_ROWS = 4000  # EM runs on this many
ROUNDS = 30
DEGREES = 12.0  # tails that forgive a row from a cluster that was not seen
PRIOR_ROWS_A_VARIABLE = 1.0  # imagined rows, spread as the single copula's are, that steady a cluster's scatter
PRIOR_SPREAD = 0.6  # a cluster is tighter than the whole
LEAST_GAIN = 0.01  # nats a row that a larger mixture must add
GIBBS_SWEEPS = 3


class ClusterFit(NamedTuple):
    """The folds' mixtures, pooled; and each row's log copula density under the one that was fitted without it."""

    shares: np.ndarray
    laws: list[Student]
    held_out: np.ndarray


def fit_clusters(
    cells: Cells, discrete: np.ndarray, single: CopulaFit, seed: int, groups: np.ndarray | None
) -> ClusterFit | None:
    """None if clusters predict no better than the `single` copula."""
    (n, d), rng = cells.shape, np.random.default_rng(seed)
    if d > UP_TO_VARIABLES:
        return None
    best, to_beat, points = None, single.held_out.mean(), _draw_within(cells, discrete, single, rng)
    folds = folds_of(n, FOLDS, groups)
    for size in SIZES:
        if n < size * max(ROWS_A_VARIABLE * d, LEAST_ROWS) or n - max(fold.stop - fold.start for fold in folds) < size:
            break
        shares, laws, held_out = [], [], np.empty(n)
        for fold in folds:
            rows = stretch(np.delete(points, fold, axis=0)[:MOST_ROWS], DEGREES)[0]
            weights, clusters = fit_mixture(rows, size, PRIOR_SPREAD * single.law.matrix(), rng)
            logs = np.column_stack([log_copula(law, cells[fold], discrete) for law in clusters])
            held_out[fold] = logsumexp(logs + np.log(weights), axis=1)
            shares += list(weights / len(folds))
            laws += clusters
        if held_out.mean() < to_beat + LEAST_GAIN:
            break
        best, to_beat = ClusterFit(np.array(shares), laws, held_out), held_out.mean()
    return best


def _draw_within(cells: Cells, discrete: np.ndarray, single: CopulaFit, rng: np.random.Generator) -> np.ndarray:
    """EM takes points, so each interval gets a draw by Gibbs sampling. Those only propose: the cells judge."""
    points, precision = single.filled.copy(), np.linalg.inv(single.law.matrix())
    for column in np.tile(np.flatnonzero(discrete), GIBBS_SWEEPS):
        spread, own = precision[column, column] ** -0.5, cells[:, column]
        means = points[:, column] - points @ precision[column] * spread**2
        own = Cells(np.fmax(own.low, -np.inf), np.fmin(own.high, np.inf))  # a gap is the whole line
        points[:, column] = means + spread * own.standardised(means, spread).at(rng.random(len(points)))
    return points


def fit_mixture(
    rows: np.ndarray, size: int, prior: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, list[Student]]:
    """EM for `size` Student laws, started around random rows. Each scatter is drawn towards the `prior`."""
    (n, d), prior_rows = rows.shape, PRIOR_ROWS_A_VARIABLE * rows.shape[1]
    means, scatters = rows[rng.choice(n, size, replace=False)], np.tile(np.eye(d), (size, 1, 1))
    shares, columns = np.full(size, 1 / size), np.ascontiguousarray(rows.T)
    for _ in range(ROUNDS):
        roots = np.linalg.inv(np.linalg.cholesky(scatters))
        whitened = roots @ columns - roots @ means[..., None]
        distances = np.einsum("kvs,kvs->ks", whitened, whitened)
        log_determinants = -2 * np.log(roots.diagonal(0, 1, 2)).sum(axis=1, keepdims=True)
        claims = softmax(np.log(shares)[:, None] + log_student(distances, log_determinants, d, DEGREES), axis=0)
        weights, counts = (claims + 1e-12) * (DEGREES + d) / (DEGREES + distances), claims.sum(axis=1)
        totals = weights.sum(axis=1)[:, None]
        shares, means = (counts + 1) / (n + size), weights @ rows / totals
        products = (columns * weights[:, None]) @ rows - (totals * means)[:, None] * means[..., None]
        scatters = (products + prior_rows * prior) / (counts + prior_rows)[:, None, None] + LEAST_VARIANCE * np.eye(d)
    return shares, [Student.from_matrix(DEGREES, mean, scatter) for mean, scatter in zip(means, scatters, strict=True)]
