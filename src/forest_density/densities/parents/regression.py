"""The regression of one residual on features of earlier variables, with its terms chosen greedily.

In terms of the sharpness t = 1 / spread and the slopes b = coefficients / spread, a residual from l to h has

    log P = log( Phi(t h - b.x) - Phi(t l - b.x) ),      or for a point   log t + log phi(t l - b.x).

That is concave in (t, b), so Newton's method finds its peak. It is a probit regression for a yes or no, and a linear
one for points. A row counts by its chance of not having fallen back on the forest, as in EM, so outliers do no harm.

Each round gives every candidate term a score test. It adds those that pass, the best first, and fits again.
"""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from forest_density.densities.parents.residuals import ONE, Regression, log_moved
from forest_density.margins.scores.intervals import FARTHEST_SCORE, Intervals
from forest_density.support.compiled import fast_exp, jit_in_place, truncated_normal

# The first five were chosen on generated tables, where half or twice their size did about as well.
COEFFICIENT_SCALE = 0.4  # of Cauchy's law, which is a coefficient's prior
MARGIN = 2.0  # by which a term's chi-square must pass twice the log of the odds against it
CURVE_ODDS = 9  # against a curved feature, beside a straight one
PRODUCT_ODDS = 3  # against all the products, beside all the straight features
MULTIPLIED_FEATURES = 12  # the first that are chosen, whose products are candidates
MOST_TERMS = 64  # the time grows with their square
ROWS_A_TERM = 10  # at least
MOST_ROUNDS = 10
TRIED_TOGETHER = 16  # candidates in one round
MOST_NEWTON_STEPS = 12
SETTLED = 0.25  # nats that another of Newton's steps would gain
FITTING_FALLBACK = 0.002  # the law's own is chosen afterwards, on held-out rows
ROUNDING = 1e-5  # of a sum in single precision
LEAST_SPREAD = 0.01
SHARPNESS_ROWS = 2.0  # imagined rows with a spread of one
NARROW = 0.1  # spreads; the derivatives of a narrower interval would cancel, and are taken as a point's

Term = tuple[int, int]  # two of the candidates, or one and `ONE`
Equations = tuple[np.ndarray, np.ndarray]  # a gradient and an information matrix


class Candidates(NamedTuple):
    """Features that may enter: their `values` (features, rows), `numbers` in the table, and `variables`. `log_odds` are
    against each, and `design_effects` divide its chi-square. The one `given` is the forest's parent, or is None."""

    values: np.ndarray
    numbers: np.ndarray
    variables: np.ndarray
    log_odds: np.ndarray
    design_effects: np.ndarray
    given: int | None


class Sample(NamedTuple):
    """The `residuals` (rows,) and how many rows each stands for, none at a gap. The `folds` are runs of them."""

    variable: int
    question: int
    residuals: Intervals
    counts: np.ndarray
    folds: list[slice]
    has_gaps: bool  # among the features


class RegressionFit(NamedTuple):
    """`held_out` (rows,) is each row's log ratio under a fit without its fold. The terms were chosen on all the rows,
    which flatters the sum of those by about the `optimism`."""

    regression: Regression
    held_out: np.ndarray
    optimism: float


class _Derivatives(NamedTuple):
    """Each row's first derivatives of log P, by b.x and by t, and its second ones with their signs changed."""

    by_mean: np.ndarray
    by_sharpness: np.ndarray
    mean_mean: np.ndarray
    mean_sharpness: np.ndarray
    sharpness_sharpness: np.ndarray


class _Fit:
    """`parameters` are the sharpness, and then a slope for each of the `columns` (1 + terms, rows), ones first."""

    def __init__(self, sample: Sample) -> None:
        self.sample, residuals = sample, sample.residuals
        ends = (np.clip(np.nan_to_num(end), -FARTHEST_SCORE, FARTHEST_SCORE) for end in (residuals.low, residuals.high))
        self._low, self._high = ends
        self._log_masses = Intervals(self._low, self._high).log_mass()
        self.columns, self.parameters = np.ones((1, len(sample.counts)), np.float32), np.array([1.0, 0.0])
        self._evaluate()

    def add(self, columns: np.ndarray) -> None:
        self.columns = np.vstack([self.columns, columns])
        self.parameters = np.append(self.parameters, np.zeros(len(columns)))

    def _shrinkage(self, slopes: np.ndarray) -> np.ndarray:
        """A term is zero where a feature is missing. Its variance there widens the row's spread, by one over this."""
        if not self.sample.has_gaps:
            return np.ones(self.columns.shape[1])
        missing = self.columns == 0
        variances = np.vecdot(self.columns, self.columns) / np.maximum((~missing).sum(axis=1), 1)
        return (1 + (slopes**2 * variances).astype(np.float32) @ missing).astype(float) ** -0.5

    def _evaluate(self, shrinkage: np.ndarray | None = None) -> None:
        """Find the `derivatives` and the `log_likelihood`, at the parameters."""
        sharpness, slopes = self.parameters[0], self.parameters[1:]
        self.shrinkage = self._shrinkage(slopes) if shrinkage is None else shrinkage
        self.derivatives = _Derivatives(*np.empty((5, self.columns.shape[1]), np.float32))
        rows = self._low, self._high, self._log_masses, self.sample.counts, self.shrinkage
        means = slopes.astype(np.float32) @ self.columns
        self.log_likelihood = _differentiate(rows, means, sharpness, self.derivatives)

    def precisions(self, slopes: np.ndarray) -> np.ndarray:
        """Of a normal prior that stands in for Cauchy's near these slopes. Its tails let a rule be learnt in full."""
        return 2 / ((COEFFICIENT_SCALE * max(self.parameters[0], 1)) ** 2 + slopes**2)

    def equations(self, rows: slice = slice(None)) -> Equations:
        """The gradient and the information that these rows give."""
        columns, each = self.columns[:, rows], _Derivatives(*(field[rows] for field in self.derivatives))
        information = np.empty((len(self.parameters), len(self.parameters)))
        information[0, 0] = each.sharpness_sharpness.sum(dtype=float)
        information[0, 1:] = information[1:, 0] = columns @ each.mean_sharpness
        information[1:, 1:] = (columns * each.mean_mean) @ columns.T
        return np.append(each.by_sharpness.sum(dtype=float), columns @ each.by_mean), information

    def posterior_equations(self) -> Equations:
        (gradient, information), sharpness = self.equations(), self.parameters[0]
        gradient[0] += SHARPNESS_ROWS * (1 / sharpness - 1)
        precisions = np.append(SHARPNESS_ROWS / sharpness**2, self.precisions(self.parameters[1:]))
        gradient[1:] -= precisions[1:] * self.parameters[1:]
        # Single precision could leave collinear terms with an information below zero.
        return gradient, information + np.diag(precisions + ROUNDING * information.diagonal())

    def _log_posterior(self, precisions: np.ndarray) -> float:
        sharpness, slopes = self.parameters[0], self.parameters[1:]
        log_prior = SHARPNESS_ROWS * (np.log(sharpness) - sharpness) - precisions @ slopes**2 / 2
        return self.log_likelihood + log_prior

    def settle(self) -> Equations:
        """Newton's method, which halves a step that loses. Returns the `posterior_equations` at its end."""
        for _ in range(MOST_NEWTON_STEPS):
            gradient, information = self.posterior_equations()
            step, start = np.linalg.solve(information, gradient), self.parameters
            precisions = self.precisions(start[1:])
            if step @ gradient / 2 < SETTLED:
                return gradient, information
            before, step = self._log_posterior(precisions), step / max(1, -2 * step[0] / start[0])
            for halvings in range(4):
                self.parameters = start + step / 2**halvings
                self.parameters /= max(1, self.parameters[0] * LEAST_SPREAD)
                self._evaluate(self.shrinkage)
                if self._log_posterior(precisions) > before:
                    break
            else:
                self.parameters = start
                self._evaluate()
                break
            if self.sample.has_gaps:
                self._evaluate()
        return self.posterior_equations()

    def held_out_logs(self, gradient: np.ndarray, information: np.ndarray) -> np.ndarray:
        """`log_moved` of each row, after one of Newton's steps towards the fit without its fold."""
        means, spreads = np.empty((2, self.columns.shape[1]))
        for fold in self.sample.folds:
            own_gradient, own_information = self.equations(fold)
            without = self.parameters + np.linalg.solve(information - own_information, gradient - own_gradient)
            sharpness = max(without[0], self.parameters[0] / 2)
            means[fold], spreads[fold] = without[1:] @ self.columns[:, fold] / sharpness, 1 / sharpness
        return log_moved(self.sample.residuals, means, spreads / self.shrinkage)


def fit_regression(sample: Sample, candidates: Candidates) -> RegressionFit | None:
    """None if no term passes."""
    terms = [] if candidates.given is None else [(candidates.given, ONE)]
    fit, given, optimism = _Fit(sample), len(terms), 0.0
    fit.add(_columns(candidates, terms))
    equations, most_terms = fit.posterior_equations(), min(MOST_TERMS, int(sample.counts.sum() // ROWS_A_TERM))
    for _ in range(MOST_ROUNDS):
        if len(terms) >= most_terms or not (passed := _passing(fit, equations, candidates, terms)):
            break
        new, optimisms = zip(*passed[: most_terms - len(terms)], strict=True)
        terms, optimism = [*terms, *new], optimism + sum(optimisms)
        fit.add(_columns(candidates, new))
        equations = fit.settle()
    if len(terms) == given:
        return None
    logs, spread = fit.held_out_logs(*equations), 1 / fit.parameters[0]
    regression = Regression(
        variable=sample.variable,
        question=sample.question,
        intercept=spread * fit.parameters[1],
        spread=spread,
        fallback=_fallback(logs, sample.counts),
        terms=np.append(candidates.numbers, ONE)[np.array(terms)],
        coefficients=spread * fit.parameters[2:],
    )
    return RegressionFit(regression, regression.with_fallback(logs), optimism)


def _columns(candidates: Candidates, terms: Sequence[Term]) -> np.ndarray:
    firsts, seconds = np.reshape(terms, (-1, 2)).T.astype(int)
    columns = candidates.values[firsts]
    columns[seconds != ONE] *= candidates.values[seconds[seconds != ONE]]
    return columns


def _passing(fit: _Fit, equations: Equations, candidates: Candidates, terms: list[Term]) -> list[tuple[Term, float]]:
    """The new terms that pass, the best first, each with its optimism."""
    singles, owners = [first for first, second in terms if second == ONE], candidates.variables
    products = [(a, b) for a, b in combinations(singles[:MULTIPLIED_FEATURES], 2) if owners[a] != owners[b]]
    product_odds = np.log(PRODUCT_ODDS * max(len(products), 1))
    products = [product for product in products if product not in terms]
    thresholds = 2 * np.append(candidates.log_odds, np.full(len(products), product_odds)) + MARGIN
    of_products = candidates.design_effects[np.reshape(products, (-1, 2)).astype(int)].max(axis=1)
    design_effects = np.append(candidates.design_effects, of_products)

    # Each candidate's score and its variance, given the parameters that are in the fit.
    each, (gradient, information) = fit.derivatives, equations
    blocks = candidates.values, _columns(candidates, products)
    weights = np.vstack([each.by_mean, each.mean_sharpness, fit.columns * each.mean_mean])
    sums = np.hstack([weights @ block.T for block in blocks])
    alone = np.concatenate([_weighted_squares(block, each.mean_mean) for block in blocks])
    alone += fit.precisions(np.zeros(1))
    slopes = np.linalg.inv(information) @ sums[1:]
    scores = sums[0] - gradient @ slopes
    variances = np.maximum(alone - np.vecdot(sums[1:].T, slopes.T), 0) + ROUNDING * alone
    scores[singles] = 0
    excess = scores**2 / variances / design_effects - thresholds
    if excess.max() <= 0:
        return []

    # The best few are taken in turn, each given those before it.
    tried = np.argsort(-excess, kind="stable")[:TRIED_TOGETHER]
    named = [(at, ONE) if at < len(owners) else products[at - len(owners)] for at in tried.tolist()]
    columns, scores, passed = _columns(candidates, named), scores[tried], list[tuple[Term, float]]()
    covariances = (columns * each.mean_mean) @ columns.T - sums[1:, tried].T @ slopes[:, tried]
    np.fill_diagonal(covariances, variances[tried])
    while True:
        left = np.maximum(covariances.diagonal(), ROUNDING * alone[tried])
        excess = scores**2 / left / design_effects[tried] - thresholds[tried]
        if excess[best := int(excess.argmax())] <= 0:
            return passed
        # A term of noise flatters the fit by about its threshold. The farther beyond that, the less likely it is one.
        passed.append((named[best], (thresholds * design_effects)[tried[best]] * np.exp(-excess[best] / 2)))
        on_best = covariances[best] / left[best]
        scores, covariances = scores - on_best * scores[best], covariances - np.outer(on_best, covariances[best])
        scores[best] = 0


def _fallback(logs: np.ndarray, counts: np.ndarray) -> float:
    """The share that the forest gets, by the held-out rows. It is at least that of half a row."""
    shares = np.geomspace(0.5 / counts.sum(), 0.7, 12)
    totals = np.log(shares[:, None] + np.outer(1 - shares, np.exp(np.minimum(logs, 50)))) @ counts
    return float(shares[totals.argmax()])


def _weighted_squares(columns: np.ndarray, weights: np.ndarray) -> np.ndarray:
    sums = np.empty(len(columns))
    _add_squares(columns, weights, sums)
    return sums


@jit_in_place
def _add_squares(columns: np.ndarray, weights: np.ndarray, sums: np.ndarray) -> None:
    for at in range(len(columns)):
        column, total = columns[at], np.float32(0)
        for s in range(len(weights)):
            total += weights[s] * column[s] * column[s]
        sums[at] = total


@jit_in_place
def _differentiate(rows: tuple[np.ndarray, ...], means: np.ndarray, sharpness: float, found: _Derivatives) -> float:
    """Returns the sum of the log ratios."""
    lows, highs, log_masses, counts, shrinkages = rows
    total, log_sharpness, fallback = 0.0, math.log(sharpness), FITTING_FALLBACK
    for s in range(len(means)):
        shrinkage = shrinkages[s]
        low, high = shrinkage * lows[s], shrinkage * highs[s]
        start, stop = sharpness * low - shrinkage * means[s], sharpness * high - shrinkage * means[s]
        if low < high:
            log_chance = truncated_normal(start, stop)[0]
        else:
            log_chance = log_sharpness - 0.5 * (start * start + math.log(2 * math.pi))
            log_chance += math.log(shrinkage) if shrinkage < 1 else 0.0
        if stop - start < NARROW:
            middle, by_mean = (low + high) / 2, (start + stop) / 2
            by_sharpness, mean_mean = 1 / sharpness - by_mean * middle, 1.0
            mean_sharpness, sharpness_sharpness = -middle, middle * middle + 1 / (sharpness * sharpness)
        else:
            level = -log_chance - 0.5 * math.log(2 * math.pi)
            at_start, at_stop = fast_exp(level - 0.5 * start * start), fast_exp(level - 0.5 * stop * stop)
            by_mean, by_sharpness = at_start - at_stop, at_stop * high - at_start * low
            first, second, both = at_start * (at_start - start), at_stop * (at_stop + stop), -at_start * at_stop
            mean_mean = max(first + 2 * both + second, 0.0)
            mean_sharpness = -(low * (first + both) + high * (both + second))
            sharpness_sharpness = low * low * first + 2 * low * high * both + high * high * second
        moved = (1 - fallback) * fast_exp(log_chance - log_masses[s])
        weight = counts[s] * moved / (moved + fallback)
        total += counts[s] * math.log(moved + fallback)
        weight = weight if weight > 1e-12 else 0.0  # a subnormal number would slow the products down
        found.by_mean[s], found.by_sharpness[s] = weight * shrinkage * by_mean, weight * by_sharpness
        found.mean_mean[s] = weight * shrinkage * shrinkage * mean_mean + 1e-20
        found.mean_sharpness[s] = weight * shrinkage * mean_sharpness
        found.sharpness_sharpness[s] = weight * sharpness_sharpness
    return total
