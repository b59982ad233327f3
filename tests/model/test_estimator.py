import pickle
from contextlib import nullcontext

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers import PATH_EDGES, awkward, named_edges
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_dataframe_column_names_consistency, parametrize_with_checks

from forest_density import ForestDensity
from forest_density.support import limits
from forest_density.support.errors import DataWarning, InputError

every_density = pytest.mark.parametrize("density", ["copula", "kde", "paper"])


@parametrize_with_checks([ForestDensity(), ForestDensity("paper", "restricted")])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_pipelines_searches_and_feature_names(chain):
    check_dataframe_column_names_consistency("ForestDensity", ForestDensity())
    pipeline = make_pipeline(StandardScaler(), ForestDensity())
    search = GridSearchCV(pipeline, {"forestdensity__max_tree_edges": [0, 3]}, cv=2).fit(chain)
    assert search.best_params_ == {"forestdensity__max_tree_edges": 3}
    model = ForestDensity().fit(chain)
    assert list(model.feature_names_in_) == list(model.sample(2, given={"a": 1}).columns) == list("abcde")
    assert pickle.loads(pickle.dumps(model)).score(chain) == model.score(chain)
    with pytest.raises(NotFittedError):
        ForestDensity().sample()


@every_density
@pytest.mark.parametrize("selection", ["prune", "heldout", "restricted"])
def test_every_combination_finds_the_path(chain, density, selection):
    before = chain.copy()
    edges = named_edges(ForestDensity(density, selection).fit(chain))
    assert {edge for edge in edges if "e" not in edge} == PATH_EDGES
    pd.testing.assert_frame_equal(chain, before)


@every_density
@pytest.mark.filterwarnings("ignore:Columns that repeat another", "ignore:The table looks like counts")
@pytest.mark.filterwarnings("ignore:The table has hidden structure")
def test_column_order_and_threads_change_nothing(density):
    table = pd.DataFrame(awkward("counts", 240, 20)).add_prefix("g")
    table["twin"] = table["g3"]
    first, second = (
        ForestDensity(density, n_jobs=1).fit(table),
        ForestDensity(density, n_jobs=2).fit(table.iloc[:, ::-1]),
    )
    assert named_edges(first) == named_edges(second)
    np.testing.assert_allclose(first.score_samples(table), second.score_samples(table.iloc[:, ::-1]), rtol=1e-9)


@every_density
def test_scale_and_shift(chain, density):
    base = ForestDensity(density).fit(chain)
    for changed, loss in ((chain.assign(b=chain["b"] * 1000), np.log(1000)), (chain.assign(b=chain["b"] + 1e9), 0)):
        model = ForestDensity(density).fit(changed)
        assert named_edges(model) == named_edges(base)
        assert model.score(changed) == pytest.approx(base.score(chain) - loss, abs=1e-4)


@every_density
def test_constant_columns_are_named_and_isolated(chain, density):
    train = chain[:100].assign(c=2.0, e=0.0)
    with pytest.warns(DataWarning, match="Constant.*'c', 'e'"):
        model = ForestDensity(density).fit(train, X_heldout=chain[100:].assign(e=0.0))
    assert set(nx.isolates(model.to_networkx())) >= {"c", "e"}
    assert np.isfinite(model.score_samples(chain)).all()


@every_density
def test_mostly_zero_columns(chain, rng, density):
    table = chain[:100].assign(e=rng.permutation(np.append(np.zeros(85), rng.exponential(size=15))))
    with nullcontext() if density == "copula" else pytest.warns(DataWarning, match=r"'e' \(85% tied\)"):
        model = ForestDensity(density).fit(table, X_heldout=table[::2])
    assert np.isfinite(model.score_samples(table)).all()


def test_an_outlier_makes_no_hub_and_the_grid_warns(rng):
    table = pd.DataFrame(rng.standard_normal((201, 10))).add_prefix("g")
    table.loc[0, "g4"] = 10_000
    assert ForestDensity().fit(table).to_networkx().degree["g4"] == 0
    with pytest.warns(DataWarning, match="below the grid step for 'g4'"):
        ForestDensity("paper").fit(table, X_heldout=table[1:50])


@every_density
def test_far_rows_score_finitely(chain, density):
    model = ForestDensity(density).fit(chain)
    scores = model.score_samples(chain[:3] + np.array([[50, -50, 50, 0, 0], [1e6, 0, 0, 0, 0], [1e140] * 5]))
    assert np.isfinite(scores).all() and (scores < model.score(chain) - 10).all()


@every_density
def test_copies_are_named(chain, density):
    table = chain.assign(double=2 * chain["a"], same=chain["c"])
    with pytest.warns(DataWarning, match="'double' = 'a', 'same' = 'c'"):
        model = ForestDensity(density).fit(table)
    assert {("a", "double"), ("c", "same")} <= named_edges(model)
    assert np.isfinite(model.score_samples(table)).all()


@pytest.mark.filterwarnings("ignore:The table has hidden structure")
def test_the_56_duplicates_of_arabidopsis(shared):
    table = pd.read_csv(shared / "data/arabidopsis_834.csv.gz")
    with pytest.warns(DataWarning, match="repeat another.* and 48 more"):
        model = ForestDensity().fit(table)
    assert np.isfinite(model.score_samples(table)).all()


@every_density
def test_the_empty_forest_keeps_its_nodes(rng, density):
    models = [ForestDensity(density).fit(X) for X in rng.standard_normal((5, 400, 10))]
    assert min(model.edges_.shape for model in models) == (0, 2)
    assert all(list(model.to_networkx()) == list(range(10)) for model in models)


def test_confidence_tells_true_edges_from_ties(chain, rng):
    # The noise is orthogonal to the chain, so neither d nor its twin has the better claim to c.
    noise = 0.2 * rng.standard_normal(200)
    noise -= chain.to_numpy() @ np.linalg.lstsq(chain, noise)[0]
    table = chain.assign(d=chain["d"] + noise, twin=chain["d"] - noise)
    model = ForestDensity(n_resamples=12).fit(table)
    confidence = {tuple(sorted(edge)): value for *edge, value in model.to_networkx().edges(data="confidence")}
    assert confidence["a", "b"] == confidence["d", "twin"] == 1
    assert 0 < confidence.get(("c", "d"), confidence.get(("c", "twin"))) < 1


@pytest.mark.filterwarnings("ignore:The table has hidden structure")
def test_a_fixed_bound_gives_small_clusters():
    model = ForestDensity(max_tree_edges=2).fit(awkward("normal", 200, 12))
    assert max(map(len, nx.connected_components(model.to_networkx()))) == 3


@pytest.mark.parametrize(
    "settings",
    [
        {"density": "normal"},
        {"selection": 3},
        {"max_tree_edges": -1},
        {"heldout_fraction": 1},
        {"n_resamples": 0.5},
        {"bandwidth_scale": 0},
        {"residual": "maybe"},
        {"top_variable": True},
        {"covariates": [True, False]},
        {"bounds": {"a": (2, 1)}},
        {"random_state": -1},
        {"max_tree_edges": 2, "selection": "heldout"},
    ],
    ids=str,
)
def test_bad_settings_are_named(chain, settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        ForestDensity(**settings).fit(chain)


@pytest.mark.filterwarnings("ignore:Left out text")
@pytest.mark.filterwarnings("ignore:Columns that repeat another")
@pytest.mark.filterwarnings("ignore:.*are too few")
def test_bad_data_are_named(chain, monkeypatch):
    for table, message in (
        (chain * np.nan, "no value at all"),
        (chain.set_axis(list("abade"), axis=1), r"'a' \(positions 1, 3\)"),
        (chain[:1], "1 sample"),
    ):
        with pytest.raises(InputError, match=message):
            ForestDensity().fit(table)
    with pytest.warns(DataWarning, match="Left out text.*'c'"):
        ForestDensity(density="paper").fit(chain.assign(c="x"))
    with pytest.raises(InputError, match="'z', which is not a variable"):
        ForestDensity().fit(chain).sample(given={"z": 0})
    monkeypatch.setattr(limits, "available_memory", lambda: 2**31)
    with pytest.raises(InputError, match=r"30,000 variables needs about .* GB.*selection='prune'"):
        ForestDensity("paper", "restricted").fit(np.arange(300_000.0).reshape(10, -1))


def test_a_refused_refit_leaves_the_model_as_it_was(chain):
    model = ForestDensity("kde").fit(chain)
    before = model.score(chain)
    reordered = chain.iloc[:, ::-1].copy()
    reordered.iloc[0, 0] = np.nan
    with pytest.raises(InputError, match="missing"):
        model.fit(reordered)
    assert list(model.feature_names_in_) == list("abcde") and model.score(chain) == before
