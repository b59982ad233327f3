"""The transform `log_ratio`, for shares and for samples that were loaded unequally.

A row's values all carry one unknown factor, its size. That is estimated by how far the row's logs lie from the columns'
typical ones, and taken off. The estimate is a robust mean, so that a few columns that really change cannot move it.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from forest_density.support.errors import InputError, warn
from forest_density.tables.arrays import refuse_values
from forest_density.tables.sparse import Table, dense_columns

LEAST_COLUMNS = 3
# The size leaves out the columns that are mostly zeros and gaps, since the values left in them are their high ones. It
# takes all the others, or its own error would link every column to every other.
LEAST_REFERENCE, MOST_REFERENCE = 10, 2000
SEEN_ENOUGH = 0.5  # of the most values that any column has
WEIGHT_QUANTILE = 0.75  # no column has more say than the one at this quantile, or it would be compared with itself
HUBER_LIMIT = 1.5  # deviations, beyond which a value's pull on the size grows no more
ROUNDS = 6  # of reweighting
SIZE, REACH = 0, 1  # the columns of `RatioModel.depths`


def logs_of(table: pd.DataFrame) -> np.ndarray:
    """Minus infinity at a zero. They have one order in memory, so that sums round alike from every container."""
    values = np.asfortranarray(table)
    problem = "is negative, so transform 'log_ratio' cannot take it"
    refuse_values(values < 0, list(table.columns), problem, "Use the raw values.")
    with np.errstate(divide="ignore"):
        return np.log(values)


def _log_sizes(departures: np.ndarray, spreads: np.ndarray) -> np.ndarray:
    """Huber's weighted mean of each row of `departures` (rows, columns), over those that are finite."""
    seen = np.isfinite(departures)
    departures, precisions = np.where(seen, departures, 0), seen / spreads**2
    sizes = (precisions * departures).sum(axis=1) / (precisions.sum(axis=1) + 1e-300)
    for _ in range(ROUNDS):
        weights = precisions / np.maximum(np.abs(departures - sizes[:, None]) / (HUBER_LIMIT * spreads), 1)
        sizes = (weights * departures).sum(axis=1) / (weights.sum(axis=1) + 1e-300)
    return sizes


@dataclass(frozen=True)
class RatioModel:
    """The `reference` columns, with the centre and the spread of each one's logs. The `others` count only for a row's
    least value. So does the typical value of a column that the row lacks, if `gaps_can_be_least`."""

    reference: list[str]
    centres: np.ndarray
    spreads: np.ndarray
    others: list[str]
    gaps_can_be_least: bool = True

    @property
    def columns(self) -> list[str]:
        return self.reference + self.others

    @classmethod
    def fit(cls, table: Table) -> "RatioModel":
        if table.shape[1] < LEAST_COLUMNS:
            raise InputError(f"transform 'log_ratio' needs {LEAST_COLUMNS} columns to compare. Use 'log'.")
        positive = table.to_numpy() > 0 if isinstance(table, pd.DataFrame) else table.matrix > 0
        seen = pd.Series(np.asarray(positive.sum(axis=0)).ravel(), table.columns).sort_index()
        count = np.clip((seen >= SEEN_ENOUGH * seen.max()).sum(), LEAST_REFERENCE, MOST_REFERENCE)
        names = seen[seen > 0].sort_values(ascending=False, kind="stable").index[:count].tolist()
        if not names:
            raise InputError("transform 'log_ratio' needs values above zero, and the table has none.")
        logs = logs_of(dense_columns(table, names))
        logs[np.isinf(logs)], sizes = np.nan, np.zeros(len(logs))
        spreads = np.ones(len(names))
        for _ in range(3):
            centres = np.nanmedian(logs - sizes[:, None], axis=0)
            sizes = _log_sizes(logs - centres, spreads)
            # A column's own variance, drawn towards the typical one as few rows need.
            variances = np.nanmean((logs - sizes[:, None] - centres) ** 2, axis=0) + 1e-12
            variances = (len(logs) * variances + 5 * np.median(variances)) / (len(logs) + 5)
            spreads = np.sqrt(np.maximum(variances, np.quantile(variances, 1 - WEIGHT_QUANTILE)))
        return cls(names, centres, spreads, others=table.columns.difference(names).tolist())

    def depths(self, table: Table) -> np.ndarray:
        """Shape (rows, 2): each row's size, and its reach, which is the size over its least value above zero. A row
        that reaches less far has more zeros in every column, so the reach is a covariate of those that have any."""
        there = pd.Index(self.reference).isin(table.columns)
        if there.mean() < 0.5:
            warn(
                f"Most of the columns that give a row's size are absent: the table has {there.sum():,} of the "
                f"{len(there):,}. Its sizes come from those alone, so compare its scores only with each other."
            )
        logs = logs_of(dense_columns(table, np.array(self.reference, dtype=object)[there].tolist()))
        sizes = _log_sizes(logs - self.centres[there], self.spreads[there])
        least = _least_positive(table)
        if self.gaps_can_be_least:  # or a row that lacks its smallest column would seem to reach far less
            lacking = np.where(np.isnan(logs), self.centres[there], np.inf).min(axis=1, initial=np.inf)
            least = np.minimum(least, np.exp(sizes + lacking))
        return np.column_stack([np.exp(sizes), np.exp(sizes) / np.where(np.isfinite(least), least, np.exp(sizes))])


def _least_positive(table: Table) -> np.ndarray:
    if isinstance(table, pd.DataFrame):
        return table.to_numpy().min(axis=1, where=table.to_numpy() > 0, initial=np.inf)
    stored, least = table.matrix.tocoo(), np.full(len(table), np.inf)
    np.minimum.at(least, stored.row[stored.data > 0], stored.data[stored.data > 0])
    return least
