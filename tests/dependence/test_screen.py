"""The screen and the shortlist, each against the exhaustive or literal way."""

import naive
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers import awkward, dependence_of, planned, training_of

from forest_density import ForestDensity
from forest_density.dependence.screen import FEATURES, Screen
from forest_density.fitting.candidates import candidate_pairs
from forest_density.fitting.scored import score_rows
from forest_density.graphs.edges import Edges, as_set
from forest_density.graphs.shortlist import shortlist_of, tile_forest
from forest_density.graphs.spanning import spanning_forest
from forest_density.model.estimator import fit_in_steps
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
    table = score_rows(training).dependence(2)
    pairs = candidate_pairs(table, training.plan, training.settings, training.knowledge)
    summary = table.summary(pairs)
    return Edges(pairs, summary.information).take(summary.evidence > np.log(training.plan.variables))


@pytest.mark.parametrize("kind", ["non-monotone", "counts", "gaps", "one tight cluster"])
def test_the_screened_tree_has_the_weight_of_the_exhaustive_one(kind):
    screened, exhaustive = (spanning_forest(candidates(wide(kind), screen=on), 520) for on in (True, False))
    assert len(screened.pairs) > 200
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


@pytest.mark.parametrize("kind", ["normal", "gaps", "skewed"])
def test_the_statistic_follows_its_formula(kind):
    table = dependence_of(awkward(kind, 200, 5))
    f = table.scores.codes.look_up(table.features.leading(table.scores, FEATURES), slice(None), slice(None)).astype(
        float
    )
    present = table.scores.present(slice(None)).astype(float)
    shared = present @ present.T
    straight, *curved = ((f[a] @ f[b].T / shared) ** 2 for a in range(FEATURES) for b in range(FEATURES - a))
    literal = straight - 1 / shared + np.maximum(sum(curved) - (9 + 2 * 18**0.5) / shared, 0)
    np.testing.assert_allclose(Screen(table, 5, 200).tile(np.arange(2), np.arange(2, 5)), literal[:2, 2:], rtol=1e-4)


def test_a_category_of_many_levels_is_linked_in_a_wide_table(rng):
    levels, table = rng.integers(20, size=400), pd.DataFrame(rng.standard_normal((400, 30))).add_prefix("g")
    table["g0"] += 3 * np.isin(levels, np.argsort(np.bincount(levels))[:6])
    assert as_set(candidates(table.assign(kind=pd.Categorical(levels))).ranked().pairs[:1]) == {(0, 30)}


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
