"""This study's part of the summary."""

from collections.abc import Iterator

import pandas as pd

from forest_density.research.scores import Tables
from forest_density.research.words import label


def findings(tables: Tables) -> list[str]:
    means = tables["means"].set_index("method")["times_chance"]
    ratios = tables["scores"].pivot_table("times_chance", "data", "method", sort=False)
    lost = ", ".join(
        f"{label(name)} ({label(best)})" for name, best in ratios.idxmax(axis=1).items() if best != "ranking"
    )
    peer = means.drop("ranking").idxmax()
    return [
        f"Our ranking's average precision is {means['ranking']:.2f} times chance over the networks, against "
        f"{means[peer]:.2f} for the best peer, {label(peer)}." + (f" A peer is better on {lost}." if lost else "")
    ]


def section(tables: Tables) -> Iterator[str | pd.DataFrame]:
    yield tables["scores"]
