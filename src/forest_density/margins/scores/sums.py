"""Sums of a table's mean scores, over some variables or over the rows. They visit only the values that are stored."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from forest_density.margins.scores.codes import GAP, Codes, mean_scores_of_kinds
from forest_density.margins.scores.tally import EntryMap
from forest_density.support.compiled import jit_in_place


class _Function(NamedTuple):
    """Some `Codes`, with a number for `each` entry of their kinds."""

    entry_map: EntryMap
    by_entry: np.ndarray
    starts: np.ndarray
    each: np.ndarray


class MeanScores:
    """The mean normal score of each interval, which is zero at a gap."""

    def __init__(self, codes: Codes) -> None:
        self._codes, self._strata = codes, codes.entry_map.strata.astype(np.intp)
        self._scores, self._presence = mean_scores_of_kinds()[codes.kinds], (codes.kinds != GAP).astype(float)

    @cached_property
    def means(self) -> np.ndarray:
        """Of each variable, as are its `deviations`."""
        return self._codes.mean(self._scores)

    @cached_property
    def deviations(self) -> np.ndarray:
        return np.sqrt(np.maximum(self._codes.mean(self._scores**2) - self.means**2, 1e-12))

    @cached_property
    def _standardised(self) -> np.ndarray:
        owners = self._codes.owners
        return (self._presence * (self._scores - self.means[owners]) / self.deviations[owners]).astype(np.float32)

    def standardised(self, variables: np.ndarray) -> np.ndarray:
        """Shape (variables, rows), in float32: each with mean zero and variance one."""
        return self._codes.look_up(self._standardised[None], variables, slice(None))[0]

    def row_means(self, variables: np.ndarray) -> np.ndarray:
        """Over those of the `variables` that each row has. NaN if it has none."""
        totals = self._row_sums(self._scores, variables)
        if self._are_complete(variables):
            return totals / len(variables)
        counts = np.rint(self._row_sums(self._presence, variables))
        return np.where(counts > 0, totals / np.maximum(counts, 1), np.nan)

    def correlations(self, variables: np.ndarray, column: np.ndarray) -> np.ndarray:
        """Of each variable with a `column` (rows,), which has a value wherever one of them has."""
        column, rows = np.nan_to_num(column), np.maximum(self._codes.present[variables], 1)
        if self._are_complete(variables):
            means, squares = column.mean(), np.mean(column**2)
        else:
            means, squares = (self._products(self._presence, variables, column**power) / rows for power in (1, 2))
        covariances = self._products(self._scores, variables, column) / rows - self.means[variables] * means
        spreads = self.deviations[variables] * np.sqrt(np.maximum(squares - means**2, 1e-12))
        return np.clip(covariances / spreads, -1, 1)

    def _are_complete(self, variables: np.ndarray) -> bool:
        return bool((self._codes.present[variables] == len(self._strata)).all())

    def _function(self, each: np.ndarray) -> _Function:
        return _Function(self._codes.entry_map, self._codes.by_entry, self._codes.starts, each)

    def _row_sums(self, each: np.ndarray, variables: np.ndarray) -> np.ndarray:
        by_stratum, sums = np.zeros(self._strata.max(initial=0) + 1), np.zeros(len(self._strata))
        _add_over_variables(self._function(each), variables, by_stratum, sums)
        return sums + by_stratum[self._strata]

    def _products(self, each: np.ndarray, variables: np.ndarray, column: np.ndarray) -> np.ndarray:
        sums = np.zeros(len(variables))
        _add_over_rows(self._function(each), variables, column, np.bincount(self._strata, column), sums)
        return sums


@jit_in_place
def _add_over_variables(function: _Function, variables: np.ndarray, by_stratum: np.ndarray, sums: np.ndarray) -> None:
    """Each row gets what its stored values add to those of its stratum."""
    starts, strata, offsets, rows, entries = function.entry_map
    for variable in variables:
        codes, each = function.by_entry[starts[variable] :], function.each[function.starts[variable] :]
        for stratum in range(len(by_stratum)):
            by_stratum[stratum] += each[codes[stratum]]
        for k in range(np.uint64(offsets[variable]), np.uint64(offsets[variable + 1])):
            sums[rows[k]] += each[codes[entries[k]]] - each[codes[strata[rows[k]]]]


@jit_in_place
def _add_over_rows(
    function: _Function, variables: np.ndarray, column: np.ndarray, by_stratum: np.ndarray, sums: np.ndarray
) -> None:
    """`by_stratum` has the totals of the `column`."""
    starts, strata, offsets, rows, entries = function.entry_map
    for at in range(len(variables)):
        variable, total = variables[at], 0.0
        codes, each = function.by_entry[starts[variable] :], function.each[function.starts[variable] :]
        for stratum in range(len(by_stratum)):
            total += by_stratum[stratum] * each[codes[stratum]]
        for k in range(np.uint64(offsets[variable]), np.uint64(offsets[variable + 1])):
            total += column[rows[k]] * (each[codes[entries[k]]] - each[codes[strata[rows[k]]]])
        sums[at] = total
