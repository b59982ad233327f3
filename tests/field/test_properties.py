"""Small tables of mixed kinds under random settings. FOREST_DENSITY_TABLES sets how many."""

import os

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

from forest_density import ForestDensity, load, read_table

TABLES = int(os.environ.get("FOREST_DENSITY_TABLES", 10))
# Ratios that tie to within rounding, whole shares below detection, a value on its column's mean, and a knot on a bound.
HARD_SEEDS = (50, 208, 294, 719)
POSITIVE = {
    "skewed": lambda z: np.exp(z),
    "large": lambda z: (1e6 * np.exp(z / 3)).round(-2),
    "percent": lambda z: (1 + 98 * ndtr(z)).round(1),
}
FROM_ZERO = POSITIVE | {
    "zeros": lambda z: np.where(z > 0.3, np.exp(z), 0).round(2),
    "whole": lambda z: np.floor(np.exp(1 + z / 2)),
    "share": lambda z: ndtr(z).round(2),
    "yes or no": lambda z: (z > 0.5) * 1.0,
}
ANY = FROM_ZERO | {"plain": lambda z: z, "rounded": lambda z: z.round(1), "constant": lambda z: np.full(len(z), 2.5)}
KINDS = {
    None: ANY,
    "log": POSITIVE,
    "log1p": FROM_ZERO,
    "log_ratio": FROM_ZERO,
    "counts": {"count": FROM_ZERO["whole"]},
}
LEVELS = [["a", "b", "c"], ["None", "low", "très haut"], ["007", "7", "x"], ["1.1", "1.10", "=A1", "2,5"]]


def draw_case(rng):
    rows, width = int(rng.integers(30, 160)), int(rng.integers(3, 8))
    transform = [None, None, None, "log", "log1p", "log_ratio", "counts"][rng.integers(7)]
    batch, age = rng.integers(3, size=rows), rng.integers(20, 80, rows)
    z = rng.standard_normal((rows, width + 1)) + rng.uniform(0, 1.5) * rng.standard_normal((rows, 1))
    z = (z + rng.normal(0, 0.7, (3, width + 1))[batch] + rng.normal(0, 0.02) * (age[:, None] - 50)) / 1.5
    kinds = rng.choice(list(KINDS[transform]), width)
    table = pd.DataFrame({f"{kind} {at}": KINDS[transform][kind](z[:, at]) for at, kind in enumerate(kinds)})
    numbers = list(table)

    settings = {"transform": transform, "residual": bool(rng.random() < 0.7), "random_state": int(rng.integers(99))}
    if transform != "counts":
        settings["standardize"] = bool(rng.random() < 0.3)
        if rng.random() < 0.25:
            settings["below_detection"] = numbers[:1]
            table[numbers[0]] = table[numbers[0]].mask(z[:, 0] < np.quantile(z[:, 0], 0.2))
    if rng.random() < 0.5:
        levels = np.array(LEVELS[rng.integers(len(LEVELS))], dtype=object)
        table["kind"], settings["categorical"] = levels[(ndtr(z[:, -1]) * len(levels)).astype(int)], ["kind"]
    holed = [name for name in table if name not in settings.get("below_detection", ())]
    table[holed] = table[holed].mask(rng.random((rows, len(holed))) < rng.choice([0, 0.05, 0.2]))

    beside = {"batch": np.array(["01", "1", "b"])[batch], "age": age, "plate": rng.integers(12, size=rows)}
    if covariates := [name for name in beside if rng.random() < 0.4]:
        table, settings["covariates"] = table.assign(**{name: beside[name] for name in covariates}), covariates
    if rng.random() < 0.2:
        table["subject"], settings["groups"] = [f"1.{row // 3}" for row in range(rows)], "subject"
    if rng.random() < 0.2:
        settings["bounds"] = {numbers[-1]: (None, float(table[numbers[-1]].max()) + 1)}
    if rng.random() < 0.2:
        settings["regulators"] = numbers[:2]
    if rng.random() < 0.2:
        settings["selection"] = str(rng.choice(["heldout", "restricted"]))
    return table.set_axis(pd.Index([f"s{row}" for row in range(rows)], name="sample")), settings


def assert_possible(values, column, settings, is_mean):
    """A mean may lie between two possible values, but not far from those that were seen."""
    seen, values = column.dropna(), pd.Series(values)
    assert values.notna().all()
    if column.name == "kind":
        assert set(values) <= set(seen)
        return
    values, low, high = values.astype(float), seen.min(), seen.max()
    guessed = next((top for top in (1, 100) if low >= 0 and high <= top and settings["transform"] != "counts"), np.inf)
    assert (values <= settings.get("bounds", {}).get(column.name, (None, guessed))[1]).all()
    assert low < 0 or (values >= 0).all()
    if is_mean:
        reach = (high - low or abs(high)) * (1 if column.name in settings.get("below_detection", ()) else 0.5)
        # A count or a share follows its row's size, which can be larger than in any row that has the value.
        reach *= 20 if settings["transform"] in ("counts", "log_ratio") else 1
        reach *= 4 if column.name.startswith("skewed") else 1  # the next extreme of a log-normal law is that far out
        assert values.between(low - reach, high + reach).all()
    elif (seen % 1 == 0).all():
        assert (values % 1 == 0).all()


@pytest.mark.parametrize("seed", sorted({*range(TABLES), *HARD_SEEDS}))
@pytest.mark.filterwarnings("ignore:The table has hidden structure")
def test_a_random_table(seed):
    table, settings = draw_case(np.random.default_rng(seed))
    model = ForestDensity(**settings).fit(table)
    filled, draws, scores = model.impute(table), model.sample(200), model.score_samples(table)
    assert np.isfinite(scores).all()
    pd.testing.assert_frame_equal(filled.where(table.notna()), table, check_exact=True)
    for name in model.feature_names_in_:
        assert_possible(filled[name][table[name].isna()], table[name], settings, is_mean=True)
        assert_possible(draws[name], table[name], settings, is_mean=False)

    model.save("model.npz")
    for found in (model.explain(), model.explain(table), load("model.npz").explain(table)):
        for name, rows in found.groupby("variable"):
            own = table.loc[rows.index, name]
            assert ((rows["value"] == own) | (rows["value"].isna() & own.isna())).all()
            assert_possible(rows["expected"], table[name], settings, is_mean=True)

    table.to_csv("in.csv")
    of_reading = {key: settings[key] for key in ("covariates", "groups", "categorical") if key in settings}
    from_file = read_table("in.csv", **of_reading)
    again = ForestDensity(**settings).fit(from_file)
    assert list(again.to_networkx().edges) == list(model.to_networkx().edges)
    np.testing.assert_allclose(again.score_samples(from_file), scores, atol=1e-9)
