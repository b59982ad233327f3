"""What a table hides: factors that move many variables at once, and rows that are correlated.

Both make variables depend on each other that no link joins, and both are sought in the residuals of a network. So a
hub that is in the table is no factor. The model is x = B x + L h + e, with independent normal factors h and noises e.
Given the parents, EM fits B and L together, and the search then runs on the matrix less L L'.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.stats import chi2, rankdata
from sklearn.utils.extmath import randomized_svd

from forest_density.dependence.features import Features
from forest_density.dependence.matrix import Blocks
from forest_density.dependence.pairs import Dependence
from forest_density.margins.scores.table import ScoreTable
from forest_density.support.parallel import batches, batches_within

MAX_FACTORS = 32
MIN_VARIABLES = 12  # among fewer, a factor cannot be told from links; each further one needs three more
BEYOND_NOISE = 1.0  # by which a factor's eigenvalue must pass that of noise; one missing link adds less
MAX_VALUES = 2**26  # of the first rows, in which the factors are sought
EM_STEPS = 15
MIN_VARIANCE = 1e-3
INFLATION_VARIABLES = 256  # whose pairs stand for all
WIDE = 100  # variables, among which most pairs have no link
QUARTILE_ERROR = 1.85  # the relative standard error of a chi-square's upper quartile, times the root of the pairs
CLEAR_ERRORS = 3.0


class Hidden(NamedTuple):
    """A row's expected factors are its `wanted` features times the `weights` (wanted, factors), and `uncertainty`
    (factors, factors) is their covariance about that. Correlated rows multiply each statistic by the `inflation`."""

    wanted: np.ndarray
    weights: np.ndarray
    uncertainty: np.ndarray
    inflation: float = 1.0

    @property
    def factors(self) -> int:
        return len(self.uncertainty)

    @property
    def any(self) -> bool:
        return self.factors > 0 or self.inflation > 1

    def is_like(self, other: "Hidden") -> bool:
        return self.factors == other.factors and abs(np.log(self.inflation / other.inflation)) < 0.15

    def taken_from(self, blocks: Blocks, table: Dependence) -> Blocks:
        if not self.factors:
            return blocks
        return blocks.less(self._loadings(table.scores, table.features), table.features, table.n_jobs)

    def _loadings(self, scores: ScoreTable, features: Features) -> np.ndarray:
        """Shape (features, factors): the covariances with factors that are orthonormal in these rows."""
        with_features, among = np.zeros((features.starts[-1], len(self.uncertainty))), scores.rows * self.uncertainty
        for rows in batches(scores.rows, 2**23 // len(with_features)):
            values = features.values(scores, rows)
            expected = values[self.wanted].T @ self.weights.astype(np.float32)
            with_features += values @ expected
            among = among + expected.T @ expected
        present = np.repeat(np.maximum(scores.counts, 1), features.widths)[:, None]
        return np.linalg.solve(np.linalg.cholesky(among / scores.rows), (with_features / present).T).T


def find_hidden(
    table: Dependence, parents: np.ndarray, counts: np.ndarray, positions: np.ndarray, *, first_guess: bool = False
) -> Hidden:
    """Beside the first `counts` features of each variable's `parents`; both are (variables, k). What is random goes by
    the variables' `positions`, so that their names have no say.

    The parents of a `first_guess` were chosen with no regard to factors, and may stand in for one. So EM then also
    starts from the variables' own principal components, and the penalised likelihood chooses.
    """
    varying, sampling = np.flatnonzero(table.features.widths), table.sampling
    if len(varying) < MIN_VARIABLES:
        return Hidden(varying[:0], np.empty((0, 0)), np.empty((0, 0)))
    regressions, order = _Regressions(table.scores, table.features, parents, counts), np.argsort(positions[varying])
    d, n = len(varying), regressions.rows
    independent_rows = min(n, sampling.rows / (1 + np.median(sampling.alike) ** 2))
    most = min(MAX_FACTORS, (d - MIN_VARIABLES) // 3 + 1, int(independent_rows) // 4)
    noise_edge = (1 + np.sqrt(d / independent_rows)) ** 2  # Marchenko and Pastur (1967)

    fits = [regressions.fit(np.empty((0, n), np.float32), noise_edge)]
    for lines in [fits[0].residuals, regressions.children][: (1 + first_guess) * (most > 0)]:
        _, singular, directions = randomized_svd(lines[order], most, n_iter=2, transpose=True, random_state=0)
        start = np.sqrt(np.float32(n)) * directions[singular**2 / n > noise_edge + BEYOND_NOISE]
        if len(start) > fits[-1].hidden.factors:
            fits.append(regressions.fit(start, noise_edge))
    best, some = max(fits, key=lambda fit: fit.score), order[:: -(-d // INFLATION_VARIABLES)]
    pairs = np.stack(np.meshgrid(varying[some], varying[some]), axis=-1)
    is_parent = ((parents[varying[some], :, None] == varying[some]) & (counts[varying[some], :, None] > 0)).any(axis=1)
    others = ~(is_parent | is_parent.T | np.eye(len(some), dtype=bool))
    rows = n * sampling.rows / table.scores.rows / sampling.design_effects(pairs)
    return best.hidden._replace(
        inflation=_inflation(best.residuals[some], best.loadings[some], rows, others=others, is_wide=d >= WIDE)
    )


def _inflation(
    residuals: np.ndarray, loadings: np.ndarray, rows: np.ndarray, *, others: np.ndarray, is_wide: bool
) -> float:
    """As in genomic control: the upper quartile of the pairs' squared correlations, over that of independent ones.
    The pairs are those `others` that no regression joins.

    In a narrow table, many weak links would look the same. But correlated rows also inflate the products of one
    residual's trend with another's U-shape, though less. Straight links leave those products alone, and curves that
    the regressions miss inflate them far more. So a narrow table must have that sign of correlated rows too.
    """
    n = residuals.shape[1]
    noises = np.maximum(1 - np.vecdot(loadings, loadings), MIN_VARIANCE)
    squares = (residuals @ residuals.T / n - loadings @ loadings.T) ** 2 / np.outer(noises, noises) * rows
    if not others.any():
        return 1.0
    found = float(np.quantile(squares[others], 0.75) / chi2.ppf(0.75, 1))
    if found < 1 + CLEAR_ERRORS * QUARTILE_ERROR / np.sqrt(others.sum() / 2):
        return 1.0
    angles = np.pi * (rankdata(residuals, axis=1) - 0.5) / n
    crossed = (2 * np.cos(angles) @ np.cos(2 * angles).T / n) ** 2 * rows
    return (
        found if is_wide or 1 + CLEAR_ERRORS * np.sqrt(2 / others.sum()) < crossed[others].mean() < 1.5 * found else 1.0
    )


class _Fit(NamedTuple):
    """Twice the penalised log-likelihood a row; and the standardised `residuals` (variables, rows) of the regressions,
    with their `loadings` (variables, factors)."""

    score: float
    hidden: Hidden
    residuals: np.ndarray
    loadings: np.ndarray


class _Regressions:
    """Of each variable's first feature, on the first `counts` features of its `parents`; both are (variables, k)."""

    def __init__(self, scores: ScoreTable, features: Features, parents: np.ndarray, counts: np.ndarray) -> None:
        parents, counts = parents[features.widths > 0], counts[features.widths > 0].astype(np.int64)
        sizes, flat = counts.sum(axis=1), counts.ravel()
        regressors = np.repeat(features.starts[parents.ravel()] - (flat.cumsum() - flat), flat) + np.arange(flat.sum())
        self.wanted = np.union1d(features.firsts, regressors)
        self.values = features.values(scores, slice(0, min(scores.rows, MAX_VALUES // len(self.wanted))), self.wanted)
        self._children, self._regressors = (
            np.searchsorted(self.wanted, features.firsts),
            np.searchsorted(self.wanted, regressors),
        )
        self._pointers = np.append(0, sizes.cumsum())
        # Regressions of one size are solved together: (their entries among the regressors, lines, covariances).
        self._groups = []
        for size in np.unique(sizes[sizes > 0]):
            members = np.flatnonzero(sizes == size)
            entries = self._pointers[members, None] + np.arange(size)
            lines = np.column_stack([self._children[members], self._regressors[entries]])
            parts = (self.values[lines[part]] for part in batches_within(len(lines), size * self.rows))
            self._groups.append((entries, lines, np.concatenate([x @ x.mT for x in parts]) / self.rows))

    @property
    def rows(self) -> int:
        return self.values.shape[1]

    def operator(self, loadings: np.ndarray) -> sparse.csr_array:
        """I - B, of shape (variables, wanted), given factors with these `loadings` (wanted, factors)."""
        slopes, d = np.empty(len(self._regressors)), len(self._children)
        for entries, lines, covariances in self._groups:
            left = covariances - loadings[lines] @ loadings[lines].mT + MIN_VARIANCE * np.eye(lines.shape[1])
            slopes[entries] = np.linalg.solve(left[:, 1:, 1:], left[:, 1:, :1])[..., 0]
        shape = d, len(self.wanted)
        own = sparse.csr_array((np.ones(d), self._children, np.arange(d + 1)), shape)
        return (own - sparse.csr_array((slopes, self._regressors, self._pointers), shape)).astype(np.float32)

    @property
    def children(self) -> np.ndarray:
        return self.values[self._children]

    def fit(self, expected: np.ndarray, noise_edge: float) -> _Fit:
        """By EM, from these `expected` factors (factors, rows)."""
        n, uncertainty = self.rows, np.zeros((len(expected),) * 2)
        for step in range(EM_STEPS):
            whitening = np.linalg.inv(np.linalg.cholesky(expected @ expected.T / n + uncertainty))
            loadings = self.values @ (whitening @ expected).T.astype(np.float32) / n
            operator = self.operator(loadings)
            residuals, direct = operator @ self.values, operator @ loadings
            variances = np.vecdot(residuals, residuals) / n + MIN_VARIANCE
            if step > 2:  # a factor that the parents have taken over is dropped
                shares, turns = np.linalg.eigh(direct.T @ (direct / variances[:, None]))
                direct = direct @ turns[:, shares > noise_edge]
            noises = np.maximum(variances - np.vecdot(direct, direct), MIN_VARIANCE)
            uncertainty = np.linalg.inv(np.eye(direct.shape[1]) + direct.T @ (direct / noises[:, None]))
            weights = (direct / noises[:, None] @ uncertainty).astype(np.float32)
            expected = weights.T @ residuals
            if not len(expected):
                break
        misfit = (variances / noises).sum() - np.vecdot(expected, (direct / noises[:, None]).T @ residuals).sum() / n
        least = noise_edge + BEYOND_NOISE  # a factor costs what one with this eigenvalue gains
        score = (
            np.linalg.slogdet(uncertainty)[1]
            - np.log(noises).sum()
            - misfit
            - len(expected) * (least - 1 - np.log(least))
        )
        spreads = np.sqrt(variances)[:, None]
        return _Fit(
            score, Hidden(self.wanted, operator.T @ weights, uncertainty), residuals / spreads, direct / spreads
        )
