"""The default model's MI, judged by its true value, by Pearson's chi-square and by the analysis of variance."""

import numpy as np
import pandas as pd
import pytest
from helpers import dependence_of
from sklearn.metrics import mutual_info_score


def information_of(first, second):
    return dependence_of(pd.DataFrame({"a": first, "b": second})).summary(np.array([[0, 1]])).information[0]


@pytest.mark.parametrize("rho", [0, 0.3, -0.7, 0.95, 0.995])
def test_a_gaussian_copula(rho, rng):
    x, noise = rng.standard_normal((2, 5000))
    found = information_of(np.exp(x), rho * x + np.sqrt(1 - rho**2) * noise)
    assert found == pytest.approx(-np.log1p(-(rho**2)) / 2, abs=0.01, rel=0.06)


def test_curves_rings_and_shared_spreads(rng):
    x, y, noise = rng.standard_normal((3, 5000))
    angle, spread = rng.uniform(0, 2 * np.pi, 5000), np.exp(noise / 2)
    wave = np.sin(2 * x)
    assert information_of(x, wave + y) == pytest.approx(np.log1p(wave.var()) / 2, rel=0.2)
    assert information_of(np.cos(angle) + 0.1 * x, np.sin(angle) + 0.1 * y) > 0.2
    assert information_of(spread * x, spread * y) > 0.01


def test_two_categories(rng):
    first, second = np.divmod(rng.choice(20, 20_000, p=rng.dirichlet(np.full(20, 5))), 5)
    found = information_of(pd.Categorical(first), pd.Categorical(second))
    assert found == pytest.approx(mutual_info_score(first, second), rel=0.15)


def test_a_category_that_shifts_a_number(rng):
    levels = rng.integers(5, size=5000)
    values = np.array([0, 0.4, -0.3, 0.2, -0.1])[levels] + rng.standard_normal(5000)
    explained = values.var() - sum(values[levels == level].var() * (levels == level).mean() for level in range(5))
    assert information_of(pd.Categorical(levels), values) == pytest.approx(
        -np.log1p(-explained / values.var()) / 2, rel=0.1
    )
