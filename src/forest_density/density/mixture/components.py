"""The mixture's components, each a Student copula, on rows that have missing values and intervals."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from forest_density.density.mixture.student import Conditional, Student, stretch
from forest_density.margins.scores.distinct import DistinctRows
from forest_density.margins.scores.intervals import Intervals
from forest_density.support.records import Record, require

MIN_SIFTED = 4  # with fewer there are no clusters, and no term is far from every row
NEGLIGIBLE = 10.0  # nats below a row's likeliest term


class Component(NamedTuple):
    """A Student copula with its weight."""

    weight: float
    law: Student

    def to_record(self) -> dict[str, Any]:
        law = self.law
        scatter = {"degrees": law.degrees, "mean": law.mean, "variances": law.variances, "loadings": law.loadings}
        return {"weight": self.weight, **scatter}

    @classmethod
    def from_record(cls, record: Record, columns: int) -> "Component":
        """Of so many `columns`."""
        d, degrees = columns, float(record.array("degrees"))
        require(degrees > 2, "mixture")
        mean, variances = record.array("mean", d), record.positive("variances", d)
        law = Student(degrees, mean, variances, loadings=record.array("loadings", d, None))
        return cls(float(record.positive("weight")), law)


def log_copula(law: Student, intervals: Intervals, discrete: np.ndarray) -> np.ndarray:
    """The log density of each row of `intervals` (rows, d) over that of independence. Gaps integrate out."""
    return log_components([Component(1.0, law)], intervals, discrete)[0]


def _log_copula(law: Student, intervals: Intervals, discrete: np.ndarray) -> np.ndarray:
    if discrete.any():
        parts = (condition(law, intervals[rows], discrete)[1] for rows in law.batches(np.arange(len(intervals))))
        return np.concatenate([np.empty(0), *parts])
    values, logs = stretch(intervals.low, law.degrees)
    return law.log_density(values) + logs.sum(axis=1, dtype=float, where=~intervals.gaps)


def log_components(terms: Sequence[Component], intervals: Intervals, discrete: np.ndarray) -> np.ndarray:
    """Shape (terms, rows): the `log_copula` of each. It is minus infinity where a term cannot matter. The
    continuous columns are cheap, and the discrete ones can add no more than certainty of their intervals would."""
    if len(terms) < MIN_SIFTED or discrete.all():
        distinct = DistinctRows.of(intervals, discrete)
        logs = np.array([_log_copula(term.law, intervals[distinct.firsts], discrete) for term in terms])
        return logs[:, distinct.of_rows]
    points, logs = intervals.low[:, ~discrete], np.empty((len(terms), len(intervals)))
    stretched = {degrees: stretch(points, degrees) for degrees in {term.law.degrees for term in terms}}
    jacobians = {degrees: slopes.sum(axis=1, where=~np.isnan(points)) for degrees, (_, slopes) in stretched.items()}
    for (_, law), out in zip(terms, logs, strict=True):
        of_points = law.part(~discrete) if discrete.any() else law
        out[:] = of_points.log_density(stretched[law.degrees][0]) + jacobians[law.degrees]
    if not discrete.any():
        return logs
    log_weights = np.log([term.weight for term in terms])[:, None]
    ceilings = logs + log_weights - intervals[:, discrete].log_mass().sum(axis=1)
    best = np.full(len(intervals), -np.inf)
    likeliest, logs = ceilings.argmax(axis=0), np.full(logs.shape, -np.inf)
    for first_pass in (True, False):
        for at, term in enumerate(terms):
            rows = likeliest == at if first_pass else (likeliest != at) & (ceilings[at] > best - NEGLIGIBLE)
            if rows.any():
                logs[at, rows] = _log_copula(term.law, intervals[rows], discrete)
        best = (logs + log_weights).max(axis=0)
    return logs


def condition(law: Student, intervals: Intervals, discrete: np.ndarray) -> tuple[Conditional, np.ndarray]:
    """The law of each row's gaps, on the stretched scale; and `log_copula`."""
    values, logs = np.full(intervals.shape, np.nan), np.zeros(intervals.shape)
    values[:, ~discrete], logs[:, ~discrete] = stretch(intervals.low[:, ~discrete], law.degrees)
    conditional = Conditional(law, values)
    total = conditional.log_density + logs.sum(axis=1, where=~intervals.gaps)
    if discrete.any():
        total += conditional.absorb(np.flatnonzero(discrete), intervals[:, discrete])
    return conditional, total
