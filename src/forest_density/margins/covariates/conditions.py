"""The covariates of some rows, as the columns of a regression."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

Variables = slice | np.ndarray  # some of those of a block


@dataclass(frozen=True)
class Conditions:
    """Rows with the same covariates are a stratum. A variable has one law in each stratum."""

    strata: np.ndarray  # (rows,)
    matrix: np.ndarray  # (strata, terms): the regression's columns, the first of them all ones
    unseen: np.ndarray  # (strata, terms): for a level that was not fitted, the share of the rows that each other had
    log_depths: np.ndarray  # (strata,), zero unless the table has depths
    effects: np.ndarray  # (terms,): the effect that each belongs to. The constant is effect 0.

    @classmethod
    def none(cls, rows: int) -> "Conditions":
        strata, effects = np.zeros(rows, dtype=np.intp), np.zeros(1, dtype=int)
        return cls(strata, matrix=np.ones((1, 1)), unseen=np.zeros((1, 1)), log_depths=np.zeros(1), effects=effects)

    def __len__(self) -> int:
        return len(self.strata)

    def __getitem__(self, rows: Any) -> "Conditions":
        return replace(self, strata=self.strata[rows])

    @property
    def size(self) -> int:
        """The number of strata."""
        return len(self.matrix)

    def laws(self, variables: int) -> np.ndarray:
        """Shape (variables, rows): the number of the law that each value follows, variable * strata + stratum."""
        return self.size * np.arange(variables)[:, None] + self.strata

    def compact(self) -> "Conditions":
        """Without the strata that have no row."""
        used, strata = np.unique(self.strata, return_inverse=True)
        return Conditions(strata, self.matrix[used], self.unseen[used], self.log_depths[used], self.effects)

    def distinct(self) -> tuple["Conditions", np.ndarray]:
        """One row for each stratum that is in use, and each row's position among those."""
        compact = self.compact()
        return replace(compact, strata=np.arange(compact.size)), compact.strata

    @cached_property
    def products(self) -> Any:
        """Shape (strata, terms * terms): the outer product of each stratum's row of the matrix with itself."""
        matrix, terms = sparse.csr_array(self.matrix), len(self.effects)
        lengths = np.diff(matrix.indptr)
        # Every two stored values of one stratum, by their positions among all.
        strata = np.repeat(np.arange(self.size), lengths**2)
        within = np.arange(len(strata)) - np.searchsorted(strata, strata)
        first, second = matrix.indptr[strata] + np.divmod(within, lengths[strata])
        columns = matrix.indices[first].astype(np.int64) * terms + matrix.indices[second]
        found = sparse.csr_array((matrix.data[first] * matrix.data[second], (strata, columns)), (self.size, terms**2))
        return found.toarray() if 4 * found.nnz > self.size * terms**2 else found  # a dense product is twice as fast
