"""The mixture's components, each a Student copula, on rows that have missing values and intervals."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np

from forest_density.density.mixture.stretch import stretch
from forest_density.density.mixture.student import Conditional, Student
from forest_density.margins.scores.intervals import Intervals
from forest_density.support.records import Record, require

MIN_SIFTED = 4  # with fewer there are no clusters, and none is far from every row
NEGLIGIBLE = 10.0  # nats below a row's likeliest component


class Component(NamedTuple):
    """A Student copula with its weight."""

    weight: float
    law: Student

    def to_record(self) -> dict[str, Any]:
        return {"weight": self.weight, **asdict(self.law)}

    @classmethod
    def from_record(cls, record: Record, columns: int) -> "Component":
        """Of so many `columns`."""
        mean, variances = record.array("mean", columns), record.positive("variances", columns)
        law = Student(float(record.array("degrees")), mean, variances, record.array("loadings", columns, None))
        require(law.degrees > 2, "mixture")
        return cls(float(record.positive("weight")), law)


def log_copula(law: Student, intervals: Intervals, discrete: np.ndarray) -> np.ndarray:
    """The log density of each row of `intervals` (rows, d) over that of independence. Missing values integrate out."""
    parts = (condition(law, intervals[rows], discrete)[1] for rows in law.batches(np.arange(len(intervals))))
    return np.concatenate([[], *parts])


def log_components(components: Sequence[Component], intervals: Intervals, discrete: np.ndarray) -> np.ndarray:
    """Shape (components, rows): the log of each one's weight times its copula density.

    It is minus infinity where a component cannot matter. The continuous columns are cheap, and the discrete ones can
    add no more than certainty of their intervals would."""
    log_weights = np.log([[each.weight] for each in components])
    if len(components) < MIN_SIFTED:
        return log_weights + [log_copula(law, intervals, discrete) for _, law in components]
    points, ceilings = intervals.low[:, ~discrete], log_weights - intervals[:, discrete].log_mass().sum(axis=1)
    stretched = {degrees: stretch(points, degrees) for degrees in {law.degrees for _, law in components}}
    jacobians = {degrees: np.nansum(slopes, axis=1) for degrees, (_, slopes) in stretched.items()}
    for ceiling, (_, law) in zip(ceilings, components, strict=True) if points.size else ():
        ceiling += law.part(~discrete).log_density(stretched[law.degrees][0]) + jacobians[law.degrees]
    if not discrete.any():
        return ceilings
    logs, wanted = np.full(ceilings.shape, -np.inf), ceilings.argmax(axis=0) == np.arange(len(ceilings))[:, None]
    for _ in range(2):  # first each row's likeliest
        for at in np.flatnonzero(wanted.any(axis=1)).tolist():
            logs[at, wanted[at]] = log_weights[at] + log_copula(components[at].law, intervals[wanted[at]], discrete)
        wanted = ~wanted & (ceilings > logs.max(axis=0) - NEGLIGIBLE)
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
