"""Joining a sample sheet: which of its columns holds the samples' labels, and which row is each sample's."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from forest_density.support.errors import InputError, listing, warn
from forest_density.support.logs import log
from forest_density.tables.cells import clean_name
from forest_density.tables.columns import BARCODE, ID_NAME

# What R, pandas and readr call the row numbers that they put in front.
ROW_NUMBERS = re.compile(r"(?i)|X|X\.1|V1|Unnamed: 0|\.\.\.1|index|row\.?names?|#")
_MANGLED_MARKS = set("._ ")  # that programs put in place of others


class _Match(NamedTuple):
    """One column of the sheet, with its `cells`. `rows` has the one that holds each of the labels, or -1."""

    name: str
    cells: pd.Index
    rows: np.ndarray

    @property
    def found(self) -> int:
        return int((self.rows >= 0).sum())

    @property
    def repeated(self) -> pd.Index:
        return self.cells[self.cells.duplicated()].intersection(self.cells[self.rows[self.rows >= 0]])

    @property
    def counts_rows(self) -> bool:
        return bool(ROW_NUMBERS.fullmatch(self.name)) and all(map(str.isdecimal, self.cells))


def rows_of_sheet(sheet: pd.DataFrame, labels: pd.Index, least_share: float = 1.0) -> np.ndarray:
    """The sheet's row for each sample. It must have this share of them; any other gets -1."""
    if isinstance(labels, pd.RangeIndex):
        raise InputError("its samples have no labels to join the sample_sheet by. Set label_column.")
    distinct, matches = labels.unique(), []
    for at, name in enumerate(sheet.columns):
        cells = pd.Index([*map(clean_name, sheet.iloc[:, at])], dtype=object)
        matches.append(_Match(str(name), cells, _rows_with(distinct, cells)))
    match = _choose(matches, distinct)
    absent = distinct[match.rows < 0]
    if match.found < least_share * len(distinct):
        raise InputError(
            f"{len(absent):,} of its samples are not in sample_sheet: {listing(map(repr, absent), 4)}. The sheet's "
            f"column {match.name!r} has {listing(map(repr, match.cells), 4)}. Add them to it, spelled as the table "
            "spells them; or if they are not wanted, name them in drop."
        )
    if len(match.repeated):
        raise InputError(
            f"the sample_sheet has several rows for {listing(map(repr, match.repeated))}. Keep one of each."
        )
    if len(absent):
        warn(f"{len(absent):,} samples are not in the sheet, and have gaps: {listing(map(repr, absent), 4)}.")

    pairs = zip(distinct[match.rows >= 0], match.cells[match.rows[match.rows >= 0]], strict=True)
    if respelled := [f"{label!r} as {cell!r}" for label, cell in pairs if label != cell]:
        warn(
            f"{len(respelled):,} samples are spelled otherwise in the sample sheet, and were matched: "
            f"{listing(respelled, 3)}."
        )
    if match.counts_rows:
        warn(f"The sample sheet was joined by its column {match.name!r}, which may only number its rows. Check that.")
    log.info("Joined the sample sheet by its column %r.", match.name)
    return match.rows[distinct.get_indexer(labels)]


def _choose(matches: list[_Match], labels: pd.Index) -> _Match:
    """The column that has the name of the table's labels; or else the one that holds them. Row numbers come last."""
    matching = [match for match in matches if not match.counts_rows and match.found]
    named = [match for match in matches if labels.name and match.name.casefold() == str(labels.name).casefold()]
    if named and (named[0].found or not any(match.found == len(labels) for match in matching)):
        return named[0]
    # A column that repeats itself, such as an age, is no rival of the row numbers.
    if not any(ID_NAME.fullmatch(match.name) or not len(match.repeated) for match in matching):
        matching = matches
    most = max(match.found for match in matching)
    best = [match for match in matching if match.found == most]
    if most < len(labels):
        return best[0]
    best = [match for match in best if not len(match.repeated)] or best
    best = [match for match in best if labels.isin(match.cells).all()] or best
    best = [match for match in best if ID_NAME.fullmatch(match.name)] or best
    if rivals := [match.name for match in best if (match.rows != best[0].rows).any()]:
        raise InputError(
            f"the sample_sheet's columns {best[0].name!r} and {rivals[0]!r} both hold its samples' labels, in "
            "different rows. Give the right one the name of the table's column of labels, or remove the other."
        )
    return best[0]


def _rows_with(labels: pd.Index, cells: pd.Index) -> np.ndarray:
    """A label that is not among the `cells` may be there in another spelling, if that leaves no doubt."""
    firsts = pd.Series(np.arange(len(cells)), cells)[~cells.duplicated()]
    rows = firsts.reindex(labels, fill_value=-1)
    wanted, offered = (
        side.to_series().map(_plain).drop_duplicates(keep=False)
        for side in (labels.difference(cells), cells.difference(labels))
    )
    spellings = dict(zip(offered, offered.index, strict=True))
    for label, plain in wanted.items():
        if plain in spellings and _marks_agree(label, spellings[plain]):
            rows[label] = firsts[spellings[plain]]
    return rows.to_numpy()


def _plain(label: str) -> str:
    """Without what programs change: a barcode's -1, R's X and its dots, a spreadsheet's zeros, and pandas' .0."""
    label = re.sub(r"[-._]1$", "", label) if BARCODE.fullmatch(label) else label
    label = re.sub(r"^X(?=[\d._])", "", label)
    label = label.removesuffix(".0") if re.fullmatch(r"\d+\.0", label) else label
    return re.sub(r"(?<!\d)0+(?=\d)", "", re.sub(r"[\W_]", ".", label))


def _marks_agree(label: str, cell: str) -> bool:
    """R turns both CD4+ and CD4- into CD4., but those two are not each other."""
    first, second = (re.findall(r"[\W_]", text) for text in (label, cell))
    return all(a == b or bool({a, b} & _MANGLED_MARKS) for a, b in zip(first, second, strict=False))
