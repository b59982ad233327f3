"""From whatever a caller gives the estimator to a table of numbers, and the columns that are kept beside it."""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_array, validate_data

from forest_density.support.errors import InputError, listing
from forest_density.tables.arrays import as_matrix, default_names, refuse_infinite, refuse_repeats
from forest_density.tables.formats.annotated import cells_of
from forest_density.tables.notes import Reading
from forest_density.tables.options import ReadOptions
from forest_density.tables.reading import anndata_table
from forest_density.tables.sparse import SparseTable, Table, dense_columns, dense_input, is_anndata, take_rows


class Input(NamedTuple):
    """A `table` with text for names, which may hold more than numbers. `beside` has columns that are not in it, such as
    AnnData's `obs`. It is `named` if the names came with it."""

    table: Table
    beside: pd.DataFrame
    named: bool
    reading: Reading = Reading()

    @property
    def columns(self) -> list[str]:
        return self.table.columns.tolist()

    def renamed(self, columns: Sequence[str]) -> "Input":
        names = pd.Index(list(columns))
        if self.table.columns.identical(names):  # pandas would copy the table
            return self
        if isinstance(self.table, SparseTable):
            return self._replace(table=replace(self.table, columns=names))
        table = self.table.set_axis(names, axis=1)
        return self._replace(table=table)

    def assign(self, columns: Any) -> "Input":
        """With these `columns`, a table or a dict, by position. One that is not `beside` makes the table dense."""
        inside = {name: getattr(column, "array", column) for name, column in columns.items()}
        beside = self.beside.assign(**{name: inside.pop(name) for name in self.beside if name in inside})
        return self._replace(table=dense_columns(self.table).assign(**inside) if inside else self.table, beside=beside)

    def take(self, rows: np.ndarray) -> "Input":
        return self._replace(table=take_rows(self.table, rows), beside=self.beside.iloc[rows])

    def names_of(self, keys: Sequence[Any]) -> list[Any]:
        """A position among the table's columns becomes its name. Any other key stays as it is."""
        names = self.table.columns
        return [names[int(key)] if isinstance(key, Integral) and 0 <= int(key) < len(names) else key for key in keys]

    def split(self, names: Sequence[Any], setting: str) -> tuple["Input", pd.DataFrame]:
        """The input without the columns of these `names`, and those columns."""
        table, inside = self.table, [name for name in names if name in self.table.columns]
        if absent := [name for name in names if name not in inside and name not in self.beside.columns]:
            raise InputError(
                f"The table lacks {listing(map(repr, absent))}, named in {setting}. It has "
                f"{listing(map(repr, [*self.beside.columns, *table.columns]))}. A sample_sheet can add columns."
            )
        if both := [name for name in inside if name in self.beside.columns]:
            raise InputError(f"{listing(map(repr, both))}, named in {setting}, is also a variable. Rename one of them.")
        if not inside:
            return self, self.beside[list(names)]
        if isinstance(table, SparseTable):
            kept = ~table.columns.isin(inside)
            taken = pd.DataFrame(table.matrix[:, ~kept].toarray(), table.index, table.columns[~kept])
            rest: Table = replace(table, matrix=table.matrix[:, kept], columns=table.columns[kept])
        else:
            taken, rest = table[inside], table.drop(columns=inside)
        parts = {name: (taken if name in inside else self.beside)[name].array for name in names}
        return self._replace(table=rest), pd.DataFrame(parts, table.index)

    def numbers(self, wanted: Sequence[str] | None = None) -> Table:
        """The table, checked. Of a dense one, only the `wanted` columns."""
        if isinstance(table := self.table, SparseTable):
            refuse_infinite(table.matrix, self.columns, "Use NaN if it is missing.")
            return table
        if wanted is not None and not (kept := table.columns.isin(wanted)).all():
            table = table.loc[:, kept]
        return pd.DataFrame(as_matrix(table)[0], table.index, table.columns, copy=False)


def as_input(X: Any, may_hold_text: bool = False, options: ReadOptions | None = None) -> Input:
    """`options` are for AnnData. scikit-learn's checks are used where they apply, since its users know the messages."""
    if is_anndata(X):
        table = anndata_table(X, options or ReadOptions())
        return Input(table, cells_of(X), True, Reading.of(table))
    if isinstance(X, SparseTable):
        return Input(X, pd.DataFrame(index=X.index) if X.beside is None else X.beside, True, Reading.of(X))
    if isinstance(X, pd.DataFrame) and any(isinstance(dtype, pd.SparseDtype) for dtype in set(X.dtypes)):
        X = X.apply(lambda column: column.sparse.to_dense() if hasattr(column, "sparse") else column)
    if isinstance(X, pd.DataFrame) and X.shape[1] and all(type(name) is str for name in X.columns.tolist()):
        refuse_repeats(X.columns)
        return Input(X, pd.DataFrame(index=X.index), True, Reading.of(X)).renamed(X.columns.tolist())

    checker, X = BaseEstimator(), X if sparse.issparse(X) else dense_input(X)
    if isinstance(X, pd.DataFrame):
        refuse_repeats(X.columns)
        table = X
    elif not sparse.issparse(X) and np.asarray(X).ndim == 2 and (may_hold_text or _holds_text(X)):
        table = pd.DataFrame(X if isinstance(X, list) else np.asarray(X)).infer_objects()
    elif sparse.issparse(X):
        matrix = sparse.csr_array(check_array(X, accept_sparse="csr", ensure_all_finite=False))
        if not matrix.has_canonical_format:  # on a copy, since the matrix may be the caller's
            matrix = matrix.copy()
            matrix.sum_duplicates()
        table = SparseTable(matrix, pd.RangeIndex(X.shape[0]), pd.RangeIndex(X.shape[1]))
    else:
        table = pd.DataFrame(check_array(X, dtype=np.float64, ensure_all_finite=False), copy=False)
    if hasattr(X, "columns"):
        validate_data(checker, X, skip_check_array=True)
    names = getattr(checker, "feature_names_in_", None)
    given = Input(table, pd.DataFrame(index=table.index), names is not None, Reading.of(table))
    return given.renamed(default_names(table.shape[1]) if names is None else names)


def _holds_text(X: Any) -> bool:
    array = np.asarray(X)
    return array.dtype.kind in "US" or (array.dtype.kind == "O" and any(isinstance(item, str) for item in array.flat))
