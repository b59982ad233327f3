from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from as_a_user import command, labelled, linked, said
from released_models import GAP_NATS

from forest_density import ForestDensity, load, read_table


@pytest.mark.parametrize("kind", ["rounded", "zeros"])
def test_imputed_and_expected_values_stay_within_the_columns_range(kind):
    for seed in range(12):
        rng = np.random.default_rng(seed)
        batch, age = rng.integers(3, size=150), rng.integers(20, 80, 150)
        means = 0.7 * rng.standard_normal((3, 5))[batch] + 0.02 * (age[:, None] - 50)
        values = means + linked(150, 5, seed) * np.array([0.5, 1, 1.6])[batch, None]
        values = values.round(1) if kind == "rounded" else values.clip(lower=0).round(2)
        table = values.mask(rng.random(values.shape) < 0.1).assign(batch=np.array([*"ABC"])[batch], age=age)
        model = ForestDensity(covariates=["batch", "age"]).fit(table)
        low, high = values.min(), values.max()
        low, high = low - 0.1 * (high - low), high + 0.1 * (high - low)
        filled = model.impute(table)[values.columns]
        assert ((filled >= low) & (filled <= high)).all().all(), seed
        for found in (model.explain(), model.explain(table)):
            assert found["expected"].between(low[found["variable"]].array, high[found["variable"]].array).all(), seed


@pytest.mark.parametrize("settings", [{"transform": "log"}, {"transform": "log1p"}, {"standardize": True}])
def test_explain_shows_a_typo_as_it_was_typed(settings):
    table = 100 / (1 + np.exp(linked(200, 4)))
    model, typed = ForestDensity(**settings).fit(table), table.copy()
    typed.loc[7, "g2"] = 850.0
    found = model.explain(typed)
    assert found.loc[7, ["variable", "value"]].tolist() == ["g2", 850]
    assert found["value"].tolist() == [typed.loc[row, name] for row, name in found["variable"].items()]


def test_explain_shows_a_zero_share_as_zero():
    table = np.exp(linked(200, 12, correlation=0.95))
    table = table.where(table > 0.2, 0)
    table.loc[table["g1"].idxmax(), "g2"] = 0
    model = ForestDensity(transform="log_ratio").fit(table)
    model.save("model.npz")
    for found in (model.explain(table), model.explain(), load("model.npz").explain(table)):
        assert found["value"].tolist() == [table.loc[row, name] for row, name in found["variable"].items()]
        assert (found["value"] == 0).any()


@pytest.mark.parametrize("transform", [None, "log1p"])
def test_a_zero_does_not_push_undetected_values_below_it(transform):
    table = np.exp(linked(200, 4))
    table = table.where(table > 0.5)
    table.loc[table["g1"].isna().idxmax(), "g1"] = 0.0
    filled = ForestDensity(below_detection=True, transform=transform).fit(table).impute(table)
    assert filled["g1"][table["g1"].isna()].between(0.05, 0.52).all()
    assert (filled["g1"] == 0).sum() == 1


def test_a_protein_that_a_plex_lacks_is_named():
    table, plex = 20 + linked(120, 8), np.arange(120) % 8
    table = table.where(table > 19).assign(plex=[f"x{at}" for at in plex])
    with said() as messages:
        ForestDensity(below_detection=True, covariates=["plex"]).fit(table)
    assert not messages
    table.loc[plex == 3, "g7"] = np.nan
    with said() as messages:
        ForestDensity(below_detection=True, covariates=["plex"]).fit(table)
    with said() as as_a_category:
        ForestDensity(below_detection=True).fit(read_table(table, below_detection=True))
    for found in (messages, as_a_category):
        assert any("whole level of 'plex'" in text and "'g7'" in text and "'g1'" not in text for text in found)


@pytest.mark.parametrize("mark", [">60", "≥60", "60+", ">ULOQ"])
def test_the_advice_on_a_value_above_the_range_keeps_it(mark):
    table = (50 + 8 * linked(50, 3)).round(1)
    table.astype(object).where(table < 60, mark).to_csv("in.csv", index=False)
    for attempt in (lambda: read_table("in.csv"), lambda: ForestDensity().fit(pd.read_csv("in.csv"))):
        with pytest.raises(ValueError, match="write the limit itself") as error:
            attempt()
        assert mark in str(error.value) and "missing" not in str(error.value)


def test_a_kernel_model_weighs_at_its_own_bandwidth():
    table = linked(200, 6)
    weights = [
        ForestDensity(density="kde", bandwidth_scale=scale).fit(table).edge_weights_[:3].mean() for scale in (1, 2)
    ]
    assert weights[1] < 0.7 * weights[0]


def test_counts_cannot_be_standardised():
    counts = pd.DataFrame(np.random.default_rng(0).poisson(5, (50, 6)))
    with pytest.raises(ValueError, match="standardize cannot go with"):
        ForestDensity(transform="counts", standardize=True).fit(counts)


def test_a_saved_model_has_the_settings_that_were_fitted():
    covariates = ["g4"]
    model = ForestDensity(covariates=covariates).fit(linked(60, 4))
    covariates.append("g3")
    model.set_params(density="kde", transform="log").save("model.npz")
    found = load("model.npz").get_params()
    assert (found["density"], found["transform"], found["covariates"]) == ("copula", "auto", ["g4"])


def test_a_kernel_density_keeps_its_draws_within_stated_bounds():
    model = ForestDensity(density="kde", bounds={"g1": (0, None)}).fit(linked(100, 3).abs())
    assert model.sample(500)["g1"].min() >= 0


def test_explaining_no_rows():
    table = labelled(linked(60, 4))
    found = ForestDensity().fit(table).explain(table[:0])
    assert found.empty and list(found) == ["surprise", "variable", "value", "expected"]


def test_a_given_level_may_hold_an_equals_sign():
    table = linked(80, 2).assign(income=["<=50K", ">50K"] * 40)
    table.to_csv("in.csv", index=False)
    assert command("fit", "in.csv", "--out", "out", "--categorical", "income").code == 0
    assert command("sample", "out", "--given", "income=<=50K", "--out", "draws.csv").code == 0
    assert set(pd.read_csv("draws.csv")["income"]) == {"<=50K"}


def test_the_command_scores_a_model_whose_covariate_was_given_by_position():
    table = linked(80, 3).assign(batch=["a", "b"] * 40)
    table.to_csv("in.csv", index=False)
    model = ForestDensity(covariates=[3]).fit(table)
    model.save("model.npz")
    assert command("score", "model.npz", "in.csv", "--out", "scores.csv").code == 0
    np.testing.assert_allclose(pd.read_csv("scores.csv")["log_density"], model.score_samples(table))


def test_a_gap_in_the_smallest_share_is_not_imputed_as_a_large_one():
    table = np.exp(0.5 * linked(150, 6)) * [1, 40, 40, 40, 40, 40]
    table = table.assign(g6=table["g6"].where(table["g6"] > 30, 0), g1=table["g1"].where(table.index >= 5))
    assert ForestDensity(transform="log_ratio").fit(table).impute(table)["g1"][:5].max() < table["g1"].max()


def test_drawing_shares_gives_no_warning():
    table = np.exp(linked(100, 12))
    table[["g1", "g2"]] = table[["g1", "g2"]].where(table > 0.3, 0)
    table["g7"] = np.exp(table["g7"])  # its log ratio is fitted on a log scale again
    model = ForestDensity(transform="log_ratio").fit(table * ([1] * 6 + [20] + [1] * 5))
    with said() as messages:
        draws = model.sample(200)
    assert not messages and (draws == 0).any().any() and (draws >= 0).all().all()


def test_regulators_that_variables_drops_are_not_called_misspelled():
    table = linked(60, 6)
    with pytest.raises(ValueError, match=r"variables leaves out every regulator \('g1'\)"):
        ForestDensity(regulators=["g1"], variables=["g2", "g3"]).fit(table)


def test_a_model_of_77be27a_keeps_its_scores_and_imputes_within_range():
    """It was fitted to the first of the rounded tables above, and then imputed far beyond that range."""
    stored = Path(__file__).parents[1] / "fixtures/corrected/stretched_tails_77be27a"
    table, model = pd.read_csv(stored.with_suffix(".csv")), load(stored.with_suffix(".npz"))
    scores, old = table.pop("score"), table.pop("largest_imputed")
    assert (abs(model.score_samples(table) - scores) < np.where(table.isna().any(axis=1), GAP_NATS, 1e-6)).all()
    assert old.max() > 100 and model.impute(table)[table.isna()].iloc[:, :5].abs().max(axis=None) < 6
