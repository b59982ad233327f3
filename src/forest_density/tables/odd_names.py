"""Names and samples that deserve a look, in a table that had its variables in rows or went through a spreadsheet."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from forest_density.support.errors import listing, warn

LEAST_SAMPLES, LEAST_GENES, SURVEYED_GENES, MOST_SAMPLES = 4, 10, 2000, 2000  # for telling an odd sample by its values
ODD_SHARE = 0.25  # at most this share of the samples can be the odd ones out
# Where samples agree with the typical one by this rank correlation, one with less than this share of it is odd.
LEAST_AGREEMENT, ODD_AGREEMENT_SHARE = 0.5, 0.5
ODD_FACTOR, ODD_DEVIATIONS = 20.0, 6.0  # of an odd sample's size from the others'
_MONTH = "(Jan|Feb|Mar|Mrz|Mär|Apr|May|Jun|Jul|Aug|Sept?|Oct|Okt|Nov|Dec|Dez)"
_DATE = re.compile(
    rf"(?i)\d\d?[-. /]+{_MONTH}\.?([-. /]\d{{2,4}})?|{_MONTH}[-. /]+\d\d(\d\d)?"
    r"|\d{4}-\d\d-\d\d( 00:00:00)?|\d\d?[./]\d\d?[./]\d{2,4}|(3[6-9]|4[0-7])\d{3}"  # the last is Excel's day number
)


def warn_about_dates(names: Sequence[str]) -> None:
    """A few dates among other names are genes such as MARCH1 and SEPT2, as a spreadsheet left them."""
    dates = [name for name in names if _DATE.fullmatch(name)]
    if 2 * sum(name.isdecimal() for name in names) > len(names):  # numeric identifiers, and not day numbers
        dates = [name for name in dates if not name.isdecimal()]
    if dates and 2 * len(dates) <= len(names) + 1:
        warn(f"These look like gene names that a spreadsheet turned into dates: {listing(map(repr, dates))}.")


def warn_about_odd_samples(table: pd.DataFrame) -> None:
    """For a table that had its variables in rows, where a column of numbers is easily taken for a sample."""
    if not LEAST_SAMPLES <= len(table) <= MOST_SAMPLES:
        return
    is_numbered = np.array(table.index.str.contains(r"\d"))  # as samples nearly always are
    odd = ~is_numbered & (is_numbered.mean() > 0.5)
    if table.shape[1] >= LEAST_GENES:
        odd |= _odd_values(table.iloc[:, :: 1 + table.shape[1] // SURVEYED_GENES])
    if 0 < odd.sum() <= ODD_SHARE * len(table):
        warn(
            f"Read as samples, but unlike the others in name or values: {listing(map(repr, table.index[odd]))}. "
            "If they are no samples, name them in drop, or set columns."
        )


def _odd_values(table: pd.DataFrame) -> np.ndarray:
    """A sample is odd if it ranks the genes unlike the rest, or if its values are of another size altogether."""
    ranks = table.rank(axis=1, pct=True).fillna(0.5)
    with np.errstate(invalid="ignore"):  # a sample may be constant
        agreement = ranks.corrwith(ranks.mean(), axis=1).fillna(0).to_numpy()
    usual = np.median(agreement)
    sizes = np.log(table.abs().mean(axis=1).fillna(0).to_numpy() + 1e-300)
    distances = np.abs(sizes - np.median(sizes))
    other_size = distances > max(np.log(ODD_FACTOR), ODD_DEVIATIONS * np.median(distances))
    return other_size | ((usual > LEAST_AGREEMENT) & (agreement < ODD_AGREEMENT_SHARE * usual))
