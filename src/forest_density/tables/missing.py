"""The user's own marks of a missing value, and codes that look like such a mark."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from forest_density.support.errors import listing, warn
from forest_density.support.files import unguard_text
from forest_density.tables.sparse import dense

USUAL_MARKS = frozenset({"", "na", "n/a", "nan", "-nan", "null", "none", "#n/a", "<na>"})
KEEPING_A_LEVEL = (
    "If a file's NA is a level, set missing to '' in reading it (as a flag, --missing ''). Among levels, only a blank "
    "and what missing lists are then gaps."
)
# What instruments and surveys write for a gap. A positive code could be a count, so one alone is no sign.
LOW_CODES = (-99, -99.9, -99.99, -888, -999, -999.9, -999.99, -8888, -9999, -9999.9, -99999, -999999)
HIGH_CODES = (999, 999.9, 9999, 9999.9, 99999, 999999)
HIGH_RANGES = 4  # of the other values, that a high code lies above them. A nearer one may be the top of the scale.
NEAR = 2  # a few whole numbers on each side of a code


class Marks:
    """The setting `missing`. A mark that is a number matches by value: -999 is also -999.0.

    Every match is noted, so that a mark that matched nothing can be named at the end.
    """

    def __init__(self, marks: Iterable[str] = ()) -> None:
        self._texts = tuple(unguard_text(mark.strip()).replace("\u2212", "-") for mark in marks)
        self._numbers: dict[str, float] = {}
        for mark in self._texts:
            with suppress(ValueError):
                self._numbers[mark] = float(mark.replace(",", "."))
        self._matched: set[str] = set()

    def __iter__(self) -> Iterator[str]:
        return iter(self._texts)

    def __len__(self) -> int:
        return len(self._texts)

    @property
    def are_all(self) -> bool:
        """With '' among them, nothing but a blank is taken for a mark unless it is listed."""
        return "" in self._texts

    def __contains__(self, cell: object) -> bool:
        found = [mark for mark in self._texts if cell in (mark, self._numbers.get(mark, mark))]
        self._matched.update(found)
        return bool(found)

    def as_gaps(self, values: Any) -> Any:
        """An array of floats or a CSR matrix with NaN for each mark. The caller's own is not written to."""
        if sparse.issparse(values) and 0 not in self._numbers.values():
            return sparse.csr_array((self.as_gaps(values.data), values.indices, values.indptr), values.shape)
        values = dense(values)
        for mark, number in self._numbers.items():
            if (found := _equal(values, number)).any():
                self._matched.add(mark)
                values = np.where(found, np.nan, values)
        return values

    def warn_about_unmatched(self) -> None:
        if unmatched := [mark for mark in self if mark not in self._matched and mark.lower() not in USUAL_MARKS]:
            warn(f"missing lists {listing(map(repr, unmatched))}, which no cell holds. Check how the file writes it.")


def _equal(values: np.ndarray, number: float) -> np.ndarray:
    """A column that was stored as float32 holds -99.9 as -99.90000153."""
    with np.errstate(over="ignore"):
        found = values == number
        if (rounded := float(np.float32(number))) != number:
            was_single = ((values == values.astype(np.float32)) | np.isnan(values)).all(axis=0)
            found |= (values == rounded) & was_single
    return found


def stray_codes(table: pd.DataFrame) -> dict[str, list[float]]:
    """For each column of numbers that has any: the well-known codes that stand far from all its other values."""
    table = table.select_dtypes("number")
    values, found = table.to_numpy(float, na_value=np.nan), dict[str, list[float]]()
    least, most = (way.reduce(values, axis=0, initial=np.nan) for way in (np.fmin, np.fmax))

    @cache
    def stands_alone(code: float) -> bool:
        """Among many values like it, in any column, a code is there by chance."""
        return bool((abs(values - code) <= NEAR).sum() < 2 * (values == code).sum())

    for at in np.flatnonzero(_is_among(least, LOW_CODES) | _is_among(most, HIGH_CODES)):
        if codes := [*filter(stands_alone, _far_codes(values[~np.isnan(values[:, at]), at]))]:
            found[table.columns[at]] = codes
    if found:
        warn(
            f"{listing(dict.fromkeys(f'{code:g}' for codes in found.values() for code in codes))} stands far from all "
            f"other values in {listing(map(repr, found))}, and is taken as missing. To keep it, set missing to '' in "
            "reading (as a flag, --missing '')."
        )
    return found


def without_codes(table: pd.DataFrame, codes: Mapping[str, list[float]]) -> pd.DataFrame:
    """With a gap for each of a column's `codes`."""
    return table.mask(table.isin(codes)) if codes else table


def _is_among(values: np.ndarray, codes: Sequence[float]) -> np.ndarray:
    with np.errstate(over="ignore"):
        return np.isin(values.astype(np.float32), np.array(codes, np.float32))


def _far_codes(column: np.ndarray) -> list[float]:
    coded = _is_among(column, LOW_CODES + HIGH_CODES)
    if coded.all():
        return []
    codes, counts = np.unique(column[coded], return_counts=True)
    low = column[~coded].min()
    high = column[~coded].max()
    below = (codes < 0) & ((codes < low - (high - low)) | (low >= 0))
    return codes[
        below | ((codes > 0) & (codes > high + HIGH_RANGES * (high - low)) & (counts > 1) & (high > low))
    ].tolist()
