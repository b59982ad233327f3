"""The covariates of some rows, as the columns of a regression.

The columns are its terms, and they come in effects: the constant, a line, a curve, or a set of levels. A row is in one
level of such a set. A large set is therefore held as that level's number, and costs no column for each of the others.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

Variables = slice | np.ndarray  # some of those of a block
MOST_DENSE_TERMS = 48  # their time grows with the cube of this; here it is about that of a pass over 1000 rows


@dataclass(frozen=True)
class Terms:
    effects: np.ndarray  # (terms,): the effect that each belongs to, ascending. The constant is effect 0.
    shares: np.ndarray  # (terms,): of the fitted rows, that a level had. It is zero for any other term.
    minor: np.ndarray  # (effects,): marks those that only add to others: a crossing, or a number's levels

    def __len__(self) -> int:
        return len(self.effects)

    @cached_property
    def members(self) -> np.ndarray:
        """Shape (terms, effects). A product with it adds up the terms of each effect."""
        return np.eye(len(self.minor))[self.effects]

    @cached_property
    def sets(self) -> np.ndarray:
        """The effects that are sets of levels, from the largest down."""
        sets = np.flatnonzero(self.shares @ self.members)
        return sets[np.argsort(-np.bincount(self.effects)[sets], kind="stable")]

    @cached_property
    def large_sets(self) -> np.ndarray:
        """The first of those, which get no dense columns."""
        with_all_smaller = np.bincount(self.effects)[self.sets][::-1].cumsum()[::-1]
        return self.sets[(self.shares == 0).sum() + with_all_smaller > MOST_DENSE_TERMS]

    @cached_property
    def dense(self) -> np.ndarray:
        """The terms of all the other effects."""
        return np.flatnonzero(~np.isin(self.effects, self.large_sets))


@dataclass(frozen=True)
class Conditions:
    """Rows with the same covariates are a stratum. A variable has one law in each stratum."""

    strata: np.ndarray  # (rows,)
    terms: Terms
    matrix: np.ndarray  # (strata, dense terms), the first of them all ones
    levels: np.ndarray  # (strata, sets): the term of the stratum's level, or -1
    unseen: np.ndarray  # (strata, effects): marks the sets in which the stratum has no level that was fitted
    log_depths: np.ndarray  # (strata, libraries), zero unless the table has depths

    @classmethod
    def none(cls, rows: int) -> "Conditions":
        return cls(
            strata=np.zeros(rows, dtype=np.intp),
            terms=Terms(effects=np.zeros(1, dtype=int), shares=np.zeros(1), minor=np.zeros(1, dtype=bool)),
            matrix=np.ones((1, 1)),
            levels=np.empty((1, 0), dtype=int),
            unseen=np.zeros((1, 1), dtype=bool),
            log_depths=np.zeros((1, 1)),
        )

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
        by_stratum = {name: getattr(self, name)[used] for name in ("matrix", "levels", "unseen", "log_depths")}
        return Conditions(strata, self.terms, **by_stratum)

    def distinct(self) -> tuple["Conditions", np.ndarray]:
        """One row for each stratum that is in use, and each row's position among those."""
        compact = self.compact()
        return replace(compact, strata=np.arange(compact.size)), compact.strata

    @cached_property
    def all_dense(self) -> bool:
        """Whether the `matrix` is the whole design."""
        return not len(self.terms.large_sets) and not self.unseen.any()

    def predict(self, coefficients: np.ndarray) -> np.ndarray:
        """From (variables, terms) to (variables, strata). An unseen level has the mean effect of the fitted rows."""
        fitted = coefficients[:, self.terms.dense] @ self.matrix.T
        if not self.all_dense:
            fitted += coefficients @ self._indicators.T + self.among_fitted_levels(coefficients)
        return fitted

    def totals(self, each: np.ndarray) -> np.ndarray:
        """The transpose of `predict`: from `each` (variables, strata) to (variables, terms)."""
        totals = np.zeros((len(each), len(self.terms)))
        totals[:, self.terms.dense] = each @ self.matrix
        if not self.all_dense:
            totals += each @ self._indicators + (each @ self.unseen)[:, self.terms.effects] * self.terms.shares
        return totals

    def among_fitted_levels(self, each: np.ndarray) -> np.ndarray:
        """From `each` (variables, terms) to its mean over the fitted rows, in the sets where a stratum is `unseen`."""
        return (each * self.terms.shares) @ self.terms.members @ self.unseen.T

    @cached_property
    def _indicators(self) -> Any:
        """Sparse (strata, terms), of the large sets."""
        strata, sets = np.nonzero(self.levels[:, : len(self.terms.large_sets)] >= 0)
        return sparse.csr_array((np.ones(len(sets)), (strata, self.levels[strata, sets])), (self.size, len(self.terms)))

    @cached_property
    def nested(self) -> np.ndarray:
        """Shape (sets, sets): whether each level of the first lies within one level of the second."""
        counts = self.levels.shape[1]
        nested = np.zeros((counts, counts), dtype=bool)
        for finer, coarser in zip(*np.triu_indices(counts, 1), strict=True):
            inner, outer = self.levels[self.levels[:, finer] >= 0][:, [finer, coarser]].T
            nested[finer, coarser] = len(np.unique(inner * (len(self.terms) + 1) + outer)) == len(np.unique(inner))
        return nested

    @cached_property
    def products(self) -> Any:
        """Shape (strata, dense terms ** 2): the outer product of each stratum's row of the matrix with itself."""
        matrix, terms = sparse.csr_array(self.matrix), self.matrix.shape[1]
        lengths = np.diff(matrix.indptr)
        # Every two stored values of one stratum, by their positions among all.
        strata = np.repeat(np.arange(self.size), lengths**2)
        within = np.arange(len(strata)) - np.searchsorted(strata, strata)
        first, second = matrix.indptr[strata] + np.divmod(within, lengths[strata])
        columns = matrix.indices[first].astype(np.int64) * terms + matrix.indices[second]
        found = sparse.csr_array((matrix.data[first] * matrix.data[second], (strata, columns)), (self.size, terms**2))
        return found.toarray() if 4 * found.nnz > self.size * terms**2 else found  # a dense product is twice as fast
