"""Ridge regressions of the mean and of the log spread, by Fisher scoring, for many responses at once.

The coefficients come in groups, such as one parent's curves. Each group's prior variance is estimated by MacKay's
(1992) rule, divided by a threshold, which switches off a group whose mean squared t-statistic is below that.
A row's prediction as if it had been left out comes from the same step without its fold's sums.
"""

from collections.abc import Iterator

import numpy as np

from forest_density.density.regression.errors import FIRST_ERRORS, Likelihood, Responses
from forest_density.density.regression.terms import LINE, TermPrior, design

ROUNDS = 5
VARIANCE_ROUNDS = 4  # of MacKay's rule, in each of those; they need no pass over the rows
FIRST_VARIANCES = 0.3, 0.01  # of a coefficient of the mean, and of the log spread
MAX_VARIANCES = 25.0, 0.25
SPREAD_THRESHOLD = 1.5  # times the lowest of the mean's
MIN_DEGREES = 0.01  # of freedom, that a term must use to be kept
LOG_SPREADS = np.log(0.003), np.log(5.0)  # the least keeps the density of a copied column finite


class GroupRidge:
    """Of the means or of the log spreads, which are `side` 0 and 1, for some responses with these `priors`. The
    `inputs` (variables, rows) are all the parents'. A spread's groups are its lines and its curves."""

    def __init__(self, priors: list[TermPrior], inputs: np.ndarray, folds: list[slice], side: int) -> None:
        self._folds = folds
        self._kept = [prior.in_spread | (not side) for prior in priors]
        size = 1 + max(map(np.count_nonzero, self._kept))  # with the constant first, and padding last
        self._columns = np.zeros((len(priors), size, inputs.shape[1]))
        groups, self._shapes, self._thresholds, self.coefficients = np.zeros((4, len(priors), size))
        for at, (prior, kept) in enumerate(zip(priors, self._kept, strict=True)):
            used = slice(1, 1 + kept.sum())
            self._columns[at, : used.stop] = design(inputs, prior.terms[kept])
            groups[at, used] = 1 + (prior.terms[kept, 1] > LINE) if side else prior.groups
            self._shapes[at, used] = prior.shapes[kept]
            self._thresholds[at, used] = SPREAD_THRESHOLD * prior.thresholds.min() if side else prior.thresholds
        self._same_group = (groups[:, :, None] == groups[:, None]).astype(float)
        self._variances, self._most = np.full(groups.shape, FIRST_VARIANCES[side]), MAX_VARIANCES[side]
        self.fitted = np.zeros((len(priors), inputs.shape[1]))

    def of_each_response(self) -> Iterator[np.ndarray]:
        """The coefficients of its constant and of all its terms."""
        for coefficients, kept in zip(self.coefficients, self._kept, strict=True):
            found = np.zeros(1 + len(kept))
            found[np.append(True, kept)] = coefficients[: 1 + kept.sum()]
            yield found

    def step(self, at: np.ndarray, slopes: np.ndarray, curvatures: np.ndarray) -> np.ndarray:
        """Newton's step from the predictions `at` which the derivatives were taken. Returns those of left-out rows."""
        columns, identity = self._columns, np.eye(self._columns.shape[1])
        rooted, targets = columns * np.sqrt(curvatures)[:, None], (curvatures * at + slopes)[..., None]
        fold_grams = np.array([rooted[..., fold] @ rooted[..., fold].mT for fold in self._folds])
        fold_moments = np.array([columns[..., fold] @ targets[:, fold] for fold in self._folds])
        gram, moments = fold_grams.sum(axis=0), fold_moments.sum(axis=0)
        for _ in range(VARIANCE_ROUNDS):
            priors = self._variances * self._shapes + 1e-12
            priors[:, 0] = MAX_VARIANCES[0]
            covariances = np.linalg.inv(gram + identity / priors[:, None])
            coefficients = (covariances @ moments)[..., 0]
            degrees = np.maximum(1 - covariances.diagonal(0, 1, 2) / priors, 0)
            sums = self._same_group @ np.stack([coefficients**2 / (self._shapes + 1e-12), degrees], axis=2)
            self._variances = np.minimum(sums[..., 0] / (self._thresholds * sums[..., 1] + 1e-9), self._most)
        self.coefficients = coefficients * (degrees > MIN_DEGREES)
        self.fitted = (self.coefficients[:, None] @ columns)[:, 0]
        without = np.linalg.solve(gram - fold_grams + identity / priors[:, None], moments - fold_moments).mT
        return np.hstack([(each @ columns[..., fold])[:, 0] for each, fold in zip(without, self._folds, strict=True)])


def fit_lines(
    responses: Responses, of_means: GroupRidge, of_spreads: GroupRidge, has_spread: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The means and log spreads (2, responses, rows) of rows as if each had been left out, and the errors so far. The
    coefficients stay in the ridges."""
    errors = np.tile(FIRST_ERRORS, (len(has_spread), 1, 1))
    left_out, free = np.zeros((2, *responses.low.shape)), has_spread[:, None]
    for _ in range(ROUNDS):
        now = Likelihood.at(responses, np.array([of_means.fitted, left_out[1]]), errors)
        left_out[0] = of_means.step(of_means.fitted, now.slopes[0], now.curvatures[0])
        # Newton's step would take many rounds to reach a small spread. For points, this one is exact.
        now = Likelihood.at(responses, np.array([left_out[0], of_spreads.fitted]), errors)
        shrinkage = 1 + 2 * now.slopes[1].sum(axis=1) / (now.curvatures[1].sum(axis=1) + 2)
        start = np.clip(of_spreads.fitted + free * np.log(np.maximum(shrinkage, 0.01))[:, None] / 2, *LOG_SPREADS)
        now = Likelihood.at(responses, np.array([left_out[0], start]), errors)
        left_out[1] = np.clip(of_spreads.step(start, free * now.slopes[1], free * now.curvatures[1]), *LOG_SPREADS)
        of_spreads.fitted = np.clip(of_spreads.fitted, *LOG_SPREADS)
    return left_out, errors
