"""Rules that every fitted row keeps, and the one check of drawn or imputed rows against them.

A density gives every row some chance, so it can learn such a rule only roughly. Tables here have the numbers in the
file's units, and a code for each level. `rule_search.py` finds the rules.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from forest_density.support.errors import listing, warn
from forest_density.support.records import Record, require

OFTEN = 0.01  # the share of the rows that may break a rule without a warning...
CHANCE_ROWS = 5  # ...or this many in as many rows as were fitted, which a mere rarity could have escaped
MANY_RULES = 5  # times as many rows may break one rule or another


@dataclass(frozen=True)
class Rule(ABC):
    """It is about the columns with these `names`, and was seen to hold in this many `rows`."""

    kind: ClassVar[str]  # its name in a model file
    way_out: ClassVar[str]
    names: list[str]
    rows: int

    @abstractmethod
    def broken(self, values: np.ndarray) -> np.ndarray:
        """Marks the rows of `values` (rows, its columns). A gap breaks no rule."""

    @abstractmethod
    def words(self) -> str: ...

    @classmethod
    @abstractmethod
    def from_record(cls, record: Record, names: list[str], rows: int) -> Self: ...


@dataclass(frozen=True)
class ExactSum(Rule):
    """The values times their `weights` add up to the `total`, to within the `tolerance`."""

    kind = "sum"
    way_out = (
        "Fit without one column of an exact sum, and compute it from the draws; for a one-hot group, fit one column "
        "of levels."
    )
    weights: np.ndarray
    total: float
    tolerance: float

    def broken(self, values: np.ndarray) -> np.ndarray:
        return np.abs(values @ self.weights - self.total) > self.tolerance

    def words(self) -> str:
        return f"an exact sum ties ({listing(map(repr, self.names))})"

    @classmethod
    def from_record(cls, record: Record, names: list[str], rows: int) -> Self:
        return cls(names, rows, record.array("weights", len(names)), float(record["total"]), float(record["tolerance"]))


@dataclass(frozen=True)
class AtMost(Rule):
    kind = "at most"
    way_out = "Fit the difference of two ordered columns in place of the larger, or drop the rows that break the order."

    def broken(self, values: np.ndarray) -> np.ndarray:
        return values[:, 0] > values[:, 1]

    def words(self) -> str:
        return f"{self.names[0]!r} is at most {self.names[1]!r}"

    @classmethod
    def from_record(cls, record: Record, names: list[str], rows: int) -> Self:
        require(len(names) == 2, "rules")
        return cls(names, rows)


@dataclass(frozen=True)
class Combinations(Rule):
    """Two columns have only the pairs of values that were `seen` (any number, 2)."""

    kind = "combinations"
    way_out = "Fit two columns that rule each other out as one column of levels, or drop the rows that break that."
    seen: np.ndarray

    def broken(self, values: np.ndarray) -> np.ndarray:
        known = np.isin(values[:, 0], self.seen[:, 0]) & np.isin(values[:, 1], self.seen[:, 1])
        return known & ~np.isin(values @ [1, 1j], self.seen @ [1, 1j])

    def words(self) -> str:
        return f"some values of {self.names[0]!r} never come with some of {self.names[1]!r}"

    @classmethod
    def from_record(cls, record: Record, names: list[str], rows: int) -> Self:
        require(len(names) == 2, "rules")
        return cls(names, rows, record.array("seen", None, 2))


@dataclass(frozen=True)
class Skipped(Rule):
    """The second column has a gap wherever the first has one of these `answers`, which are `spelled` so."""

    kind = "skipped"
    way_out = (
        "The model takes a skipped question for an unknown value. Fill such gaps with 0 or a level of their own, or "
        "fit those rows apart."
    )
    answers: list[float]
    spelled: list[str]

    def broken(self, values: np.ndarray) -> np.ndarray:
        return np.isin(values[:, 0], self.answers) & ~np.isnan(values[:, 1])

    def words(self) -> str:
        return f"{self.names[1]!r} has no value where {self.names[0]!r} is {listing(self.spelled)}"

    @classmethod
    def from_record(cls, record: Record, names: list[str], rows: int) -> Self:
        require(len(names) == 2, "rules")
        return cls(names, rows, record.array("answers", None).tolist(), record.names("spelled"))


RULES: dict[str, type[Rule]] = {kind.kind: kind for kind in (ExactSum, AtMost, Combinations, Skipped)}


def rule_from_record(record: Record) -> Rule:
    return RULES[record["kind"]].from_record(record, record.names("names"), int(record.integers("rows", least=1)))


def warn_about_broken(rules: list[Rule], table: pd.DataFrame, what: str) -> None:
    """`what` says which rows the `table` has, such as "drawn"."""
    if not rules:
        return
    values, positions = table.to_numpy(float), {name: at for at, name in enumerate(table.columns)}
    broken = np.array([rule.broken(values[:, [positions[name] for name in rule.names]]) for rule in rules])
    counts, total = broken.sum(axis=1), broken.any(axis=0).sum()
    allowed = np.array([max(OFTEN, CHANCE_ROWS / rule.rows) for rule in rules]) * len(table)
    named = counts > allowed
    if not named.any() and total > MANY_RULES * allowed.max():  # many rules, each of them broken rarely
        named = counts > 0
    if named.any():
        worst = [rules[at] for at in np.argsort(-counts, kind="stable") if named[at]]
        warn(
            f"{total:,} of the {len(table):,} {what} rows break a rule of the fitted ones: "
            f"{listing(rule.words() for rule in worst)}. {' '.join(dict.fromkeys(rule.way_out for rule in worst))}"
        )
