"""The independent units of a test between rows: the rows, or groups of them, such as the cells of a donor."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from forest_density.columns.categories import in_one_spelling
from forest_density.columns.correlated_rows import (
    IDENTIFIER,
    MIN_NAMED_SUBJECTS,
    SUBJECT_NAME,
    copies_or_series,
    only_unit,
)
from forest_density.columns.groups import group_numbers
from forest_density.columns.inputs import Input
from forest_density.fitting.model import Model
from forest_density.network.row_columns import one_column
from forest_density.support.checking import as_list
from forest_density.support.names import NONE


class Units(NamedTuple):
    """A trait that is constant within one of the `candidates` is tested between that column's levels. Any other is
    tested with the `groups`, which have a number for each row; or without those, by rows, which may be `serial`."""

    candidates: pd.DataFrame
    groups: np.ndarray | None = None
    serial: bool = False

    def of(self, trait: pd.Series) -> np.ndarray | None:
        """The group of each row. The `trait` may lack the first rows, as returns do."""
        candidates, values = self.candidates.tail(len(trait)), pd.factorize(trait)[0]

        def holds_it(name: str) -> bool:
            levels = pd.factorize(candidates[name])[0]
            known = (levels >= 0) & (values >= 0)
            count, with_trait = len(set(levels[known])), len(set((levels * len(values) + values)[known]))
            # A column with just the trait's own levels is another name for it, unless each donor has its own age.
            is_finer = count > values.max() + 1 or (trait.dtype.kind in "iuf" and count >= MIN_NAMED_SUBJECTS)
            is_filled = known.sum() > (values >= 0).sum() / 2
            return name != trait.name and with_trait == count <= known.sum() / 2 and is_finer and is_filled

        if name := only_unit(candidates[[*filter(holds_it, candidates)]], f"{trait.name!r} is constant within each of"):
            return pd.factorize(candidates[name], use_na_sentinel=False)[0]
        return None if self.groups is None else self.groups[-len(trait) :]

    def of_rows(self, trait: pd.Series) -> np.ndarray:
        """From 0, the unit of each row that has the trait."""
        groups = self.of(trait)
        return pd.factorize((np.arange(len(trait)) if groups is None else groups)[trait.notna()])[0]


def unit_candidates(about: list[pd.DataFrame]) -> pd.DataFrame:
    """The columns of text, of whole numbers or of identifiers, among tables `about` the same rows."""
    columns = {str(name): column for table in about for name, column in table.items() if not column.is_unique}
    kept = [name for name, column in columns.items() if column.dtype.kind in "OUiu" or IDENTIFIER.fullmatch(name)]
    return pd.DataFrame({name: in_one_spelling(columns[name]).array for name in kept})


def named_units(given: Input, groups: Any) -> Units:
    """`groups` is one column, or "none"."""
    if isinstance(groups, str | list) and as_list(groups) == [NONE]:
        return Units(pd.DataFrame())
    return Units(pd.DataFrame(), group_numbers(in_one_spelling(one_column(given, groups, "groups")), least=1))


def units_of(model: Model, given: Input, groups: Any, more: pd.DataFrame) -> Units:
    """Without `groups`, the model's are taken. `more` columns about the rows may hold the units, as the table's may."""
    given = model.schema.named_like_ours(given)
    if groups is None:
        found = [name for name in model.schema.found.get("groups", ()) if name in [*given.columns, *given.beside]]
        groups = as_list(model.parameters.get("groups")) or found or None
    if groups is not None:
        return named_units(given, groups)
    about = [given.beside, more]
    if isinstance(table := given.table, pd.DataFrame):  # whose own whole numbers are measurements
        about += [table.select_dtypes(exclude="number"), table.filter(regex=SUBJECT_NAME)]
    candidates = unit_candidates(about)
    return Units(candidates, *copies_or_series(model.schema.split(given)[0]))
