"""From measurements over seeds to a verdict. Every interval is a two-sided 95% one."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from forest_density.research.scores import Tables

REPRODUCED, NOT_REPRODUCED, INCONCLUSIVE, NOT_TESTABLE = (
    "reproduced",
    "not reproduced",
    "inconclusive",
    "not testable",
)


class Finding(NamedTuple):
    measured: str
    verdict: str


class Claim(NamedTuple):
    """A statement of the paper, and its check on a study's tables. It has the name that claims.py binds it to."""

    paper: str
    check: Callable[[Tables], Finding]


def claim(paper: str) -> Callable[[Callable[[Tables], Finding]], Claim]:
    return lambda check: Claim(paper, check)


def interval(values: Iterable[float]) -> tuple[float, float]:
    """The mean, and the half-width of its Student interval."""
    series = pd.Series(values, dtype=float).dropna()
    return series.mean(), stdtrit(len(series) - 1, 0.975) * series.sem() if len(series) > 1 else np.inf


def show(values: Iterable[float]) -> str:
    mean, width = interval(values)
    return f"{mean:.3g} ± {width:.2g}" if abs(mean) < 100 and width < 100 else f"{mean:.0f} ± {width:.0f}"


def above(values: pd.Series, bound: float, what: str) -> Finding:
    """Reproduced if the whole interval is above the bound; not, if none of it is."""
    mean, width = interval(values)
    verdict = REPRODUCED if mean - width > bound else NOT_REPRODUCED if mean + width <= bound else INCONCLUSIVE
    return Finding(f"{what}: {show(values)} (n={len(values)})", verdict)


def below(values: pd.Series, bound: float, what: str) -> Finding:
    return above(values, bound, what)._replace(verdict=above(-values, -bound, what).verdict)


def typical(values: pd.Series, reported: float, what: str) -> Finding:
    """The paper ran once, so its figure is reproduced if it lies in the middle 95% of our runs."""
    low, high = values.quantile([0.025, 0.975])
    verdict = INCONCLUSIVE if len(values) < 10 else REPRODUCED if low <= reported <= high else NOT_REPRODUCED
    return Finding(
        f"{what}: median {values.median():.0f}, middle 95% {low:.0f} to {high:.0f} (n={len(values)})", verdict
    )


def all_of(*findings: Finding) -> Finding:
    verdicts = {finding.verdict for finding in findings}
    verdict = next(v for v in (NOT_REPRODUCED, INCONCLUSIVE, REPRODUCED) if v in verdicts)
    return Finding("; ".join(finding.measured for finding in findings), verdict)


def ahead(table: pd.DataFrame, first: str, *others: str) -> Finding:
    """Whether the column `first` is above each of the `others`."""
    return all_of(*(above(table[first] - table[other], 0, f"{first} - {other}") for other in others))


def for_each(table: pd.DataFrame, key: str, check: Callable[[str, pd.DataFrame], Finding]) -> Finding:
    return all_of(*(check(str(name), part) for name, part in table.groupby(key, sort=False)))
