"""The settings that say how a file is laid out."""

import re
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, StrictBool

from forest_density.support.checking import Count, as_list
from forest_density.support.names import NONE
from forest_density.support.settings import WithCategories
from forest_density.tables.cells import is_below_detection
from forest_density.tables.detection import DetectionMarks
from forest_density.tables.missing import Marks

Names = Annotated[tuple[str, ...], BeforeValidator(lambda value: tuple(map(str, as_list(value))))]
Name = Annotated[str, BeforeValidator(str)]
Separator = Annotated[str, Field(pattern=r"^[\t -~]$"), BeforeValidator(lambda sep: re.sub(r"tab|\\t", "\t", str(sep)))]


class FileSettings(WithCategories, frozen=True):
    """Those that a user gives. See `read_table` for each."""

    orientation: Literal["samples_in_rows", "variables_in_rows"] | None = None
    label_column: bool | str | None = None
    annotation_columns: Count | Names = 0
    drop: Names = ()
    duplicates: Literal["error", "mean", "first"] = "error"
    header: StrictBool | None = None
    """whether the first line holds names"""
    skip_rows: Count = 0
    sep: Separator | None = None
    """one ASCII character, or 'tab'; a space stands for any run of them"""
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    missing: Annotated[Any, BeforeValidator(lambda value: Marks(map(str, as_list(value))))] = Marks()
    item: Name | None = None
    columns: Names = ()
    variable_names: str | None = None
    covariates: Names = ()
    sample_sheet: Any = None
    below_detection: StrictBool | Names = False
    groups: Annotated[Name | None, BeforeValidator(lambda name: None if name == NONE else name)] = None
    categorical: Names = ()


READ_KEYS = tuple(FileSettings.model_fields)


class ReadOptions(FileSettings, frozen=True):
    """With what the caller, or an earlier step of the reading, knows."""

    aside: Sequence[str] = ()  # more columns that are wanted beside the numbers, such as traits
    has_traits: bool = False  # which are read later, maybe from a sheet
    keeps_all_beside: bool = False  # for a sample sheet, whose columns are all kept as they are
    known_levels: Mapping[str, Any] = {}  # the text of a fitted model's columns
    known_names: frozenset[str] = frozenset()  # those of its numbers
    known_layer: str | None = None  # the one that it was fitted to
    layout: Any = None  # the known one that the header shows
    about_samples: list[Any] = Field(default_factory=list)  # gets AnnData's whole `obs`
    detection_marks: Any = Field(default_factory=DetectionMarks)

    @property
    def is_transposed(self) -> bool:
        return self.orientation == "variables_in_rows"

    @property
    def in_roles(self) -> list[str]:
        """The columns beside the numbers that are no nodes."""
        return [*self.covariates, *as_list(self.groups), *self.aside]

    @property
    def names_beside(self) -> list[str]:
        """The columns that are wanted beside the numbers, by name."""
        return list(dict.fromkeys([*self.in_roles, *self.category_names]))

    def kept_beside(self, header: Sequence[str]) -> list[int]:
        """The columns of a file that are kept as they are, beside its numbers."""
        wanted = set(() if self.is_transposed else header if self.keeps_all_beside else self.names_beside)
        return [at for at, name in enumerate(header) if name in wanted]

    def censors(self, variable: str) -> bool:
        """Whether a gap in this variable is a value below detection."""
        return self.below_detection if isinstance(self.below_detection, bool) else variable in self.below_detection

    def takes_as_undetected(self, variable: str, sample: object, cell: object) -> bool:
        """Whether the cell is a mark such as <LOD, which is a gap in this variable. If so, it is noted."""
        if found := self.censors(variable) and is_below_detection(cell):
            self.detection_marks.note(variable, sample, cell)
        return found
