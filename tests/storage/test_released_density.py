"""The densities of formats 1 to 4, built from small made-up records."""

from unittest import mock

import numpy as np
import pytest
from scipy import stats

from forest_density.margins.blocks import Margins
from forest_density.margins.covariates.conditions import Conditions
from forest_density.margins.scores.intervals import Intervals
from forest_density.storage.released.density.normal import log_rectangles
from forest_density.storage.released.density.reading import old_density
from forest_density.support.normal import bounds_of
from forest_density.support.records import Record

SHARES = np.array([0.4, 0.3, 0.29, 0.01])  # of variable 3, a category; variables 0 to 2 and 4 are continuous
BOUNDS = bounds_of(SHARES)
PAIRS = np.array([[0, 1], [2, 0], [0, 3], [3, 4]])
PARTS = FOREST, FURTHER_PARENTS, RESIDUAL_COPULA = range(3)


class MadeUpMargins:
    """What the densities ask of `Margins`."""

    discrete = np.arange(5) == 3
    level_bounds = unordered = {3: BOUNDS}  # noqa: RUF012

    def __len__(self):
        return 5

    def level_chances(self, variable, conditions):
        return SHARES[None]

    def intervals_around(self, variable, scores, conditions):
        if variable != 3:
            return Intervals.points(scores)
        return Intervals.between(BOUNDS)[np.searchsorted(BOUNDS[1:-1], scores)]


def made_up_parts(**changes):
    mixtures = {
        "sizes": [2, 2, 2],
        "weight": [0.9, 0.1] * 3,
        "mean_a": [0.3, 0] * 3,
        "mean_b": [-0.2, 0] * 3,
        "variance_a": [0.6, 1] * 3,
        "variance_b": [0.9, 1] * 3,
        "covariance": [0.5, 0, -0.6, 0, 0.4, 0],
    }
    board = {"a": [0.2], "b": BOUNDS[1:-1], "ratios": [[2, 1, 0.2, 1], [0.3, 1, 2, 1]]}
    further_parents = {
        "weight": 0.2,
        "order": [0, 1, 2, 3, 4],
        "features": [[0, 0], [1, 0], [1, 2], [3, 1]],
        "variables": [2, 3, 3, 4],
        "questions": [-1, 0, 2, -1],
        "intercepts": [0.1, -0.2, 0.3, 0],
        "spreads": [0.6, 1, 0.8, 0.7],
        "fallbacks": [0.05] * 4,
        "sizes": [2, 1, 1, 2],
        "terms": [[1, -1], [0, 2], [1, -1], [2, -1], [1, 3], [2, -1]],
        "coefficients": [0.5, 0.3, 0.8, -0.7, 0.4, 0.5],
    }
    student = {"degrees": 6, "mean": [0.1] * 5, "variances": [0.5] * 5, "loadings": [[0.6], [-0.6]] * 2 + [[0]]}
    record = Record(
        margins={},
        pair_laws=[
            {"kind": "normal mixture", "edges": [0, 1, 3], "laws": mixtures},
            {"kind": "checkerboard", "edges": [2], "laws": {"boards": [board]}},
        ],
        linked=[0, 1, 2, 4],
        residual=[{"weight": 0.1, "degrees": 6, "mean": [0] * 4, "variances": [1] * 4, "loadings": [[0]] * 4}],
        on_residuals=[student | {"weight": 0.3}],
        empty=[False] * 5,
        further_parents=further_parents | changes,
    )
    with mock.patch.object(Margins, "from_record", return_value=MadeUpMargins()):
        return old_density(record, PAIRS, 5).networks


def intervals_of(scores):
    found = [MadeUpMargins().intervals_around(variable, row, None) for variable, row in enumerate(scores)]
    return Intervals(np.array([each.low for each in found]), np.array([each.high for each in found]))


def test_the_forest_has_the_weight_that_the_others_leave():
    assert [weight for weight, _ in made_up_parts()] == pytest.approx([0.4, 0.2, 0.3])


@pytest.mark.parametrize("correlation", [-0.95, 0, 0.4, 0.999])
def test_rectangles_are_those_of_the_bivariate_normal(correlation):
    low = np.array([[-np.inf, -0.5, 0.2], [-np.inf, -0.3, -1]])
    high = np.array([[0.3, 1, np.inf], [0.1, np.inf, 0.5]])
    normal = stats.multivariate_normal(cov=[[1, correlation], [correlation, 1]], seed=0)
    expected = [normal.cdf(upper, lower_limit=lower) for lower, upper in zip(low.T, high.T, strict=True)]
    found = log_rectangles(Intervals(low[:1], high[:1]), Intervals(low[1:], high[1:]), np.array([correlation]))
    assert np.exp(found[0]) == pytest.approx(expected, abs=5e-5)


@pytest.mark.parametrize("variable", range(5))
@pytest.mark.parametrize("part", PARTS)
def test_a_conditional_has_mass_one_and_its_draws_follow_it(part, variable, rng):
    density = made_up_parts()[part][1]
    parents = intervals_of(np.array([[0.7], [-1.1], [0.4], [0.1], [0]]))[density.parents[variable]]
    edges = BOUNDS if variable == 3 else np.linspace(-9, 9, 1801)
    cells = Intervals.between(edges)
    own = cells if variable == 3 else Intervals.points((cells.low + cells.high) / 2)
    logs = density.log_ratio(variable, own, parents[:, np.zeros(len(own), int)], Conditions.none(len(own)))
    cumulative = np.exp(logs + cells.log_mass()).cumsum()
    assert cumulative[-1] == pytest.approx(1, abs=1e-3)

    draws = density.draw(variable, parents[:, np.zeros(4000, int)], Conditions.none(4000), lambda: rng.random(4000))
    assert np.histogram(draws, edges)[0].cumsum() / 4000 == pytest.approx(cumulative, abs=0.03)


def test_the_residual_copula_of_a_narrow_table_is_the_product_of_its_conditionals(rng):
    copula = made_up_parts()[RESIDUAL_COPULA][1]
    rows = Conditions.none(50)
    intervals = intervals_of(2 * rng.standard_normal((5, 50)))
    each = [copula.log_ratio(v, intervals[v], intervals[parents], rows) for v, parents in enumerate(copula.parents)]
    assert copula.log_copula(intervals, rows) == pytest.approx(sum(each))


@pytest.mark.parametrize("part", PARTS)
def test_whole_rows_follow_the_density(part, rng):
    """Under a density q, the mean of p / (p + q) is that of q / (p + q) under p. Here p is independence."""
    density = made_up_parts()[part][1]
    rows = Conditions.none(4000)
    of_own = np.exp(density.log_copula(intervals_of(density.sample(rows, rng)), rows))
    of_independent = np.exp(density.log_copula(intervals_of(rng.standard_normal((5, 4000))), rows))
    assert np.mean(1 / (1 + of_own)) == pytest.approx(np.mean(of_independent / (1 + of_independent)), abs=0.015)


@pytest.mark.parametrize(
    "damage",
    [
        {"weight": 0.7},
        {"order": [0, 2, 1, 3, 4]},
        {"questions": [-1, 0, 0, -1]},
        {"questions": [0, 0, 2, -1]},
        {"fallbacks": [1.5] * 4},
        {"features": [[0, 0], [1, 0], [1, 2], [3, 4]]},
    ],
)
def test_a_damaged_record_is_refused(damage):
    with pytest.raises(ValueError, match="bad"):
        made_up_parts(**damage)
