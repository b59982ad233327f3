"""Noticing gaps that are taken as below detection, but look like a batch in which a variable was not measured."""

import numpy as np
import pandas as pd

from forest_density.columns.numbers import Numbers
from forest_density.support.errors import listing, warn
from forest_density.tables.sparse import Table, dense_columns

FALSE_ALARMS = 1e-3  # the chance of a warning, if the levels make no difference
MOST_UNDETECTED_ELSEWHERE = 0.5  # of the other rows; a variable that is often low may well be so in a whole batch


def warn_about_whole_levels_undetected(table: Table, numbers: Numbers, beside: pd.DataFrame) -> None:
    """`table` is in the model's units, and `beside` has the columns whose levels could be batches."""
    if not numbers["censored"].any():
        return
    undetected = np.isneginf(dense_columns(table, numbers.columns.index[numbers["censored"]].tolist()))
    for name, column in beside.loc[:, ~beside.columns.duplicated()].items():
        by_level = undetected.groupby(pd.factorize(column)[0])
        rows, whole = by_level.size().to_numpy()[:, None], by_level.all().to_numpy()
        in_whole_levels = (rows * whole).sum(axis=0)
        elsewhere = (undetected.sum().to_numpy() - in_whole_levels + 1) / (len(table) - in_whole_levels + 2)
        absent = whole & (elsewhere**rows * whole.size < FALSE_ALARMS) & (elsewhere < MOST_UNDETECTED_ELSEWHERE)
        if absent.any():
            warn(
                f"Some variables are absent from a whole level of {name!r}, though mostly measured in the others: "
                f"{listing(map(repr, undetected.columns[absent.any(axis=0)]))}. Those gaps are taken as low values. If "
                "they were not measured there, as in a plex, leave these variables out of below_detection."
            )
            return
