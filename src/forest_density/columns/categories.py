"""Columns of categories: which columns are such, and their levels as codes and back.

Levels are numbered from the commonest, and equally common ones by their first row. So no result depends on how they
are spelled or listed. Only an ordered pandas categorical keeps its own order. The code after the last stands for any
level that was not seen.
"""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import date, time, timedelta
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from forest_density.support.errors import InputError, listing, warn
from forest_density.tables.cells import is_below_detection
from forest_density.tables.words import Holds, warn_about_codes_as_levels, what_column_holds

MOST_LEVELS = 500  # each variable's regression inverts a matrix of this side
MOST_DISTINCT_SHARE = 0.5  # of a column's values; with more, most of its levels are seen once, and say nothing
_NUMERAL = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,3})?")
_GENOTYPE = re.compile(r"(?i)(([a-z])/?\2)+|(?![mfyn])[a-z]")  # or one allele
_MONTH = r"(jan|feb|m[aä]r|apr|ma[yi]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-z]*\.?"
_DATE = re.compile(
    rf"(?i)(\d{{4}}[-/]\d\d?[-/]\d\d?|\d\d?[-./]\d\d?[-./](\d\d){{1,2}}|\d\d?\.?[- ]?{_MONTH}[- ]?(\d\d){{1,2}}"
    rf"|{_MONTH} \d\d?,? \d{{4}})([ T]\d\d?:\d\d.*)?"
)


def level_of(value: Any) -> str:
    """A level is text. So 2, 2.0 and "2" are one level, however a file was read, and "1.1" and "1.10" are two."""
    if isinstance(value, bool | np.bool_):
        return str(bool(value))
    if isinstance(value, Integral) or not isinstance(value, Real):
        return str(value)
    number = float(value) + 0.0  # not -0.0
    return f"{number:.0f}" if number % 1 == 0 and abs(number) <= 2**53 else f"{number:.15g}"


def positions_among(levels: Sequence[Any], values: Any, name: str, are_numbers: bool) -> np.ndarray:
    """Of each of the `values` of a column among its fitted `levels`, or -1. Where either side has numbers, and so has
    lost its spelling, 7 and "007" find each other."""
    codes, found = pd.factorize(np.asarray(values, dtype=object))
    texts = pd.Index([*map(level_of, levels)], dtype=object)
    at, spellings = texts.get_indexer(pd.Index([*map(level_of, found)], dtype=object)), defaultdict(list)
    plain = {_plain(text): position for position, text in enumerate(texts)}
    for position, text in enumerate(texts):
        spellings[_as_number(text)].append(position)
    for distinct, value in enumerate(found):
        at[distinct] = at[distinct] if at[distinct] >= 0 else plain.get(_plain(value), -1)
        if (are_numbers and at[distinct] < 0) or not (are_numbers or isinstance(value, str)):
            number = _as_number(level_of(value))
            if len(alike := spellings.get(number, []) if number is not None else []) > 1:
                raise InputError(
                    f"{name!r} holds the number {level_of(value)}, which could be any of its levels "
                    f"{listing(map(repr, texts[alike]))}. Give it as text; in reading, name it in categorical."
                )
            at[distinct] = alike[0] if alike else at[distinct]
    return np.append(at, -1)[codes]


def _as_number(text: str) -> Decimal | None:
    return Decimal(text) if _NUMERAL.fullmatch(text) else None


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
        first_spellings = dict(zip(names[::-1], map(as_json, found[::-1]), strict=True))
        levels = [first_spellings[level] for level in counts.index]
        if isinstance(dtype := column.dtype, pd.CategoricalDtype):
            listed = [*map(as_json, dtype.categories)]
            if dtype.ordered:
                levels = [level for level in listed if level_of(level) in first_spellings]
            return cls(name, levels, "category", listed=listed, ordered=bool(dtype.ordered))
        return cls(name, levels, "object" if dtype.kind in "mM" else str(dtype), listed=[], ordered=False)

    def positions(self, values: Sequence[Any]) -> np.ndarray:
        """Among the levels, or -1."""
        are_numbers = not any(isinstance(level, str) for level in self.levels)
        return positions_among(self.levels, pd.Series(values, dtype=object), self.name, are_numbers)

    def codes(self, column: pd.Series) -> np.ndarray:
        """As floats, with NaN at the gaps."""
        codes, found = _factorised(column)
        at = self.positions(found)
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


def _plain(level: Any) -> Any:
    """Without what differs between two people's typing. The case of a genotype, such as Aa, means something."""
    if not isinstance(level, str):
        return level
    text = " ".join(unicodedata.normalize("NFKC", level).split())
    return text if _GENOTYPE.fullmatch(text) else text.casefold()


def in_one_spelling(column: pd.Series) -> pd.Series:
    """Levels that differ only in case or spacing all get the commonest spelling."""
    if column.dtype.kind not in "OU":
        return column
    spellings = column.value_counts().index.tolist()
    commonest = {_plain(level): level for level in spellings[::-1]}
    if len(commonest) == len(spellings):
        return column
    return column.astype(object).map(lambda level: commonest.get(_plain(level), level)).astype(column.dtype)


def text_columns(
    table: pd.DataFrame, named: Collection[str], levels_wanted: bool = False
) -> tuple[list[str], list[str]]:
    """Among the columns that are not `named`: the categories, and those that are left out, with a warning. A column of
    numbers with a few words in it is neither. It is refused later, since a word may stand for a gap; unless the
    numbers are few, and the caller said that `levels_wanted`."""
    categories, left_out = [], {}
    for name in (name for name, dtype in table.dtypes.items() if dtype.kind in "OmMSU" and name not in named):
        present = table[name].dropna()
        holds = what_column_holds(present)
        if not holds.is_text(levels_wanted) or (present.dtype == object and _only_undetected(present)):
            continue
        if holds is Holds.CODES:
            warn_about_codes_as_levels(name)
        if reason := _no_category(present):
            left_out[name] = reason
        else:
            categories.append(name)
    if left_out:
        reasons = listing((f"{name!r} ({reason})" for name, reason in left_out.items()), 30)
        warn(f"Left out columns that are no categories: {reasons}. To keep one, name it in categorical.")
    return categories, list(left_out)


def _only_undetected(present: pd.Series) -> bool:
    return all(map(is_below_detection, present.unique()))


def _no_category(present: pd.Series) -> str | None:
    found = _factorised(present)[1]
    if present.dtype.kind in "mM" or (found and all(map(_is_date, found[:100]))):
        return "dates"
    if len(found) > min(max(MOST_DISTINCT_SHARE * len(present), 2), MOST_LEVELS):
        return "identifiers or free text"
    return None


def _is_date(value: Any) -> bool:
    return isinstance(value, date | time | timedelta | pd.Period) or bool(_DATE.fullmatch(str(value)))
