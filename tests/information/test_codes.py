"""The tables of codes, against sums over the rows."""

import numpy as np
import pytest
from scipy.stats import norm

from forest_density.densities.pairs.mixture import gaussian_copulas
from forest_density.densities.pairs.rectangles import log_laws
from forest_density.information import of_intervals
from forest_density.information.of_ranks import RankEstimate, null_information
from forest_density.margins.scores import codes
from forest_density.margins.scores.intervals import Intervals
from forest_density.margins.scores.table import DenseScores


def on_the_grid(rng, rho=0.5):
    """Two coarse variables with gaps, whose cells end on the grid at places that differ by row."""
    z, cuts = rng.multivariate_normal([0, 0], [[1, rho], [rho, 1]], 400).T, rng.integers(-4, 8, (2, 400)) / 8
    cells = Intervals(np.where(z > cuts, cuts, -np.inf), np.where(z > cuts, np.inf, cuts))
    return cells.map(lambda ends: np.where(np.arange(400) % 37 == np.arange(2)[:, None], np.nan, ends))


def test_gains_and_spread_tables_match_sums_over_the_rows(rng):
    cells, spreads = on_the_grid(rng), rng.dirichlet(np.ones(5), codes.KINDS).astype(np.float32)
    found = of_intervals.pair_tables(codes.Codes.of_dense(cells, 1), np.array([[0, 1]]), spreads, with_gains=True)
    cells = cells[:, ~cells.gaps.any(axis=0)]
    first, second = spreads[codes.kinds_of(cells)]
    np.testing.assert_allclose(found.spread[0], first.T @ second, rtol=1e-5)
    for rung in (5, 11, 14, 17):
        laws = log_laws([gaussian_copulas(np.tanh(of_intervals.LADDER[[rung]]))], cells[:1], cells[1:])
        ratios = (1 - of_intervals.ODD_ROW_SHARE) * np.exp(laws.joint - laws.a - laws.b) + of_intervals.ODD_ROW_SHARE
        assert found.gains[0, rung] == pytest.approx(np.log(ratios).sum(), abs=0.01)


def test_the_mean_over_a_kind_is_the_truncated_normals(rng):
    means = codes.means_over_kinds(codes.step_centres()[:, None])[
        codes.kinds_of(Intervals(np.array([-np.inf, 0.5]), np.array([1, 2.0])))
    ]
    np.testing.assert_allclose(
        means[:, 0],
        [-norm.pdf(1) / norm.cdf(1), np.diff(norm.pdf([2, 0.5]))[0] / np.diff(norm.cdf([0.5, 2]))[0]],
        atol=1e-5,
    )


@pytest.mark.parametrize("rho", [0.0, 0.3, 0.8])
def test_coded_points_have_the_kernel_mi_of_ranks(rho, rng):
    cells = Intervals.points(rng.multivariate_normal([0, 0], [[1, rho], [rho, 1]], 2000).T)
    ranks, pair = DenseScores(cells, np.zeros(2, dtype=bool), {}), np.array([[0, 1]])
    coded = of_intervals.IntervalEstimate([codes.Codes.of_dense(cells, 1)], 1.06 * 2000 ** (-1 / 6), 1).pairs(pair)
    assert coded + null_information(2000, 128, 1.0) == pytest.approx(
        RankEstimate([ranks], 128, 1.0, 1).pairs(pair), rel=0.1, abs=0.001
    )
