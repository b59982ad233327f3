"""Rules that the fitted rows keep, and that drawn and imputed rows are made to keep too.

A density gives every row some chance, so it can learn such a rule only roughly. Tables here have the numbers in the
file's units, and a code for each level. `rule_search.py` finds the rules.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
import pandas as pd
from scipy.linalg import qr

from forest_density.support.errors import listing
from forest_density.support.records import Record, require

MAX_TURNS = 50


@dataclass(frozen=True)
class Rule(ABC):
    """It is about the columns with these `names`, and was seen to hold in this many `rows`."""

    kind: ClassVar[str]  # its name in a model file
    names: list[str]
    rows: int

    @abstractmethod
    def broken(self, values: np.ndarray) -> np.ndarray:
        """Marks the rows of `values` (rows, its columns). A gap breaks no rule."""

    @abstractmethod
    def mend(self, values: np.ndarray, free: np.ndarray) -> None:
        """Change those of the `values` that are `free` as little as keeps the rule."""

    @classmethod
    @abstractmethod
    def from_record(cls, record: Record, names: list[str], rows: int) -> Self: ...


@dataclass(frozen=True)
class ExactSum(Rule):
    """The values times their `weights` add up to the `total`, to within the `tolerance`."""

    kind = "sum"
    weights: np.ndarray
    total: float
    tolerance: float

    def broken(self, values: np.ndarray) -> np.ndarray:
        return np.abs(values @ self.weights - self.total) > self.tolerance

    def mend(self, values: np.ndarray, free: np.ndarray) -> None:
        """The free values share the excess equally."""
        excess = np.nan_to_num(values @ self.weights - self.total) / np.maximum(free.sum(axis=1), 1)
        values -= free * excess[:, None] / self.weights

    @classmethod
    def from_record(cls, record: Record, names: list[str], rows: int) -> Self:
        return cls(names, rows, record.array("weights", len(names)), float(record["total"]), float(record["tolerance"]))


@dataclass(frozen=True)
class AtMost(Rule):
    kind = "at most"

    def broken(self, values: np.ndarray) -> np.ndarray:
        return values[:, 0] > values[:, 1]

    def mend(self, values: np.ndarray, free: np.ndarray) -> None:
        for end in (0, 1):
            rows = free[:, end] & self.broken(values)
            values[rows, end] = values[rows, 1 - end]

    @classmethod
    def from_record(cls, record: Record, names: list[str], rows: int) -> Self:
        require(len(names) == 2, "rules")
        return cls(names, rows)


@dataclass(frozen=True)
class Combinations(Rule):
    """Two columns have only the pairs of values that were `seen` (any number, 2)."""

    kind = "combinations"
    seen: np.ndarray

    def broken(self, values: np.ndarray) -> np.ndarray:
        known = np.isin(values[:, 0], self.seen[:, 0]) & np.isin(values[:, 1], self.seen[:, 1])
        return known & ~np.isin(values @ [1, 1j], self.seen @ [1, 1j])

    def mend(self, values: np.ndarray, free: np.ndarray) -> None:
        """A mean may lie between the values that the other column allows, but not beyond them."""
        for end in (0, 1):
            for other in np.unique(self.seen[:, 1 - end]):
                allowed = self.seen[self.seen[:, 1 - end] == other, end]
                rows = free[:, end] & (values[:, 1 - end] == other)
                values[rows, end] = np.clip(values[rows, end], allowed.min(), allowed.max())
                rows &= self.broken(values)
                values[rows, end] = allowed[np.abs(values[rows, end, None] - allowed).argmin(axis=1)]

    @classmethod
    def from_record(cls, record: Record, names: list[str], rows: int) -> Self:
        require(len(names) == 2, "rules")
        return cls(names, rows, record.array("seen", None, 2))


@dataclass(frozen=True)
class Skipped(Rule):
    """The second column has a gap wherever the first has one of these `answers`, which are `spelled` so.
    The `others` come commonest first. It is `exact` if hardly any gap follows those."""

    kind = "skipped"
    answers: list[float]
    spelled: list[str]
    others: list[float]
    exact: bool

    def broken(self, values: np.ndarray) -> np.ndarray:
        return np.isin(values[:, 0], self.answers) & ~np.isnan(values[:, 1])

    def mend(self, values: np.ndarray, free: np.ndarray) -> None:
        values[free[:, 1] & self.broken(values), 1] = np.nan
        if self.others:  # an older file has none
            values[free[:, 0] & self.broken(values), 0] = self.others[0]

    def words(self) -> str:
        return f"{self.names[1]!r} has no value where {self.names[0]!r} is {listing(self.spelled)}"

    @classmethod
    def from_record(cls, record: Record, names: list[str], rows: int) -> Self:
        require(len(names) == 2, "rules")
        answers = record.array("answers", None).tolist()
        others = record.array("others", None).tolist() if "others" in record else []
        return cls(names, rows, answers, record.names("spelled"), others, bool(others and record["exact"]))


RULES: dict[str, type[Rule]] = {kind.kind: kind for kind in (ExactSum, AtMost, Combinations, Skipped)}


def rule_from_record(record: Record) -> Rule:
    return RULES[record["kind"]].from_record(record, record.names("names"), int(record.integers("rows", least=1)))


def mended(rules: Sequence[Rule], table: pd.DataFrame, free: np.ndarray) -> pd.DataFrame:
    """The `table`, with its `free` values changed to keep the rules. Rules that share a column take turns."""
    values, columns = table.to_numpy(float, copy=True), [table.columns.get_indexer(rule.names) for rule in rules]
    for _ in range(MAX_TURNS):
        before = values.copy()
        for rule, at in zip(rules, columns, strict=True):
            rule.mend(part := values[:, at], free[:, at])
            values[:, at] = part
        if np.allclose(values, before, rtol=1e-12, atol=0, equal_nan=True):
            break
    return pd.DataFrame(values, table.index, table.columns)


def with_sums(rules: Sequence[Rule], table: pd.DataFrame, preferences: pd.Series) -> pd.DataFrame:
    """The `table` with one column for each exact sum computed from the others. It is one of those that have
    `preferences`, and as far as possible the one whose weight times that is largest."""
    sums = [rule for rule in rules if isinstance(rule, ExactSum)]
    weights = pd.DataFrame([pd.Series(rule.weights, rule.names) for rule in sums]).fillna(0)
    free = weights.columns.intersection(preferences.index)
    if free.empty:
        return table
    scaled = (weights[free] * preferences[free]).to_numpy()
    computed = free[qr(scaled, pivoting=True)[2][: np.linalg.matrix_rank(weights[free], rtol=1e-6)]]
    excess = table[weights.columns].to_numpy() @ weights.to_numpy().T - [rule.total for rule in sums]
    table = table.copy()
    table[computed] -= np.nan_to_num(excess) @ np.linalg.pinv(weights[computed]).T
    return table


def open_answers(
    rules: Sequence[Rule], table: pd.DataFrame, name: str, units: np.ndarray | None = None
) -> pd.DataFrame:
    """A column for each answer to `name`, if it decides skipped questions. It marks the rows in which that answer
    contradicts the least. A broken rule outweighs all the gaps, since a value may be missing for another reason.
    Rows of the same `units` are judged together."""
    skips = [rule for rule in rules if isinstance(rule, Skipped) and rule.names[0] == name and rule.others]
    faults = pd.DataFrame(index=table.index)
    for answer in skips[0].others + skips[0].answers if skips else ():
        gaps = table[[rule.names[1] for rule in skips if rule.exact and answer in rule.others]].isna()
        broken = breaks_a_rule([rule for rule in rules if name in rule.names], table.assign(**{name: answer}))
        faults[answer] = gaps.sum(axis=1) + broken * table.size
    if units is not None:
        faults = faults.groupby(units).transform("sum")
    return faults.eq(faults.min(axis=1), axis=0)


def breaks_a_rule(rules: Sequence[Rule], table: pd.DataFrame) -> np.ndarray:
    return np.any([np.zeros(len(table), bool), *(rule.broken(table[rule.names].to_numpy()) for rule in rules)], axis=0)
