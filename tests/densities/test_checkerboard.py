"""The law of an edge with a category, judged by contingency tables and by quadrature."""

import numpy as np
import pytest
from scipy import stats
from sklearn.metrics import mutual_info_score

from forest_density.densities.pairs.checkerboard_fit import fit_checkerboard
from forest_density.densities.pairs.laws import Checkerboard
from forest_density.margins.scores.intervals import Intervals


def as_category(codes):
    bounds = stats.norm.ppf(np.append(0, np.bincount(codes).cumsum()) / len(codes))
    return Intervals(bounds[codes], bounds[codes + 1]), bounds


def fitted(first, second):
    a, bounds_a = as_category(first)
    b, bounds_b = as_category(second) if second.dtype.kind == "i" else (Intervals.points(second), None)
    return fit_checkerboard(a, b, bounds_a=bounds_a, bounds_b=bounds_b, safety=0.3 / len(first), groups=None)


def test_two_categories_get_their_contingency_table(rng):
    first, second = np.divmod(rng.choice(20, 40_000, p=rng.dirichlet(np.full(20, 3))), 5)
    table, fit = stats.contingency.crosstab(first, second).count, fitted(first, second)
    np.testing.assert_allclose(fit.law.ratios, table / stats.contingency.expected_freq(table), atol=0.04)
    assert fit.held_out.mean() == pytest.approx(mutual_info_score(first, second), abs=1e-3)


def test_held_out_rows_do_not_vouch_for_themselves(rng):
    first, second = rng.integers(12, size=(2, 400))
    assert mutual_info_score(first, second) > 0.1 > 0.005 > fitted(first, second).held_out.mean()


def test_a_number_gets_each_levels_own_shape(rng):
    levels = rng.integers(3, size=9000)
    laws = stats.norm(np.array([-1, 0, 1.5]), np.array([0.5, 2, 0.7]))
    values = laws.rvs((9000, 3), random_state=rng)[np.arange(9000), levels]
    densities = laws.pdf(values[:, None])
    truth = np.log(densities[np.arange(9000), levels] / densities.mean(axis=1)).mean()
    fit = fitted(levels, stats.norm.ppf(laws.cdf(values[:, None]).mean(axis=1)))
    assert fit.held_out.mean() == pytest.approx(truth, abs=0.02)


def test_the_laws_probabilities_are_integrals_of_its_density(rng):
    bounds_a, bounds_b = np.array([-np.inf, -0.5, 0.8, np.inf]), np.array([-np.inf, -1, 0, 0.4, np.inf])
    law, grid = Checkerboard(bounds_a, bounds_b, rng.gamma(2, size=(3, 4))), np.arange(-6, 6, 0.01) + 0.005
    weights = stats.norm.pdf(grid) * 0.01
    masses = law.ratios[np.ix_(np.digitize(grid, bounds_a) - 1, np.digitize(grid, bounds_b) - 1)] * np.outer(
        weights, weights
    )
    given = masses[(grid > -1.5) & (grid < 0.3)].sum(axis=0)
    given /= given.sum()
    a, b = Intervals(np.array([-1.5]), np.array([0.3])), Intervals(np.array([-0.3]), np.array([1.1]))
    assert np.exp(law.log_given(a, b)) == pytest.approx(given[(grid > -0.3) & (grid < 1.1)].sum(), abs=1e-4)
    np.testing.assert_allclose(law.grid_chances(a, grid)[0], given, atol=1e-6)
    assert law.draw(a[np.zeros(40_000, int)], rng).mean() == pytest.approx(given @ grid, abs=0.02)
