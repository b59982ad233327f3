import naive
import numpy as np
import pandas as pd
import pytest
from helpers import AWKWARD, awkward

from forest_density import mutual_information
from forest_density.paper import cpu
from forest_density.paper.driver import all_pairs
from forest_density.paper.estimates import Estimate
from forest_density.paper.quadrature import CROSS, gauss_rule
from forest_density.support import limits
from forest_density.support.errors import DataWarning, InputError


def test_arabidopsis_matches_the_reference(shared, arabidopsis):
    reference = pd.read_csv(shared / "reference/arabidopsis_mi.csv", index_col=0)
    np.testing.assert_allclose(mutual_information(arabidopsis), reference, rtol=0, atol=1e-4)


@pytest.mark.parametrize("estimator", ["fast", "medium", "slow"])
@pytest.mark.parametrize("kind", AWKWARD)
@pytest.mark.filterwarnings("ignore:Mostly one value", "ignore:The bandwidth is below the grid")
def test_tiles_and_listed_pairs_match_the_grid_sum(kind, estimator):
    X = awkward(kind)
    expected = naive.information(X, estimator)
    np.testing.assert_allclose(mutual_information(X, estimator=estimator), expected, rtol=0, atol=1e-4)
    pairs = np.transpose(np.triu_indices(6, 1))
    np.testing.assert_allclose(
        Estimate(X, estimator=estimator).pairs(pairs), expected[tuple(pairs.T)], rtol=0, atol=1e-4
    )


@pytest.mark.parametrize("kind", AWKWARD)
def test_cross_information_matches_the_grid_sum(kind):
    train, heldout = np.split(awkward(kind, 200), [80])
    estimate = Estimate(train, heldout)
    pairs, values = all_pairs(estimate, cpu.CpuBackend())
    np.testing.assert_allclose(
        values, naive.information(train, heldout=heldout)[tuple(pairs.T)], rtol=0, atol=CROSS.error
    )
    np.testing.assert_allclose(estimate.pairs(pairs), values, rtol=0, atol=1e-5)


@pytest.mark.parametrize("grid_size", [2, 17, 200])
@pytest.mark.filterwarnings("ignore:The bandwidth is below the grid")
def test_other_grids(grid_size):
    X = awkward("normal")
    np.testing.assert_allclose(mutual_information(X, grid_size=grid_size), naive.information(X, m=grid_size), atol=1e-4)


def test_gauss_rule_is_exact_for_polynomials():
    nodes, weights = gauss_rule(6, 128)
    for degree in range(12):
        assert weights @ nodes**degree == pytest.approx((np.linspace(0, 1, 128) ** degree).sum() / 127)


@pytest.mark.filterwarnings("ignore:The bandwidth is below the grid")
def test_blocks_chunks_and_threads_change_no_result(monkeypatch):
    X = awkward("skewed", 90, 45)
    whole = mutual_information(X, n_jobs=1)
    np.testing.assert_array_equal(mutual_information(X, n_jobs=2), whole)
    for name, size in (("BLOCK_NODES", 50), ("ROW_CHUNK", 32)):
        monkeypatch.setattr(cpu, name, size)
        np.testing.assert_allclose(mutual_information(X), whole, rtol=0, atol=1e-5)


def test_the_appendix_estimates(rng):
    X = awkward("normal", 60, 2)
    h1, h2 = np.transpose([naive.bandwidths(column) for column in X.T])

    def mean_ratio(points):
        margins = sum(naive.log_kde(X[:, [v]], h1[v], points[:, [v]]) for v in (0, 1))
        return (naive.log_kde(X, h2, points) - margins).mean()

    assert mutual_information(X, estimator="training")[0, 1] == pytest.approx(mean_ratio(X))
    draws = X[rng.integers(60, size=30_000)] + h2 * rng.standard_normal((30_000, 2))
    assert mutual_information(X, estimator="sampling")[0, 1] == pytest.approx(mean_ratio(draws), abs=0.025)


def test_counts_as_integers_and_floats_agree_and_are_not_modified():
    floats = awkward("counts")
    integers, before = floats.astype(np.int64), floats.copy()
    matrix = mutual_information(integers)
    np.testing.assert_array_equal(matrix, mutual_information(floats))
    np.testing.assert_array_equal(matrix, matrix.T)
    np.testing.assert_array_equal([floats, integers], [before, before])
    assert not matrix.diagonal().any()


def test_a_constant_column_is_named_and_gets_zeros(chain):
    with pytest.warns(DataWarning, match="Constant.*'c'"):
        matrix = mutual_information(chain.assign(c=7.0))
    assert not matrix[2].any() and matrix[0, 1] > 0.1


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"c": "high"}, {}, "'c' holds .*, which is not a number"),
        ({"c": pd.Timestamp("2020-01-01")}, {}, "'c' holds .*, which is not a number"),
        ({"c": np.inf}, {}, "Row 1, column 'c' is infinite"),
        ({"c": np.nan}, {"estimator": "training"}, "Row 1, column 'c' is missing"),
        ({}, {"estimator": "quick"}, "estimator must be one of"),
        ({}, {"grid_size": 1}, "grid_size"),
        ({}, {"backend": "tpu"}, "backend"),
    ],
)
@pytest.mark.filterwarnings("ignore:Constant in the training rows")
def test_bad_input_is_named(chain, change, options, message):
    with pytest.raises(InputError, match=message):
        mutual_information(chain.assign(**change), **options)


def test_memory_is_estimated_before_any_work(monkeypatch):
    monkeypatch.setattr(limits, "available_memory", lambda: 2**30)
    with pytest.raises(InputError, match=r"30,000 variables needs about 6\.7 GB.*ForestDensity"):
        mutual_information(np.zeros((3, 30_000)))
