"""The columns of a regression's design, each a function of one parent.

A parent's *input* is its mean score, or for a category the number of its level. A term is a pair (parent, function).
"""

import numpy as np
from scipy.special import ndtr

from forest_density.support.compiled import jit_in_place

LINE = 0  # the function that is the input itself. Those above are curves, and -1 - k is the indicator of level k.
REACH, STEP = 4.0, 1 / 32  # of the grid from which curves are interpolated; beyond it they are flat
_GRID = np.arange(-REACH, REACH + 1.5 * STEP, STEP)
# The square serves the tails, where the cosines of the quantile are flat.
CURVES = np.vstack([(_GRID**2 - 1) / 2, np.cos(np.pi * np.arange(1, 12)[:, None] * ndtr(_GRID)) * np.sqrt(2)])
CURVE_VARIANCES = np.array([1, *np.minimum(1, (3 / np.arange(1, 12)) ** 3)])  # relative, before the data are seen


def design(inputs: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """Shape (1 + terms, rows), with the constant first, from the parents' `inputs` (parents, rows)."""
    columns = np.ones((1 + len(terms), inputs.shape[1]))
    _fill(np.ascontiguousarray(inputs, float), np.ascontiguousarray(terms), CURVES, columns[1:])
    return columns


@jit_in_place
def _fill(inputs: np.ndarray, terms: np.ndarray, curves: np.ndarray, columns: np.ndarray) -> None:
    """A missing input, which only the first fit to a table meets, gives zero."""
    for at in range(len(terms)):
        values, function, column = inputs[terms[at, 0]], terms[at, 1], columns[at]
        if function <= LINE:
            for s in range(len(values)):
                value = values[s] if values[s] == values[s] else 0.0
                column[s] = value if function == LINE else values[s] == -1 - function
            continue
        curve = curves[function - 1]
        for s in range(len(values)):
            seen = values[s] == values[s]
            position = (min(max(values[s], -REACH), REACH) + REACH) / STEP if seen else 0.0
            below = np.uint32(position)
            column[s] = seen * (curve[below] + (position - below) * (curve[below + 1] - curve[below]))
