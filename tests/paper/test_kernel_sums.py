import naive
import numpy as np
import pytest
from helpers import AWKWARD, awkward

from forest_density.paper import kernel_sums
from forest_density.paper.bandwidths import plug_in


@pytest.mark.parametrize("kind", AWKWARD)
def test_bandwidths_follow_the_formula(kind):
    X = awkward(kind)
    np.testing.assert_allclose(np.transpose(plug_in(X)), [naive.bandwidths(column) for column in X.T])


@pytest.mark.parametrize("columns", [1, 2])
@pytest.mark.parametrize(("n", "tolerance"), [(150, 1e-8), (3000, 5e-3)], ids=["exact", "binned"])
@pytest.mark.parametrize("kind", ["normal", "heavy", "zeros", "lumps"])
def test_log_kde_matches_the_sum(kind, n, tolerance, columns):
    X = awkward(kind, n + 200, columns)
    train, points = X[:n], np.vstack([X[n:], [[60.0] * columns], [[0.0, -1e4][-columns:]]])
    h = plug_in(train).h2
    found = kernel_sums.log_kdes(train, h, points, np.arange(columns)[None], binned=n == 3000)[0]
    np.testing.assert_allclose(found, naive.log_kde(train, h, points), 1e-9, tolerance)


def test_long_samples_are_not_summed_for_every_point(monkeypatch, rng):
    terms, original = [], kernel_sums._exact
    monkeypatch.setattr(kernel_sums, "_exact", lambda c, q: terms.append(c.shape[2] * q.shape[2]) or original(c, q))
    train, points = rng.standard_t(4, (2, 40_000, 2))
    kernel_sums.log_kdes(train, plug_in(train).h2, points, np.array([[0, 1]]), binned=True)
    assert 0 < sum(terms) < 1e-2 * 40_000**2
