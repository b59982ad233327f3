import numpy as np
import pytest
from forest_density.kde.local_likelihood import local_fit, normal_and_local_fits
from forest_density.kde.margin_fit import fit_margin
from helpers import AWKWARD, awkward
from scipy import stats


@pytest.mark.parametrize("kind", AWKWARD[:-1])
def test_the_density_is_the_slope_of_the_distribution_function(kind, rng):
    margin = fit_margin(awkward(kind, 300)[:, 0], rng).margin
    z = np.linspace(-7, 7, 200_001)
    x = margin.from_normal(z)
    back, logs = margin.to_normal(x)
    np.testing.assert_allclose(back, z, atol=1e-5)
    middles = np.exp(margin.to_normal((x[1:] + x[:-1]) / 2)[1])
    assert np.isfinite(logs).all()
    assert middles @ np.diff(x) == pytest.approx(1, abs=2e-3)


@pytest.mark.parametrize(
    "law",
    [stats.norm(), stats.uniform(), stats.expon(), stats.t(2), stats.lognorm(1.5), stats.dweibull(4)],
    ids=lambda law: law.dist.name,
)
def test_margins_come_close_to_the_truth(law, rng):
    train, test = law.rvs(800, random_state=rng), law.rvs(20_000, random_state=rng)
    assert (law.logpdf(test) - fit_margin(train, rng).margin.to_normal(test)[1]).mean() < 0.03


@pytest.mark.parametrize(
    "x", [[1.0], [2.0, 2.0], [0.0, 1.0], [0, 0, 1, 1, 1, 5.0], [0.0] * 50 + [1.0], [0, 1e-9, 2e-9, 3e-9, 4e-9, 1e9]]
)
def test_tiny_and_tied_columns_have_finite_densities(x, rng):
    fit = fit_margin(np.array(x), rng)
    assert np.isfinite([*fit.scores, *np.concatenate(fit.margin.to_normal(np.array([*x, -1e140, 1e140])))]).all()


@pytest.mark.parametrize("shape", ["far lumps", "twenty orders of magnitude"])
def test_no_mass_is_lost_between_scales(shape, rng):
    z = rng.standard_normal(5400)
    lumps = shape == "far lumps"
    x = z + 1e6 * rng.choice([-1, 1], len(z)) if lumps else np.exp(8 * z)
    truth = stats.norm.logpdf(z) - (np.log(2) if lumps else np.log(8) + 8 * z)
    loss = truth[400:] - fit_margin(x[:400], rng).margin.to_normal(x[400:])[1]
    assert np.median(loss) < (5 if lumps else 0.2)


def test_tied_rows_get_distinct_normal_scores(rng):
    scores = fit_margin(awkward("zeros", 400)[:, 0], rng).scores
    assert len(set(scores)) == 400
    assert stats.kstest(scores, "norm").statistic < 0.03


def test_leave_one_out_values_match_fits_without_the_row(rng):
    values = np.sort(rng.standard_normal(200))
    rows = normal_and_local_fits(values, 200, np.array([0.4]))
    for at in (20, 100, 180):
        rest, out = np.delete(values, at), np.empty(1)
        widened = rest.std(ddof=1) * np.sqrt(1 + 2 / 200)
        assert rows[0, at] == pytest.approx(stats.norm.pdf(values[at], rest.mean(), widened))
        local_fit(rest, 0.4 * values.std(ddof=1), values[[at]], np.empty(199), out)
        assert rows[1, at] == pytest.approx(out[0], rel=3e-3)


def test_the_binned_local_fit_matches_the_formula(rng):
    values, grid = np.sort(rng.gamma(4, size=150)), np.linspace(-4, 20, 2000)
    binned = np.empty(len(grid))
    local_fit(values, 0.6, grid, np.empty(150), binned)
    u = (grid[:, None] - values) / 0.6
    kernel = np.exp(-0.5 * u**2)
    count, mean = kernel.sum(axis=1), np.average(u, axis=1, weights=kernel)
    trust = count / (count + 1)
    variance = trust * (np.average(u**2, axis=1, weights=kernel) - mean**2) + 1 - trust
    literal = count * np.exp(-0.5 * (trust * mean) ** 2 / variance) / np.sqrt(variance)
    np.testing.assert_allclose(binned, literal / np.trapezoid(literal, grid), atol=2e-3)
