"""Finding the rules of `row_rules.py`: exact sums, ordered pairs, exclusive values, and skipped questions.

A rule needs *evidence*: the number of rows that would break it if its columns were independent.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.linalg import lapack, solve_triangular

from forest_density.columns.categories import Category, level_of
from forest_density.columns.row_rules import AtMost, Combinations, ExactSum, Rule, Skipped

MOST_COLUMNS = 500  # the time grows with their square or cube
SEARCHED_ROWS = 2000
MOST_RULES = 300  # those with the most evidence; each is checked whenever rows are drawn
LEAST_EVIDENCE = 20  # no table has the exp(20) pairs of columns that would give one such rule by chance
FEW_VALUES = 12  # a number with no more is taken like a category
MOST_LEVELS = 2000  # over all such columns
SPARE_ROWS = 10  # beyond the number of columns; with fewer, some column is a sum of the others by chance
LEFT_OVER = 1e-10  # of a column's variance, once the others have explained it. Single precision leaves less.
SLIPS, RUNS = 0.01, 4  # the share of the rows that may miss a sum, and the short runs that it is sought in
STRAY_GAPS = 0.05  # the share of a question's gaps that may follow other answers, if a gap is to tell the answer
LEAST_PART = 1e-4  # of a sum, in standard deviations

Found = Iterator[tuple[float, Rule]]  # each with its evidence


def find_rules(table: pd.DataFrame, categories: dict[str, Category], censored: list[str], seed: int) -> list[Rule]:
    """They are sought in some of the rows, and then checked in all. A gap in a `censored` column is a low value."""
    some = table.iloc[np.random.default_rng(seed).permutation(len(table))[:SEARCHED_ROWS]]
    numbers, levels = some.drop(columns=list(categories)), _Levels(some, categories)
    found = [*_sums(numbers), *_orders(numbers), *_combinations(levels)]
    found += _skipped(levels, some.drop(columns=censored).isna(), categories)
    rules = (rule for _, rule in sorted(found, key=lambda each: -each[0])[:MOST_RULES])
    shares = ((rule, rule.broken(table[rule.names].to_numpy()).mean()) for rule in rules)
    return [replace(rule, rows=len(table)) for rule, share in shares if share <= SLIPS * isinstance(rule, ExactSum)]


def _sums(numbers: pd.DataFrame) -> Found:
    """One slip in typing would hide a sum, so those of many-valued columns are also sought in a few short runs."""
    measured, found = numbers.loc[:, numbers.nunique() > FEW_VALUES], set[str]()
    size = 2 * measured.shape[1] + 4 * SPARE_ROWS
    for part in [numbers, *(measured.iloc[start : start + size] for start in range(0, RUNS * size, size))]:
        for names in exact_sums(part):
            if not found >= set(names) or part is numbers:
                values = part[names].dropna().to_numpy()
                means, sds = values.mean(axis=0), values.std(axis=0)
                weights = np.linalg.svd((values - means) / sds, full_matrices=False)[2][-1] / sds
                found |= set(names)
                yield np.inf, ExactSum(names, len(values), weights, float(means @ weights), tolerance=10 * LEAST_PART)


def exact_sums(table: pd.DataFrame) -> list[list[str]]:
    """For each column that is a weighted sum of others: those, and itself, in the table's order."""
    if not 1 < table.shape[1] <= len(table) - SPARE_ROWS:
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


def _orders(numbers: pd.DataFrame) -> Found:
    values, names = numbers.to_numpy(), numbers.columns.tolist()
    # Columns whose ranges hardly overlap are in order by themselves.
    low, high = np.sort(values, axis=0)[0], np.fmax.reduce(values, axis=0, initial=-np.inf)
    smaller, larger = np.nonzero((high[:, None] > low) & ~np.eye(len(names), dtype=bool))
    for rows in np.split(values, 8 * 2 ** np.arange(8)):  # the first rows rule most pairs out
        holds = ~(rows[:, smaller] > rows[:, larger]).any(axis=0)
        smaller, larger = smaller[holds], larger[holds]
    evidence = np.zeros(len(smaller))
    for row, other in zip(values, np.roll(values, 1, axis=0), strict=True) if len(smaller) else ():
        evidence += (row[smaller] > other[larger]) & ~np.isnan(row[larger])
    for at in np.flatnonzero(evidence >= LEAST_EVIDENCE):
        yield evidence[at], AtMost([names[smaller[at]], names[larger[at]]], len(values))


class _Levels:
    """The columns with few values. `marks` (rows, levels) has their indicators, each column's from its `starts`."""

    def __init__(self, table: pd.DataFrame, categories: dict[str, Category]) -> None:
        first_rows = np.sort(table.to_numpy()[: 4 * FEW_VALUES], axis=0)  # rule most numbers out
        maybe = table.columns[
            ((np.diff(first_rows, axis=0) > 0).sum(axis=0) < FEW_VALUES) | table.columns.isin(categories)
        ]
        distinct = {name: np.unique(table[name].dropna()) for name in maybe}
        few = [
            name
            for name, values in distinct.items()
            if 1 < len(values) <= (np.inf if name in categories else FEW_VALUES)
        ]
        self.starts = np.cumsum([0, *(len(distinct[name]) for name in few)])
        self.starts = self.starts[self.starts <= MOST_LEVELS]
        self.names = few[: len(self.starts) - 1]
        self.values = np.concatenate([np.empty(0), *(distinct[name] for name in self.names)])
        columns = np.repeat(table[self.names].to_numpy(), np.diff(self.starts), axis=1)
        self.marks = (columns == self.values).astype(np.float32)

    def of(self, column: int) -> slice:
        return slice(*self.starts[column : column + 2])

    def totals(self, by_level: np.ndarray, axis: int) -> np.ndarray:
        """From a number for each level to their sum for each column."""
        return np.add.reduceat(by_level, self.starts[:-1], axis=axis)


def _combinations(levels: _Levels) -> Found:
    if len(levels.names) < 2:
        return
    together, owners = levels.marks.T @ levels.marks, np.repeat(np.arange(len(levels.names)), np.diff(levels.starts))
    with_column = levels.totals(together, axis=1)  # each level's rows in which a column has a value
    shared = np.maximum(levels.totals(with_column, axis=0), 1)
    expected = with_column[:, owners] * with_column[:, owners].T / shared[np.ix_(owners, owners)]
    unseen, once = (
        levels.totals(levels.totals(each, 0), 1) for each in (expected * (together == 0), 1.0 * (together == 1))
    )
    # By Good and Turing, new pairs of values are as likely as those that were seen once.
    evidence = np.triu(unseen / (1 + once), 1)
    best = np.argsort(-evidence, axis=None, kind="stable")[:MOST_RULES]
    for first, second in zip(
        *np.unravel_index(best[evidence.ravel()[best] >= LEAST_EVIDENCE], evidence.shape), strict=True
    ):
        one, other = np.nonzero(together[levels.of(first), levels.of(second)])
        seen = np.column_stack([levels.values[levels.of(first)][one], levels.values[levels.of(second)][other]])
        yield (
            evidence[first, second],
            Combinations([levels.names[first], levels.names[second]], len(levels.marks), seen),
        )


def _skipped(levels: _Levels, gaps: pd.DataFrame, categories: dict[str, Category]) -> Found:
    """For each column with gaps, the one column whose answers decide most of them."""
    if not levels.names:
        return
    gaps, rows = gaps.loc[:, gaps.any()], levels.marks.sum(axis=0)[:, None]
    present = (~gaps).to_numpy(np.float32)
    by_answer = np.where(levels.marks.T @ present == 0, rows * present.mean(axis=0), 0)
    by_answer[by_answer < LEAST_EVIDENCE] = 0
    by_column = levels.totals(by_answer, axis=0)
    for at in np.flatnonzero(skipped := by_column.any(axis=0)):
        decider = int(by_column[:, at].argmax())
        name, own = levels.names[decider], levels.of(decider)
        skips, blanks = by_answer[own, at] > 0, (1 - present[:, at]) @ levels.marks[:, own]
        answers, others = (
            levels.values[own][skips],
            levels.values[own][~skips][np.argsort(-rows[own, 0][~skips], kind="stable")],
        )
        # Where the deciding question can be skipped too, a gap may come from that.
        exact = bool(blanks[~skips].sum() <= STRAY_GAPS * blanks.sum()) and name not in gaps.columns[skipped]
        spelled = [
            repr(level_of(categories[name].levels[int(answer)])) if name in categories else level_of(answer)
            for answer in answers
        ]
        yield np.inf, Skipped([name, gaps.columns[at]], len(gaps), answers.tolist(), spelled, others.tolist(), exact)
