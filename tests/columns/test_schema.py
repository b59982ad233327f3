"""The way from the caller's table to the model's rows, and back."""

import made_up
import numpy as np
import pandas as pd
import pytest

from forest_density.columns.describe import describe
from forest_density.columns.inputs import as_input
from forest_density.columns.limits import decimals_of, detect_limits
from forest_density.columns.rule_search import exact_sums
from forest_density.support.settings import Settings


def test_variables_go_by_role_and_name_and_each_row_keeps_its_values(rng):
    table = pd.DataFrame(rng.standard_normal((30, 3)), columns=["m", "b", "z"])
    table = table.assign(same=2.0, kind=["x", "y", "y"] * 10, site=["u", "v"] * 15, subject=np.arange(30) // 3)
    described = describe(as_input(table), Settings(regulators=["z"], covariates=["site"], groups="subject"))
    schema, rows, _, order, groups, _ = described
    assert schema.variables == ["z", "b", "kind", "m"] and schema.regulators == 1
    assert schema.names == ["m", "b", "z", "same", "kind"] and schema.constants.names == ["same"]
    expected = table.assign(kind=table["kind"].map({"y": 0, "x": 1}))[schema.variables].to_numpy()
    np.testing.assert_array_equal(rows.values, expected[order])
    np.testing.assert_array_equal(schema.encode(as_input(table.iloc[:, ::-1])).values, expected)
    assert sorted(order) == list(range(30)) != list(order) and (np.diff(groups) != 0).sum() == 9


@pytest.mark.parametrize("transform", [None, "log", "log1p", "log_ratio"])
def test_numbers_come_back_and_their_slopes_are_the_maps(transform, rng):
    table = made_up.named(rng.lognormal(size=(40, 12)))
    numbers = describe(as_input(table), Settings(transform=transform, standardize=True)).schema.numbers
    depths = numbers.depths(table)
    values, above, below = (numbers.to_model_units(table + step, depths).to_numpy() for step in (0, 1e-7, -1e-7))
    np.testing.assert_allclose(numbers.to_file_units(values, numbers.sizes(depths)), table, rtol=1e-10)
    np.testing.assert_allclose(
        numbers.log_slopes(values, numbers.sizes(depths)), np.log((above - below) / 2e-7), atol=1e-5
    )


def test_limits_decimals_and_sums_are_read_from_the_values(rng):
    share, other = rng.random((2, 100))
    values = np.column_stack([share.round(2), np.rint(200 * other), other - 0.5, -share])
    limits = detect_limits(values, stated=np.array([[np.nan] * 2] * 3 + [[-5, np.nan]]))
    assert limits["low"].tolist() == [0, 0, -np.inf, -5] and limits["high"].tolist() == [1, np.inf, np.inf, 0]
    assert limits["whole"].tolist() == [False, True, False, False] and decimals_of(values).tolist() == [2, 0, 0, 0]
    parts = pd.DataFrame({"a": share, "b": other, "free": rng.random(100), "total": share + 2 * other})
    assert exact_sums(parts) == [["a", "b", "total"]]
