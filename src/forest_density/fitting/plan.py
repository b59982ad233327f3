"""The `Plan` holds the steps' choices that depend on a table's size. It is made once, and recorded in run.json.

A choice here trades time or memory. Each is tested on both of its sides, in `tests/fitting/test_plan.py`.
"""

from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np

from forest_density.support.memory import LEAST_DENSE_ROWS, dense_count_rows
from forest_density.support.settings import Settings

# Candidates for each variable. Held-out MI is harder to foresee, and a bound on tree size can use up the best.
PARTNERS = {"prune": 12, "heldout": 40, "restricted": 80}
LARGE_TABLE = 2**24  # values: 128 MB a copy in double precision
SUSPECTS = 3
MAX_DENSITY_ROWS = 50_000  # a boosted regression then takes a few seconds
DEPTH_STEPS = 1 / 32, 1 / 8  # the finest and the coarsest, whose errors are 1% and 4%
MOST_RANKED_PAIRS = 6_000_000  # those of 3464 variables; their tests take about 2 GB
MIN_RESIDUAL_ROWS = 20  # four in each fold


class Size(NamedTuple):
    """What a plan looks at."""

    rows: int
    train_rows: int  # those that the paper's MI is estimated from: fewer than all, if selection holds some out
    variables: int
    sources: int  # every edge has one of this many first variables
    counts: bool = False
    depth_error: float = 0.0  # of a typical cell's log depth
    strata: int = 1


@dataclass(frozen=True)
class Plan:
    """`Plan.of` says what each field is, beside its rule."""

    rows: int
    variables: int
    sources: int
    pairs: int
    strata: int
    depth_step: float
    covariate_values: int | None
    score_type: str
    pool_priors: bool
    all_pairs: bool
    partners: int
    curved_rows: int
    module_rows: int
    forest_chances: str
    kept_activities: int
    dense_rows: int
    density_rows: int
    residual: bool
    categories_last: bool
    suspects: int
    coarse_tiles: bool
    bin_kernel_sums: bool

    @classmethod
    def of(cls, size: Size, settings: Settings) -> "Plan":
        n, d, cross = size.rows, size.variables, settings.rule == "heldout"
        pairs = size.sources * (2 * d - size.sources - 1) // 2
        curved_rows = max(8192, 10**10 // max(pairs, 1))  # as many as take a few seconds
        few_pairs = bool(pairs <= np.clip(10**8 / n, 5000, 125_000))
        dense_rows = dense_count_rows(n, d) if size.counts else n
        pool_priors, is_atlas = n <= 2000, dense_rows < n and d > 1000
        return cls(
            rows=n,
            variables=d,
            sources=size.sources,
            pairs=pairs,
            strata=size.strata,
            # Log depths are rounded to this step, so that rows share their margins. A short table of deep counts would
            # lose half a nat a row by it. In an atlas, the step adds a third to the variance that a depth has anyway,
            # which costs a sixth of a nat among a thousand or so.
            depth_step=0.0 if n < 500 else float(np.clip(2 * size.depth_error * is_atlas, *DEPTH_STEPS)),
            # For the same reason, a number among the covariates of counts is rounded to this many values.
            covariate_values=40 if n >= 10_000 else None,
            score_type="float32" if n * d > LARGE_TABLE else "float64",
            # Whether a pilot learns which candidates the table favours. With more rows, a prior has no say.
            pool_priors=pool_priors,
            # Whether all pairs are candidates, which they are if that takes about a second, or if the screen is off
            # and they fit in memory. Otherwise each variable keeps its best partners.
            all_pairs=few_pairs or (not settings.screen and pairs <= MOST_RANKED_PAIRS),
            partners=PARTNERS[settings.rule],
            # The screen looks for curved links in this many first rows, if that saves a third of its time.
            curved_rows=curved_rows if n > 1.5 * curved_rows else n,
            # The modules' links are chosen in this many first rows, and then measured in all.
            module_rows=min(n, max(8192, 2 * 10**11 // d**2)),
            # How the ranking's chances in a random forest are found. Each way takes about a second at its limit.
            forest_chances="eliminated" if d < 600 else "inverted" if d < 3500 else "probed",
            # How many of the largest modules have their activity in activity.csv, which then takes seconds to write.
            kept_activities=max(2**21 // n, 5),
            # If a table of counts has more rows than can be made dense, they are scored and explained by the forest
            # alone: the whole density would cost more on every value than the fit.
            dense_rows=dense_rows,
            # The first rows, which the copula is fitted to.
            density_rows=min(dense_rows, MAX_DENSITY_ROWS, max(LARGE_TABLE // d, LEAST_DENSE_ROWS)),
            residual=settings.residual and d > 1 and n >= MIN_RESIDUAL_ROWS,
            # Whether the regressions take the categories after the numbers. With fewer rows or more numbers,
            # trees could not make up for a category that many numbers follow.
            categories_last=n >= 2000 and d <= 30,
            # How many values of a surprising row are each hidden in turn. Each costs as much as to score the row.
            suspects=SUSPECTS if d <= 50 else int(d <= 1000),
            # For the paper's densities: whether a coarser rule sifts the pairs, which takes off half the time. With
            # fewer variables it saves nothing, and with more rows weak edges lie too close together.
            coarse_tiles=d >= 300 and size.train_rows <= 1000 and not cross,
            bin_kernel_sums=bins_kernel_sums(size.train_rows),
        )

    def to_record(self) -> dict[str, Any]:
        return asdict(self)


def bins_kernel_sums(train_rows: int) -> bool:
    """From this many rows, a grid is quicker than the sums themselves."""
    return train_rows > 2048


def default_resamples(rows: int, variables: int) -> int:
    """For the command and the workflow, where the user gave no number. Large tables get fewer, and short ones none."""
    if rows < 20:
        return 0
    return 20 if variables <= 500 and rows * variables <= 500_000 else 5
