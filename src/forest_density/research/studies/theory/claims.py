"""What the paper says of this experiment, and the measurement that decides each statement."""

from collections.abc import Callable

import pandas as pd

from forest_density.research.scores import Tables
from forest_density.research.verdicts import (
    Finding,
    above,
    below,
    claim,
    for_each,
)

REFLECTED = "bounded, reflected"


def _for_each_law(table: pd.DataFrame, check: Callable[[str, pd.DataFrame], Finding]) -> Finding:
    """The reflected estimate is a search for causes, and not the paper's, so it decides nothing."""
    return for_each(table[table["law"] != REFLECTED], "law", check)


@claim("Excess risk falls at least as fast as sqrt(log(nd) / n^(2/3)) (risk consistency).")
def excess_risk_rate(tables: Tables) -> Finding:
    bound = tables["slopes"]["theorem_slope"].iloc[0]
    return _for_each_law(
        tables["slopes"], lambda law, part: below(part["slope"], bound, f"{law}, slope against {bound:.2f}")
    )


@claim("The chance of recovering the oracle forest tends to one (taken as: above one half at the largest n).")
def oracle_is_recovered(tables: Tables) -> Finding:
    largest = tables["trials"][tables["trials"]["rows"] == tables["trials"]["rows"].max()]
    return _for_each_law(largest, lambda law, part: above(part["recovered"].astype(float), 0.5, law))
