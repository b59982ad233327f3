"""MI of listed pairs in which a variable has ties or counts.

Two estimates are made from a pair's table of codes, and the larger is taken, each less what chance alone would give it.

  Straight: the most that a Gaussian copula adds to the log probability of the intervals, over a ladder of correlations.
            It has one parameter, and so finds a faint link between rare values.
  Any shape: each interval is spread over bins of the scores, and smoothed by the kernel; this is the MI of that table.

Both are smoothed as the kernel MI of continuous pairs is. With that one's null added, all pairs can be compared.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from forest_density.information.plackett import corner_table
from forest_density.information.vectors import LANES, add_lanes, copy_lanes, whole_lanes
from forest_density.margins.scores.codes import BOUNDS, GAP, Codes, means_over_kinds, step_centres
from forest_density.margins.scores.tally import INDEX, EntryMap
from forest_density.support.compiled import fast_log, jit_in_place
from forest_density.support.parallel import map_rows

# Fisher's z of the correlations: close together near zero, where most pairs lie. 24 of them fill whole vectors.
LADDER = 0.25 * np.sinh(0.3 * np.arange(-11, 13))
BIN_BOUNDS = np.array([-np.inf, *np.linspace(-3.3, 3.3, 23), np.inf])  # a bin is about a bandwidth wide
ODD_ROW_SHARE = 1e-3  # of independence, so that one row cannot decide a pair
LADDERS_AT_ONCE = 64  # whose logarithms are taken in one loop, which is then long enough to vectorise
_SIDE, _RUNGS = len(BOUNDS), len(LADDER)  # constants, so that dividing by them and looping over them is quick


@cache
def _corner_table() -> np.ndarray:
    return corner_table(BOUNDS, np.tanh(LADDER))


def attenuation_of(bandwidth: float) -> float:
    """Smoothing by a kernel of this width, in normal scores, multiplies a squared correlation by this."""
    return (1 + bandwidth**2) ** -2


def bin_spreads(bandwidth: float) -> np.ndarray:
    """Shape (kinds, bins): how each kind of interval is shared among the bins, once the kernel has smoothed it."""
    spreads = means_over_kinds(np.diff(ndtr((BIN_BOUNDS - step_centres()[:, None]) / bandwidth), axis=1))
    spreads[spreads < 1e-6] = 0
    return (spreads / np.maximum(spreads.sum(axis=1, keepdims=True), 1e-300)).astype(np.float32)


class Tables(NamedTuple):
    """For each pair: the `spread` table (bins, bins), the Gaussian copula's total gain at each rung, and its `rows`."""

    spread: np.ndarray
    gains: np.ndarray
    rows: np.ndarray


class _Lookups(NamedTuple):
    """The arrays of some `Codes`; and on their grid, Plackett's `corners`, the chance `below` each bound, and the
    `spreads` of the kinds."""

    by_entry: np.ndarray
    starts: np.ndarray
    kinds: np.ndarray
    stratum_rows: np.ndarray
    corners: np.ndarray
    below: np.ndarray
    spreads: np.ndarray


class _Scratch(NamedTuple):
    """`counts` is a pair's table of codes, and `halfway` that with only its second variable spread. Both start and end
    as zeros. `by_row` has room for four numbers a row, and `by_entry` for three an entry. For a few pairs of codes,
    `excesses` has a ladder of the Gaussian copula's ratios less one, and `repeats` their rows."""

    counts: np.ndarray
    halfway: np.ndarray
    by_row: np.ndarray
    by_entry: np.ndarray
    excesses: np.ndarray
    repeats: np.ndarray


def pair_tables(sample: Codes, pairs: np.ndarray, spreads: np.ndarray, with_gains: bool) -> Tables:
    """`spreads` (kinds, bins), in float32, is how each kind of interval is shared among the bins."""
    bins, most = spreads.shape[1], int(sample.counts_of(pairs).max(initial=1))
    if padding := whole_lanes(bins) - bins:
        spreads = np.pad(spreads, ((0, 0), (0, padding)))
    spread = np.zeros((len(pairs), bins + padding, bins + padding), np.float32)
    gains = np.zeros((len(pairs), len(LADDER) if with_gains else 0), np.float32)
    lookups = _Lookups(
        by_entry=sample.by_entry,
        starts=sample.starts,
        kinds=sample.kinds,
        stratum_rows=sample.stratum_rows,
        corners=_corner_table(),
        below=ndtr(BOUNDS),
        spreads=spreads,
    )
    scratch = _Scratch(
        counts=np.zeros(most * most, np.int32),
        halfway=np.zeros((most, bins + padding), np.float32),
        by_row=np.empty((4, sample.rows + 1), INDEX),
        by_entry=np.empty((3, np.diff(sample.entry_map.starts)[pairs].max(initial=1)), INDEX),
        excesses=np.empty(LADDERS_AT_ONCE * _RUNGS, np.float32),
        repeats=np.empty(LADDERS_AT_ONCE, np.float32),
    )
    _tabulate(np.ascontiguousarray(pairs, np.int32), sample.entry_map, lookups, scratch, spread, gains)
    return Tables(spread[:, :bins, :bins], gains, rows=np.rint(spread.sum(axis=(1, 2), dtype=float)))


def map_pairs(
    function: Callable[[np.ndarray], np.ndarray], sample: Codes, pairs: np.ndarray, n_jobs: int | None, label: str
) -> np.ndarray:
    """A `function` that takes no notice of which variable is first, of batches that suit `pair_tables`: the one with
    more stored values is first, and its pairs are side by side."""
    stored = np.diff(sample.entry_map.offsets)[pairs]
    turned = np.where(stored[:, :1] < stored[:, 1:], pairs[:, ::-1], pairs)
    order, found = np.argsort(turned[:, 0], kind="stable"), np.empty(len(pairs))
    found[order] = map_rows(function, turned[order], len(BIN_BOUNDS) ** 2, n_jobs, label)
    return found


@jit_in_place
def _tabulate(
    pairs: np.ndarray, entry_map: EntryMap, lookups: _Lookups, scratch: _Scratch, tables: np.ndarray, gains: np.ndarray
) -> None:
    """Only the stored values of a pair's second variable are visited. In its other rows, the first variable's entry
    gives the stratum, and so both codes. Pairs with the same first variable are quickest side by side."""
    entry_starts, strata, offsets, stored_rows, entries = entry_map
    codes, starts, kinds, stratum_rows, corners, below, spreads = lookups
    counts, halfway, by_row, by_entry, excesses, repeats = scratch
    bins, side, single = spreads.shape[1], np.uint32(_SIDE), np.float32
    entry_of, seen, visited, keys = by_row[0], by_row[1], by_row[2], by_row[3]
    sizes, unvisited, stratum_of = by_entry[0], by_entry[1], by_entry[2]
    for pair in range(len(pairs)):
        a, b, table, gain = pairs[pair, 0], pairs[pair, 1], tables[pair], gains[pair]
        codes_a, codes_b = codes[entry_starts[a] : entry_starts[a + 1]], codes[entry_starts[b] :]
        if pair == 0 or a != pairs[pair - 1, 0]:
            for entry in range(len(codes_a)):
                sizes[entry], stratum_of[entry] = stratum_rows[entry] if entry < len(stratum_rows) else 0, entry
            for s in range(len(strata)):
                entry_of[s] = strata[s]
            for k in range(np.uint64(offsets[a]), np.uint64(offsets[a + 1])):
                entry, stratum = entries[k], strata[stored_rows[k]]
                entry_of[stored_rows[k]], stratum_of[entry] = entry, stratum
                sizes[stratum] -= 1
                sizes[entry] += 1
        width, distinct = np.uint32(starts[b + 1] - starts[b]), np.uint64(0)
        for entry in range(len(codes_a)):
            unvisited[entry] = sizes[entry]
        # In separate loops, since a load waits for any earlier store whose address is still being looked up.
        rows_b, entries_b = stored_rows[offsets[b] : offsets[b + 1]], entries[offsets[b] : offsets[b + 1]]
        for k in range(len(rows_b)):
            visited[k] = of_a = entry_of[rows_b[k]]
            keys[k] = codes_a[of_a] * width + codes_b[entries_b[k]]
        for k in range(len(rows_b)):
            unvisited[visited[k]] -= 1
            before = counts[keys[k]]
            counts[keys[k]], visited[k] = before + 1, before
        for k in range(len(rows_b)):
            if not visited[k]:
                seen[distinct], distinct = keys[k], distinct + np.uint64(1)
        for entry in range(len(codes_a)):
            if unvisited[entry]:
                seen[distinct] = key = codes_a[entry] * width + codes_b[stratum_of[entry]]
                distinct += np.uint64(counts[key] == 0)
                counts[key] += unvisited[entry]
        waiting = 0
        for found in seen[:distinct]:
            rows, counts[found] = single(counts[found]), 0
            code_a, code_b = found // width, found % width
            kind_a, kind_b = np.uint32(kinds[starts[a] + code_a]), np.uint32(kinds[starts[b] + code_b])
            if kind_a == GAP or kind_b == GAP:
                continue
            for lane in range(0, bins, LANES):
                add_lanes(halfway[code_a], lane, spreads[kind_b], lane, rows)
            if len(gain):
                a0, a1, b0, b1 = kind_a // side, kind_a % side, kind_b // side, kind_b % side
                scale = single((1 - ODD_ROW_SHARE) / ((below[a1] - below[a0]) * (below[b1] - below[b0])))
                ladder, repeats[waiting], waiting = excesses[waiting * _RUNGS :], rows, waiting + 1
                for lane in range(0, _RUNGS, LANES):
                    copy_lanes(ladder, lane, corners[a1, b1], lane)
                    add_lanes(ladder, lane, corners[a0, b1], lane, single(-1))
                    add_lanes(ladder, lane, corners[a1, b0], lane, single(-1))
                    add_lanes(ladder, lane, corners[a0, b0], lane, single(1))
                    add_lanes(ladder, lane, ladder, lane, scale - single(1))
                if waiting == LADDERS_AT_ONCE:
                    _add_logs(excesses, repeats, gain)
                    waiting = 0
        _add_logs(excesses, repeats[:waiting], gain)
        for code in range(1, starts[a + 1] - starts[a]):
            source, shares = halfway[code], spreads[kinds[starts[a] + code]]
            for j in range(bins):
                for lane in range(0, bins if shares[j] > 0 else 0, LANES):
                    add_lanes(table[j], lane, source, lane, shares[j])
            for k in range(bins):
                source[k] = 0


@jit_in_place
def _add_logs(excesses: np.ndarray, repeats: np.ndarray, gain: np.ndarray) -> None:
    """Add to the `gain` the logs of as many ladders as have `repeats`."""
    least = np.float32(ODD_ROW_SHARE)
    for at in range(len(repeats) * _RUNGS):
        ratio = np.float32(1) + excesses[at]
        excesses[at] = fast_log(ratio if ratio > least else least)
    for ladder in range(len(repeats)):
        for lane in range(0, _RUNGS, LANES):
            add_lanes(gain, lane, excesses, ladder * _RUNGS + lane, repeats[ladder])


class IntervalEstimate:
    """MI within `samples[0]`; or cross MI, if a held-out sample follows it. `bandwidth` is in normal scores."""

    def __init__(self, samples: list[Codes], bandwidth: float, n_jobs: int | None) -> None:
        self._samples, self._n_jobs = samples, n_jobs
        self._attenuation = attenuation_of(bandwidth)
        self._spreads = bin_spreads(bandwidth)
        # Under independence, 2 n MI has a mean near the product of the two variables' degrees of freedom.
        squares, means = (samples[0].mean_by_kind(self._spreads.astype(float) ** power) for power in (2, 1))
        self._degrees = np.maximum((squares / (means + 1e-300)).sum(axis=1) - 1, 0)

    def pairs(self, pairs: np.ndarray) -> np.ndarray:
        return map_pairs(self._listed, self._samples[0], pairs, self._n_jobs, "Mutual information")

    def _listed(self, pairs: np.ndarray) -> np.ndarray:
        inside, *heldout = (pair_tables(sample, pairs, self._spreads, with_gains=True) for sample in self._samples)
        rows, logs = np.maximum(inside.rows, 1), _log_ratios(inside.spread)
        straight = self._smoothed(_peaks(inside.gains.astype(float)) / rows) - 0.5 * self._attenuation / rows
        any_shape = (np.einsum("pij,pij->p", inside.spread, logs) - 0.5 * self._degrees[pairs].prod(axis=1)) / rows
        if not heldout:
            return np.maximum(straight, any_shape)
        spread, gains, rows = heldout[0]
        at_best = gains[np.arange(len(pairs)), inside.gains.argmax(axis=1)] / np.maximum(rows, 1)
        crossed = np.einsum("pij,pij->p", spread, logs) / np.maximum(rows, 1)
        return np.where(straight >= any_shape, self._smoothed(at_best), crossed)

    def _smoothed(self, gains: np.ndarray) -> np.ndarray:
        """The kernel MI of a Gaussian pair whose true MI is this."""
        return -0.5 * np.log1p(self._attenuation * np.expm1(-2 * gains))


def _log_ratios(tables: np.ndarray) -> np.ndarray:
    """The log of each entry over what its row and column would give it under independence."""
    rows, columns = tables.sum(axis=2, keepdims=True), tables.sum(axis=1, keepdims=True)
    expected = rows * columns / np.maximum(rows.sum(axis=1, keepdims=True), 1)
    return np.log((tables + np.float32(1e-6)) / (expected + np.float32(1e-6)))


def _peaks(gains: np.ndarray) -> np.ndarray:
    """The top of the parabola through each row's best rung and its neighbours."""
    best = np.clip(gains.argmax(axis=1), 1, len(LADDER) - 2)
    before, at, after = np.take_along_axis(gains, best[:, None] + np.arange(-1, 2), axis=1).T
    bend = np.maximum(2 * at - before - after, np.abs(after - before) + 1e-12)
    return np.maximum(at + (after - before) ** 2 / (8 * bend), gains.max(axis=1))
