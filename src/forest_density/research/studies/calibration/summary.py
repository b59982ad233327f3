"""This study's part of the summary."""

from collections.abc import Iterator

import pandas as pd

from forest_density.research.scores import Tables
from forest_density.research.words import label


def findings(tables: Tables) -> list[str]:
    shuffled, planted = (tables["scores"].query(f"links {test} 0") for test in ("==", ">"))
    over = ", ".join(
        f"{label(row.data)} at {row.rows} \u00d7 {row.variables} ({row.false_edges:.1f})"
        for row in shuffled[~shuffled["within_limit"]].itertuples()
    )
    runs = tables["trials"].query("links == 0")
    longest = planted[planted["rows"] == planted.groupby("data")["rows"].transform("max")]
    return [
        f"On shuffled real tables, the mean number of edges is within its limit at {shuffled['within_limit'].sum()} of "
        f"{len(shuffled)} sizes." + (f" It is above it on {over}." if over else ""),
        f"With each table's most rows, {longest['found'].mean():.0%} of the planted links are found.",
        f"At q = 0.05, {runs['any_direct'].mean():.1%} of the shuffled tables have any direct link, and "
        f"{runs['any_unset'].mean():.1%} if their settings are left out.",
    ]


def section(tables: Tables) -> Iterator[str | pd.DataFrame]:
    yield tables["scores"]
