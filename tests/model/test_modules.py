"""Modules, their memberships and their activity."""

import anndata
import made_up
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, planned
from scipy import sparse
from sklearn.metrics import adjusted_rand_score

from forest_density import ForestDensity, load
from forest_density.graphs.edges import Edges
from forest_density.graphs.modules import louvain
from forest_density.support.errors import InputError


@pytest.mark.parametrize("resolution", [0.5, 1, 3])
def test_louvain_reaches_the_modularity_of_networkx(resolution, rng):
    graph = nx.random_partition_graph([40, 30, 20, 20, 10], 0.3, 0.04, seed=0)
    pairs, weights = np.array(graph.edges), rng.uniform(0.2, 1, len(graph.edges))
    nx.set_edge_attributes(graph, dict(zip(graph.edges, weights, strict=True)), "weight")
    labels = louvain(Edges(pairs, weights), 120, resolution, rng)
    ours = [np.flatnonzero(labels == label).tolist() for label in np.unique(labels)]
    theirs = nx.community.louvain_communities(graph, resolution=resolution, seed=0)
    found, expected = (nx.community.modularity(graph, each, resolution=resolution) for each in (ours, theirs))
    assert found > expected - 0.01


@pytest.mark.filterwarnings("ignore:The table has hidden structure")
def test_opposite_programmes_are_two_modules_and_noise_joins_none(rng):
    activities = rng.standard_normal((400, 3))
    activities[:, 1] = -0.8 * activities[:, 0] + 0.6 * activities[:, 1]
    table = made_up.named(made_up.programmes(rng, activities, [30, 20, 10], noise=140))
    model, truth = ForestDensity().fit(table), np.repeat([0, 1, 2, -1], [30, 20, 10, 140])
    assert (model.modules_[:60] == truth[:60]).all() and (model.modules_[60:] >= 0).sum() <= 2
    assert np.isnan(model.membership_[model.modules_ < 0]).all()
    found = model.activity(table)
    assert np.diag(np.corrcoef(found.T, activities.T)[:3, -3:]).min() > 0.9
    with planned(all_pairs=False):
        assert adjusted_rand_score(ForestDensity().fit(table).modules_, model.modules_) > 0.97


@pytest.mark.filterwarnings("ignore:The table has hidden structure")
def test_a_larger_resolution_gives_smaller_modules(rng):
    activities = rng.standard_normal((300, 1)) + 0.35 * rng.standard_normal((300, 4))
    table = made_up.programmes(rng, activities, [10] * 4)
    counts = [ForestDensity(resolution=each).fit(table).modules_.max() + 1 for each in (0.05, 1, 3)]
    assert counts[0] == 1 < counts[1] < counts[2]


@pytest.mark.parametrize("gaps", [0, 0.2])
@pytest.mark.filterwarnings("ignore:The table has hidden structure")
def test_activity_and_membership_match_their_definitions(gaps, rng, tmp_path):
    values = made_up.programmes(rng, rng.standard_normal((500, 2)), [8, 5], noise=2)
    table = made_up.named(np.exp(np.where(rng.random(values.shape) < gaps, np.nan, values))).rename(index="s{}".format)
    model = ForestDensity().fit(table)
    rows = model._fitted.schema.encode(model._input(table))
    intervals = model._fitted.density.margins.intervals(rows.values, model._fitted.conditions(rows))[0]
    scores = pd.DataFrame(intervals.means().T, table.index, model._fitted.schema.variables)[table.columns]
    found = model.activity(table)
    assert found.index.equals(table.index) and found.columns.tolist() == [0, 1]
    for module in found:
        members = scores.loc[:, model.modules_ == module]
        means = members.mean(axis=1)
        np.testing.assert_allclose(found[module], (means - means.mean()) / means.std(ddof=0), atol=0.1)
        np.testing.assert_allclose(model.membership_[model.modules_ == module], members.corrwith(means), atol=0.005)
    model.save(tmp_path / "model.npz")
    opened = load(tmp_path / "model.npz")
    pd.testing.assert_frame_equal(opened.activity(table[:7].assign(note="any")), found[:7])
    np.testing.assert_array_equal(opened.membership_, model.membership_)
    assert opened.activity(table[:1] * np.nan).isna().all().all() and opened.activity(table[:0]).shape == (0, 2)


@pytest.mark.filterwarnings("ignore:The table has hidden structure")
def test_sparse_cells_go_back_into_anndata_given_their_donors(rng):
    activities, donors = rng.standard_normal((900, 2)), rng.integers(3, size=900)
    z = made_up.programmes(rng, activities, [15, 10], noise=175)
    counts = made_up.counts(rng, z, np.exp(rng.normal(0, 0.5, 200) + rng.normal(0, 0.6, (3, 200))[donors]))
    obs = pd.DataFrame({"donor": np.array([*"abc"])[donors]}, [f"c{at}" for at in range(900)])
    cells = anndata.AnnData(sparse.csr_matrix(counts), obs, pd.DataFrame(index=counts.columns))
    model = ForestDensity(transform="counts", covariates=["donor"], variables=counts.columns[:100].tolist())
    model.fit(cells[:600].copy())
    found = model.activity(cells[600:].copy())
    assert np.diag(np.corrcoef(found.T, activities[600:].T)[:2, -2:]).min() > 0.75
    assert found.groupby(donors[600:]).mean().iloc[:, :2].abs().max().max() < 0.3
    np.testing.assert_allclose(model.activity(counts.assign(donor=obs["donor"].array)[600:]), found, atol=1e-6)
    assert model.annotate(cells) is None and sparse.issparse(cells.X)
    assert cells.var["forest_module"].tolist() == [*model.modules_, *[-1] * 100]
    np.testing.assert_allclose(cells.obsm["X_forest_activity"][600:], found, atol=1e-5)
    assert cells.varp["forest_edges"].nnz == 2 * len(model.edges_)
    assert cells.varp["forest_network"].nnz == 2 * len(model.network())
    with pytest.raises(InputError, match="AnnData"):
        model.annotate(counts)


def test_a_table_of_noise_has_no_module_and_every_question_an_empty_answer(rng):
    table = made_up.named(rng.standard_normal((80, 30)))
    model = ForestDensity().fit(table)
    assert (model.modules_ == -1).all() and model.activity(table).shape == (80, 0)
    assert model.relate(table, pd.Series(rng.random(80))).empty and model.enrich({"set": ["g1", "g2"]}).empty
    assert (model.compare(table, pd.Series(np.arange(80) % 2))["q_value"] > 0.05).all()


def test_a_released_model_keeps_its_modules_and_says_what_it_lacks():
    model = load(ROOT / "tests/fixtures/models_77be27a/continuous.npz")
    assert len(model.enrich({"set": ["g1", "g2", "g3"]}))
    for ask in (lambda: model.membership_, lambda: model.activity(model.sample(3))):
        with pytest.raises(InputError, match="Fit it again"):
            ask()
