"""Marks of a value below detection. All of a variable's become gaps, and the model puts those below its least value."""

import re
from collections import Counter, defaultdict

import numpy as np
import pandas as pd

from forest_density.support.errors import listing, warn
from forest_density.tables.cells import parse

FALSE_ALARMS = 1e-3  # the chance of a warning, if the levels make no difference
MOST_UNDETECTED_ELSEWHERE = 0.5  # of the other rows; a variable that is often low may well be so in a whole batch


class DetectionMarks:
    """Notes each mark that is read, so that what the gaps no longer show can be said at the end."""

    def __init__(self) -> None:
        self._cells: dict[str, Counter[str]] = defaultdict(Counter)

    def note(self, variable: str, cell: str) -> None:
        self._cells[variable][cell.strip()] += 1

    def warn_about_what_is_lost(self, table: pd.DataFrame) -> None:
        differing, with_blanks = [], []
        for name in table.columns.intersection(list(self._cells), sort=False):
            cells, values = self._cells[name], table[name].to_numpy()
            limits = {limit for cell in cells if (limit := _stated_limit(cell)) is not None}
            least = np.fmin.reduce(values[values != 0], initial=np.inf)
            if len(limits) > 1:
                differing.append(f"{name!r} ({' and '.join(f'<{limit:g}' for limit in sorted(limits))})")
            elif limits and least < max(limits):
                differing.append(f"{name!r} (<{max(limits):g}, though {least:g} was measured)")
            if np.isnan(values).sum() > cells.total():
                with_blanks.append(repr(name))
        if differing:
            warn(
                f"The limits of detection differ within {listing(differing, 4)}. Every mark is taken as below the "
                "variable's least value, which is too low for some. Fit the rows of each limit apart, or mark every "
                "value below the highest limit."
            )
        if with_blanks:
            warn(
                f"Beside marks of a value below detection, {listing(with_blanks)} has other gaps. Those are taken as "
                "below detection too. If they could be any value, drop their rows."
            )


def warn_about_whole_levels(undetected: pd.DataFrame, beside: pd.DataFrame) -> None:
    """Gaps that fill a batch are no low values. `undetected` marks the gaps that are taken as such, and `beside` has
    the columns whose levels could be batches."""
    if not undetected.any(axis=None):
        return
    for name, column in beside.loc[:, ~beside.columns.duplicated()].items():
        by_level = undetected.groupby(pd.factorize(column)[0])
        rows, whole = by_level.size().to_numpy()[:, None], by_level.all().to_numpy()
        in_whole_levels = (rows * whole).sum(axis=0)
        elsewhere = (undetected.sum().to_numpy() - in_whole_levels + 1) / (len(undetected) - in_whole_levels + 2)
        absent = whole & (elsewhere**rows * whole.size < FALSE_ALARMS) & (elsewhere < MOST_UNDETECTED_ELSEWHERE)
        if absent.any():
            warn(
                f"Some variables are absent from a whole level of {name!r}, though mostly measured in the others: "
                f"{listing(map(repr, undetected.columns[absent.any(axis=0)]))}. Those gaps are taken as low values. If "
                "they were not measured there, as in a plex, leave these variables out of below_detection."
            )
            return


def _stated_limit(cell: str) -> float | None:
    number = re.sub(r"^[<\u2264]=? ?", "", cell)
    return next((limit for mark in ".," if (limit := parse(number, mark)) is not None), None)
