"""What is fixed for a subject comes from the subject."""

import numpy as np
import pandas as pd
import pytest
from as_a_user import command

from forest_density import ForestDensity, load

FIXED = ["entry_age", "arm"]


def visits(rng, patients=50, each=4):
    who = np.repeat(np.arange(patients), each)
    table = pd.DataFrame({"patient": [f"P{number}" for number in who]})
    table["entry_age"] = rng.normal(60, 9, patients).round(1)[who]
    table["arm"] = rng.choice(["placebo", "low", "high"], patients)[who]
    table["pressure"] = (table["entry_age"] + rng.normal(70, 8, len(who))).round()
    table["pulse"] = rng.normal(70, 8, len(who))
    return table


def without(table, rows):
    return table.assign(**table[FIXED].mask(pd.Series(rows, table.index), axis=0))


@pytest.mark.parametrize("transform", ["auto", "log"])
def test_it_is_copied_before_the_rest_is_imputed(rng, tmp_path, transform):
    ForestDensity(transform=transform).fit(visits(rng)).save(tmp_path / "model.npz")
    model, new = load(tmp_path / "model.npz"), visits(rng, 10).set_axis(["same label"] * 40)
    new.iloc[::4, 3] = np.nan
    holed = without(new, np.arange(40) % 4 < 3)
    pd.testing.assert_frame_equal(model.impute(holed), model.impute(new))
    pd.testing.assert_frame_equal(model.conditional(holed, "pressure"), model.conditional(new, "pressure"))
    assert model.impute(holed, draws=1)[0][FIXED].equals(new[FIXED])
    assert model.impute(holed.drop(columns="patient")).notna().all(axis=None)


def test_a_subject_who_never_states_it_gets_one_value(rng):
    table = visits(rng)
    table = without(table, table.index < 40)
    table.loc[:1, "patient"] = None
    model = ForestDensity().fit(table)
    for filled in (model.impute(table), *model.impute(table, draws=2)):
        assert (filled.groupby("patient")[FIXED].nunique() == 1).all(axis=None) and filled[FIXED].notna().all(axis=None)
        assert filled["entry_age"][:40].nunique() >= 8 and filled[40:].equals(table[40:])


def test_what_is_constant_by_chance_is_not_copied(rng):
    table = visits(rng).assign(once=np.where(np.arange(200) % 4, np.nan, rng.normal(size=200)))
    table["rare"] = 1.0 * (table["patient"] == "P0") * (table.index == 0)
    table.loc[1:3, "rare"] = np.nan
    assert ForestDensity().fit(table)._fitted.schema.found["fixed"] == FIXED


@pytest.mark.parametrize("subjects", ["text", "numbers", "sheet"])
def test_the_command(rng, tmp_path, monkeypatch, subjects):
    monkeypatch.chdir(tmp_path)
    table, flags = visits(rng), []
    holed = without(table, table.index % 4 == 0)
    if subjects == "numbers":
        holed["patient"] = table.index // 4
    if subjects == "sheet":
        holed, flags = holed.rename(index="s{}".format), ["--sample-sheet", "sheet.csv"]
        holed.pop("patient").to_csv("sheet.csv")
    holed.to_csv("in.csv", index=subjects == "sheet")
    assert command("fit", "in.csv", "--out", "out", "--groups", "patient", *flags).code == 0
    assert command("impute", "out", "in.csv", "--out", "filled.csv", *flags).code == 0
    assert pd.read_csv("filled.csv")[FIXED].equals(table[FIXED])
