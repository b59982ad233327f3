"""Columns of categories: which columns are such, and their levels as codes and back.

Levels are numbered from the commonest, and equally common ones by their first row. So no result depends on how they
are spelled or ordered. The code after the last stands for any level that was not seen.
"""

import re
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass
from datetime import date, time, timedelta
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from forest_density.support.errors import InputError, listing, warn
from forest_density.tables.cells import is_below_detection

MOST_LEVELS = 500  # each variable's regression inverts a matrix of this side
MOST_DISTINCT_SHARE = 0.5  # of a column's values; with more, most of its levels are seen once, and say nothing
_DATE = re.compile(r"(\d{4}[-/]\d\d?[-/]\d\d?|\d\d?[-./]\d\d?[-./](\d\d){1,2})([ T]\d\d?:\d\d.*)?")


def level_of(value: Any) -> str:
    """So that 2, 2.0 and "2" are one level, however a file was read."""
    if isinstance(value, bool | np.bool_):
        return str(bool(value))
    return f"{float(value) + 0.0:.15g}" if isinstance(value, Real) else str(value)


def as_json(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    return value if isinstance(value, bool | int | float | str) else level_of(value)


@dataclass(frozen=True)
class Category:
    """`dtype` names the column's type. A pandas categorical also has its `listed` levels, which may be `ordered`."""

    name: str
    levels: list[Any]
    dtype: str
    listed: list[Any]
    ordered: bool

    @classmethod
    def fit(cls, name: str, column: pd.Series) -> "Category":
        codes, found = _factorised(column)
        names = [level_of(value) for value in found]
        rows = pd.Series(np.bincount(codes[codes >= 0], minlength=len(names)), names)
        counts = rows.groupby(level=0, sort=False).sum().sort_values(ascending=False, kind="stable")
        if len(counts) > MOST_LEVELS:
            raise InputError(
                f"The category {name!r} has {len(counts):,} levels, and at most {MOST_LEVELS} can be fitted. "
                "Merge its rare levels, or leave it out of categorical."
            )
        _warn_about_spellings(name, counts.index)
        levels = [as_json(found[names.index(level)]) for level in counts.index]
        if isinstance(dtype := column.dtype, pd.CategoricalDtype):
            return cls(name, levels, "category", listed=[*map(as_json, dtype.categories)], ordered=bool(dtype.ordered))
        return cls(name, levels, "object" if dtype.kind in "mM" else str(dtype), listed=[], ordered=False)

    def codes(self, column: pd.Series) -> np.ndarray:
        """As floats, with NaN at the gaps."""
        codes, found = _factorised(column)
        known, given = (pd.Index(map(level_of, levels), dtype=object) for levels in (self.levels, found))
        at = known.get_indexer(given)
        if (at < 0).any() and self.levels:
            new = listing(repr(found[place]) for place in np.flatnonzero(at < 0))
            warn(f"The model has not seen {new} in the category {self.name!r}. Those rows score low.")
        return np.append(np.where(at < 0, len(self.levels), at), np.nan)[codes]

    def values(self, codes: np.ndarray) -> Any:
        """A column of the type that was fitted. A gap, or the code of an unseen level, gives a gap."""
        at = np.where(np.isnan(codes), len(self.levels), codes).astype(int)
        values = pd.Series(np.array([*self.levels, np.nan], dtype=object)[at])
        if self.dtype == "category":
            return pd.Categorical(values, self.listed, self.ordered)
        return values.array if values.isna().any() and self.dtype in _WITHOUT_GAPS else values.astype(self.dtype).array

    def filled(self, column: pd.Series, codes: np.ndarray) -> Any:
        """The caller's `column`, in its own type, with the levels of these `codes` in its gaps."""
        gaps = column.isna().to_numpy() & ~np.isnan(codes)
        if not gaps.any():
            return column.array
        is_listed = isinstance(column.dtype, pd.CategoricalDtype)
        spelled = {level_of(value): value for value in (column.cat.categories if is_listed else _factorised(column)[1])}
        levels = np.array([spelled.get(level_of(level), level) for level in self.levels] + [None], dtype=object)
        values = pd.Series(column.to_numpy(object, copy=True))
        values[gaps] = levels[codes[gaps].astype(int)]
        if is_listed:
            new = [level for level in values[gaps].unique() if level_of(level) not in spelled]
            return pd.Categorical(values, dtype=column.cat.add_categories(new).dtype)
        holds_text = any(isinstance(level, str | bool) for level in self.levels)
        return values.array if holds_text and column.dtype.kind in "iuf" else values.astype(column.dtype).array


_WITHOUT_GAPS = {"bool", *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64))}


def _factorised(column: pd.Series) -> tuple[np.ndarray, list[Any]]:
    codes, found = pd.factorize(column)
    return codes, list(found)


def _warn_about_spellings(name: str, levels: Collection[str]) -> None:
    spellings: dict[str, list[str]] = {}
    for level in levels:
        plain = "".join(unicodedata.normalize("NFKC", level).split()).casefold().rstrip(".")
        spellings.setdefault(plain, []).append(level)
    if alike := [" and ".join(map(repr, spelled)) for spelled in spellings.values() if len(spelled) > 1]:
        warn(f"In {name!r}, levels that differ only in case or spacing are kept apart: {listing(alike)}. Merge them.")


def text_columns(table: pd.DataFrame, named: Collection[str]) -> tuple[list[str], list[str]]:
    """Among the columns that are not `named`: the categories, and those that are left out, with a warning. A column of
    numbers with a few words in it is neither. It is refused later, since a word may stand for a gap."""
    categories, left_out = [], {}
    for name in (name for name, dtype in table.dtypes.items() if dtype.kind in "OmMSU" and name not in named):
        present = table[name].dropna()
        if not isinstance(present.dtype, pd.CategoricalDtype) and _mostly_numbers(present):
            continue
        if reason := _no_category(present):
            left_out[name] = reason
        else:
            categories.append(name)
    if left_out:
        reasons = listing((f"{name!r} ({reason})" for name, reason in left_out.items()), 30)
        warn(f"Left out columns that are no categories: {reasons}. To keep one, name it in categorical.")
    return categories, list(left_out)


def _mostly_numbers(present: pd.Series) -> bool:
    if present.dtype.kind != "O":
        return present.empty
    counts = present.astype(str).value_counts()
    numbers = pd.to_numeric(counts.index.to_series(), errors="coerce").notna() | counts.index.map(is_below_detection)
    only_truths = pd.api.types.infer_dtype(present) == "boolean"
    return only_truths or 2 * counts[numbers.to_numpy(bool)].sum() >= len(present)


def _no_category(present: pd.Series) -> str | None:
    found = _factorised(present)[1]
    if present.dtype.kind in "mM" or (found and all(map(_is_date, found[:100]))):
        return "dates"
    if len(found) > min(max(MOST_DISTINCT_SHARE * len(present), 2), MOST_LEVELS):
        return "identifiers or free text"
    return None


def _is_date(value: Any) -> bool:
    return isinstance(value, date | time | timedelta | pd.Period) or bool(_DATE.fullmatch(str(value)))
