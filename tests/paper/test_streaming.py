import naive
import numpy as np
import pandas as pd
import pytest
from helpers import AWKWARD, awkward

from forest_density.graphs.edges import Edges, as_set
from forest_density.graphs.spanning import chow_liu, spanning_forest
from forest_density.paper import streaming
from forest_density.paper.cpu import CpuBackend
from forest_density.paper.driver import all_pairs, variables_of
from forest_density.paper.estimates import Estimate
from forest_density.paper.quadrature import COARSE, Resolution
from forest_density.research.studies.benchmark.run import baseline_matrix
from forest_density.support.steps import Shard


def sifted(estimate, *shard, coarse=COARSE):
    return streaming.heaviest_forest(estimate, CpuBackend(), *shard, coarse=coarse)


def assert_is_the_tree_of(forest, matrix):
    """The same weights, in order: so the same edges apart from ties within the error."""
    expected = matrix[tuple(chow_liu(matrix).T)]
    np.testing.assert_allclose(matrix[tuple(forest.pairs.T)], expected, rtol=0, atol=1e-4)
    np.testing.assert_allclose(forest.weights, expected, rtol=0, atol=1e-4)


@pytest.mark.parametrize("kind", AWKWARD)
def test_screening_finds_the_tree_of_the_full_grid(kind):
    X = awkward(kind, 80, 16)
    assert_is_the_tree_of(sifted(Estimate(X)), naive.information(X))


@pytest.mark.parametrize("name", ["sp500_prices", "arabidopsis_834", "hapmap_stranger"])
def test_screening_on_real_heavy_tails(shared, name):
    X = pd.read_csv(shared / f"data/{name}.csv.gz").to_numpy()
    X = (np.diff(np.log(X), axis=0)[:400] if name == "sp500_prices" else X[:105])[:, -160:]
    assert_is_the_tree_of(sifted(Estimate(X)), baseline_matrix(X))


@pytest.mark.parametrize("kind", AWKWARD)
def test_coarse_rules_keep_within_their_margins(kind, rng):
    X, everything = awkward(kind, 100, 20), slice(0, 20)
    estimate = Estimate(X)
    fine, rough = (
        estimate.tile(CpuBackend(), p, everything, everything) for p in (estimate.fine, estimate.panel(COARSE))
    )
    assert np.abs(np.triu(fine - rough, 1)).max() < COARSE.error


def test_a_screen_that_is_too_coarse_is_noticed():
    estimate = Estimate(awkward("skewed", 80, 30))
    rough = sifted(estimate, coarse=Resolution(0.2, 1, error=1e-6))
    np.testing.assert_array_equal(rough.pairs, sifted(estimate).pairs)


def test_few_pairs_are_recomputed_and_a_flood_is_bounded(monkeypatch):
    estimate, counts = Estimate(awkward("normal", 100, 200)), []
    original = estimate.pairs
    monkeypatch.setattr(estimate, "pairs", lambda pairs: counts.append(len(pairs)) or original(pairs))
    forest = sifted(estimate)
    assert 199 <= sum(counts) < 600
    monkeypatch.setattr(streaming, "MAX_CONTENDERS", 50)
    np.testing.assert_array_equal(sifted(estimate).pairs, forest.pairs)
    assert len(counts) > 2


@pytest.mark.parametrize("parts", [2, 5, 100])
def test_shards_cover_each_pair_once_and_merge_to_the_same_forest(parts):
    estimate, shards = Estimate(awkward("heavy", 60, 60)), [Shard(number, parts) for number in range(parts)]
    pairs = Edges.join(all_pairs(estimate, CpuBackend(), shard) for shard in shards).pairs
    assert len(pairs) == len(as_set(pairs)) == 60 * 59 // 2
    merged = spanning_forest(Edges.join(sifted(estimate, s) for s in shards), 60)
    whole = sifted(estimate)
    np.testing.assert_array_equal(merged.pairs, whole.pairs)
    np.testing.assert_array_equal(merged.weights, whole.weights)


def test_shards_have_equal_work():
    whole = Estimate(awkward("heavy", 40, 1000)).fine
    nodes = np.diff(whole.starts)
    cost = np.triu(np.outer(nodes, nodes), 1).sum(axis=1)
    work = [cost[slice(*variables_of(Shard(number, 8), whole))].sum() for number in range(8)]
    assert max(work) / min(work) < 1.08
