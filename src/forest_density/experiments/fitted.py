"""What every method gives back, and how it is scored."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from forest_density.data.splits import Split
from forest_density.graphs.edges import recovery

Tables = dict[str, pd.DataFrame]


class Fitted(NamedTuple):
    """`curve` has the columns `edges` and `heldout_loglik`, a row for each model that selection saw."""

    edges: np.ndarray
    weights: np.ndarray
    log_density: Callable[[np.ndarray], np.ndarray]
    curve: pd.DataFrame


def measure(fit: Fitted, rows: Split, truth: np.ndarray | None = None) -> dict[str, float]:
    scores: dict[str, float] = {"edges": len(fit.edges)}
    for name, part in (("heldout", rows.heldout), ("test", rows.test)):
        scores[f"{name}_loglik"] = fit.log_density(part).mean() if len(part) else np.nan
    return scores if truth is None else scores | recovery(fit.edges, truth)


def mean_and_error(trials: pd.DataFrame, by: str | list[str], columns: Iterable[str]) -> pd.DataFrame:
    """The mean of each column within groups, then the standard errors as `<column>_se`."""
    groups = trials.groupby(by, sort=False)[[column for column in columns if column in trials]]
    return groups.mean().join(groups.sem().add_suffix("_se")).reset_index()


def stack_tables(parts: Iterable[tuple[dict[str, Any], pd.DataFrame]]) -> pd.DataFrame:
    """Join tables, each with constant leading columns that say where it came from."""
    labelled = [table.assign(**keys)[[*keys, *table]] for keys, table in parts]
    return pd.concat([table for table in labelled if len(table)] or labelled[:1], ignore_index=True)


def per_seed(tables: Tables, column: str, **where: object) -> pd.DataFrame:
    """A row a seed and a column a method."""
    scores = tables["scores"]
    for key, value in where.items():
        scores = scores[scores[key] == value]
    return scores.pivot_table(column, "seed", "method")
