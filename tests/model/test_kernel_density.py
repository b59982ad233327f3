import naive
import numpy as np
import pandas as pd
import pytest
from helpers import awkward

from forest_density import ForestDensity, restricted_forest
from forest_density.graphs.edges import as_set
from forest_density.support.errors import InputError


@pytest.mark.filterwarnings("ignore:The table has hidden structure")
def test_the_paper_curve_matches_the_reference(shared, arabidopsis):
    reference = pd.read_csv(shared / "reference/arabidopsis_curve.csv")
    model = ForestDensity("paper").fit(arabidopsis[::2], X_heldout=arabidopsis[1::2])
    np.testing.assert_allclose(model.heldout_curve_, reference["heldout_loglik"], rtol=0, atol=1e-3)
    assert [set(arabidopsis.columns[edge]) for edge in model.edges_] == list(map(set, reference.to_numpy()[1:30, 1:3]))


@pytest.mark.parametrize("density", ["paper", "kde"])
@pytest.mark.filterwarnings("ignore:The table has hidden structure")
def test_scores_follow_the_formula(density):
    train, heldout = np.split(awkward("normal", 200), 2)
    model = ForestDensity(density).fit(train, X_heldout=heldout)
    expected = naive.forest_log_density(train, model.edges_, heldout, paper=density == "paper")
    assert len(model.edges_) > 2
    np.testing.assert_allclose(model.score_samples(heldout), expected)
    assert model.score(heldout) == pytest.approx(model.heldout_curve_.max())


@pytest.mark.filterwarnings("ignore:The table has hidden structure")
def test_the_heldout_and_restricted_rules_follow_the_paper(rng):
    train, heldout = np.split(np.hstack([awkward("normal", 200), rng.standard_normal((200, 3))]), 2)
    own, cross = naive.information(train), naive.information(train, heldout=heldout)
    model = ForestDensity("paper", "heldout").fit(train, X_heldout=heldout)
    assert as_set(model.edges_) == {edge for edge in naive.spanning_tree(cross) if cross[edge] > 0}

    pruned = [{edge for edge in as_set(restricted_forest(own, t)) if cross[edge] > 0} for t in range(9)]
    best = int(np.argmax([sum(cross[edge] for edge in sorted(edges)) for edges in pruned]))
    model = ForestDensity("paper", "restricted").fit(train, X_heldout=heldout)
    assert (as_set(model.edges_), model.max_tree_edges_) == (pruned[best], best)
    assert as_set(ForestDensity("paper", max_tree_edges=2).fit(train, X_heldout=heldout).edges_) == pruned[2]


def test_kde_has_mass_one_and_samples_from_it(chain):
    X = chain.to_numpy()[:, :3]
    model = ForestDensity("kde").fit(X)
    axis = np.linspace(-6, 6, 45)
    points = np.stack(np.meshgrid(axis, axis, axis), axis=-1).reshape(-1, 3)
    mass = np.exp(model.score_samples(points)) * (axis[1] - axis[0]) ** 3
    assert len(model.edges_) == 2 and mass.sum() == pytest.approx(1, abs=0.005)
    np.testing.assert_allclose(np.cov(model.sample(30_000).T), np.cov(points.T, aweights=mass, ddof=0), atol=0.03)


def test_what_kernel_densities_cannot_do_is_explained(chain):
    model = ForestDensity("paper").fit(chain)
    with pytest.raises(InputError, match="mass other than one"):
        model.sample(3)
    with pytest.raises(InputError, match="copula"):
        model.impute(chain)
    chain.loc[4, "c"] = np.nan
    for method in (model.score, model.fit):
        with pytest.raises(InputError, match="Row 5, column 'c' is missing"):
            method(chain)
