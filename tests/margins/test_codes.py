"""The tables of codes, against sums over the rows."""

import numpy as np
from scipy.stats import norm

from forest_density.margins.scores import codes
from forest_density.margins.scores.intervals import Intervals


def on_the_grid(rng, rho=0.5):
    """Two coarse variables with gaps, whose cells end on the grid at places that differ by row."""
    z, cuts = rng.multivariate_normal([0, 0], [[1, rho], [rho, 1]], 400).T, rng.integers(-4, 8, (2, 400)) / 8
    cells = Intervals(np.where(z > cuts, cuts, -np.inf), np.where(z > cuts, np.inf, cuts))
    return cells.map(lambda ends: np.where(np.arange(400) % 37 == np.arange(2)[:, None], np.nan, ends))


def test_the_mean_over_a_kind_is_the_truncated_normals(rng):
    means = codes.means_over_kinds(codes.step_centres()[:, None])[
        codes.kinds_of(Intervals(np.array([-np.inf, 0.5]), np.array([1, 2.0])))
    ]
    np.testing.assert_allclose(
        means[:, 0],
        [-norm.pdf(1) / norm.cdf(1), np.diff(norm.pdf([2, 0.5]))[0] / np.diff(norm.cdf([0.5, 2]))[0]],
        atol=1e-5,
    )
