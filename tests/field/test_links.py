"""Tables on which a network lost true links, or gained false ones."""

import made_up
import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_breast_cancer
from sklearn.metrics import adjusted_rand_score

from forest_density import ForestDensity
from forest_density.research import synthetic
from forest_density.research.studies.structure.generated import linear

pytestmark = pytest.mark.filterwarnings("ignore:The table has hidden structure")


def links_of(table, q=0.05, **settings):
    links = ForestDensity(residual=False, **settings).fit(table).network(q)
    return set(map(frozenset, links[["source", "target"]].to_numpy().tolist()))


def test_an_ordinary_table_of_epidemiology(shared, rng):
    table = pd.read_csv(shared / "data/nhefs.csv")
    assert 22 <= len(links := links_of(table)) <= 34 and {"qsmk", "wt82_71"} in links
    assert len(links_of(rng.multivariate_normal(np.zeros(11), table.corr(), len(table)))) >= 19


@pytest.mark.parametrize(("variables", "degree"), [(10, 6), (14, 8), (24, 10)])
def test_a_narrow_dense_network_keeps_its_links(variables, degree, rng):
    table, arcs, _ = linear(2000, variables, rng, degree)
    assert len(links_of(table) & set(map(frozenset, table.columns.to_numpy()[arcs].tolist()))) > 0.85 * len(arcs)


def test_names_change_nothing_and_a_seed_no_sure_link(rng):
    table = load_breast_cancer(as_frame=True).data
    names = dict(zip(table, map(str, rng.permutation(100)), strict=False))
    links, sure = links_of(table), links_of(table, 1e-4)
    assert links_of(table.rename(columns=names)) == {frozenset(map(names.get, link)) for link in links}
    assert len(sure) > 20 and all(sure <= links_of(table, random_state=seed) for seed in (1, 2))


def test_values_that_are_missing_where_another_is_high(rng):
    a = rng.standard_normal((1500, 4))
    m = a + 0.6 * rng.standard_normal(a.shape)
    table = np.hstack([a, np.where(a > 0.3, np.nan, m), m + rng.standard_normal(a.shape)])
    assert links_of(table) == {frozenset((at, at + 4)) for at in range(8)}


@pytest.mark.parametrize(("missing", "least"), [(0.2, 0.95), (0.4, 0.75), (0.6, 0.25)])
def test_a_close_chain_with_values_missing_at_random(missing, least, rng):
    tables = rng.standard_normal((20, 280, 6)).cumsum(axis=2)
    tables[rng.random(tables.shape) < missing] = np.nan
    steps = np.array([max(link) - min(link) for table in tables for link in links_of(table)])
    assert (steps == 1).sum() >= least * 5 * len(tables) and (steps > 1).mean() <= 0.05


def test_one_quantity_in_two_units(rng):
    kg, *noise = rng.normal(70, 12, (4, 600))
    table = pd.DataFrame({"kg": kg, "lb": 2.20462 * kg, "pressure": kg + noise[0], "sugar": kg + noise[1]}).round(1)
    links = links_of(table.assign(other=noise[2]))
    assert links == {frozenset(("kg", name)) for name in ("lb", "pressure", "sugar")}


@pytest.mark.parametrize("variables", [8, 40])
def test_near_copies_of_rows(variables, rng):
    rows = rng.permutation(np.repeat(made_up.scores(rng, 60, variables, rho=0.85), 4, axis=0))
    links = links_of(rows + 0.15 * rng.standard_normal(rows.shape))
    assert len(links) <= 4 and links >= {frozenset((at, at + 1)) for at in (0, 2, 4)}


def test_modules_depend_neither_on_the_screen_nor_on_regulators():
    values = synthetic.expression(150, 600, 0).values
    usual, *others = (ForestDensity(residual=False, **each).fit(values) for each in ({}, {"screen": False}))
    np.testing.assert_array_equal(usual.modules_, others[0].modules_)
    assert "best pairs" in usual.ranked_edges().attrs["note"] and "note" not in others[0].ranked_edges().attrs
    regulated = ForestDensity(residual=False, regulators=range(300, 310)).fit(values)
    assert adjusted_rand_score(usual.modules_, regulated.modules_) == 1
