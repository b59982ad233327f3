"""This study's part of the summary."""

from collections.abc import Iterator

import pandas as pd

from forest_density.research.scores import Tables
from forest_density.research.words import label


def _by_method(tables: Tables) -> pd.DataFrame:
    return tables["scores"].pivot_table("test_loglik", "data", "method", sort=False)


def findings(tables: Tables) -> list[str]:
    table = _by_method(tables)
    wins = (table["forest"] > table["chow_liu"]).sum()
    found = f"On binary tables, the default model beats Chow-Liu on {wins} of {len(table)}."
    if "best_published" in table:
        leads = (table["forest"] - table["best_published"]).dropna()
        found += (
            f" It is above the best published figure that we know on {(leads > 0).sum()} of {len(leads)}; the "
            f"difference runs from {leads.min():.2f} to {leads.max():.2f} nats a row."
        )
    return [found]


def section(tables: Tables) -> Iterator[str | pd.DataFrame]:
    yield "Mean test log-likelihood, in nats a row:"
    yield _by_method(tables).map("{:.2f}".format).rename(columns=label).reset_index()
    quoted = tables["scores"].query("source != 'measured'").drop_duplicates("method")
    for method, source in zip(quoted["method"], quoted["source"], strict=True):
        yield f"{label(method)}: {source}."
