"""The verdicts of `make compare`."""

import numpy as np
import pandas as pd
import pytest
from against_release import compare, measures

OLD = {"checksum": 12.5, "nats_a_variable": -1.0, "absolute_error": 0.4, "fit_seconds": 2.0}


def as_table(values):
    return pd.DataFrame([("part", "table", *item) for item in values.items()], columns=[*compare.KEYS, "value"])


@pytest.mark.parametrize(
    ("change", "passes", "printed"),
    [
        ({"fit_seconds": 9.0}, True, "2 same, 0 better, 0 worse"),
        ({"nats_a_variable": -0.9, "absolute_error": 0.401}, True, "0 same, 1 better, 1 worse"),
        ({"nats_a_variable": -1.1}, False, "WORSE"),
        ({"absolute_error": 0.5}, False, "WORSE"),
        ({"absolute_error": np.nan}, False, "WORSE"),
        ({"checksum": 12.6}, False, "ANOTHER TABLE"),
    ],
    ids=str,
)
def test_a_loss_beyond_the_tolerance_fails(change, passes, printed, capsys):
    assert compare.report(as_table(OLD), as_table(OLD | change)) == passes
    assert printed in capsys.readouterr().out


def test_a_table_is_still_the_frozen_one():
    entry = next(entry for part, entry in compare.cases() if (part, entry["name"]) == ("likelihood", "breast_cancer"))
    frozen = pd.read_csv(compare.FROZEN, index_col=compare.KEYS)["value"].to_dict()
    checksums = [measures.checksum(test)["checksum"] for _, test in measures.splits(entry)]
    assert np.mean(checksums) == pytest.approx(frozen["likelihood", "breast_cancer", "checksum"])
