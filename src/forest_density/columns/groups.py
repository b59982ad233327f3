"""Rows that are not independent, such as those of one subject. `groups` is a whole number for each row."""

from itertools import pairwise

import numpy as np
import pandas as pd

from forest_density.support.errors import InputError

FOLDS = 5  # of a cross-validation
LEAST_GROUPS = 3  # that a fit can split


def group_numbers(column: pd.Series, least: int = LEAST_GROUPS) -> np.ndarray:
    """A row with a gap is a group of its own."""
    numbers = pd.factorize(column)[0]
    numbers = np.where(numbers < 0, numbers.max() + np.cumsum(numbers < 0), numbers)
    if numbers.max() + 1 < least:
        raise InputError(
            f"groups names {column.name!r}, which has {numbers.max() + 1} level(s), and a fit needs {LEAST_GROUPS}. "
            "For a few batches, use covariates."
        )
    return numbers


def fixed_in_groups(table: pd.DataFrame, groups: np.ndarray) -> list[str]:
    """The columns that vary within no group. Several groups must repeat a value other than the usual one, which rules
    out those that are constant by chance: a rare event, or what was measured only once in each subject."""
    varies = (table.groupby(groups).max() > table.groupby(groups).min()).any()
    repeats = (table.mask(table == table.median()).groupby(groups).count() > 1).sum()
    return table.columns[~varies & (repeats >= LEAST_GROUPS)].tolist()


def shuffled_rows(count: int, groups: np.ndarray | None, rng: np.random.Generator) -> np.ndarray:
    """The rows in random order, but with those of a group side by side."""
    order = rng.permutation(count)
    if groups is None:
        return order
    return order[np.argsort(rng.permutation(groups.max() + 1)[groups[order]], kind="stable")]


def between_groups(cuts: np.ndarray, groups: np.ndarray | None) -> np.ndarray:
    """Move each of the `cuts`, a number of leading rows, to the nearest end of a group. Groups lie side by side."""
    if groups is None:
        return cuts
    ends = np.concatenate([[0], 1 + np.flatnonzero(np.diff(groups)), [len(groups)]])
    return ends[np.searchsorted((ends[:-1] + ends[1:]) / 2, cuts)]


def folds_of(rows: int, count: int, groups: np.ndarray | None = None) -> list[slice]:
    """Runs of about equal length that split no group. There are fewer if the groups are few, but at least two."""
    cuts = np.unique(between_groups(np.arange(count + 1) * rows // count, groups))
    if len(cuts) < 3 and groups is not None:  # one group holds nearly all the rows
        inner = 1 + np.flatnonzero(np.diff(groups))
        cuts = np.array([0, inner[0] if len(inner) else rows // 2, rows])
    return [slice(int(start), int(stop)) for start, stop in pairwise(cuts)]


def alike_in_groups(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """For each line of `values` (variables, rows): its correlation within groups, times the root of the number of
    other rows in a random row's group. For two variables, one plus the product of these is the design effect: how many
    rows are worth one independent row to their correlation."""
    return intraclass_correlations(values, groups) * np.sqrt((np.bincount(groups) ** 2).sum() / len(groups) - 1)


def group_totals(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """At each of the `values` (any number, rows), the sum over its row's group. `groups` broadcasts to them."""
    slots = groups + (groups.max() + 1) * np.arange(len(values))[:, None]
    return np.bincount(slots.ravel(), values.ravel())[slots]


def intraclass_correlations(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """For each line of `values` (variables, rows): the correlation between two rows of one group, from 0 to 1."""
    present = ~np.isnan(values)
    rows = np.maximum(present.sum(axis=1, keepdims=True), 1)
    centred = np.where(present, values - values.sum(axis=1, where=present, keepdims=True) / rows, 0)
    products = (centred * (group_totals(centred, groups) - centred)).sum(axis=1)
    squares = (centred**2 * (group_totals(present.astype(float), groups) - 1)).sum(axis=1)
    return np.clip(products / (squares + 1e-300), 0, 1)
