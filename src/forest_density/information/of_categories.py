"""MI of listed pairs in which a variable is a category of three or more levels. It uses no order of the levels.

With T a pair's table of counts and E what independence would give, MI is near log(1 + chi-square / rows) / 2, and for
a Gaussian pair exactly that. Many levels give a large and unsteady chi-square by chance, so its mean under independence
is taken off, and one standard deviation. A number is also tried by its mean score alone, which finds a fainter link.
"""

from typing import Any

import numpy as np

from forest_density.information.of_intervals import attenuation_of, bin_spreads
from forest_density.margins.scores.codes import GAP, mean_scores_of_kinds
from forest_density.margins.scores.table import ScoreTable
from forest_density.support.compiled import jit_in_place
from forest_density.support.parallel import batches_within, thread_map

STEADYING_ROWS = 0.5  # are added to each expected count, so that one row of a rare level cannot decide a pair


class CategoryEstimate:
    """`bandwidth` is in normal scores."""

    def __init__(self, scores: ScoreTable, bandwidth: float, n_jobs: int | None) -> None:
        self._codes, self._n_jobs, self._attenuation = scores.codes, n_jobs, attenuation_of(bandwidth)
        self._levels = {at: scores.intervals(at).shares_among(bounds) for at, bounds in scores.level_bounds.items()}
        self._level_certainties = {variable: _certainties(shares) for variable, shares in self._levels.items()}
        self._spreads = bin_spreads(bandwidth).astype(float)
        self._means = mean_scores_of_kinds()
        squares, means = (scores.codes.mean_by_kind(self._spreads**power) for power in (2, 1))
        self._certainties = squares / (means + 1e-15)

    def pairs(self, pairs: np.ndarray) -> np.ndarray:
        unordered = np.isin(pairs, list(self._levels))
        categories, others = np.where(unordered[:, :1], pairs, pairs[:, ::-1]).T
        values, both, tasks = np.empty(len(pairs)), unordered.all(axis=1), []
        for pair in np.flatnonzero(both).tolist():
            values[pair] = self._of_two_categories(self._levels[categories[pair]], self._levels[others[pair]])
        for category in np.unique(categories[~both]).tolist():
            with_numbers = np.flatnonzero(~both & (categories == category))
            tasks += [with_numbers[part] for part in batches_within(len(with_numbers), numbers_each=self._codes.rows)]

        def estimate(at: np.ndarray) -> np.ndarray:
            return self._of_numbers(categories[at[0]], others[at])

        for at, found in zip(tasks, thread_map(estimate, tasks, self._n_jobs, "Categories"), strict=True):
            values[at] = found
        return values

    def _of_two_categories(self, first: Any, second: Any) -> float:
        table = (first.T @ second).toarray()[None]
        return _information(_excess_chi_square(table, _certainties(first), _certainties(second)[None]))[0]

    def _of_numbers(self, category: int, variables: np.ndarray) -> np.ndarray:
        levels = self._levels[category]
        tables, moments = zip(*(self._tables(levels, variable) for variable in variables.tolist()), strict=True)
        certainties, (counts, sums, squares) = self._level_certainties[category], np.stack(moments, axis=1)
        any_shape = _excess_chi_square(np.array(tables), certainties, self._certainties[variables])

        rows = np.maximum(counts.sum(axis=1, keepdims=True), 1)
        centres = sums.sum(axis=1, keepdims=True) / rows
        variances = squares.sum(axis=1, keepdims=True) / rows - centres**2
        scales = 1 / (counts * certainties + STEADYING_ROWS)
        squares = scales * (sums - counts * centres) ** 2 / np.maximum(variances, 1e-12)
        by_chance = scales * counts * np.maximum(certainties - counts / rows, 0)
        explained = self._attenuation * _beyond_chance(squares, by_chance) / rows[:, 0]
        return _information(np.maximum(any_shape, explained / (1 - explained.clip(0, self._attenuation))))

    def _tables(self, levels: Any, variable: int) -> tuple[np.ndarray, np.ndarray]:
        """The table (levels, bins); and for each level its rows, and their sums of mean scores and of squares."""
        kinds = self._codes.kinds_of_variable(variable)
        by_code = np.zeros((len(kinds), levels.shape[1]))
        _add_shares(levels.indptr, levels.indices, levels.data, self._codes.by_row(variable), by_code)
        by_code[GAP] = 0
        return by_code.T @ self._spreads[kinds], self._means[kinds] ** np.arange(3)[:, None] @ by_code


@jit_in_place
def _add_shares(starts: np.ndarray, levels: np.ndarray, shares: np.ndarray, codes: np.ndarray, out: np.ndarray) -> None:
    for s in range(len(codes)):
        for k in range(starts[s], starts[s + 1]):
            out[codes[s], levels[k]] += shares[k]


def _certainties(shares: Any) -> np.ndarray:
    """Each window's mean share of the intervals that meet it: one, unless covariates move them."""
    return (shares * shares).sum(axis=0) / (shares.sum(axis=0) + 1e-12)


def _excess_chi_square(tables: np.ndarray, first_certainties: np.ndarray, second_certainties: np.ndarray) -> np.ndarray:
    """Over the rows, for each of the `tables` (pairs, first's windows, second's windows)."""
    first, second = tables.sum(axis=2, keepdims=True), tables.sum(axis=1, keepdims=True)
    rows = np.maximum(first.sum(axis=1, keepdims=True), 1)
    expected = first * second / rows
    free = np.maximum(first_certainties[:, None] - first / rows, 0)
    free = free * np.maximum(second_certainties[:, None] - second / rows, 0)
    terms = (part / (expected + STEADYING_ROWS) for part in ((tables - expected) ** 2, expected * free))
    return _beyond_chance(*(part.reshape(len(tables), -1) for part in terms)) / rows.ravel()


def _beyond_chance(squares: np.ndarray, by_chance: np.ndarray) -> np.ndarray:
    degrees = by_chance.sum(axis=1)
    return squares.sum(axis=1) - degrees - np.sqrt(2 * degrees)


def _information(chi_square_a_row: np.ndarray) -> np.ndarray:
    return 0.5 * np.sign(chi_square_a_row) * np.log1p(np.abs(chi_square_a_row))
