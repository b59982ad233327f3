"""MI of listed pairs in which a variable is a category of three or more levels. It uses no order of the levels.

With T a pair's table of counts and E what independence would give, MI is near log(1 + chi-square / rows) / 2, and for
a Gaussian pair exactly that. Many levels give a large and unsteady chi-square by chance, so its mean under independence
is taken off, and one standard deviation. A number is also tried by its mean score alone, which finds a fainter link.
"""

from typing import Any

import numpy as np

from forest_density.information.codes import GAP, Codes, means_over_kinds, step_centres
from forest_density.information.intervals import bin_spreads
from forest_density.margins.cells import Cells
from forest_density.margins.sparse_cells import SparseCells
from forest_density.support.compiled import jit_in_place
from forest_density.support.parallel import batches, thread_map

STEADYING_ROWS = 0.5  # are added to each expected count, so that one row of a rare level cannot decide a pair
BATCH_CELLS = 2**20
MOST_BATCH_VARIABLES = 64


class UnorderedEstimate:
    """`level_bounds` has the scores between the levels of each such variable. `bandwidth` is in normal scores."""

    def __init__(
        self,
        cells: Cells | SparseCells,
        codes: Codes,
        level_bounds: dict[int, np.ndarray],
        bandwidth: float,
        n_jobs: int | None,
    ) -> None:
        self._codes, self._n_jobs, self._fading = codes, n_jobs, (1 + bandwidth**2) ** -2
        self._levels = {variable: cells[variable].among(bounds) for variable, bounds in level_bounds.items()}
        self._level_purities = {variable: _purities(shares) for variable, shares in self._levels.items()}
        self._spreads = bin_spreads(bandwidth).astype(float)
        self._means = means_over_kinds(step_centres()[:, None])[:, 0]
        squares, means = (codes.mean_by_kind(self._spreads**power) for power in (2, 1))
        self._purities = squares / (means + 1e-15)

    def pairs(self, pairs: np.ndarray) -> np.ndarray:
        unordered = np.isin(pairs, list(self._levels))
        categories, others = np.where(unordered[:, :1], pairs, pairs[:, ::-1]).T
        values, both, tasks = np.empty(len(pairs)), unordered.all(axis=1), []
        size = min(BATCH_CELLS // self._codes.places.shape[1], MOST_BATCH_VARIABLES)
        for pair in np.flatnonzero(both).tolist():
            values[pair] = self._of_two_categories(self._levels[categories[pair]], self._levels[others[pair]])
        for category in np.unique(categories[~both]).tolist():
            own = np.flatnonzero(~both & (categories == category))
            tasks += [own[part] for part in batches(len(own), size)]

        def estimate(at: np.ndarray) -> np.ndarray:
            return self._of_numbers(categories[at[0]], others[at])

        for at, found in zip(tasks, thread_map(estimate, tasks, self._n_jobs, "Categories"), strict=True):
            values[at] = found
        return values

    def _of_two_categories(self, first: Any, second: Any) -> float:
        table = (first.T @ second).toarray()[None]
        return _information(_excess_chi_square(table, _purities(first), _purities(second)[None]))[0]

    def _of_numbers(self, category: int, variables: np.ndarray) -> np.ndarray:
        levels = self._levels[category]
        tables, moments = zip(*(self._tables(levels, variable) for variable in variables.tolist()), strict=True)
        purities, (counts, sums, squares) = self._level_purities[category], np.stack(moments, axis=1)
        any_shape = _excess_chi_square(np.array(tables), purities, self._purities[variables])

        rows = np.maximum(counts.sum(axis=1, keepdims=True), 1)
        centres = sums.sum(axis=1, keepdims=True) / rows
        variances = squares.sum(axis=1, keepdims=True) / rows - centres**2
        scales = 1 / (counts * purities + STEADYING_ROWS)
        squares = scales * (sums - counts * centres) ** 2 / np.maximum(variances, 1e-12)
        by_chance = scales * counts * np.maximum(purities - counts / rows, 0)
        explained = self._fading * _beyond_chance(squares, by_chance) / rows[:, 0]
        return _information(np.maximum(any_shape, explained / (1 - explained.clip(0, self._fading))))

    def _tables(self, levels: Any, variable: int) -> tuple[np.ndarray, np.ndarray]:
        """The table (levels, bins); and for each level its rows, and their sums of mean scores and of squares."""
        kinds = self._codes.kinds_of_variable(variable)
        by_code = np.zeros((len(kinds), levels.shape[1]))
        _add_shares(levels.indptr, levels.indices, levels.data, self._codes.by_row(variable), by_code)
        by_code[GAP] = 0
        return by_code.T @ self._spreads[kinds], self._means[kinds] ** np.arange(3)[:, None] @ by_code


@jit_in_place
def _add_shares(
    starts: np.ndarray, levels: np.ndarray, shares: np.ndarray, codes: np.ndarray, table: np.ndarray
) -> None:
    for s in range(len(codes)):
        for k in range(starts[s], starts[s + 1]):
            table[codes[s], levels[k]] += shares[k]


def _purities(shares: Any) -> np.ndarray:
    """For each window, the mean share of it that its cells have: one, unless covariates move the cells."""
    return (shares * shares).sum(axis=0) / (shares.sum(axis=0) + 1e-12)


def _excess_chi_square(tables: np.ndarray, first_purities: np.ndarray, second_purities: np.ndarray) -> np.ndarray:
    """Over the rows, for each of the `tables` (pairs, first's windows, second's windows)."""
    first, second = tables.sum(axis=2, keepdims=True), tables.sum(axis=1, keepdims=True)
    rows = np.maximum(first.sum(axis=1, keepdims=True), 1)
    expected = first * second / rows
    free = np.maximum(first_purities[:, None] - first / rows, 0) * np.maximum(
        second_purities[:, None] - second / rows, 0
    )
    terms = (part / (expected + STEADYING_ROWS) for part in ((tables - expected) ** 2, expected * free))
    return _beyond_chance(*(part.reshape(len(tables), -1) for part in terms)) / rows.ravel()


def _beyond_chance(squares: np.ndarray, by_chance: np.ndarray) -> np.ndarray:
    degrees = by_chance.sum(axis=1)
    return squares.sum(axis=1) - degrees - np.sqrt(2 * degrees)


def _information(chi_square_a_row: np.ndarray) -> np.ndarray:
    return 0.5 * np.sign(chi_square_a_row) * np.log1p(np.abs(chi_square_a_row))
