"""Tables of states, against the grids that they stand in for and against sums over all rows."""

import itertools
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from helpers import with_every_part, with_one_part

from forest_density import ForestDensity
from forest_density.densities.finite.tables import MOST_STATES


def genotypes(rows, seed):
    """Two haplotypes, each with a factor and a variable of two parents."""
    z = np.random.default_rng(seed).standard_normal((6, 2, rows))
    z[2], z[3] = 0.6 * (z[0] + z[1]) + 0.5 * z[2], 0.8 * z[0] + 0.6 * z[3]
    table = pd.DataFrame((z[:5] + 0.5 * z[5] < -0.3).sum(axis=1).T, columns=list("abcde")).astype(float)
    return table.assign(c=pd.Categorical(table["c"].map({0: "TT", 1: "AT", 2: "AA"})))


@pytest.fixture(scope="module")
def model():
    with with_every_part():
        return ForestDensity().fit(genotypes(3000, 0))


def on_grids():
    return mock.patch("forest_density.densities.finite.tables.MOST_STATES", 0)


@pytest.mark.parametrize("part", ["forest", "parents", "student"])
def test_imputing_gives_what_the_grids_give(model, part, rng):
    rows = genotypes(150, 1)
    holed, fast = rows.mask(rng.random(rows.shape) < 0.3), with_one_part(model, part)
    holed.loc[0, ["a", "b"]] = 17, np.nan  # no state, so this row is left to the grids
    with on_grids():
        literal = with_one_part(model, part).impute(holed)
    found = fast.impute(holed)
    assert fast._fitted.density.finite_tables is not None
    np.testing.assert_allclose(found.drop(columns="c"), literal.drop(columns="c"), atol=0.03)
    assert (found["c"] == literal["c"]).mean() > 0.98


@pytest.mark.parametrize("part", ["forest", "parents"])
def test_rows_are_drawn_as_often_as_their_scores_say(model, part):
    levels, one = [0.0, 1.0, 2.0], with_one_part(model, part)
    every = pd.DataFrame(itertools.product(levels, levels, ["AA", "AT", "TT"], levels, levels), columns=list("abcde"))
    drawn = one.sample(100_000).astype({"c": str}).value_counts()
    counts = drawn.reindex(pd.MultiIndex.from_frame(every), fill_value=0).to_numpy()
    expected = 100_000 * np.exp(one.score_samples(every))
    assert counts.sum() == 100_000 and (np.abs(counts - expected) < 4.5 * np.sqrt(expected + 2)).all()


def test_draws_of_the_student_law_are_those_of_the_grids(model):
    def moments(drawn):
        numbers = pd.get_dummies(drawn, dtype=float)
        return np.append(numbers.mean(), numbers.corr())

    with on_grids():
        literal = with_one_part(model, "student").sample(40_000)
    np.testing.assert_allclose(moments(with_one_part(model, "student").sample(40_000)), moments(literal), atol=0.025)


@pytest.mark.parametrize(("levels", "is_finite"), [(MOST_STATES - 2, True), (MOST_STATES - 1, False)])
def test_both_sides_of_the_limit_impute_the_conditional_mean(levels, is_finite, rng):
    a = rng.integers(levels, size=4000)
    table = pd.DataFrame({"a": a, "b": rng.binomial(4, (a + 1) / (levels + 1))}, dtype=float)
    fitted, given = ForestDensity().fit(table), np.arange(1.0, levels - 1)
    filled = fitted.impute(pd.DataFrame({"a": given, "b": np.nan}))
    assert (fitted._fitted.density.finite_tables is not None) == is_finite
    np.testing.assert_allclose(filled["b"], 4 * (given + 1) / (levels + 1), atol=0.15)
