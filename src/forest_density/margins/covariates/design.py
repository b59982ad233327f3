"""The covariates of a model as the effects of a regression: each one's own, and those of their crossings."""

from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from forest_density.margins.covariates.conditions import Conditions, Terms
from forest_density.margins.covariates.covariate import Covariate, repeating
from forest_density.support.errors import InputError, listing
from forest_density.support.records import Record, require
from forest_density.tables.missing import KEEPING_A_LEVEL


class Crossing(NamedTuple):
    """A level for each combination of some covariates' levels that repeats, such as a cell type in one donor."""

    covariates: list[int]  # their positions in the design
    levels: np.ndarray  # (levels, covariates): the codes that each combines
    shares: np.ndarray  # (levels,), of the rows

    def codes(self, codes: np.ndarray) -> np.ndarray:
        """From `codes` (rows, all covariates) to each row's position among the levels, or -1."""
        known, given = (pd.MultiIndex.from_arrays(list(each.T)) for each in (self.levels, codes[:, self.covariates]))
        return known.get_indexer(given)


class CovariateRounding(NamedTuple):
    """As in `Covariate.with_rounding`."""

    values: int
    probes: np.ndarray


@dataclass(frozen=True)
class Design:
    """With counts, the `depths` are further covariates: the log depth of each library, rounded to `depth_step`."""

    covariates: list[Covariate]
    crossings: list[Crossing] = field(default_factory=list)
    depths: list[Covariate] = field(default_factory=list)
    depth_step: float = 0.0

    @classmethod
    def fit(
        cls,
        table: pd.DataFrame,
        depths: np.ndarray | None = None,
        *,
        depth_step: float = 0.0,
        rounding: CovariateRounding | None = None,
    ) -> "Design":
        """`table` has a column for each covariate, and `depths` is (rows, libraries)."""
        _refuse_gaps(table)
        covariates = [Covariate.fit(str(name), column) for name, column in table.infer_objects().items()]
        if rounding is not None:
            covariates = [each.with_rounding(table[each.name], *rounding) for each in covariates]
        crossings = _crossings(covariates, table)
        if depths is None:
            return cls(covariates, crossings)
        curves = [
            Covariate.fit("depth", pd.Series(logs)).without_levels() for logs in _log_depths(depths, depth_step).T
        ]
        return cls(covariates, crossings, depths=curves, depth_step=depth_step)

    def to_record(self) -> dict[str, Any]:
        return {
            "covariates": [covariate.to_record() for covariate in self.covariates],
            "crossings": [
                {"covariates": each.covariates, "levels": each.levels, "shares": each.shares} for each in self.crossings
            ],
            "depths": [depth.to_record() for depth in self.depths],
            "depth_step": self.depth_step,
        }

    @classmethod
    def from_record(cls, record: Record) -> "Design":
        covariates, crossings = [Covariate.from_record(covariate) for covariate in record.parts("covariates")], []
        for part in record.parts("crossings"):
            crossed = part.integers("covariates", None, below=len(covariates)).tolist()
            levels = part.integers("levels", None, len(crossed))
            require(len(np.unique(levels, axis=0)) == len(levels), "crossings")
            crossings.append(Crossing(crossed, levels, part.positive("shares", len(levels))))
        depths = [Covariate.from_record(depth) for depth in record.parts("depths")]
        return cls(covariates, crossings, depths, depth_step=float(record["depth_step"]))

    def __str__(self) -> str:
        """How the covariates are taken, in words."""
        crossed = [" x ".join(self.covariates[at].name for at in each.covariates) for each in self.crossings]
        return listing(self.covariates, 20) + (f", and their crossings {listing(crossed, 4)}" if crossed else "")

    @property
    def all(self) -> list[Covariate]:
        return [*self.covariates, *self.depths]

    @cached_property
    def terms(self) -> Terms:
        """After the constant: each covariate's levels, its line and its curve; and then the crossings."""
        effects: list[tuple[Any, bool]] = [([0.0], False)]  # the shares of each, and whether it is minor
        for covariate in self.all:
            if covariate.levels:
                effects.append((covariate.shares, bool(covariate.knots)))
            if covariate.knots:
                effects += [([0.0], False), ([0.0] * len(covariate.knots), False)]
        effects += [(crossing.shares, True) for crossing in self.crossings]
        shares, minor = zip(*effects, strict=True)
        return Terms(np.repeat(np.arange(len(shares)), [*map(len, shares)]), np.concatenate(shares), np.array(minor))

    def conditions(self, table: pd.DataFrame, depths: np.ndarray | None) -> Conditions:
        """`table` has a column for each covariate."""
        if not self.all:
            return Conditions.none(len(table))
        _refuse_gaps(table[[each.name for each in self.covariates]])
        log_depths = np.zeros((len(table), 1)) if depths is None else _log_depths(depths, self.depth_step)
        columns = [*(each.rounded(table[each.name].to_numpy(object)) for each in self.covariates), *log_depths.T]
        keys = np.column_stack([pd.factorize(column)[0] for column in columns])
        _, firsts, strata = np.unique(keys, axis=0, return_index=True, return_inverse=True)

        # In the order of the terms: the codes of each set of levels, and the columns of all else.
        codes = np.column_stack([each.codes(column[firsts]) for each, column in zip(self.all, columns, strict=False)])
        sets = [codes[:, at] for at, each in enumerate(self.all) if each.levels]
        sets += [crossing.codes(codes) for crossing in self.crossings]
        curves = [
            each.line_and_curve(column[firsts]) for each, column in zip(self.all, columns, strict=False) if each.knots
        ]

        terms, count = self.terms, len(firsts)
        matrix = np.zeros((count, len(terms.dense)))
        matrix[:, terms.shares[terms.dense] == 0] = np.hstack([np.ones((count, 1)), *curves])
        levels, unseen = np.full((count, len(terms.minor)), -1), np.zeros((count, len(terms.minor)), dtype=bool)
        for effect, at in zip(np.unique(terms.effects[terms.shares > 0]), sets, strict=True):
            unseen[:, effect] = at < 0
            levels[at >= 0, effect] = np.searchsorted(terms.effects, effect) + at[at >= 0]
            if effect not in terms.large_sets:
                matrix[at >= 0, np.searchsorted(terms.dense, levels[at >= 0, effect])] = 1
        return Conditions(
            strata.ravel(), terms, matrix, levels[:, terms.sets], unseen=unseen, log_depths=log_depths[firsts]
        )


def _crossings(covariates: list[Covariate], table: pd.DataFrame) -> list[Crossing]:
    """Of each two covariates that have levels, and of all. One that cuts the rows no finer than its parts is none."""
    codes = {at: each.codes(table[each.name].to_numpy(object)) for at, each in enumerate(covariates) if each.levels}
    counts: dict[tuple[int, ...], int] = {(at,): len(np.unique(each)) for at, each in codes.items()}
    crossings = []
    for crossed in [*combinations(codes, 2), *([tuple(codes)] if len(codes) > 2 else [])]:
        levels, rows = np.unique(np.column_stack([codes[at] for at in crossed]), axis=0, return_counts=True)
        is_finer = len(levels) > max(count for parts, count in counts.items() if set(parts) < set(crossed))
        counts[crossed] = len(levels)
        rows = np.where((levels >= 0).all(axis=1), rows, 1)
        if is_finer and (kept := repeating(rows)).any():
            crossings.append(Crossing(list(crossed), levels[kept], rows[kept] / len(table)))
    return crossings


def _log_depths(depths: np.ndarray, step: float) -> np.ndarray:
    logs = np.log(np.c_[depths])
    return np.rint(logs / step) * step if step else logs


def _refuse_gaps(table: pd.DataFrame) -> None:
    for name, column in table.items():
        if column.dtype.kind in "mM":
            raise InputError(f"The covariate {name!r} holds dates or times. Give it as a number, such as of days.")
        if (gaps := column.isna().to_numpy()).any():
            row = int(gaps.argmax())
            label = "" if isinstance(table.index, pd.RangeIndex) else f" ({table.index.tolist()[row]!r})"
            raise InputError(
                f"The covariate {name!r} has no value in {gaps.sum():,} row(s), first in row {row + 1}{label}. "
                "Fill them in, give them a level such as 'unknown', or drop those rows."
                + (f" {KEEPING_A_LEVEL}" if column.dtype.kind == "O" else "")
            )
