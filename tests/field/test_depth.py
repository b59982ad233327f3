"""A row's depth comes from the right columns: whole libraries, and no measurements."""

import made_up
import numpy as np
import pandas as pd
import pytest
from helpers import named_edges
from scipy import sparse

from forest_density import ForestDensity, load, read_table
from forest_density.support.errors import DataWarning, InputError

TRANSFORMS = pytest.mark.parametrize("transform", ["counts", "log_ratio"])


@TRANSFORMS
@pytest.mark.filterwarnings("ignore:The table has hidden structure")
def test_each_library_has_its_own_depth(transform, rng):
    first, second = (made_up.counts(rng, made_up.scores(rng, 200, 30, links), 150, size=4) for links in (3, 0))
    table = first.join(second.rename(columns=lambda name: f"f{name[1:]}"))
    assert made_up.found(ForestDensity(transform=transform).fit(table))[1] > 20
    true, false = made_up.found(ForestDensity(transform=transform, libraries=["g*", "f*"]).fit(table))
    assert true == 3 and false <= 2


@TRANSFORMS
def test_other_columns_are_plain_measurements(transform, rng, tmp_path):
    z = made_up.scores(rng, 300, 40, links=4, rho=0.8)
    table = made_up.counts(rng, np.delete(z, 7, axis=1), 100, size=4)
    table = table.assign(pH=(7 + z[:, 7] / 2).round(2), frost=rng.normal(0, 5, 300))
    model = ForestDensity(transform=transform, libraries="g*", top_variable=39).fit(table)
    assert named_edges(model) >= made_up.true_links(3) | {("g7", "pH")} and len(model.edges_) <= 5
    draws = model.sample(500)
    assert draws["frost"].min() < -5 and 0.4 < draws["pH"].std() < 0.6 and (draws["pH"] == draws["pH"].round(2)).all()
    assert model.impute(table.assign(pH=np.nan))["pH"].corr(table["pH"]) > 0.6
    odd = model.explain(table.assign(frost=-60.5)).query("variable == 'frost'")
    assert len(odd) > 295 and (odd["value"] == -60.5).all() and odd["expected"].abs().max() < 5
    # A measurement scores a density in its own units.
    rescaled = table.assign(frost=1000 * table["frost"])
    other = ForestDensity(**model.get_params()).fit(rescaled)
    assert model.score(table) - other.score(rescaled) == pytest.approx(np.log(1000), abs=0.01)
    model.save(tmp_path / "model.npz")
    np.testing.assert_array_equal(load(tmp_path / "model.npz").score_samples(table), model.score_samples(table))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"libraries": ["g*"]}, "needs transform"),
        ({"transform": "counts", "libraries": ["otu*"]}, "matches no column"),
        ({"transform": "counts", "libraries": ["g*", "g1*"]}, "both 'g.' and 'g1.'"),
        ({"transform": "counts", "libraries": ["g1", "g2"]}, "matches one column"),
    ],
)
def test_bad_libraries_are_refused(settings, message, rng):
    with pytest.raises(InputError, match=message):
        ForestDensity(**settings).fit(made_up.counts(rng, made_up.scores(rng, 40, 12), 20))


@pytest.mark.parametrize(("programme", "others"), [(40, 160), (12, 12)])
def test_a_programme_that_moves_the_depth_is_warned_of(programme, others, rng):
    z = made_up.programmes(rng, rng.standard_normal((700, 1)), [programme], noise=others, loading=0.9)
    table = made_up.counts(rng, z, np.repeat([30, 6], [programme, others]), size=3)
    with pytest.warns(DataWarning, match="name the panel in variables"):
        network = ForestDensity(transform="counts").fit(table).network()
    assert not network[["source", "target"]].isin(list(table.columns[programme:])).any().any()


def test_a_panel_that_columns_chose_is_warned_of(rng, tmp_path):
    made_up.counts(rng, made_up.scores(rng, 40, 30), 20).to_csv(tmp_path / "in.csv", index=False)
    with pytest.warns(DataWarning, match="only 11 of the file's columns.*variables"):
        read_table(tmp_path / "in.csv", columns=["g1*"], transform="counts")


@pytest.mark.parametrize("transform", ["counts", "log1p"])
def test_top_variable_keeps_the_regulators_and_passes_over_rare_genes(transform, rng):
    values = rng.poisson(2, (600, 60)) * 1.0
    values[:, :10] = rng.poisson(rng.gamma(2, size=(600, 10)))
    values[:, 50:] = 1e6 * (np.arange(600)[:, None] % 150 == np.arange(10))
    for table in (pd.DataFrame(values), sparse.csr_array(values)):
        model = ForestDensity(transform=transform, top_variable=10, regulators=[0, 30], residual=False).fit(table)
        assert sorted(model.to_networkx()) == [*range(10), 30]
