"""Whether a link rises, falls, or does neither, from the mean rank of each variable along the other."""

import numpy as np

from forest_density.information.binned import count_pairs
from forest_density.information.ranks import MISSING, Ranks
from forest_density.support.parallel import batches, thread_map

GROUPS = 7  # overlapping groups of ranks, in which the other variable's mean rank is taken
REVERSAL_SHARE = 0.4  # a link is not monotone if that mean goes back by this share of its way forward...
REVERSAL_ERRORS = 3.5  # ...and by this many standard errors
TREND_ERRORS = 2.0  # nor if its rank correlation is within this many standard errors of zero
BATCH_PAIRS = 4096


def link_signs(sample: Ranks, pairs: np.ndarray, n_jobs: int | None) -> np.ndarray:
    """1, -1 or 0 for each of the `pairs`."""
    positions = (sample.ranks + np.float32(0.5)).astype(np.float32)
    positions *= ((GROUPS - 1.001) / np.maximum(sample.counts, 1))[:, None].astype(np.float32)
    positions[sample.ranks == MISSING] = np.nan

    def signs(batch: slice) -> np.ndarray:
        # Pairs go last, so that every step below works on long rows.
        return _signs(np.ascontiguousarray(count_pairs(positions, pairs[batch], GROUPS).transpose(1, 2, 0)))

    return np.concatenate([np.empty(0, np.int8), *thread_map(signs, batches(len(pairs), BATCH_PAIRS), n_jobs, "Signs")])


def _signs(tables: np.ndarray) -> np.ndarray:
    levels = np.linspace(-1, 1, GROUPS, dtype=np.float32) * np.float32(3**0.5)  # ranks, with a variance near one
    rows = np.maximum(tables.sum(axis=(0, 1)), 1)
    along = [(table.sum(axis=1), np.einsum("ijp,j->ip", table, levels)) for table in (tables, tables.swapaxes(0, 1))]
    (_, sums), (_, other_sums) = along
    trend = np.einsum("ip,i->p", sums, levels) / rows - sums.sum(axis=0) * other_sums.sum(axis=0) / rows**2
    monotone = np.abs(trend) * np.sqrt(rows) > TREND_ERRORS
    for counts, sums in along:
        means = np.sign(trend) * sums / np.maximum(counts, 1)
        steps = np.concatenate([means[gap:] - means[:-gap] for gap in range(1, GROUPS)])
        forward, back = steps.max(axis=0), -steps.min(axis=0)
        monotone &= (back < REVERSAL_SHARE * forward) | (back < REVERSAL_ERRORS * np.sqrt(2 * GROUPS / rows))
    return (np.sign(trend) * monotone).astype(np.int8)
