"""Conditioning a Student law of few factors on intervals, by assumed-density filtering.

The columns are taken one at a time, in a fixed order. Given those before it, a column is taken to follow Student's law,
which gives its interval's probability. The factors' mean and variance are then moved to what they are within that
interval.

This approximates the rectangle's probability, but it is a law in its own right: each step's probabilities add up to
one, so their product does too.
"""

import math
from typing import NamedTuple

import numpy as np

from forest_density.density.mixture.stretch import stretch, unstretch
from forest_density.margins.scores.intervals import Intervals
from forest_density.support.compiled import inlined, jit_in_place, truncated_normal

_stretch, _unstretch = inlined(stretch), inlined(unstretch)


class FactorState(NamedTuple):
    """For each row, the factors have these `means`, the scatter `inflations * roots' roots`, and these `degrees`."""

    means: np.ndarray
    roots: np.ndarray
    inflations: np.ndarray
    degrees: np.ndarray


class Columns(NamedTuple):
    """The fields of a Student law, for the columns that are taken."""

    degrees: float
    mean: np.ndarray
    variances: np.ndarray
    loadings: np.ndarray


def filter_intervals(state: FactorState, columns: Columns, intervals: Intervals) -> np.ndarray:
    """Update the `state` in place. Returns each row's log probability of its `intervals` (rows, columns) of normal
    scores, over that under independence."""
    low, high = (np.ascontiguousarray(ends, float) for ends in (intervals.low, intervals.high))
    logs, scratch = np.zeros(len(intervals)), np.empty((2, columns.loadings.shape[1]))
    _filter(state, columns, low, high, scratch, logs)
    return logs


@inlined
def _standard_score(score: float, degrees: float, centre: float, scale: float, row_degrees: float) -> float:
    """The normal score that an interval's end has under the column's law given those before it."""
    if abs(score) == np.inf:
        return score
    return _unstretch((_stretch(score, degrees)[0] - centre) / scale, row_degrees)


@jit_in_place
def _filter(
    state: FactorState, columns: Columns, low: np.ndarray, high: np.ndarray, scratch: np.ndarray, logs: np.ndarray
) -> None:
    """The root is updated as in Potter's filter, so the scatter stays positive."""
    (all_factors, all_roots, inflations, all_degrees), (degrees, mean, variances, loadings) = state, columns
    rank, whitened, gain = loadings.shape[1], scratch[0], scratch[1]
    for row in range(len(logs)):
        factors, root = all_factors[row], all_roots[row]
        for column in range(len(mean)):
            start, stop, row_degrees = low[row, column], high[row, column], all_degrees[row]
            if start != start:
                continue
            centre, shared = mean[column], 0.0
            for k in range(rank):
                centre += loadings[column, k] * factors[k]
                gain[k] = 0.0
            for k in range(rank):
                total = 0.0
                for j in range(rank):
                    total += root[k, j] * loadings[column, j]
                for j in range(rank):
                    gain[j] += total * root[k, j]
                whitened[k] = total
                shared += total * total
            variance = variances[column] + shared
            scale = math.sqrt(variance * inflations[row])
            score, left = _standard_score(start, degrees, centre, scale, row_degrees), 0.0
            if start < stop:
                end = _standard_score(stop, degrees, centre, scale, row_degrees)
                log_mass, score, left = truncated_normal(score, end)
                logs[row] += log_mass - truncated_normal(start, stop)[0]
            else:
                logs[row] += _stretch(start, degrees)[1] - _stretch(score, row_degrees)[1] - math.log(scale)
            t, learnt = _stretch(score, row_degrees)[0], (1 - left) / variance
            step = learnt / (1 + math.sqrt(max(1 - learnt * shared, 0.0)))
            for k in range(rank):
                factors[k] += gain[k] * (t * scale / variance)
                shrink = step * whitened[k]
                for j in range(rank):
                    root[k, j] -= shrink * gain[j]
            all_degrees[row] += 1 - left
            inflations[row] *= (row_degrees + t * t) / all_degrees[row]
