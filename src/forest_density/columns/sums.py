"""Finding columns that an exact sum ties together: one-hot groups, shares, or a total beside its parts."""

import numpy as np
import pandas as pd
from scipy.linalg import lapack, solve_triangular

MOST_COLUMNS = 500  # the time grows with their cube
SPARE_ROWS = 10  # beyond the number of columns; with fewer, some column is a sum of the others by chance
LEFT_OVER = 1e-10  # of a column's variance, once the others have explained it. Single precision leaves less.
LEAST_PART = 1e-4  # of a sum, in standard deviations


def exact_sums(table: pd.DataFrame) -> list[list[str]]:
    """For each column that is a weighted sum of others: those, and itself, in the table's order."""
    if not 1 < table.shape[1] <= min(MOST_COLUMNS, len(table) - SPARE_ROWS):
        return []
    table = table.loc[:, table.notna().mean() > 0.5].dropna()
    table = table.loc[:, table.max() > table.min()]
    if not 1 < table.shape[1] <= len(table) - SPARE_ROWS:
        return []
    values = table.to_numpy() - table.to_numpy().mean(axis=0)
    values /= np.abs(values).max(axis=0)
    # Cholesky's method with pivots stops where the remaining columns add nothing.
    root, pivots, rank, _ = lapack.dpstrf(np.corrcoef(values, rowvar=False), tol=LEFT_OVER)
    weights, pivots = solve_triangular(root[:rank, :rank], root[:rank, rank:]), pivots - 1
    takes_part = np.abs(weights.T) > LEAST_PART
    sets = ([*pivots[:rank][parts], column] for column, parts in zip(pivots[rank:], takes_part, strict=True))
    return [table.columns[sorted(columns)].tolist() for columns in sets]
