"""Whether a link rises, falls, or does neither, from the mean rank of each variable along the other."""

import numpy as np
from scipy.special import ndtr

from forest_density.information.of_intervals import map_pairs, pair_tables
from forest_density.information.of_ranks import count_pairs
from forest_density.margins.scores.codes import BOUNDS, Codes, means_over_kinds
from forest_density.margins.scores.table import MISSING, ScoreTable
from forest_density.support.parallel import map_rows

GROUPS = 7  # overlapping groups of ranks, in which the other variable's mean rank is taken
REVERSAL_SHARE = 0.4  # a link is not monotone if that mean goes back by this share of its way forward...
REVERSAL_ERRORS = 3.5  # ...and by this many standard errors
TREND_ERRORS = 2.0  # nor if its rank correlation is within this many standard errors of zero
LEVELS = np.linspace(-1, 1, GROUPS, dtype=np.float32) * np.float32(3**0.5)  # of the groups, with a variance near one
_ONES = np.ones((2, 1))


def link_signs(sample: ScoreTable, pairs: np.ndarray, n_jobs: int | None) -> np.ndarray:
    """1, -1 or 0 for each of the `pairs`. A category neither rises nor falls."""
    signs, coded = np.empty(len(pairs), np.int8), sample.discrete[pairs].any(axis=1)
    if not coded.all():
        signs[~coded] = _signs_by_rank(sample, pairs[~coded], n_jobs)
    if coded.any():
        signs[coded] = _signs_by_code(sample.codes, pairs[coded], n_jobs)
    signs[np.isin(pairs, list(sample.categories)).any(axis=1)] = 0
    return signs


def _signs_by_rank(sample: ScoreTable, pairs: np.ndarray, n_jobs: int | None) -> np.ndarray:
    positions = (sample.ranks + np.float32(0.5)).astype(np.float32)
    positions *= ((GROUPS - 1.001) / np.maximum(sample.counts, 1))[:, None].astype(np.float32)
    positions[sample.ranks == MISSING] = np.nan
    return map_rows(lambda part: _signs(count_pairs(positions, part, GROUPS), _ONES), pairs, GROUPS**2, n_jobs, "Signs")


def _signs_by_code(sample: Codes, pairs: np.ndarray, n_jobs: int | None) -> np.ndarray:
    """An interval is shared among the groups that it spans, so its variable's mean ranks have less spread."""
    positions = (GROUPS - 1) * (ndtr(BOUNDS[:-1]) + ndtr(BOUNDS[1:])) / 2
    shares = means_over_kinds(np.maximum(1 - np.abs(positions[:, None] - np.arange(GROUPS)), 0)).astype(np.float32)
    means, squares = sample.mean_by_kind((shares @ LEVELS).astype(float)[:, None] ** [1, 2]).T
    deviations = np.sqrt(np.maximum(squares - means**2, 1e-6))

    def signs(part: np.ndarray) -> np.ndarray:
        return _signs(pair_tables(sample, part, shares, with_gains=False).spread, deviations[part.T])

    return map_pairs(signs, sample, pairs, n_jobs, "Signs")


def _signs(tables: np.ndarray, deviations: np.ndarray) -> np.ndarray:
    """`tables` is (pairs, groups, groups), and `deviations` (2, pairs) are those of the two variables' levels."""
    tables = np.ascontiguousarray(tables.transpose(1, 2, 0))  # pairs go last, so that every step works on long rows
    rows = np.maximum(tables.sum(axis=(0, 1)), 1)
    along = [(table.sum(axis=1), np.einsum("ijp,j->ip", table, LEVELS)) for table in (tables, tables.swapaxes(0, 1))]
    (_, sums), (_, other_sums) = along
    trend = np.einsum("ip,i->p", sums, LEVELS) / rows - sums.sum(axis=0) * other_sums.sum(axis=0) / rows**2
    monotone = np.abs(trend) * np.sqrt(rows) > TREND_ERRORS * deviations.prod(axis=0)
    for (counts, sums), deviation in zip(along, deviations[::-1], strict=True):
        means = np.sign(trend) * sums / np.maximum(counts, 1)
        steps = np.concatenate([means[gap:] - means[:-gap] for gap in range(1, GROUPS)])
        forward, back = steps.max(axis=0), -steps.min(axis=0)
        by_chance = REVERSAL_ERRORS * deviation * np.sqrt(2 * GROUPS / rows)
        monotone &= back < np.maximum(REVERSAL_SHARE * forward, by_chance)
    return (np.sign(trend) * monotone).astype(np.int8)
