"""MI with a category, judged by Pearson's chi-square and by the analysis of variance."""

import numpy as np
import pandas as pd
import pytest
from helpers import training_of
from scipy import stats

from forest_density.fitting.scored import score_rows


def information_of(table):
    training = training_of(table)
    information = score_rows(training).information(None, training.settings)
    return information.of_pairs(np.array([[0, 1]])).weights[0] - information.null, information.attenuation


def test_two_categories(rng):
    first, second = np.divmod(rng.choice(20, 20_000, p=rng.dirichlet(np.full(20, 2))), 5)
    test = stats.chi2_contingency(stats.contingency.crosstab(first, second).count)
    found, _ = information_of(pd.DataFrame({"a": first, "b": second}).astype("category"))
    assert found == pytest.approx(np.log1p((test.statistic - test.dof) / 20_000) / 2, rel=0.01)


def test_a_category_that_shifts_a_number(rng):
    levels = rng.integers(5, size=5000)
    values = np.array([0, 0.4, -0.3, 0.2, -0.1])[levels] + rng.standard_normal(5000)
    explained = values.var() - sum(values[levels == level].var() * (levels == level).mean() for level in range(5))
    found, attenuation = information_of(pd.DataFrame({"a": pd.Categorical(levels), "b": values}))
    assert found == pytest.approx(-np.log1p(-attenuation * explained / values.var()) / 2, rel=0.1)
