import numpy as np
import pytest
from forest_density.kde import mixtures
from forest_density.kde.pairs import fit_pair
from scipy.stats import multivariate_normal, norm

MIXTURE = np.array([[0.3, -1, 0.5, 0.6, 0.4, 0.3], [0.7, 0.8, -0.2, 1.2, 0.9, -0.5]])


def literal_terms(points):
    return np.array([w * multivariate_normal([a, b], [[va, c], [c, vb]]).pdf(points) for w, a, b, va, vb, c in MIXTURE])


def test_conditional_matches_scipy(rng):
    points = 3 * rng.standard_normal((50, 2))
    margin = sum(w * norm.pdf(points[:, 0], a, np.sqrt(va)) for w, a, _, va, _, _ in MIXTURE)
    np.testing.assert_allclose(
        mixtures.log_conditional(MIXTURE, *points.T), np.log(literal_terms(points).sum(axis=0) / margin)
    )


def test_one_step_of_em_matches_the_formulas(rng):
    points, fitted, prior = rng.standard_normal((80, 2)), MIXTURE.copy(), np.array([1, 0, 0, 0.5, 0.5, 0.1])
    mixtures.improve(fitted, *points.T.copy(), prior, 1)
    terms = literal_terms(points)
    for component, share in zip(fitted, terms / terms.sum(axis=0), strict=True):
        scatter = share.sum() * np.cov(points.T, aweights=share, ddof=0)
        covariance = (scatter[[0, 1, 0], [0, 1, 1]] + 3 * prior[3:]) / (share.sum() + 3) + [5e-5, 5e-5, 0]
        expected = [(share.sum() + 0.1) / 80.2, *np.average(points, axis=0, weights=share), *covariance]
        np.testing.assert_allclose(component, expected, atol=1e-8)


def test_gaussian_pairs_stay_gaussian_and_curved_ones_do_not(rng):
    a, noise = rng.standard_normal((2, 6000))
    b = 0.7 * a + np.sqrt(0.51) * noise
    fit = fit_pair(a[:800], b[:800])
    loss = norm.logpdf(b, 0.7 * a, np.sqrt(0.51)) - mixtures.log_conditional(fit.mixture, a, b)
    assert fit.mixture[:, 0].sum() == pytest.approx(1)
    assert loss[800:].mean() < 0.01
    curved = norm.ppf(((np.cos(2 * a) + 0.3 * noise).argsort().argsort() + 1) / 6001)
    assert fit_pair(a[:800], curved[:800]).evidence > 0.5 * 800
    assert fit_pair(a[:800], noise[:800]).evidence < 3
