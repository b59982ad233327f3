"""The mixture's first component: one Student copula whose scatter is a few factors and a noise for each column.

The factors are principal components. Their sample eigenvalues are far too large, so each is replaced by the variance of
held-out rows along it (Abadir, Distaso and Zikes, 2014; Lam, 2016). That needs no choice of a rank or of a penalty.

An interval stands in as its mean score. The variance of those means in a column is its reliability r, and two columns
of means correlate by about sqrt(r_i r_j) times what their scores do. So the scatter is scaled back up (Spearman's
correction for attenuation), as far as the held-out intervals bear out.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression
from sklearn.utils.extmath import randomized_svd

from forest_density.columns.groups import FOLDS, folds_of
from forest_density.density.mixture.components import log_copula
from forest_density.density.mixture.stretch import stretch, unstretch
from forest_density.density.mixture.student import MIN_VARIANCE, Conditional, Student
from forest_density.margins.scores.intervals import Intervals
from forest_density.support.parallel import thread_map

DEGREES = (4.0, 6.0, 9.0, 14.0, 22.0, 40.0, 100.0, 1000.0)
CORRECTIONS = (0.0, 0.5, 0.75, 1.0)  # powers of Spearman's factor; rare values make the full one overshoot
MAX_RANK, PILOT_RANK = 160, 20
FILTERED_RANK = 32  # if more columns than this are discrete, since each of those costs the square of the rank
EXACT_UP_TO = 600  # rows or columns, whichever are fewer; a decomposition then takes 0.1 s
JUDGED_VALUES = 2**15  # of each fold, by which the degrees and the correction are chosen
MIN_RELIABILITY = 0.02
MAX_CORRECTED_SHARE = 0.95  # of a column's variance that the correction may give to the factors
MIN_SIGNAL = 0.05  # of the noise, for a factor to be kept


class FactorFit(NamedTuple):
    """`held_out` (rows,) is each row's log copula density under a fit without it."""

    law: Student
    held_out: np.ndarray


def fit_factors(intervals: Intervals, discrete: np.ndarray, groups: np.ndarray | None, n_jobs: int | None) -> FactorFit:
    """Of `intervals` (rows, columns). A further round gives far rows less weight, as EM for Student's law does, and
    draws the missing values. Both come from fits without the row, so that it cannot vouch for itself."""
    (n, d), missing, scores = intervals.shape, intervals.gaps, intervals.means()
    reliabilities = np.nansum(scores**2, axis=0) / np.maximum((~missing).sum(axis=0), 1)
    units = np.where(discrete, np.sqrt(np.clip(reliabilities, MIN_RELIABILITY, 1)), 1)
    folds, rng = folds_of(n, FOLDS if min(n, d) <= EXACT_UP_TO else 3, groups), np.random.default_rng(0)
    rank = MAX_RANK if discrete.sum() <= FILTERED_RANK else FILTERED_RANK
    filled, weights, degrees, correction = np.nan_to_num(scores), np.ones((n, 1)), 22.0, 0.75

    @cache
    def held_out_score(degrees: float, correction: float) -> float:
        def of_fold(at: int) -> float:
            law = _corrected(laws[at], units**-correction, degrees)
            return log_copula(law, intervals[folds[at]][: 1 + JUDGED_VALUES // d], discrete).sum()

        return sum(thread_map(of_fold, range(len(folds)), n_jobs, "Factors"))

    # One round more for the weights of points, and two for missing values.
    for remaining in reversed(range(1 + (not discrete.all()) + 2 * missing.any())):
        *laws, whole = _scatters(stretch(filled, degrees)[0] / units * np.sqrt(weights), folds, rank, n_jobs)
        held_out_score.cache_clear()
        if discrete.any() and not remaining:
            correction = _climb(CORRECTIONS, correction, partial(held_out_score, degrees))
        degrees = _climb(DEGREES, degrees, partial(held_out_score, correction=correction))
        for fold, law in zip(folds, laws, strict=True) if remaining else ():
            law = replace(law, degrees=degrees)
            for rows in law.batches(fold.start + np.flatnonzero(missing[fold].any(axis=1))):
                draws = Conditional(law, stretch(scores[rows], degrees)[0] / units).draw(rng)
                filled[rows] = np.where(missing[rows], unstretch(draws * units, degrees), scores[rows])
            # A far interval of a rare count does not make its row an outlier.
            distances = Conditional(law.part(~discrete), stretch(filled[fold][:, ~discrete], degrees)[0]).distances
            weights[fold, 0] = (degrees + (~discrete).sum()) / (degrees + distances)

    *laws, whole = (_corrected(law, units**-correction, degrees) for law in (*laws, whole))
    logs = thread_map(
        lambda at: log_copula(laws[at], intervals[folds[at]], discrete), range(len(folds)), n_jobs, "Factors"
    )
    return FactorFit(whole, np.concatenate(list(logs)))


def _climb(options: Sequence[float], start: float, score: Callable[[float], float]) -> float:
    """From the `start`, to a neighbour among the `options` for as long as that scores better."""
    at = options.index(start)
    for step in (-1, 1):
        while 0 <= at + step < len(options) and score(options[at + step]) > score(options[at]):
            at += step
    return options[at]


def _directions(rows: np.ndarray, rank: int) -> np.ndarray:
    """The leading principal directions (columns, at most `rank`)."""
    if min(rows.shape) > EXACT_UP_TO:
        return randomized_svd(rows.astype(np.float32), rank, n_iter=3, random_state=0)[2].T.astype(float)
    if len(rows) >= rows.shape[1]:
        return np.linalg.eigh(rows.T @ rows)[1][:, ::-1][:, :rank]
    directions = rows.T @ np.linalg.eigh(rows @ rows.T)[1][:, ::-1][:, :rank]
    return directions / (np.linalg.norm(directions, axis=0) + 1e-12)


def _scatters(rows: np.ndarray, folds: list[slice], rank: int, n_jobs: int | None) -> list[Student]:
    """A correlation matrix without each of the `folds`, and last one of all the `rows` (n, d), whose mean is zero."""
    n, d = rows.shape
    rows = rows / np.sqrt((rows**2).mean(axis=0) + 1e-12)
    # As in factor analysis, a column counts for more the less noise of its own a first estimate leaves it.
    scales = np.ones(d)
    for _ in range(2):
        scaled = rows / scales
        pilot = _directions(scaled, max(min(n // 8, d // 4, PILOT_RANK), 1))
        scales = np.maximum(scales**2 * ((scaled - scaled @ pilot @ pilot.T) ** 2).mean(axis=0), 0.02) ** 0.5
    rows, rank = rows / scales, min(rank, n - max(fold.stop - fold.start for fold in folds) - 1)
    found = list(
        thread_map(lambda fold: _directions(np.delete(rows, fold, axis=0), rank), [*folds, slice(0)], n_jobs, "Factors")
    )
    variances = (
        sum(((rows[fold] @ directions) ** 2).sum(axis=0) for fold, directions in zip(folds, found, strict=False)) / n
    )
    rank = len(variances)
    rest = ((scales**-2).sum() - variances.sum()) / max(d - rank, 1)
    variances = isotonic_regression(
        np.append(variances, rest), weights=np.append(np.ones(rank), d - rank + 1e-9), increasing=False
    ).x
    noise = max(variances[min(rank, d - 1)], MIN_VARIANCE)
    signals = variances[variances > (1 + MIN_SIGNAL) * noise] - noise
    laws = []
    for directions in found:
        loadings = scales[:, None] * directions[:, : len(signals)] * np.sqrt(signals)
        own = noise * scales**2
        totals = own + np.vecdot(loadings, loadings)
        laws.append(Student(DEGREES[-1], np.zeros(d), own / totals, loadings / np.sqrt(totals)[:, None]))
    return laws


def _corrected(law: Student, scales: np.ndarray, degrees: float) -> Student:
    """With each correlation multiplied by both its columns' `scales`, as far as that leaves each some noise."""
    shares = 1 - law.variances
    scales = np.minimum(scales, np.sqrt(np.maximum(MAX_CORRECTED_SHARE / np.maximum(shares, 1e-12), 1)))
    return Student(degrees, law.mean, 1 - shares * scales**2, law.loadings * scales[:, None])
