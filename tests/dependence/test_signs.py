"""The signs of links, judged by Spearman's correlation and by the shapes that made them."""

import numpy as np
import pytest
from helpers import dependence_of
from scipy import stats

KINDS = {
    "continuous": lambda values, rng: values,
    "gaps": lambda values, rng: np.where(rng.random(values.shape) < 0.2, np.nan, values),
    "ties": lambda values, rng: np.rint(2 * values / values.std(axis=0)),
}


def signs_with_the_first(values):
    pairs = np.column_stack([np.zeros(values.shape[1] - 1, int), np.arange(1, values.shape[1])])
    return dependence_of(values).summary(pairs).signs


@pytest.mark.parametrize("kind", KINDS)
def test_a_straight_link_has_spearmans_sign_where_that_is_clear(kind, rng):
    x = rng.standard_normal((500, 1))
    values = KINDS[kind](np.hstack([x, x * np.linspace(-0.5, 0.5, 150) + rng.standard_normal((500, 150))]), rng)
    tests = [stats.spearmanr(values[:, 0], column, nan_policy="omit") for column in values.T[1:]]
    (correlations, chances), signs = np.transpose(tests), signs_with_the_first(values)
    assert (chances < 1e-3).sum() > 60 and (chances > 0.2).sum() > 10
    np.testing.assert_array_equal(signs[chances < 1e-3], np.sign(correlations[chances < 1e-3]))
    assert not signs[chances > 0.2].any()


@pytest.mark.parametrize("kind", KINDS)
def test_a_link_that_turns_back_has_no_sign_whatever_its_correlation(kind, rng):
    x = rng.standard_normal(2000)
    shapes = np.column_stack([np.tanh(3 * x), -np.maximum(x, 0), np.abs(x + 0.4), np.sin(3 * x) + 0.3 * x])
    values = KINDS[kind](np.column_stack([x, shapes + 0.2 * rng.standard_normal(shapes.shape)]), rng)
    assert abs(stats.spearmanr(values[:, 0], values[:, 3], nan_policy="omit").statistic) > 0.3
    assert signs_with_the_first(values).tolist() == [1, -1, 0, 0]
