"""What a table hides: factors that move many variables at once, and rows that are correlated.

Both make variables depend on each other that no link joins, and both are sought in the residuals of a network. So a
hub that is in the table is no factor. The model is x = B x + L h + e, with independent normal factors h and noises e.
Given the parents, EM fits B and L together, and the search then runs on the matrix less L L'.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from sklearn.utils.extmath import randomized_svd

from forest_density.dependence.features import Features
from forest_density.dependence.inflation import inflation_by_copies, inflation_of_pairs
from forest_density.dependence.matrix import Blocks
from forest_density.dependence.pairs import Dependence
from forest_density.margins.scores.table import ScoreTable
from forest_density.support.parallel import batches, batches_within

MAX_FACTORS = 32
MIN_VARIABLES = 12  # among fewer, a factor cannot be told from links; each further one needs three more
MIN_SAMPLES = 12
BEYOND_NOISE = 1.0  # by which a factor's eigenvalue must pass that of noise; one missing link adds less
MAX_VALUES, ROW_RANGE = 2**24, (2000, 8192)  # of the first rows, in which the factors are sought
EM_STEPS = 10
MIN_VARIANCE = 1e-3
INFLATION_VARIABLES = 256  # whose pairs stand for all


class Hidden(NamedTuple):
    """A row's expected factors are its `wanted` features times the `weights` (wanted, factors), and `uncertainty`
    (factors, factors) is their covariance about that. Each statistic has an `inflation`, from correlated rows or
    from dependence that is too diffuse for a factor. The log `likelihood` a row is that of the regressions."""

    wanted: np.ndarray
    weights: np.ndarray
    uncertainty: np.ndarray
    inflation: float = 1.0
    has_correlated_rows: bool = False
    likelihood: float = 0.0

    @property
    def factors(self) -> int:
        return len(self.uncertainty)

    @property
    def any(self) -> bool:
        return self.factors > 0 or self.inflation > 1

    def is_like(self, other: "Hidden") -> bool:
        return (
            abs(self.factors - other.factors) <= self.factors // 8
            and abs(np.log(self.inflation / other.inflation)) < 0.07
        )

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
    by_copies = inflation_by_copies(table, positions)
    if len(varying) < MIN_VARIABLES or sampling.rows < MIN_SAMPLES:
        return Hidden(varying[:0], np.empty((0, 0)), np.empty((0, 0)), by_copies, by_copies > 1)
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
    inflation, is_of_rows = inflation_of_pairs(
        best.residuals[some], best.loadings[some], rows, sampling.depth_shares[pairs].prod(axis=-1), others
    )
    inflation = max(1 + (inflation - 1) * table.scores.rows / n, by_copies)  # its excess grows with the rows
    return best.hidden._replace(inflation=inflation, has_correlated_rows=is_of_rows or by_copies > 1)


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
        self.values = features.values(
            scores, slice(0, min(scores.rows, int(np.clip(MAX_VALUES // len(self.wanted), *ROW_RANGE)))), self.wanted
        )
        self._children, self._regressors = (
            np.searchsorted(self.wanted, features.firsts),
            np.searchsorted(self.wanted, regressors),
        )
        self._variances = np.vecdot(self.values, self.values)[self._children].astype(float) / self.rows
        self._pointers = np.append(0, sizes.cumsum())
        # Regressions of one size are solved together. Each group has its variables, their entries among
        # the regressors, their lines of the values, and the covariances of those.
        self._groups = []
        for size in np.unique(sizes[sizes > 0]):
            members = np.flatnonzero(sizes == size)
            entries = self._pointers[members, None] + np.arange(size)
            lines = np.column_stack([self._children[members], self._regressors[entries]])
            parts = (self.values[lines[part]] for part in batches_within(len(lines), size * self.rows))
            self._groups.append((members, entries, lines, np.concatenate([x @ x.mT for x in parts]) / self.rows))

    @property
    def rows(self) -> int:
        return self.values.shape[1]

    def operator(self, loadings: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
        """I - B, of shape (variables, wanted), given factors with these `loadings` (wanted, factors); and the variances
        of the residuals (I - B) x."""
        slopes, variances = np.empty(len(self._regressors)), self._variances.copy()
        for members, entries, lines, covariances in self._groups:
            left = covariances - loadings[lines] @ loadings[lines].mT + MIN_VARIANCE * np.eye(lines.shape[1])
            slopes[entries] = np.linalg.solve(left[:, 1:, 1:], left[:, 1:, :1])[..., 0]
            signed = np.column_stack([np.ones(len(lines)), -slopes[entries]])
            variances[members] = np.einsum("va,vab,vb->v", signed, covariances, signed)
        d = len(variances)
        own = sparse.csr_array((np.ones(d), self._children, np.arange(d + 1)), (d, len(self.wanted)))
        return own - sparse.csr_array((slopes, self._regressors, self._pointers), own.shape), variances + MIN_VARIANCE

    @property
    def children(self) -> np.ndarray:
        return self.values[self._children]

    def fit(self, expected: np.ndarray, noise_edge: float) -> _Fit:
        """By EM, from these `expected` factors (factors, rows)."""
        n, uncertainty = self.rows, np.zeros((len(expected),) * 2)
        for step in range(EM_STEPS):
            whitening = np.linalg.inv(np.linalg.cholesky(expected @ expected.T / n + uncertainty))
            loadings = self.values @ (whitening @ expected).T.astype(np.float32) / n
            operator, variances = self.operator(loadings)
            direct = operator @ loadings
            if step > 2:  # a factor that the parents have taken over is dropped
                shares, turns = np.linalg.eigh(direct.T @ (direct / variances[:, None]))
                direct = direct @ turns[:, shares > noise_edge]
            noises = np.maximum(variances - np.vecdot(direct, direct), MIN_VARIANCE)
            uncertainty = np.linalg.inv(np.eye(direct.shape[1]) + direct.T @ (direct / noises[:, None]))
            weights = operator.T @ (direct / noises[:, None] @ uncertainty)
            expected = weights.T.astype(np.float32) @ self.values
            if not len(expected):
                break
        misfit = (variances / noises).sum() - np.trace(np.linalg.solve(uncertainty, expected @ expected.T / n))
        least = noise_edge + BEYOND_NOISE  # a factor costs what one with this eigenvalue gains
        likelihood = (np.linalg.slogdet(uncertainty)[1] - np.log(noises).sum() - misfit) / 2
        score = 2 * likelihood - len(expected) * (least - 1 - np.log(least))
        standardise = sparse.diags_array(variances**-0.5)
        residuals = (standardise @ operator).astype(np.float32) @ self.values
        return _Fit(
            score, Hidden(self.wanted, weights, uncertainty, likelihood=likelihood), residuals, standardise @ direct
        )
