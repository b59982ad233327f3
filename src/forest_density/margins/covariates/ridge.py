"""Regressions of many variables on the same covariates, each effect shrunk as far as that variable's data suggest.

An effect's coefficients have a normal prior whose variance is itself estimated, by MacKay's (1992) update. So a level
with few rows is drawn towards the others, and an effect that the data do not show costs next to nothing.
"""

import numpy as np

from forest_density.margins.covariates.conditions import Conditions
from forest_density.support.parallel import BATCH_NUMBERS, batches

ROUNDS = 12  # of Newton's method; a spread can shrink by a factor near two in each
LONGEST_STEP = 1.5  # that one round may move any stratum's fitted value
# Most tables have no minor effect, and chance alone would give each about sqrt(levels / 2) degrees of freedom. So one
# must show by this many standard errors, which predicted best on generated tables with and without one.
MINOR_HURDLE = 0.5
MINOR_FACTOR, MOST_PRECISION = (
    8.0,
    1e5,
)  # by which its variance may move in a round; and a floor, from which it can rise
MOST_BATCH_VARIABLES = 128  # so that a table of middling width still fills the threads
# Conjugate gradients stop once they could gain so few nats more. The next round takes up what is left.
SOLVED_WITHIN, MOST_ITERATIONS = 1e-3, 30


def regression_batches(variables: int, conditions: Conditions, entries: float | None = None) -> list[slice]:
    """As many variables at a time as keep a regression's arrays small. Each has about as many `entries` as rows."""
    size = 2 * BATCH_NUMBERS // int((entries or len(conditions)) + len(conditions.terms.dense) ** 2)
    return batches(variables, min(size, MOST_BATCH_VARIABLES))


class Ridge:
    """Newton's method for `coefficients` b (variables, terms), of a log-likelihood less sum(precision * b^2) / 2.

    The terms of an effect share a precision. With C the inverse Hessian and s the `expected_size`, each step sets it to

        (degrees + 1) / (sum of its b^2 + s^2),    where degrees = sum over its terms of (1 - precision * C_tt).

    C is inverted for the dense terms alone. For a large set only its diagonal is found, so the time
    is in proportion to the levels. The step itself is then found by conjugate gradients, which those guide.
    """

    def __init__(self, conditions: Conditions, *, variables: int, expected_size: float) -> None:
        self._conditions, self._terms = conditions, (terms := conditions.terms)
        self._expected_size = expected_size
        self._precisions = np.tile(np.where(terms.minor, expected_size**-2, 1.0), (variables, 1))
        self._precisions[:, 0] = 0.01  # the constant is all but free
        self.coefficients = np.zeros((variables, len(terms)))
        self.degrees_used = np.zeros(variables)
        self._dense_covariances = np.zeros((variables, len(terms.dense), len(terms.dense)))
        self._level_uncertainties: np.ndarray | float = 0.0

    @property
    def fitted(self) -> np.ndarray:
        """Shape (variables, strata), as are `uncertainties` and the arguments of `step`."""
        return self._conditions.predict(self.coefficients)

    @property
    def uncertainties(self) -> np.ndarray:
        """The variance of each fitted value."""
        of_dense = self._dense_covariances.reshape(len(self.coefficients), -1) @ self._conditions.products.T
        return np.ascontiguousarray(np.maximum(of_dense + self._level_uncertainties, 0))

    def step(self, gradient: np.ndarray, information: np.ndarray) -> None:
        """Given the log-likelihood's first derivative in each fitted value, and minus its second."""
        conditions, terms, dense = self._conditions, self._terms, self._terms.dense
        hessians = (information @ conditions.products).reshape(self._dense_covariances.shape)
        priors = self._precisions[:, terms.effects]
        precisions = priors + 1e-11 * hessians[:, :1, 0]  # levels and the constant overlap, and must not be singular
        self._dense_covariances = np.linalg.inv(hessians + precisions[:, None, dense] * np.eye(len(dense)))
        variances = 1 / precisions
        variances[:, dense] = self._dense_covariances.diagonal(0, 1, 2)
        if len(terms.large_sets):
            self._allow_for_large_sets(variances, information, precisions)

        move = self._solve(conditions.totals(gradient) - priors * self.coefficients, information, precisions)
        longest = np.abs(conditions.predict(move)).max(axis=1, keepdims=True)
        self.coefficients += move * LONGEST_STEP / np.maximum(longest, LONGEST_STEP)

        degrees = np.maximum(1 - precisions * variances, 0)
        self.degrees_used = degrees[:, 1:].sum(axis=1)
        self._estimate_precisions(degrees, information)

    def _estimate_precisions(self, degrees: np.ndarray, information: np.ndarray) -> None:
        """`degrees` are those of each term. MacKay's update takes many rounds to reach a variance near zero, so a minor
        effect's moves by Fisher's scoring instead: by (precision * sum of b^2 - degrees) / expected, times itself."""
        terms, before = self._terms, self._precisions
        of_effects, squares = degrees @ terms.members, self.coefficients**2 @ terms.members
        self._precisions = (of_effects + 1) / (squares + self._expected_size**2)
        self._precisions[:, 0] = before[:, 0]
        if terms.minor.any():
            of_levels = np.maximum(self._conditions.totals(information), 0)
            expected = (degrees * of_levels / (of_levels + before[:, terms.effects])) @ terms.members + 1e-12
            growth = 1 + (before * squares - of_effects - MINOR_HURDLE * np.sqrt(2 * expected)) / expected
            scored = np.minimum(before / np.clip(growth, 1 / MINOR_FACTOR, MINOR_FACTOR), MOST_PRECISION)
            self._precisions[:, terms.minor] = scored[:, terms.minor]

    def _allow_for_large_sets(self, variances: np.ndarray, information: np.ndarray, precisions: np.ndarray) -> None:
        """Fill in C_tt (variables, terms) of the large sets, and of those that they are nested in.

        Given all else, a level has the variance v = 1 / (information + precision). It leaves the share precision * v of
        its information to a coarser set, and takes on the rest of that one's error. That is exact for nested sets. Any
        others are taken to be unrelated.
        """
        conditions, terms, nested = self._conditions, self._terms, self._conditions.nested
        is_large = np.isin(terms.sets, terms.large_sets)
        sets = np.flatnonzero(is_large | nested[is_large].any(axis=0)).tolist()
        own, left = dict[int, np.ndarray](), dict[int, np.ndarray]()  # by set, each (variables, strata)

        def left_by(marked: np.ndarray) -> np.ndarray:
            return np.prod([left[at] for at in sets if marked[at]], axis=0)

        for at in sets:  # from the finest up
            levels = conditions.levels[:, at]
            of_levels = _sums_by_level(information * left_by(nested[:, at]), levels, len(terms))[:, levels]
            own[at] = np.where(levels >= 0, 1 / (of_levels + precisions[:, levels]), 0)
            left[at] = 1 - of_levels * own[at]
        self._level_uncertainties = sum(left_by(nested[:, at]) ** 2 * own[at] for at in sets)
        for at in (at for at in sets if not is_large[at]):  # the dense terms count these as if nothing lay in them
            levels = conditions.levels[:, at]
            alone = 1 / (_sums_by_level(information, levels, len(terms)) + precisions)
            self._level_uncertainties -= np.where(levels >= 0, alone[:, levels], 0)
        for at in sets:
            levels, coarser = conditions.levels[:, at], [other for other in sets if nested[at, other]]
            errors = sum(left_by(nested[at] & nested[:, other]) ** 2 * own[other] for other in coarser)
            variances[:, levels[levels >= 0]] = (own[at] + (1 - left[at]) ** 2 * errors)[:, levels >= 0]

    def _solve(self, slopes: np.ndarray, information: np.ndarray, precisions: np.ndarray) -> np.ndarray:
        """The Hessian's inverse times the `slopes` (variables, terms). Each variable stops when it alone is solved."""
        conditions, dense = self._conditions, self._terms.dense
        if conditions.all_dense:
            return (self._dense_covariances @ slopes[..., None])[..., 0]
        diagonal = conditions.totals(information) + precisions

        def roughly_solved(right: np.ndarray) -> np.ndarray:
            solved = right / np.maximum(diagonal, precisions)
            solved[:, dense] = (self._dense_covariances @ right[:, dense, None])[..., 0]
            return solved

        move, left_over = np.zeros(slopes.shape), slopes
        direction = roughly_solved(left_over)
        gains = np.vecdot(left_over, direction)[:, None]
        for _ in range(MOST_ITERATIONS):
            if not (unsolved := gains > SOLVED_WITHIN).any():
                break
            change = conditions.totals(information * conditions.predict(direction)) + precisions * direction
            lengths = unsolved * gains / (np.vecdot(direction, change)[:, None] + 1e-300)
            move, left_over = move + lengths * direction, left_over - lengths * change
            guess = roughly_solved(left_over)
            gains, before = np.vecdot(left_over, guess)[:, None], gains
            direction = guess + gains / (before + 1e-300) * direction
        return move


def _sums_by_level(each: np.ndarray, levels: np.ndarray, terms: int) -> np.ndarray:
    """From `each` (variables, strata) to (variables, terms), given each stratum's term or -1."""
    keys = (terms + 1) * np.arange(len(each))[:, None] + levels + 1
    return np.bincount(keys.ravel(), each.ravel(), len(each) * (terms + 1)).reshape(len(each), -1)[:, 1:]
