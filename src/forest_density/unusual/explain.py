"""Explaining rows: their surprise, the value to blame, and what the rest of the row would expect there.

Suspects are ranked in closed form. With c_k a row's copula density under the regressions or under the factors, and r_k
a value's density given the rest over that given nothing, its ratio under their even mixture is
sum(c_k) / sum(c_k / r_k). In a surprising row, the sampler then hides each of the first few suspects in turn.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import logsumexp, softmax

from forest_density.density.copula import CopulaDensity
from forest_density.density.mixture.model import Mixture
from forest_density.margins.covariates.conditions import Conditions
from forest_density.margins.scores.codes import GAP, intervals_of
from forest_density.margins.scores.table import ScoreTable
from forest_density.support.compiled import jit_in_place
from forest_density.support.parallel import batches, thread_map
from forest_density.tables.sparse import dense
from forest_density.unusual.surprise import Baseline, Explanation, typical_copulas
from forest_density.unusual.value_fits import credit_of, given_neighbours, under_factors

BLAMED_SHARE = 0.75  # of the remoteness. A wrong value may be any value, which is more spread out than the right ones.
TRIED_ABOVE = 1.5  # the surprise from which a row's suspects are tried
VALUES_AT_ONCE = 2**21  # each takes about twenty numbers
EXPECTED_ROWS = 2**15  # of a sparse table, at a time
GRID = np.linspace(-4, 4, 33)  # of normal scores, over which an expected value is taken


def explain_rows(
    density: CopulaDensity,
    values: np.ndarray,
    conditions: Conditions,
    baseline: Baseline,
    n_jobs: int | None,
    held_out: np.ndarray | None = None,
) -> Explanation:
    """If these are the fitted rows, `held_out` is that of their `CopulaFit`."""
    parts, fitted = [], None if held_out is None else len(values)
    if baseline.by_forest_alone:
        density = replace(
            density, networks=[density.networks[0]._replace(weight=1.0)], mixture=Mixture.empty(density.margins)
        )
    for rows in batches(len(values), VALUES_AT_ONCE // values.shape[1]):
        copulas = None if held_out is None else held_out[:, rows]
        parts.append(_explain(density, values[rows], conditions[rows], baseline, copulas, fitted, n_jobs))
    return Explanation.join(parts)


def _explain(
    whole: CopulaDensity,
    values: np.ndarray,
    conditions: Conditions,
    baseline: Baseline,
    copulas: np.ndarray | None,
    fitted: int | None,
    n_jobs: int | None,
) -> Explanation:
    density, rows = whole.for_explaining, np.arange(len(values))
    scores, network = density.margins.score_table(values, conditions)[0], density.networks[0].conditionals
    intervals, mixture = scores.intervals(), density.mixture
    if copulas is None:
        copulas = whole.log_copulas(intervals, conditions, n_jobs)
    remoteness = baseline.remoteness(slice(0, len(scores)), scores, values, fitted)
    surprise = baseline.surprise(
        np.nansum(remoteness - baseline.usual[:, None], axis=0), (~intervals.gaps).sum(axis=0), copulas
    )

    terms, linear = network.log_ratios(intervals, conditions), density.linear(network, conditions)
    of_parts, ratios = [terms.sum(axis=0)], [credit_of(linear) @ terms]
    if mixture.components:
        of_factors = under_factors(mixture, intervals, conditions)
        of_parts, ratios = [*of_parts, of_factors.copulas], [*ratios, of_factors.log_ratios]
    without_value = np.array(of_parts)[:, None] - ratios
    blame = np.nan_to_num(BLAMED_SHARE * remoteness + logsumexp(without_value, axis=0), nan=-np.inf)
    blamed = blame.argmax(axis=0)
    expected = _mean_values(density, blamed, given_neighbours(linear, scores, blamed, rows), conditions)
    if mixture.components:
        share = softmax(without_value[:, blamed, rows], axis=0)[1]
        normals = np.array([of_factors.means[blamed, rows], of_factors.spreads[blamed, rows]])
        expected += share * (_mean_values(density, blamed, normals, conditions) - expected)

    tried = np.flatnonzero((surprise > TRIED_ABOVE) & (baseline.suspects > 0))
    if baseline.suspects > 1 and len(tried):
        suspects = np.argsort(-blame[:, tried], axis=0, kind="stable")[: baseline.suspects]
        holed = (density.margins.intervals(_hidden(values[tried], each), conditions[tried])[0] for each in suspects)
        blame = BLAMED_SHARE * remoteness[suspects, tried] + [
            density.log_copula(each, conditions[tried], n_jobs) for each in holed
        ]
        blamed[tried] = suspects[np.nan_to_num(blame, nan=-np.inf).argmax(axis=0), np.arange(len(tried))]
    tried = np.union1d(tried, np.flatnonzero(np.isin(blamed, list(density.level_counts))))
    expected[tried] = _imputed(density, values, conditions, blamed, tried, n_jobs)
    return Explanation.of(surprise, np.where(intervals.gaps.all(axis=0), -1, blamed), values, expected)


def _imputed(
    density: CopulaDensity,
    values: Any,
    conditions: Conditions,
    variables: np.ndarray,
    rows: np.ndarray,
    n_jobs: int | None,
) -> np.ndarray:
    """For each of these `rows`, its one of the `variables`, given the rest."""
    filled = density.impute(_hidden(dense(values[rows]), variables[rows]), conditions[rows], n_jobs)
    return filled[np.arange(len(rows)), variables[rows]]


def _hidden(values: np.ndarray, variables: np.ndarray) -> np.ndarray:
    return np.where(np.arange(values.shape[1]) == variables[:, None], np.nan, values)


def _mean_values(
    density: CopulaDensity, variables: np.ndarray, normals: np.ndarray, conditions: Conditions
) -> np.ndarray:
    """Of one of the `variables` in each row, if its score has the mean and the spread in `normals` (2, rows)."""
    means, spreads = np.nan_to_num(normals)[..., None]
    return density.margins.quantiles_by_row(variables, means + spreads * GRID, conditions) @ softmax(-(GRID**2) / 2)


def explain_sparse(
    forest: CopulaDensity, scores: ScoreTable, values: Any, conditions: Conditions, n_jobs: int | None
) -> tuple[Baseline, Explanation, np.ndarray]:
    """For a table of counts that is too large to be dense, by the `forest` alone and a few variables at a time. A
    value is judged given its parent, with both intervals rounded. Also returns each row's log copula density."""
    (d, n), network, codes = (len(scores), scores.rows), forest.networks[0].conditionals, scores.codes
    baseline = Baseline.of(forest.margins, values, conditions, np.zeros(2), suspects=0)._replace(by_forest_alone=True)

    def log_ratios(child: int) -> np.ndarray:
        if not len(network.parents[child]):
            return np.zeros(n)
        family = np.append(child, network.parents[child])
        if scores.unordered[family].any():  # whose levels cannot be told from rounded intervals
            both, some, which = scores.intervals(family), conditions, np.arange(n)
        else:
            (first, second), width = codes.by_row(family).astype(np.intp), codes.counts_of(family)[1]
            numbers = np.bincount(pairs := first * width + second)
            kinds = codes.kinds[codes.starts[family, None] + np.divmod(np.flatnonzero(numbers), width)]
            both = intervals_of(kinds).map(lambda ends: np.where(kinds == GAP, np.nan, ends))
            some, which = conditions[np.zeros(kinds.shape[1], int)], ((numbers > 0).cumsum() - 1)[pairs]
        found = network.log_ratio(child, both[0], network.as_parent(family[1], both[1], some)[None], some)
        return np.where(both.gaps.any(axis=0), 0, found)[which]

    def survey(part: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        sums, most, blamed = np.zeros((3, n)), np.full(n, -np.inf), np.full(n, -1)
        for variable in range(part.start, part.stop):
            remoteness, fits = (
                baseline.remoteness(slice(variable, variable + 1), scores, values)[0],
                log_ratios(variable),
            )
            _add_variable(variable, remoteness, baseline.usual[variable], fits, sums, most, blamed)
        return sums, most, blamed

    sums, most, blamed = np.zeros((3, n)), np.full(n, -np.inf), np.full(n, -1)
    for more, blame, variables in thread_map(survey, batches(d, 128), n_jobs, "Rows"):
        sums, blamed, most = sums + more, np.where(blame > most, variables, blamed), np.maximum(most, blame)
    excess, present, copulas = sums
    baseline = baseline._replace(typical=typical_copulas(np.array([copulas] * 2), present / d))
    linear, expected = forest.linear(network, conditions), np.empty(n)
    for part in batches(n, EXPECTED_ROWS):
        variables = np.maximum(blamed[part], 0)
        normals = given_neighbours(linear, scores, variables, np.arange(n)[part])
        expected[part] = _mean_values(forest, variables, normals, conditions[part])
    of_categories = np.flatnonzero(np.isin(blamed, list(forest.level_counts)))
    for part in batches(len(of_categories), VALUES_AT_ONCE // d):
        expected[of_categories[part]] = _imputed(forest, values, conditions, blamed, of_categories[part], n_jobs)
    return baseline, Explanation.of(baseline.surprise(excess, present, copulas), blamed, values, expected), copulas


@jit_in_place
def _add_variable(
    variable: int,
    remoteness: np.ndarray,
    usual: float,
    fits: np.ndarray,
    sums: np.ndarray,
    most: np.ndarray,
    blamed: np.ndarray,
) -> None:
    for s in range(len(fits)):
        seen, blame = remoteness[s] == remoteness[s], BLAMED_SHARE * remoteness[s] - fits[s]
        sums[0, s] += remoteness[s] - usual if seen else 0.0
        sums[1, s] += seen
        sums[2, s] += fits[s]
        blamed[s] = variable if blame > most[s] else blamed[s]
        most[s] = blame if blame > most[s] else most[s]
