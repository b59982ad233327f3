"""The settings that say how a file is laid out, and the choice of its label and data columns."""

import fnmatch
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

from forest_density.support.errors import InputError, check_choice, check_count, listing, warn
from forest_density.support.names import ALL_TEXT
from forest_density.tables.cells import is_below_detection, is_text
from forest_density.tables.detection import DetectionMarks
from forest_density.tables.missing import Marks

ORIENTATIONS = ("samples_in_rows", "variables_in_rows")
DUPLICATE_RULES = ("error", "mean", "first")
_INDEX_NAME = re.compile(r"|Unnamed: 0|\.\.\.1|__index_level_0__")
ID_NAME = re.compile(
    r"(?i)#|(sample|subject|patient|gene|probe|cell|row|entrez|case|obs)?[ ._-]?(id|ids|index|no|nr|number|names?)?"
)
_GENE_NAME = re.compile(r"(?i)(gene|hgnc)?[ ._-]?symbols?|genes|proteins?")


@dataclass(frozen=True)
class ReadOptions:
    """See `read_table` for each setting."""

    orientation: str | None = None
    label_column: str | bool | None = None
    annotation_columns: int | Sequence[str] = 0
    drop: Sequence[str] = ()
    duplicates: str = "error"
    header: bool | None = None
    skip_rows: int = 0
    sep: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    missing: Any = ()  # becomes `Marks`
    item: str | None = None
    columns: Sequence[str] = ()
    variable_names: str | None = None
    covariates: Sequence[str] = ()
    sample_sheet: Any = None
    below_detection: bool | Sequence[str] = False
    groups: str | None = None
    categorical: Sequence[str] = ()
    aside: Sequence[str] = ()  # more columns that are wanted beside the numbers, such as traits
    needs_groups: bool = True  # a table that is only scored may lack that column
    keeps_all_beside: bool = False  # for a sample sheet, whose columns are all kept as they are
    known_levels: Mapping[str, Collection[str]] = field(default_factory=dict)  # the text of a fitted model's columns
    detection_marks: DetectionMarks = field(default_factory=DetectionMarks)

    def __post_init__(self) -> None:
        if self.orientation is not None:
            check_choice("orientation", self.orientation, ORIENTATIONS)
        if self.decimal is not None:
            check_choice("decimal", self.decimal, (".", ","))
        check_choice("duplicates", self.duplicates, DUPLICATE_RULES)
        check_count("skip_rows", self.skip_rows, 0)
        if isinstance(self.annotation_columns, int):
            check_count("annotation_columns", self.annotation_columns, 0)
        for name in (
            "annotation_columns",
            "drop",
            "missing",
            "columns",
            "covariates",
            "below_detection",
            "categorical",
        ):
            value = getattr(self, name)
            if not isinstance(value, int if name in ("annotation_columns", "below_detection") else Marks):
                items = [value] if isinstance(value, str | int | float) else () if value is None else value
                object.__setattr__(self, name, tuple(str(item) for item in items))
        if not isinstance(self.missing, Marks):
            object.__setattr__(self, "missing", Marks(self.missing))
        if self.sep in ("\\t", "tab"):
            object.__setattr__(self, "sep", "\t")
        if self.sep is not None and len(self.sep) != 1:
            raise InputError(f"sep must be one character, or 'tab'; got {self.sep!r}.")

    @property
    def category_names(self) -> list[str]:
        return [name for name in self.categorical if name != ALL_TEXT]

    @property
    def keeps_text(self) -> bool:
        return ALL_TEXT in self.categorical

    @property
    def names_beside(self) -> list[str]:
        """The columns that are wanted beside the numbers, by name."""
        groups = [] if self.groups is None else [str(self.groups)]
        return list(dict.fromkeys([*self.covariates, *groups, *self.category_names, *self.aside]))

    def kept_beside(self, header: Sequence[str]) -> list[int]:
        """The columns of a file that are kept as they are, beside its numbers."""
        if self.orientation == "variables_in_rows":
            return []
        return [at for at, name in enumerate(header) if self.keeps_all_beside or name in self.names_beside]

    def censors(self, variable: str) -> bool:
        """Whether a gap in this variable is a value below detection."""
        return self.below_detection if isinstance(self.below_detection, bool) else variable in self.below_detection

    def takes_as_undetected(self, variable: str, cell: object) -> bool:
        """Whether the cell is a mark such as <LOD, which is a gap in this variable. If so, it is noted."""
        if found := self.censors(variable) and isinstance(cell, str) and is_below_detection(cell):
            self.detection_marks.note(variable, str(cell))
        return found


_NO_SETTINGS = ("aside", "needs_groups", "keeps_all_beside", "known_levels", "detection_marks")
READ_KEYS = tuple(each.name for each in fields(ReadOptions) if each.name not in _NO_SETTINGS)


class Columns(NamedTuple):
    """Positions in the file: the labels, if there are any, and the numbers."""

    label: int | None
    data: list[int]


def choose_columns(header: Sequence[str], cells: Callable[[int], list[str]], options: ReadOptions) -> Columns:
    """`cells(position)` gives the leading values of a column, as text."""
    annotations = options.annotation_columns
    leading, named = (annotations, ()) if isinstance(annotations, int) else (0, annotations)
    label: int | None = None
    if isinstance(options.label_column, str):
        label = _position(header, options.label_column, "label_column")
    elif options.label_column is None:
        # Labels stand first, or under a name such as "sample".
        places = [at for at, name in enumerate(header) if not at or (name and ID_NAME.fullmatch(name))]
        places = [at for at in places if header[at] not in (*options.drop, *options.names_beside)]
        annotated = bool(leading or named or options.columns)
        label = next((at for at in places if _holds_labels(header[at], cells(at), options, annotated)), None)
    elif options.label_column:
        label = 0
    for name in named:
        _position(header, name, "annotation_columns")
    unwanted = {*named, *options.drop, *(header[at] for at in options.kept_beside(header))}
    data = [at for at, name in enumerate(header) if at >= leading and at != label and name not in unwanted]
    if options.columns:
        wanted = {name for pattern in options.columns for name in matching_names(header, pattern, "columns")}
        data = [at for at in data if header[at] in wanted]
    return Columns(label, data)


def matching_names(header: Sequence[str], pattern: str, setting: str) -> list[str]:
    """A name, or else a pattern in which * and ? stand for any text and any one character."""
    found = [pattern] if pattern in header else fnmatch.filter(header, pattern.replace("[", "[[]"))
    if not found:
        raise InputError(f"{setting} has {pattern!r}, which matches no column. The columns are {listing(header)}.")
    return found


def _position(header: Sequence[str], name: str, setting: str) -> int:
    if name not in header:
        raise InputError(f"{setting} names {name!r}, which is not a column. The columns are {listing(header)}.")
    return header.index(name)


def _holds_labels(name: str, cells: Sequence[str], options: ReadOptions, annotated: bool) -> bool:
    if _INDEX_NAME.fullmatch(name):
        return True
    distinct, transposed = len(set(cells)) == len(cells), options.orientation == "variables_in_rows"
    whole = all(cell.isdecimal() for cell in cells)
    if 2 * sum(is_text(cell, options.missing) for cell in cells) > len(cells):
        found = distinct or transposed
    else:
        found = whole and (distinct or transposed) and bool(ID_NAME.fullmatch(name))
    counting = whole and len(cells) > 5 and [int(cell) - int(cells[0]) for cell in cells] == list(range(len(cells)))
    if found and not ID_NAME.fullmatch(name) and not (transposed and _GENE_NAME.fullmatch(name)):
        warn(f"Column {name!r} holds text, so it was taken as the row labels. Set label_column to confirm.")
    elif found and whole:
        warn(f"Column {name!r} was taken as the row labels. Set label_column to false if it is a variable.")
    elif counting and not found and not annotated:
        warn(f"Column {name!r} counts the rows, but was read as data. Set label_column if it labels them.")
    return found
