import numpy as np
import pytest
from helpers import AWKWARD, awkward
from scipy import stats

from forest_density import ForestDensity
from forest_density.margins.margin import MarginData
from forest_density.margins.measured import table_fit
from forest_density.margins.measured.candidates import candidate_densities
from forest_density.margins.measured.local_likelihood import Problem, local_fits


class Margin:
    """One variable's fit."""

    def __init__(self, x):
        self.margins, (self.scores,), *_ = table_fit.fit_tables(MarginData(x[None], None, None))

    def to_normal(self, x):
        return [part[0] for part in self.margins.to_normal(x[None])]

    def from_normal(self, z):
        return self.margins.from_normal(0, z)


def local_fit(values, bandwidth, points=()):
    """The leave-one-out density of the values, and the density at the points."""
    both = np.append(values, points)[None]
    out = np.empty((1, *both.shape))
    local_fits(Problem(both, np.array([len(values)]), len(values), np.ones(both.shape)), np.array([[bandwidth]]), out)
    return np.split(out[0, 0], [len(values)])


@pytest.mark.parametrize("kind", AWKWARD[:-1])
def test_the_density_is_the_slope_of_the_distribution_function(kind, rng):
    margin = Margin(awkward(kind, 300)[:, 0])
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
    assert (law.logpdf(test) - Margin(train).to_normal(test)[1]).mean() < 0.03


@pytest.mark.parametrize(
    "x", [[1.0], [2.0, 2.0], [0.0, 1.0], [0, 0, 1, 1, 1, 5.0], [0.0] * 50 + [1.0], [0, 1e-9, 2e-9, 3e-9, 4e-9, 1e9]]
)
def test_tiny_and_tied_columns_have_finite_densities(x, rng):
    margin = Margin(np.array(x))
    assert np.isfinite([*margin.scores, *np.concatenate(margin.to_normal(np.array([*x, -1e140, 1e140])))]).all()


@pytest.mark.parametrize("shape", ["far lumps", "twenty orders of magnitude"])
def test_no_mass_is_lost_between_scales(shape, rng):
    z = rng.standard_normal(5400)
    lumps = shape == "far lumps"
    x = z + 1e6 * rng.choice([-1, 1], len(z)) if lumps else np.exp(8 * z)
    truth = stats.norm.logpdf(z) - (np.log(2) if lumps else np.log(8) + 8 * z)
    loss = truth[400:] - Margin(x[:400]).to_normal(x[400:])[1]
    assert np.median(loss) < (5 if lumps else 0.2)


def test_leave_one_out_values_match_fits_without_the_row(rng):
    values = np.sort(rng.standard_normal(200))
    normal = candidate_densities(values[None], np.zeros((1, 1)))[0, 0]
    local = local_fit(values, 0.4)[0]
    for at in (20, 100, 180):
        rest = np.delete(values, at)
        widened = rest.std(ddof=1) * np.sqrt(1 + 2 / 200)
        assert normal[at] == pytest.approx(stats.norm.pdf(values[at], rest.mean(), widened))
        assert local[at] == pytest.approx(local_fit(rest, 0.4, values[[at]])[1][0], rel=3e-3)


def test_the_binned_local_fit_matches_the_formula(rng):
    values, grid = np.sort(rng.gamma(4, size=150)), np.linspace(-4, 20, 2000)
    binned = local_fit(values, 0.6, grid)[1]
    u = (grid[:, None] - values) / 0.6
    kernel = np.exp(-0.5 * u**2)
    count, mean = kernel.sum(axis=1), np.average(u, axis=1, weights=kernel)
    trust = count / (count + 1)
    variance = trust * (np.average(u**2, axis=1, weights=kernel) - mean**2) + 1 - trust
    literal = count * np.exp(-0.5 * (trust * mean) ** 2 / variance) / np.sqrt(variance)
    np.testing.assert_allclose(binned, literal / np.trapezoid(literal, grid), atol=2e-3)


def test_a_batch_gives_what_each_variable_gives_alone():
    columns = np.array([awkward(kind, 150)[:, 0] for kind in AWKWARD])
    together = table_fit.fit_batch(columns, np.arange(len(columns)), table_fit.BASE_PRIOR)
    for at, column in enumerate(columns):
        alone = table_fit.fit_batch(column[None], np.array([at]), table_fit.BASE_PRIOR)
        np.testing.assert_allclose(alone.scores[0], together.scores[at], atol=1e-5)


def test_values_that_are_heaped_near_round_numbers_get_peaks(rng):
    x = 10 * rng.standard_normal((6000, 1))
    x = np.where(rng.random(x.shape) < 0.5, 2 * np.rint(x / 2) + 0.1 * rng.standard_normal(x.shape), x)
    smooth = -0.5 * np.log(2 * np.pi * np.e * 100)
    assert ForestDensity().fit(x[:1000]).score(x[1000:]) > smooth + 0.2
