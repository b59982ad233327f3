"""Multiple imputation."""

import numpy as np
import pandas as pd
import pytest
from as_a_user import command, labelled, linked
from scipy import sparse

from forest_density import ForestDensity


def holed(table, rng, share=0.2):
    return table.mask(rng.random(table.shape) < share)


def test_the_tables_differ_only_where_values_were_missing_and_the_seed_repeats_them(rng):
    table = labelled(holed(linked(60, 3), rng))
    model = ForestDensity().fit(table)
    first, second = model.impute(table, draws=2)
    assert (first != second).equals(table.isna()) and first.where(table.notna()).equals(table)
    assert first.notna().all(axis=None) and second.equals(model.impute(table, draws=2)[1])
    assert not first.equals(model.set_params(random_state=1).impute(table, draws=1)[0])


def test_values_that_are_missing_at_random_bias_nothing():
    full = linked(500, 2)
    table = full.assign(g1=full["g1"].where(full["g2"] < 0.3))
    tables = ForestDensity().fit(table).impute(table, draws=4)
    assert table["g1"].mean() < full["g1"].mean() - 0.4
    assert np.mean([each["g1"].mean() for each in tables]) == pytest.approx(full["g1"].mean(), abs=0.12)


@pytest.mark.filterwarnings("ignore:An answer decides some gaps")
def test_draws_are_possible_values_that_keep_the_rules(rng):
    parts = pd.DataFrame(rng.gamma(2, 10, (200, 3)).round(1), columns=list("abc"))
    table = parts.assign(total=parts.sum(axis=1).round(1), visits=rng.poisson(2, 200), score=rng.normal(size=200))
    table["colour"] = pd.Categorical(rng.choice(["red", "blue", "green"], 200))
    drives = rng.random(200) < 0.5
    table = holed(table, rng).assign(drives=drives * 1, km=np.where(drives, rng.random(200), np.nan))
    model = ForestDensity(bounds={"score": (-3.5, 3.5)}).fit(table)
    for filled in model.impute(table, draws=2):
        np.testing.assert_allclose(filled[list("abc")].sum(axis=1), filled["total"])
        assert filled[list("abc")].equals(filled[list("abc")].round(1).clip(0))
        assert (filled["visits"] % 1 == 0).all() and filled["score"].abs().max() <= 3.5
        assert filled["km"].notna().eq(drives).all() and filled.drop(columns="km").notna().all(axis=None)
        assert filled.dtypes.equals(table.dtypes)


@pytest.mark.parametrize(
    "settings",
    [
        {"transform": "log_returns"},
        {"transform": "log_ratio", "top_variable": 4},
        {"transform": "log", "below_detection": [0], "covariates": [5], "categorical": [5]},
    ],
)
@pytest.mark.filterwarnings("ignore:The table has hidden structure")
def test_every_kind_of_model_is_refitted(rng, settings):
    values = np.column_stack([np.exp(holed(linked(60, 5), rng, 0.05)), rng.integers(1, 3, 60)])
    model = ForestDensity(**settings).fit(values)
    (filled,), means = model.impute(values, draws=1), model.impute(values)
    assert isinstance(filled, np.ndarray) and np.array_equal(np.isnan(filled), np.isnan(means))


def test_sparse_counts(rng):
    counts = rng.poisson(np.outer(rng.integers(1, 5, 60), np.linspace(2, 9, 12))).astype(float)
    counts[:10, 3] = np.nan
    (filled,) = ForestDensity(transform="counts").fit(sparse.csr_array(counts)).impute(sparse.csr_array(counts), 1)
    assert (filled % 1 == 0).all() and np.array_equal(filled[10:], counts[10:])


def test_a_table_that_cannot_be_refitted_gets_the_fitted_parameters(chain):
    model = ForestDensity().fit(chain)
    assert len({each["b"][0] for each in model.impute(chain[:1].assign(b=np.nan), draws=3)}) == 3
    with pytest.warns(UserWarning, match="ignore the model's own error"):
        assert model.impute(chain[:60].assign(b=np.nan), draws=1)[0]["b"].corr(chain["b"]) > 0.5
    assert all(each.equals(chain) for each in model.impute(chain, draws=2))


def test_refusals(chain):
    for draws in (0, 2.5, True):
        with pytest.raises(ValueError, match="draws must be a whole number"):
            ForestDensity().fit(chain).impute(chain, draws)
    with pytest.raises(ValueError, match="needs the default model"):
        ForestDensity("kde").fit(chain).impute(chain, 2)


def test_the_command_writes_the_long_form_of_mice(rng, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = labelled(holed(linked(40, 2).round(2).assign(sex=rng.choice(["f", "m"], 40)), rng, 0.1))
    table.to_csv("in.csv")
    assert command("fit", "in.csv", "--out", "out").code == 0
    assert command("impute", "out", "in.csv", "--draws", 2, "--out", "long.csv").code == 0
    long = pd.read_csv("long.csv")
    assert list(long) == [".imp", ".id", "sample", *table]
    assert long[".imp"].tolist() == [0] * 40 + [1] * 40 + [2] * 40 and long[".id"].tolist() == [*range(1, 41)] * 3
    pd.testing.assert_frame_equal(long[:40].set_index("sample")[list(table)], table)
    assert long[40:].notna().all(axis=None)
    assert command("impute", "out", "in.csv", "--draws", 0).code != 0


def test_refitting_does_not_wear_a_slope_down(rng):
    """Against the maximum likelihood estimate for normal data, in which x is regressed on y where it is known."""
    errors = []
    for _ in range(6):
        x, noise = rng.standard_normal((2, 150))
        y = 0.7 * x + 0.7 * noise
        known = rng.logistic(size=150) > 2 * y - 0.6
        table = pd.DataFrame({"x": np.where(known, x, np.nan), "y": y})
        line = np.polyfit(y[known], x[known], 1)
        best = line[0] * y.var() / (np.var((x - np.polyval(line, y))[known]) + line[0] ** 2 * y.var())
        errors += [np.polyfit(each["x"], y, 1)[0] - best for each in ForestDensity().fit(table).impute(table, draws=3)]
    assert abs(np.mean(errors)) < 0.05
