"""This study's part of the summary."""

from collections.abc import Iterator

import pandas as pd

from forest_density.information.conditional.search import USUAL_Q
from forest_density.research.scores import Tables
from forest_density.research.words import label


def findings(tables: Tables) -> list[str]:
    usual, f1 = tables["levels"].query(f"q == {USUAL_Q}"), tables["scores"].groupby("method")["f1"].mean()
    others = ", ".join(f"{label(method)} {value:.2f}" for method, value in f1.drop("direct").items())
    return [
        f"At q = {USUAL_Q}, {usual['false_share'].mean():.1%} of the direct links of generated networks are false, and "
        f"{usual['false_share'].max():.1%} for the worst kind and size.",
        f"Their mean F1 is {f1['direct']:.2f}. On the same networks: {others}.",
    ]


def section(tables: Tables) -> Iterator[str | pd.DataFrame]:
    yield tables["scores"]
    yield tables["levels"]
