"""Columns that hold no data, and names that deserve a look. Whatever is left out is said once, by name."""

import json
import re
import shlex
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from forest_density.support.errors import InputError, listing, warn
from forest_density.tables.layouts import ANNOTATION
from forest_density.tables.options import ReadOptions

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
BARCODE = re.compile(r"(.*[_:-])?[ACGT]{12,}([._-].*)?")


def without_annotations(header: Sequence[str], data: list[int], options: ReadOptions) -> list[int]:
    """With variables in rows, leave out columns such as gene lengths and IDs, unless `columns` asks for them."""
    if options.orientation != "variables_in_rows" or options.columns:
        return data
    if found := {at for at in data if ANNOTATION.fullmatch(header[at])}:
        names = listing(repr(header[at]) for at in sorted(found))
        warn(f"Left out columns that describe the variables, and are no samples: {names}. See columns.")
    return [at for at in data if at not in found]


def without_text(
    header: Sequence[str], data: list[int], text: list[int], options: ReadOptions, known_layout: bool = False
) -> list[int]:
    """`text` are the columns that hold it. Beside genes in rows, they are a sign of numeric annotations too."""
    names, left_out = [header[at] for at in text], set(text)
    if text and options.orientation == "variables_in_rows" and not known_layout:
        given = options.annotation_columns
        wanted = [*(header[:given] if isinstance(given, int) else given), *names]
        raise InputError(
            f"column {listing(map(repr, names), 30)} holds text, and so is no sample. Set annotation_columns: "
            f"{json.dumps(wanted, ensure_ascii=False)} (as a flag, --annotation-columns {shlex.join(wanted)}), "
            "and add any column of numbers that is no sample either."
        )
    if text and len(text) < len(data) and not options.keeps_text:
        warn(
            f"Left out columns that hold text: {listing(map(repr, names), 30)}. To make them nodes, set "
            f"categorical to 'auto' (as a flag, --categorical auto). To adjust for one, name it in covariates "
            f"(--covariates {shlex.quote(names[0])}); for a subject, in groups."
        )
    return [at for at in data if at not in left_out]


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
    odd = _odd_names([str(name) for name in table.index])
    if table.shape[1] >= LEAST_GENES:
        odd |= _odd_values(table.iloc[:, :: 1 + table.shape[1] // SURVEYED_GENES])
    if 0 < odd.sum() <= ODD_SHARE * len(table):
        warn(
            f"Read as samples, but unlike the others in name or values: {listing(map(repr, table.index[odd]))}. "
            "If they are no samples, name them in drop, or set columns."
        )


def _odd_names(names: list[str]) -> np.ndarray:
    """Samples are nearly always numbered. Those without a digit, among numbered ones, are odd."""
    shapes = [bool(re.search(r"\d", name)) for name in names]
    return ~np.array(shapes) & Counter(shapes).most_common(1)[0][0]


def _odd_values(table: pd.DataFrame) -> np.ndarray:
    """A sample is odd if it ranks the genes unlike the rest, or if its values are of another size altogether."""
    ranks = (table.rank(axis=1, pct=True) - 0.5).fillna(0).to_numpy()
    ranks = ranks - ranks.mean(axis=1, keepdims=True)
    typical = ranks.mean(axis=0)
    agreement = ranks @ typical / np.sqrt((ranks**2).sum(axis=1) * (typical**2).sum() + 1e-300)
    usual = np.median(agreement)
    sizes = np.log(table.abs().mean(axis=1).fillna(0).to_numpy() + 1e-300)
    distances = np.abs(sizes - np.median(sizes))
    other_size = distances > max(np.log(ODD_FACTOR), ODD_DEVIATIONS * np.median(distances))
    return other_size | ((usual > LEAST_AGREEMENT) & (agreement < ODD_AGREEMENT_SHARE * usual))


def kept_columns(header: Sequence[str], text: list[int], options: ReadOptions) -> list[int]:
    """The columns that are kept as they are, beside the numbers. Even `text` that is left out shows its form."""
    return sorted({*options.kept_beside(header), *([] if options.orientation == "variables_in_rows" else text)})
