"""Cells below a limit of detection of their own, as when one plate states <0.5 and another <2.0.

A margin has one limit, just below its least value. A cell whose limit is higher may lie among the measured values.
"""

import numpy as np
import pandas as pd

from forest_density.tables.notes import Reading
from forest_density.tables.sparse import Table, dense_columns


def higher_limits(table: pd.DataFrame, reading: Reading, least: pd.Series) -> pd.DataFrame:
    """Like the `table`, with the limit at each gap where that is above the variable's `least` value, and else NaN."""
    limits = pd.DataFrame(reading.limits, dtype=float).reindex(index=table.index.astype(str), columns=table.columns)
    return limits.set_axis(table.index).where(lambda limits: table.isna() & (limits > least[table.columns]))


def lowest_limits(reading: Reading) -> pd.Series:
    """Of each variable that states any. That one is the margin's own, even if the values have been rescaled since."""
    return pd.DataFrame(reading.limits, dtype=float).min().dropna()


def drawn_below_limits(table: Table, reading: Reading, seed: int) -> pd.DataFrame:
    """For the fit, each such cell takes the value of a random other one below its limit, which may be undetected. As
    gaps, they would leave a plate only its high values."""
    table, rng = dense_columns(table).copy(), np.random.default_rng(seed)
    least = np.fmax(table[table > 0].min(), lowest_limits(reading).reindex(table.columns))
    for name, limits in higher_limits(table, reading, least).dropna(axis=1, how="all").items():
        others = table[name][limits.isna()]
        for limit, cells in limits.groupby(limits.to_numpy()):
            table.loc[(limits == limit).to_numpy(), name] = rng.choice(others[~(others >= limit)], len(cells))
    return table


def kept_below(means: np.ndarray, limits: np.ndarray, least: np.ndarray) -> np.ndarray:
    """A conditional mean that knew nothing of its cell's limit. A low one stays; a high one is bent down to halfway
    between the `least` value and the limit, which is about the mean of the values there."""
    half = (limits - least) / 2
    return np.where((means > least) & (half > 0), least + half * np.tanh((means - least) / half), means)
