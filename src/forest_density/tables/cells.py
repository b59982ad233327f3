"""What one cell of a text table means: a number as people write it, a missing value, or text."""

import math
import re
import unicodedata
from collections.abc import Container, Iterable

from forest_density.support.errors import InputError
from forest_density.support.files import unguard_text
from forest_density.tables.missing import USUAL_MARKS

# What a spreadsheet shows for a formula that failed. These are missing values too, but are counted in a warning.
ERROR_CELLS = frozenset({"#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!", "#SPILL!", "#CALC!"})
_GAP = " \u00a0\u202f\u2009'\u2019"  # what may stand between thousands, beside the other decimal mark
_BELOW_DETECTION = re.compile(
    r"(?i)[<\u2264]=? ?([\d.,]+(e[+-]?\d+)?|L?LO[DQ]|M?DL|RL)"
    r"|BDL|BLO?[DQ]|BQL|N\.?D\.?|below (LO[DQ]|detection.*)|not detected"
)
_ABOVE_THE_RANGE = re.compile(r"(?i)[>\u2265]=? ?([\d.,]+(e[+-]?\d+)?|U?LO[QL]|max)|[\d.,]+ ?\+|AQL|ALO?Q")
_BELOW_DETECTION_ADVICE = (
    "If it marks a value below detection, set below_detection, in reading and in fitting. "
    "If it could be any value, list it under missing."
)
_ABOVE_THE_RANGE_ADVICE = (
    "If it marks a value above the measured range, write the limit itself there. The rows then stay the highest, and "
    "the model takes such a pile as one tie."
)


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    whole = rf"(?:[1-9]\d{{0,2}}([{other}{_GAP}])\d{{3}}(?:\1\d{{3}})*|\d+)"
    return re.compile(rf"(?i)[+-]?(?:(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[+-]?\d+)?|inf(?:inity)?)")


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def clean_name(cell: object) -> str:
    return unguard_text(unicodedata.normalize("NFC", str(cell)).strip())


def _tidy(cell: str) -> str:
    return unguard_text(cell.strip()).replace("\u2212", "-")


def parse(cell: str, decimal: str, missing: Container[object] = ()) -> float | None:
    """The number; NaN for a missing value; None for text."""
    cell = _tidy(cell)
    if cell.lower() in USUAL_MARKS or cell in missing or cell in ERROR_CELLS:
        return math.nan
    if not (found := _NUMBER[decimal].fullmatch(cell)):
        return None
    number = float(cell.replace(found[1] or " ", "").replace(decimal, "."))
    return math.nan if number in missing else number


def is_below_detection(cell: object) -> bool:
    return bool(_BELOW_DETECTION.fullmatch(str(cell).strip()))


def advice_on_limit(cell: str) -> str | None:
    """The way out for a cell such as <LOD or >60, which says that its value is beyond a limit."""
    if is_below_detection(cell):
        return _BELOW_DETECTION_ADVICE
    return _ABOVE_THE_RANGE_ADVICE if _ABOVE_THE_RANGE.fullmatch(cell.strip()) else None


def is_text(cell: str, missing: Container[object] = ()) -> bool:
    return not is_number(cell) and parse(cell, ".", missing) is None


def is_number(cell: str) -> bool:
    return bool(_NUMBER["."].fullmatch(_tidy(cell)) or _NUMBER[","].fullmatch(_tidy(cell)))


def detect_decimal(cells: Iterable[str], sep: str | None) -> str:
    """The mark under which the cells are numbers. Refuses if they read both ways, with different values."""
    only = {".": 0, ",": 0}
    doubtful = None
    for cell in map(_tidy, cells):
        if "," in cell or "." in cell:
            fits = [mark for mark in only if _NUMBER[mark].fullmatch(cell)]
            if len(fits) == 1:
                only[fits[0]] += 1
            elif fits and ("," in cell or sep == ";"):
                doubtful = doubtful or cell
    if doubtful and not any(only.values()):
        raise InputError(f"{doubtful!r} could have decimals or thousands. Set decimal to '.' or ','.")
    return "," if only[","] > only["."] else "."
