"""Every choice by size, forced both ways on one table. It may change the time, but not the answer beyond noise."""

import json
from dataclasses import fields

import made_up
import numpy as np
import pandas as pd
import pytest
from helpers import named_edges, planned

from forest_density import ForestDensity, load
from forest_density.cli import main
from forest_density.fitting.plan import Plan, Size
from forest_density.support.settings import Settings

LINKS = 5


def measurements(rng):
    z = made_up.scores(rng, 1600, 20, LINKS, rho=0.75)
    z[:, 1] = np.abs(z[:, 0]) + 0.3 * rng.standard_normal(1600)
    z[:, 2:5] = np.exp(z[:, 2:5] / 2)
    return made_up.named(z), {"n_resamples": 5}


def counts(rng):
    age = rng.standard_normal(1600)
    means = np.exp(1 + rng.normal(0, 0.2, 40) * age[:, None])
    table = made_up.counts(rng, made_up.scores(rng, 1600, 40, LINKS, rho=0.85), means, size=2)
    return table.assign(age=age), {"transform": "counts", "covariates": ["age"]}


def cycles(rng):
    """Beside the five links, a lattice, which needs several parents."""
    return made_up.named(
        np.hstack([made_up.scores(rng, 1600, 10, LINKS, 0.85), made_up.lattice(rng, 1600, 6, 6)[0]])
    ), {}


def kernels(rng):
    return measurements(rng)[0], {"density": "kde"}


OTHER_SIDES = [
    (counts, {"depth_step": 0.0}),
    (counts, {"covariate_values": 40}),
    (counts, {"score_type": "float32"}),
    (counts, {"dense_rows": 990, "density_rows": 990}),
    (counts, {"all_pairs": False, "curved_rows": 500}),
    (counts, {"depth_step": 1 / 16}),
    (measurements, {"module_rows": 500}),
    (measurements, {"kept_activities": 1}),
    (measurements, {"score_type": "float32"}),
    (measurements, {"pool_priors": False}),
    (measurements, {"all_pairs": False, "partners": 4}),
    (measurements, {"forest_chances": "inverted"}),
    (measurements, {"forest_chances": "probed"}),
    (measurements, {"suspects": 0}),
    (measurements, {"categories_last": True}),
    (measurements, {"density_rows": 950}),
    (cycles, {"density_rows": 990}),
    (kernels, {"coarse_tiles": True}),
    (kernels, {"bin_kernel_sums": True}),
]


def fitted_to(kind):
    table, settings = kind(np.random.default_rng(0))
    return ForestDensity(**settings).fit(table[:1000]), table[1000:]


@pytest.fixture(scope="module")
def usual():
    return {kind: fitted_to(kind)[0] for kind in (measurements, counts, cycles, kernels)}


@pytest.mark.parametrize(
    ("kind", "choices"), OTHER_SIDES, ids=lambda part: getattr(part, "__name__", None) or "+".join(part)
)
def test_the_other_side_of_a_choice_gives_the_same_answer(usual, kind, choices):
    with planned(**choices):
        other, rows = fitted_to(kind)
    model = usual[kind]
    assert all(other._fitted.plan[name] != model._fitted.plan[name] for name in choices)
    assert named_edges(other) == named_edges(model) >= made_up.true_links(LINKS)
    assert other.score(rows) == pytest.approx(model.score(rows), abs=0.03)
    assert {tuple(sorted(pair)) for pair in other.ranked_edges(LINKS).to_numpy()[:, :2]} == made_up.true_links(LINKS)
    if kind is measurements:
        holed, odd = rows[:30].assign(g2=np.nan), rows[:5].assign(g7=6.0)
        np.testing.assert_allclose(other.impute(holed), model.impute(holed), atol=0.1)
        np.testing.assert_allclose(other.edge_confidence_[:LINKS], model.edge_confidence_[:LINKS])
        assert (other.explain(odd)["variable"] == "g7").all()


def test_no_choice_is_left_untried():
    tried = {name for _, choices in OTHER_SIDES for name in choices}
    assert {field.name for field in fields(Plan)} - tried == {
        "rows",
        "variables",
        "sources",
        "pairs",
        "strata",
        "residual",
    }


def test_an_atlas_is_planned_to_stay_sparse_and_a_small_table_to_be_exact():
    atlas = Plan.of(Size(rows=100_000, train_rows=100_000, variables=2000, sources=200, counts=True), Settings())
    assert not atlas.all_pairs and atlas.score_type == "float32"
    assert atlas.dense_rows * atlas.variables <= 2**23 and atlas.density_rows == atlas.dense_rows
    small = Plan.of(Size(rows=100, train_rows=100, variables=10, sources=10), Settings())
    assert small.all_pairs and small.curved_rows == 100 and small.dense_rows == 100


def test_the_command_records_its_plan(chain, tmp_path):
    chain.to_csv(tmp_path / "in.csv", index=False)
    assert main(["fit", str(tmp_path / "in.csv"), "--out", str(tmp_path / "out"), "--resamples", "0"]) == 0
    plan = json.loads((tmp_path / "out/run.json").read_text())["plan"]
    assert (
        list(plan) == [field.name for field in fields(Plan)] and plan == load(tmp_path / "out/model.npz")._fitted.plan
    )
    assert (plan["rows"], plan["variables"]) == pd.read_csv(tmp_path / "in.csv").shape and plan["residual"]
