"""Cells from ranks alone, where no margins have been fitted."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from forest_density.margins.cells import Cells
from forest_density.margins.univariate.ties import has_heavy_ties


def empirical_cells(values: np.ndarray) -> Cells:
    """The cells (variables, rows) of `values` (rows, variables). Those of a column with heavy ties are intervals."""
    first, last = (pd.DataFrame(values).rank(method=end).to_numpy().T for end in ("min", "max"))
    counts, tied = np.maximum((~np.isnan(first)).sum(axis=1, keepdims=True), 1), has_heavy_ties(values.T)[:, None]
    points = ndtri((first + last) / 2 / (counts + 1))
    if not tied.any():
        return Cells.points(points)
    return Cells(np.where(tied, ndtri((first - 1) / counts), points), np.where(tied, ndtri(last / counts), points))
