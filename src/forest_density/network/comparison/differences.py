"""The test of a difference between two correlations, on Fisher's scale.

A row moves the correlation r of two standardised scores by its *influence*,  x y - r (x^2 + y^2) / 2.  The variance of
r is the sum of the squared influences over n^2, which allows for heavy tails. It is never taken to be below that for
normal scores, (1 - r^2)^2 / (n - 3). With groups, the influences are first added up in each.
"""

from typing import NamedTuple

import numpy as np
from scipy import stats

from forest_density.network.comparison.condition import Condition
from forest_density.network.row_columns import LEAST_COMPARED_ROWS
from forest_density.support.compiled import jit_in_place
from forest_density.support.parallel import batches_within

LARGEST_CORRELATION = 0.995  # the scores are rounded, so no nearer one can be told from it
# The reliabilities are only estimates, so they may explain a ratio of correlations up to this power of their own.
OVERSHOOT = 1.5
# Two fits of one margin differ a little however many rows there are, and so a correlation by this share of itself.
MISFIT = 0.02
TYPICAL_PAIRS = 50  # those that differ most, whose mean design effect all pairs are taken to have at least


class Differences(NamedTuple):
    """For `pairs` (k, 2) of the model's variables. `links` and `variances` are (k, 2), a column a condition.
    The `design_effects` say how many rows are worth one independent row, by each pair's own groups."""

    pairs: np.ndarray
    links: np.ndarray
    variances: np.ndarray
    design_effects: np.ndarray


def normal_theory_statistics(conditions: list[Condition], sides: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """For all the pairs between two runs of variables, whose scores in each condition are its `sides`. No pair's final
    statistic is larger."""
    fishers, variances = [], []
    for condition, (left, right) in zip(conditions, sides, strict=True):
        shared = (left != 0).astype(np.float32) @ (right != 0).T if condition.has_gaps else left.shape[1]
        products = left @ right.T / np.maximum(shared, 1)
        fishers.append(np.arctanh(np.clip(products, -LARGEST_CORRELATION, LARGEST_CORRELATION)))
        variances.append(_normal_variances(shared, condition))
    return np.abs(fishers[0] - fishers[1]) / np.sqrt(variances[0] + variances[1])


def _normal_variances(rows: np.ndarray | int, condition: Condition) -> np.ndarray:
    degrees = np.maximum(rows - 3 - condition.degrees_used, 1)
    return np.where(rows >= LEAST_COMPARED_ROWS, 1 / degrees, np.inf)


def differences_of(
    conditions: list[Condition], sides: list[tuple[np.ndarray, np.ndarray]], at: np.ndarray, pairs: np.ndarray
) -> Differences:
    """The `pairs` are `at` these positions (k, 2) in the two `sides`."""
    (links, variances), effects = np.empty((2, len(at), 2)), np.empty(len(at))
    groups = len(conditions[0].group_ends) - 1
    for part in batches_within(len(at), numbers_each=groups):
        of_groups, of_rows = np.zeros((part.stop - part.start, groups)), np.zeros(part.stop - part.start)
        for which, (condition, (left, right)) in enumerate(zip(conditions, sides, strict=True)):
            found, by_group = np.empty((3, len(of_rows))), np.empty(of_groups.shape)
            _influences(left, right, at[part], condition.group_ends, found, by_group)
            values, rows, squares = found
            links[part, which] = values = np.clip(values, -LARGEST_CORRELATION, LARGEST_CORRELATION)
            scales = 1 / (np.maximum(rows, 1) * (1 - values**2))
            of_groups += (1 - 2 * which) * scales[:, None] * by_group
            of_rows += scales**2 * squares
            variances[part, which] = _normal_variances(rows, condition) * np.maximum(scales**2 * squares * rows, 1)
        effects[part] = (of_groups**2).sum(axis=1) / np.maximum(of_rows, 1e-300)
    return Differences(pairs, links, variances, effects)


@jit_in_place
def _influences(
    left: np.ndarray, right: np.ndarray, at: np.ndarray, ends: np.ndarray, found: np.ndarray, by_group: np.ndarray
) -> None:
    """`found` gets each pair's correlation, its rows, and its sum of squared influences."""
    zero, one = np.float32(0), np.float32(1)
    for pair in range(len(at)):
        xs, ys = left[at[pair, 0]], right[at[pair, 1]]
        rows, xx, yy, xy = zero, zero, zero, zero
        for s in range(len(xs)):
            both = one if xs[s] * ys[s] != 0 else zero
            rows, xx, yy, xy = rows + both, xx + both * xs[s] * xs[s], yy + both * ys[s] * ys[s], xy + xs[s] * ys[s]
        xx, yy = max(xx, np.float32(1e-9)), max(yy, np.float32(1e-9))
        r, squares = xy / np.sqrt(xx * yy), zero
        of_xy, of_xx, of_yy = rows / np.sqrt(xx * yy), np.float32(r * rows / (2 * xx)), np.float32(r * rows / (2 * yy))
        for group in range(len(ends) - 1):
            x, y, total = xs[ends[group] : ends[group + 1]], ys[ends[group] : ends[group + 1]], zero
            for s in range(len(x)):
                influence = of_xy * x[s] * y[s] - of_xx * x[s] * x[s] - of_yy * y[s] * y[s]
                influence = influence if x[s] * y[s] != 0 else zero
                total, squares = total + influence, squares + influence * influence
            by_group[pair, group] = total
        found[0, pair], found[1, pair], found[2, pair] = r, rows, squares


def allowed_shrinkage(reliabilities: np.ndarray) -> np.ndarray:
    """From those (any number, 2) of a correlation in the two conditions, to the factor for each that noise alone could
    put between them. That of the noisier condition is one."""
    return (reliabilities.min(axis=1, keepdims=True) / reliabilities) ** OVERSHOOT


def evidence_of(found: Differences, conditions: list[Condition], grouped: bool) -> np.ndarray:
    """Minus the log p-value of each pair. A difference counts only if it is there both with and without the
    `allowed_shrinkage`."""
    links, design_effects = found.links, np.ones(len(found.links))
    in_series = np.column_stack([1 + each.alike[found.pairs].prod(axis=1) for each in conditions])
    found = found._replace(variances=found.variances * in_series)
    # Welch's degrees of freedom: a variance v on Fisher's scale rests on about 1 / v rows.
    degrees = found.variances.sum(axis=1) ** 2 / (found.variances**3).sum(axis=1)
    if grouped and len(links):
        design_effects, of_groups = _allowing_for_groups(found, conditions)
        degrees = np.minimum(degrees, of_groups)
    reliabilities = np.column_stack([np.sqrt(each.reliabilities[found.pairs].prod(axis=1)) for each in conditions])
    errors = found.variances * design_effects[:, None] * (1 - links**2) ** 2 + (MISFIT * links * (1 - links**2)) ** 2
    statistics = []
    for factors in (1.0, allowed_shrinkage(reliabilities)):
        variances = (errors * (factors / (1 - (factors * links) ** 2)) ** 2).sum(axis=1)
        statistics.append(np.diff(np.arctanh(factors * links))[:, 0] / np.sqrt(variances))
    least = np.abs(statistics).min(axis=0) * (statistics[0] * statistics[1] > 0)
    return -np.maximum(np.log(2) + stats.t.logsf(least, degrees), np.log(np.finfo(float).tiny))


def _allowing_for_groups(found: Differences, conditions: list[Condition]) -> tuple[np.ndarray, np.ndarray]:
    """The design effects, and Satterthwaite's degrees of freedom. Only what the groups add to a variance is estimated
    from so few; the rest is known from the rows."""
    in_each = np.array([np.diff(condition.group_ends) > 0 for condition in conditions])
    groups = in_each.any(axis=0).sum()
    degrees = groups - (1 if in_each.all(axis=0).sum() > groups / 2 else 2)
    own = found.design_effects * groups / degrees
    statistics = np.abs(np.diff(np.arctanh(found.links))[:, 0]) / np.sqrt(found.variances.sum(axis=1))
    effects = np.maximum(own, max(own[np.argsort(-statistics, kind="stable")[:TYPICAL_PAIRS]].mean(), 1 + 1e-6))
    return effects, degrees * (effects / (effects - 1)) ** 2
