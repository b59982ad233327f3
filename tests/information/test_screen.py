"""The screen, the binned MI and the shortlist, each against the exhaustive or literal way."""

import naive
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from forest_density.information.of_ranks import RankEstimate, count_pairs
from forest_density.information.screen import Screen
from helpers import awkward, planned, training_of

from forest_density import ForestDensity
from forest_density.fitting.candidates import weigh_candidates
from forest_density.fitting.scored import score_rows
from forest_density.graphs.edges import Edges, as_set
from forest_density.graphs.shortlist import shortlist_of, tile_forest
from forest_density.graphs.spanning import spanning_forest
from forest_density.margins.scores.table import empirical_scores, scores_of_ranks
from forest_density.model.estimator import fit_in_steps
from forest_density.paper.cpu import CpuBackend
from forest_density.research import synthetic
from forest_density.research.shards import after, estimate_shard
from forest_density.support.steps import Shard


def wide(kind, n=150, d=520):
    rng = np.random.default_rng(0)
    if kind in ("noise", "non-monotone"):
        return rng.standard_normal((n, d)) if kind == "noise" else synthetic.non_monotone(n, d, 0).values
    values = synthetic.expression(n, d, 0).values
    z = (values - values.mean(axis=0)) / values.std(axis=0)
    if kind == "one tight cluster":
        z[:, :60] += 3 * z[:, [100]] + 3 * rng.standard_normal((n, 1))
    return {
        "counts": rng.poisson(np.exp(z.clip(-3, 3) - 1)).astype(float),
        "gaps": np.where(rng.random(z.shape) < 0.2, np.nan, z),
    }.get(kind, z)


def candidates(X, **settings):
    with planned(all_pairs=False):
        training = training_of(X, backend="cpu", **settings)
    information = score_rows(training).information(None, training.settings)
    return weigh_candidates(information, training.plan, training.settings)


@pytest.mark.parametrize("kind", ["non-monotone", "counts", "gaps", "noise", "one tight cluster"])
def test_the_screened_tree_has_the_weight_of_the_exhaustive_one(kind):
    screened, exhaustive = (spanning_forest(candidates(wide(kind), screen=on), 520) for on in (True, False))
    assert len(screened.pairs) == 519
    assert screened.weights.sum() >= (0.998 if kind in ("counts", "gaps") else 0.999) * exhaustive.weights.sum()


@pytest.mark.parametrize(
    "settings", [{"selection": "heldout"}, {"selection": "restricted"}, {"max_tree_edges": 2}], ids=str
)
def test_the_other_rules_keep_their_forests(settings):
    screened, exhaustive = (
        ForestDensity(screen=on, residual=False, **settings).fit(wide("plain")) for on in (True, False)
    )
    assert screened.edge_weights_.sum() >= 0.999 * exhaustive.edge_weights_.sum() > 0


@pytest.mark.parametrize("kind", ["counts", "gaps"])
@pytest.mark.filterwarnings("ignore:The table has hidden structure")
def test_threads_shards_and_column_order_change_nothing(kind):
    table = pd.DataFrame(wide(kind, 60, 700)).add_prefix("g")
    whole, model = ForestDensity(n_jobs=1).fit(table), ForestDensity(n_jobs=2)
    table = table.iloc[:, ::-1]
    shards = Edges.join(estimate_shard(model, table, None, Shard(number, 4)) for number in range(4))
    fit_in_steps(model, table, None, after(shards))
    pd.testing.assert_frame_equal(model.ranked_edges(), whole.ranked_edges(), check_exact=True)
    np.testing.assert_array_equal(model.row_scores_, whole.row_scores_)


@pytest.mark.parametrize(("kind", "rows"), [("normal", 12), ("normal", 150), ("gaps", 150), ("skewed", 3000)])
@pytest.mark.parametrize("cross", [False, True])
def test_binned_mi_matches_the_grid_sum(kind, rows, cross):
    parts = np.split(awkward(kind, 2 * rows + 9, 4), [rows])[: 1 + cross]
    samples, pairs = [empirical_scores(part) for part in parts], np.argwhere(~np.tri(4, dtype=bool))
    literal = naive.information(samples[0].rank_scores().T, heldout=samples[-1].rank_scores().T if cross else None)
    found = RankEstimate(samples, 128, 1.0, 1).pairs(pairs)
    np.testing.assert_allclose(found, literal[tuple(pairs.T)], atol=4e-3 if cross or rows < 20 else 6e-4)


def test_counting_shares_each_row_among_four_bins(rng):
    positions = (4.9 * rng.random((2, 50))).astype(np.float32)
    positions[0, :5] = np.nan
    x, y = np.nan_to_num(np.maximum(1 - np.abs(positions[:, None] - np.arange(6)[:, None]), 0))
    np.testing.assert_allclose(count_pairs(positions, np.array([[0, 1]]), 6)[0], x @ y.T, atol=1e-5)


def test_ranks_keep_order_and_gaps_and_equal_values_share_one():
    X = awkward("gaps", 400, 1)
    scores, present = empirical_scores(X).rank_scores(), ~np.isnan(X[:, 0])
    assert np.array_equal(np.isnan(scores[0]), ~present)
    np.testing.assert_array_equal(scores[0, present][X[present, 0].argsort()], scores_of_ranks(present.sum()))
    assert empirical_scores(np.array([[5, 1, 5, 9, 5, 7, 8, 10.0]]).T).ranks.tolist() == [[2, 0, 2, 6, 2, 4, 5, 7]]


def test_the_statistic_follows_its_formula():
    ranks = empirical_scores(awkward("normal", 80, 5))
    screen = Screen([ranks], 1.0)
    f, k = screen.functions[:, ranks.ranks].astype(float), len(screen.functions)
    literal = 0.5 * sum((f[a] @ f[b].T / 80) ** 2 for a in range(k) for b in range(k - a))
    np.testing.assert_allclose(screen.tile(CpuBackend(), slice(0, 2), slice(2, 5)), literal[:2, 2:], rtol=1e-4)


def test_the_shortlist_is_the_best_partners_and_the_tree(rng):
    weights = np.triu(rng.random((30, 30)), 1)
    pairs, weights = np.argwhere(weights).astype(np.int32), weights + weights.T
    best = {tuple(sorted((i, int(j)))) for i in range(30) for j in np.argsort(-weights[i])[:2]}
    assert as_set(shortlist_of(Edges(pairs, weights[tuple(pairs.T)]), 30, 2).pairs) == best | naive.spanning_tree(
        weights
    )


def test_a_tiles_forest_matches_networkx(rng):
    weights = np.where(rng.random((12, 17)) < 0.8, -np.inf, rng.standard_normal((12, 17))).astype(np.float32)
    graph = nx.Graph([(i, 12 + j, {"weight": weights[i, j]}) for i, j in np.argwhere(weights > -np.inf).tolist()])
    assert as_set(tile_forest(weights).pairs + np.array([0, 12])) == as_set(
        np.array(nx.maximum_spanning_tree(graph).edges)
    )
