"""Tables of scores: joining them, averaging them, and setting methods side by side."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

Tables = dict[str, pd.DataFrame]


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
