"""This study's part of the summary."""

from collections.abc import Iterator

import pandas as pd

from forest_density.dependence.significance import USUAL_Q
from forest_density.research.scores import Tables
from forest_density.research.words import label


def findings(tables: Tables) -> list[str]:
    usual = tables["levels"].query(f"q == {USUAL_Q}")
    f1 = tables["scores"].pivot_table("f1", ["kind", "rows"], "method").dropna().mean()
    others = ", ".join(f"{label(method)} {value:.2f}" for method, value in f1.drop("direct").items())
    return [
        f"At q = {USUAL_Q}, {usual['false_share'].mean():.1%} of the direct links of generated networks are false, and "
        f"{usual['false_share'].max():.1%} for the worst kind and size.",
        f"On the networks that every method was given, their mean F1 is {f1['direct']:.2f}. The others: {others}.",
    ]


def section(tables: Tables) -> Iterator[str | pd.DataFrame]:
    yield tables["scores"]
    yield tables["levels"]
