"""The columns of a regression's design, each a function of one parent.

A parent's *input* is its mean score, or for a category the number of its level. A term is a pair (parent, function).
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from forest_density.margins.blocks import Margins
from forest_density.support.compiled import jit_in_place

LINE = 0  # the function that is the input itself. Those above are curves, and -1 - k is the indicator of level k.
REACH, STEP = 4.0, 1 / 32  # of the grid from which curves are interpolated; beyond it they are flat
_GRID = np.arange(-REACH, REACH + 1.5 * STEP, STEP)
# The square serves the tails, where the cosines of the quantile are flat.
CURVES = np.vstack([(_GRID**2 - 1) / 2, np.cos(np.pi * np.arange(1, 12)[:, None] * ndtr(_GRID)) * np.sqrt(2)])
CURVE_VARIANCES = np.array([1, *np.minimum(1, (3 / np.arange(1, 12)) ** 3)])  # relative, before the data are seen
SPREAD_CURVES = 4  # a spread is harder to estimate than a mean, so it gets only the smoothest
MAX_LEVELS = 100  # of a category, that get a regression or a term each; rarer ones follow the margin
PLAIN_THRESHOLD = 1.3  # the mean squared t-statistic that a group of terms must pass, if it was not selected


class Structure(NamedTuple):
    """Each variable's `main` parents, which may act by curves, and `others`, whose lines are shrunk together. The
    regressions get this `share` of the rows that chose them. So many correlated rows are worth one, by their
    `design_effect`."""

    order: np.ndarray
    main: list[np.ndarray]
    others: list[np.ndarray]
    share: float
    design_effect: float


class TermPrior(NamedTuple):
    """The `terms` (any number, 2) that a variable may have, with their parents as variables. Each is in one of the
    `groups`, has a relative prior variance or `shape`, and its group's `threshold`. Some serve `in_spread` too."""

    terms: np.ndarray
    groups: np.ndarray
    shapes: np.ndarray
    thresholds: np.ndarray
    in_spread: np.ndarray

    @classmethod
    def of(cls, margins: Margins, structure: Structure, place: int, distinct: np.ndarray, rows: int) -> "TermPrior":
        """For the variable at this `place` in the order. Each variable has so many `distinct` values."""
        main, others = (parents[structure.order[place]].tolist() for parents in (structure.main, structure.others))
        # Chance gives the best k of m candidates a squared t-statistic of about 2 log(m / k) more than the others.
        of_main = 1 + structure.share * np.log(len(margins))
        of_others = PLAIN_THRESHOLD + 2 * structure.share * np.log(max(place - len(main), 1) / max(len(others), 1))
        curves, lines = min(len(CURVES), int(1.3 * np.cbrt(rows))), list[tuple[float, ...]]()
        for number, parent in enumerate(main + others):
            levels = count_levels(margins, parent)
            functions = range(-levels, 0) or [LINE]
            if number >= len(main):
                lines += [(parent, function, 1 + bool(levels), 1, of_others, False) for function in functions]
                continue
            group, threshold = 3 + 2 * number, 1 + (of_main - 1) / len(functions)
            lines += [(parent, function, group, 1, threshold, True) for function in functions]
            for curve in range(0 if levels else min(curves, distinct[parent] - 2)):
                lines.append(
                    (parent, 1 + curve, group + 1, CURVE_VARIANCES[curve], PLAIN_THRESHOLD, curve < SPREAD_CURVES)
                )
        table = np.reshape(lines, (-1, 6))
        return cls(
            table[:, :2].astype(int), table[:, 2], table[:, 3], table[:, 4] * structure.design_effect, table[:, 5] > 0
        )


def count_levels(margins: Margins, variable: int) -> int:
    """Those that a regression tells apart. It is zero for what has an order, as two levels have."""
    return min(len(margins.level_bounds[variable]) - 2, MAX_LEVELS) if variable in margins.level_bounds else 0


def design(inputs: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """Shape (1 + terms, rows), with the constant first, from the parents' `inputs` (parents, rows)."""
    columns = np.ones((1 + len(terms), inputs.shape[1]))
    _fill(np.ascontiguousarray(inputs, float), np.ascontiguousarray(terms), CURVES, columns[1:])
    return columns


@jit_in_place
def _fill(inputs: np.ndarray, terms: np.ndarray, curves: np.ndarray, columns: np.ndarray) -> None:
    for at in range(len(terms)):
        values, function, column = inputs[terms[at, 0]], terms[at, 1], columns[at]
        if function <= LINE:
            for s in range(len(values)):
                column[s] = values[s] if function == LINE else values[s] == -1 - function
            continue
        curve = curves[function - 1]
        for s in range(len(values)):
            position = (min(values[s], REACH) + REACH) / STEP if values[s] > -REACH else 0.0
            below = np.uint32(position)
            column[s] = curve[below] + (position - below) * (curve[below + 1] - curve[below])
