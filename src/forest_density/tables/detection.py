"""Marks of a value below detection. All of a variable's become gaps, and the limits that they state are noted."""

import re
from collections import defaultdict

import pandas as pd

from forest_density.support.errors import listing, warn
from forest_density.tables.cells import parse

FALSE_ALARMS = 1e-3  # the chance of a warning, if the levels make no difference
MOST_UNDETECTED_ELSEWHERE = 0.5  # of the other rows; a variable that is often low may well be so in a whole batch


class DetectionMarks:
    """Notes each mark that is read: for each variable and sample, the limit that it states, or None."""

    def __init__(self) -> None:
        self.limits: dict[str, dict[str, float | None]] = defaultdict(dict)

    def note(self, variable: str, sample: object, cell: str) -> None:
        self.limits[variable][str(sample)] = _stated_limit(cell.strip())

    def warn_about_other_gaps(self, table: pd.DataFrame) -> None:
        marks = pd.Series({name: len(cells) for name, cells in self.limits.items() if name in table})
        if with_blanks := [*map(repr, marks.index[table[marks.index].isna().sum() > marks])]:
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
