"""The independent units of a test between rows: the rows, or groups of them, such as the cells of a donor."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from forest_density.columns.categories import in_one_spelling
from forest_density.columns.correlated_rows import IDENTIFIER, SUBJECT_NAME, copies_or_series, only_unit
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
            levels = pd.factorize(candidates[name])[0][values >= 0]
            count, with_trait = len(set(levels)), len(set(levels * len(values) + values[values >= 0]))
            # A column with just the trait's own levels is another name for it, unless each donor has its own age.
            is_finer = count > values.max() + 1 or (trait.dtype.kind in "iuf" and bool(SUBJECT_NAME.fullmatch(name)))
            return name != trait.name and with_trait == count <= len(levels) / 2 and levels.min() >= 0 and is_finer

        if name := only_unit(candidates[[*filter(holds_it, candidates)]], f"{trait.name!r} is constant within each of"):
            return pd.factorize(candidates[name], use_na_sentinel=False)[0]
        return None if self.groups is None else self.groups[-len(trait) :]

    def of_rows(self, trait: pd.Series) -> np.ndarray:
        """From 0, the unit of each row that has the trait."""
        groups = self.of(trait)
        return pd.factorize((np.arange(len(trait)) if groups is None else groups)[trait.notna()])[0]


def unit_candidates(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """The columns of text or of identifiers, among `tables` with the same rows."""
    found = {}
    for table in tables:
        for name, dtype in table.dtypes.items():
            if (dtype.kind in "OU" or IDENTIFIER.fullmatch(str(name))) and not table[name].is_unique:
                found[str(name)] = in_one_spelling(table[name]).array
    return pd.DataFrame(found)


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
    candidates = unit_candidates(
        [given.beside, more, *([given.table] if isinstance(given.table, pd.DataFrame) else [])]
    )
    return Units(candidates, *copies_or_series(model.schema.split(given)[0]))
