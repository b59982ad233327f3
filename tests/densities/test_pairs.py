import numpy as np
import pytest
from helpers import pair_laws
from scipy.stats import multivariate_normal, norm

from forest_density.densities.pairs import em, mixture
from forest_density.densities.pairs.fit import fit_pairs
from forest_density.densities.pairs.gaussian import draw_within
from forest_density.densities.pairs.laws import Checkerboard, NormalMixture, logs_given_grid
from forest_density.densities.pairs.mixture_fit import BASE_PRIOR, PairOptions, fit_mixtures
from forest_density.densities.pairs.rectangles import log_laws
from forest_density.densities.pairs.samples import sample_of_codes
from forest_density.margins.scores.intervals import Intervals
from forest_density.margins.scores.table import empirical_scores

MIXTURE = np.array([[0.3, -1, 0.5, 0.6, 0.4, 0.3], [0.7, 0.8, -0.2, 1.2, 0.9, -0.5]])


def records(table):
    return table.copy().ravel().view(mixture.COMPONENT)


def literal_terms(points):
    return np.array([w * multivariate_normal([a, b], [[va, c], [c, vb]]).pdf(points) for w, a, b, va, vb, c in MIXTURE])


def test_conditional_matches_scipy(rng):
    points = 3 * rng.standard_normal((50, 2))
    margin = sum(w * norm.pdf(points[:, 0], a, np.sqrt(va)) for w, a, _, va, _, _ in MIXTURE)
    np.testing.assert_allclose(
        mixture.log_conditional(records(MIXTURE), *points.T), np.log(literal_terms(points).sum(axis=0) / margin)
    )


def test_one_step_of_em_matches_the_formulas(rng):
    points, fitted, prior = rng.standard_normal((80, 2)), records(MIXTURE), np.array([1, 0, 0, 0.5, 0.5, 0.1])
    rows = em.Rows(*(field[None].astype(np.float32) for field in (*points.T, np.ones(80))))
    em.improve(fitted[None], rows, records(prior), 1, np.zeros((1, 3)))
    terms = literal_terms(points)
    for component, share in zip(fitted, terms / terms.sum(axis=0), strict=True):
        scatter = share.sum() * np.cov(points.T, aweights=share, ddof=0)
        covariance = (scatter[[0, 1, 0], [0, 1, 1]] + 3 * prior[3:]) / (share.sum() + 3) + [5e-5, 5e-5, 0]
        expected = [(share.sum() + 0.1) / 80.2, *np.average(points, axis=0, weights=share), *covariance]
        np.testing.assert_allclose(component.tolist(), expected, atol=1e-5)


def test_gaussian_pairs_stay_gaussian_and_curved_ones_do_not(rng):
    a, noise = rng.standard_normal((2, 6000))
    b = 0.7 * a + np.sqrt(0.51) * noise
    fit = pair_laws(a[:800], b[:800])
    loss = norm.logpdf(b, 0.7 * a, np.sqrt(0.51)) - mixture.log_conditional(fit.laws[0].components, a, b)
    assert fit.laws[0].components["weight"].sum() == pytest.approx(1)
    assert loss[800:].mean() < 0.01
    curved = norm.ppf(((np.cos(2 * a) + 0.3 * noise).argsort().argsort() + 1) / 6001)
    assert pair_laws(a[:800], curved[:800]).gains > 0.5
    assert pair_laws(a[:800], noise[:800]).gains < 3 / 800


def test_grid_chances_are_the_conditional_density_times_the_step(rng):
    law, a, grid = records(MIXTURE), rng.standard_normal(9), np.linspace(-8, 8, 161)
    literal = 0.1 * np.exp(mixture.log_conditional(law, a[:, None], grid))
    np.testing.assert_allclose(mixture.grid_chances(law, a, grid), literal, atol=1e-9)


@pytest.mark.parametrize("rho", [-0.95, -0.3, 0.0, 0.5, 0.9, 0.999])
def test_rectangles_match_scipy(rho, rng):
    low = rng.uniform(-3, 2.5, (2, 40))
    high = low + rng.choice([0.05, 0.5, 2, np.inf], low.shape)
    low[:, :8] = -np.inf
    found = log_laws(
        [mixture.gaussian_copulas(np.array([rho]))], Intervals(low[:1], high[:1]), Intervals(low[1:], high[1:])
    )
    law = multivariate_normal([0, 0], [[1, rho], [rho, 1]], abseps=1e-10, releps=1e-10)
    literal = [
        law.cdf(np.minimum(stop, 30), lower_limit=np.maximum(start, -30))
        for start, stop in zip(low.T, high.T, strict=True)
    ]
    margins = norm.cdf(high) - norm.cdf(low)
    np.testing.assert_allclose(np.exp([found.a[0], found.b[0]]), margins, rtol=1e-5)
    assert (np.abs(np.exp(found.joint[0]) - literal) < 1e-4 * margins.prod(axis=0) + 1e-9).all()


def test_a_point_beside_an_interval_has_the_integral_of_the_density(rng):
    a, ends = rng.standard_normal((1, 9)), np.sort(2 * rng.standard_normal((2, 1, 9)), axis=0)
    grid = np.linspace(*ends[:, 0], 2001)
    literal = np.trapezoid(literal_terms(np.stack(np.broadcast_arrays(a, grid), axis=-1)).sum(axis=0), grid, axis=0)
    np.testing.assert_allclose(
        np.exp(log_laws([records(MIXTURE)], Intervals.points(a), Intervals(*ends)).joint[0]), literal, rtol=1e-4
    )


def test_many_laws_on_a_grid_give_what_each_interval_gives_at_each_point(rng):
    halves = np.array([-np.inf, 0, np.inf])
    board = Checkerboard(halves, halves, np.array([[1.5, 0.5], [0.5, 1.5]]))
    laws = [NormalMixture(records(MIXTURE)), board, NormalMixture(mixture.gaussian_copulas(np.array([0.6])))]
    kinds = np.array([[-np.inf, -1], [-1, 0.5], [0.5, 0.50001], [0.5, np.inf], [0.3, 0.3], [np.nan, np.nan]])
    b, which, grid = Intervals(*kinds[rng.integers(6, size=60)].T), np.arange(60) // 20, np.linspace(-2, 2, 8)
    found = logs_given_grid(laws, grid, b, which)
    assert b.gaps.any() and not found[b.gaps].any()
    for at in np.flatnonzero(~b.gaps):
        literal = laws[which[at]].log_given(Intervals.points(grid), b[np.full(len(grid), at)])
        np.testing.assert_allclose(found[at], literal, atol=1e-3)


def test_intervals_give_the_correlation_of_their_scores(rng):
    z = rng.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 20_000).T
    a, b = (
        Intervals(np.where(own > cut, cut, -np.inf), np.where(own > cut, np.inf, cut))
        for own, cut in zip(z, (1.3, 0), strict=True)
    )
    law = pair_laws(a, b).laws[0].components
    assert law["weight"] @ law["covariance"] == pytest.approx(0.6, abs=0.05)


def test_shared_corners_give_what_each_rectangle_gives_alone(rng, monkeypatch):
    bounds = np.array([-np.inf, -9, -2, -0.5, -0.499, 0, 1, 3, 25, 26, np.inf])
    a, b = (Intervals.between(bounds)[rng.integers(len(bounds) - 1, size=(2, 300))] for _ in range(2))
    a.low[0, :20] = a.high[0, :20] = rng.choice([np.nan, 0.3], 20)
    mixtures = [records(MIXTURE), mixture.gaussian_copulas(np.array([0.6]))]
    fast = np.array(log_laws(mixtures, a, b))
    monkeypatch.setattr("forest_density.densities.pairs.rectangles.NARROW_INTERVAL", np.inf)
    alone = np.array(log_laws(mixtures, a, b))
    trusted = alone[0] > alone[1] + alone[2] - 15  # farther below independence, both are rounding error
    assert trusted.mean() > 0.6 and np.isfinite(fast).all()
    np.testing.assert_allclose(fast[:, trusted], alone[:, trusted], atol=1e-5)


def test_draws_within_intervals_follow_the_copula(rng):
    z = rng.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 400_000)
    z = z[(z[:, 0] < 0.5) & (z[:, 1] > 1) & (z[:, 1] < 2.5)]
    a, b = (
        Intervals(np.full((1, 20_000), low), np.full((1, 20_000), high)) for low, high in ((-np.inf, 0.5), (1, 2.5))
    )
    drawn, levels = np.vstack(draw_within(a, b, np.array([[0.6]]))).T, [0.01, 0.2, 0.5, 0.8, 0.99]
    np.testing.assert_allclose(np.quantile(drawn, levels, axis=0), np.quantile(z, levels, axis=0), atol=0.06)
    assert np.corrcoef(drawn.T)[0, 1] == pytest.approx(np.corrcoef(z.T)[0, 1], abs=0.03)


def test_an_edge_without_folds_gets_the_law_that_it_gets_with_them(rng):
    z = rng.standard_normal((4, 1500))
    z[1], z[3] = 0.3 * z[0] + z[1], np.abs(z[2]) + 0.3 * z[3]
    scores, pairs = empirical_scores(np.floor(2 * z.T)), np.array([[0, 1], [2, 3]])
    options = PairOptions(binned=True, departure_level=0.01, merge_points=False, pool_priors=False)
    sample = sample_of_codes(scores.codes, pairs, None)[0]
    literal, fits = fit_mixtures(sample, BASE_PRIOR, options), fit_pairs(scores, pairs, options, None, 1)
    assert literal.departs.tolist() == [False, True]
    np.testing.assert_allclose(fits.weights, literal.weights, atol=0.02)
    np.testing.assert_allclose(fits.gains, literal.gains, rtol=1e-3)
