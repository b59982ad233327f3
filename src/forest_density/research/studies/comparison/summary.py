"""This study's part of the summary."""

from collections.abc import Iterator

import pandas as pd

from forest_density.research.pages import number
from forest_density.research.scores import Tables
from forest_density.research.words import label

OURS = ("forest", "forest_alone")
NO_DENSITY = "paper"  # its mass is not one, so its scores can be anything, and it is shown but is no peer
CLOSE_ERROR = 1.03  # an imputation error within this factor of the best peer's counts as level
_MORE_ERRORS = {
    "wrong_levels": "The share of imputed levels that are wrong:",
    "coverage": "The share of hidden numbers that lie in their 90% intervals:",
}


def standings(tables: Tables) -> pd.DataFrame:
    """A row a table: the best peer, and the default model's lead over it, on the rows where the peer is finite."""
    peers = tables["scores"][~tables["scores"]["method"].isin([*OURS, NO_DENSITY])]
    best = peers.loc[peers.groupby("data", sort=False)["gap_where_finite"].idxmax()]
    lead, error = -best["gap_where_finite"], best["gap_where_finite_se"]
    return pd.DataFrame(
        {"data": best["data"], "best_peer": best["method"].map(label), "our_lead": lead, "our_lead_se": error}
    )


def _errors(tables: Tables, kind: str = "absolute_error") -> pd.DataFrame:
    return tables["imputation"].pivot_table(kind, "data", "method", sort=False)


def findings(tables: Tables) -> list[str]:
    table, found = standings(tables), []
    if len(table):
        lead, error = table["our_lead"], table["our_lead_se"]
        lost = [
            f"{label(row.data)} ({row.best_peer}, by {number(-row.our_lead, row.our_lead_se)} nats)"
            for row in table[lead < 0].itertuples()
        ]
        found.append(
            f"Against its peers, the default model predicts best on {(lead > 0).sum()} of {len(table)} tables, "
            f"and by more than two standard errors on {(lead > 2 * error).sum()}."
            + (f" It loses on {'; '.join(lost)}." if lost else "")
        )
    if "imputation" in tables:
        errors = _errors(tables)
        ratios = errors["forest"] / errors.drop(columns=list(OURS)).min(axis=1)
        behind = ", ".join(f"{label(name)} ({ratio - 1:.0%})" for name, ratio in ratios[ratios > CLOSE_ERROR].items())
        found.append(
            f"Its imputation error is below every peer's on {(ratios < 1).sum()} of {len(ratios)} tables."
            + (f" It is more than 3% above the best one's on {behind}." if behind else "")
        )
    return found


def section(tables: Tables) -> Iterator[str | pd.DataFrame]:
    yield "The default model's lead over the best peer of each table, in test log-likelihood:"
    yield standings(tables)
    yield "Every method's test log-likelihood less the default model's. A positive one is a loss for the default."
    gaps = tables["scores"].query("method != 'forest'")
    cells = [
        number(row.gap_where_finite, row.gap_where_finite_se) + "*" * (row.non_finite > 0) for row in gaps.itertuples()
    ]
    yield (
        gaps.assign(cell=cells)
        .pivot_table("cell", "data", "method", aggfunc="first", sort=False)
        .rename(columns=label)
        .reset_index()
    )
    if gaps["non_finite"].any():
        yield "* The method gives some test rows a density of zero. The figure is for the other rows."
    if "imputation" in tables:
        yield "The mean absolute error of imputed cells, in standard deviations:"
        yield _shown(_errors(tables))
        for kind, words in _MORE_ERRORS.items():
            if tables["imputation"][kind].notna().any():
                yield from (words, _shown(_errors(tables, kind)))


def _shown(errors: pd.DataFrame) -> pd.DataFrame:
    return errors.map("{:.3f}".format, na_action="ignore").fillna("").rename(columns=label).reset_index()
