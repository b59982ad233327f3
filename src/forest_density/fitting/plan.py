"""The `Plan` holds every choice that depends on a table's size. It is made once, logged, and recorded in run.json.

A choice here trades time or memory. Each is tested on both of its sides, in `tests/fitting/test_plan.py`.
"""

from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from forest_density.columns.groups import FOLDS
from forest_density.densities.pairs.mixture_fit import PairOptions
from forest_density.densities.residual.copula_fit import CopulaPlan
from forest_density.densities.residual.fit import ResidualPlan
from forest_density.support.memory import LEAST_DENSE_ROWS, dense_count_rows
from forest_density.support.settings import Settings

# Candidates for each variable. Held-out MI is harder to foresee, and a bound on tree size can use up the best.
PARTNERS = {"prune": 12, "heldout": 40, "restricted": 80}
SMALL_TABLE = 2**17  # values, for which one round of the Student copula takes about 0.1 s
LARGE_TABLE = 2**24  # values: 128 MB a copy in double precision
EXACT_COMPONENTS_UP_TO = 600  # rows or variables, whichever is fewer; a decomposition then takes 0.1 s
SUSPECTS = 3
FAINT_EDGE_NATS = 3.0  # a quarter of what a further parent must show among thousands of variables
DEPTH_STEPS = 1 / 32, 1 / 8  # the finest and the coarsest, whose errors are 1% and 4%
MOST_RANKED_PAIRS = 6_000_000  # those of 3464 variables; their tests take about 2 GB
LEAST_RESIDUAL_ROWS = 20  # four in each fold


class Size(NamedTuple):
    """What a plan looks at."""

    rows: int
    train_rows: int  # those that the paper's MI is estimated from: fewer than all, if selection holds some out
    variables: int
    sources: int  # every edge has one of this many first variables
    questions: int = 0  # the further columns that categories take in the residual law
    counts: bool = False
    depth_error: float = 0.0  # of a typical cell's log depth
    strata: int = 1
    gaps: bool = False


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
    pair_laws: PairOptions
    forest_chances: str
    kept_activities: int
    dense_rows: int
    residual: ResidualPlan | None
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
            pair_laws=PairOptions(
                binned=size.counts,  # whether they are fitted to tables of codes, and not row by row
                # The chance that a Gaussian edge goes on to EM. With few rows, a missed departure costs most.
                departure_level=0.5 if n <= 128 else 0.01,
                merge_points=n >= 2500,  # whether EM takes near points as one, which halves its time at 10,000 rows
                pool_priors=pool_priors,
            ),
            # How the ranking's chances in a random forest are found. Each way takes about a second at its limit.
            forest_chances="eliminated" if d < 600 else "inverted" if d < 3500 else "probed",
            # How many of the largest modules have their activity in activity.csv, which then takes seconds to write.
            kept_activities=max(2**21 // n, 5),
            # The first rows, which are made dense for the residual law. If they are not all, the fitted rows are
            # scored and explained by the forest alone: that law would cost more on every value than the whole fit.
            dense_rows=dense_rows,
            residual=_residual_plan(size, dense_rows) if settings.residual else None,
            # How many values of a surprising row are each left out in turn, under the whole model. A wide table needs
            # that only for what no closed form covers: all of them under clusters, and one under further parents.
            suspects=SUSPECTS if d <= 50 else 0,
            # For the paper's densities: whether a coarser rule sifts the pairs, which takes off half the time. With
            # fewer variables it saves nothing, and with more rows weak edges lie too close together.
            coarse_tiles=d >= 300 and size.train_rows <= 1000 and not cross,
            bin_kernel_sums=bins_kernel_sums(size.train_rows),
        )

    def to_record(self) -> dict[str, Any]:
        return {field.name: _as_json(getattr(self, field.name)) for field in fields(self)}


def _as_json(value: Any) -> Any:
    is_group = isinstance(value, ResidualPlan | CopulaPlan | PairOptions)
    return {key: _as_json(each) for key, each in value._asdict().items()} if is_group else value


def _residual_plan(size: Size, rows: int) -> ResidualPlan | None:
    """For the first `rows`. Too few of them cannot be cross-validated."""

    d, columns = size.variables, size.variables + size.questions
    if d < 2 or rows < LEAST_RESIDUAL_ROWS:
        return None
    fitted_rows, gaps = min(rows, max(LARGE_TABLE // d, LEAST_DENSE_ROWS)), size.gaps or size.questions > 0
    values = fitted_rows * columns
    return ResidualPlan(
        rows=fitted_rows,
        copula=CopulaPlan(
            folds=FOLDS if values <= SMALL_TABLE else 3,  # a larger table's choices are clear sooner
            # A second round gives far rows less weight, which matters if the rows are few. More settle the gaps.
            rounds=(2 if fitted_rows < 1000 else 1) + gaps * (2 if values <= SMALL_TABLE else 1),
            exact_components=min(fitted_rows, columns) <= EXACT_COMPONENTS_UP_TO,
            dtype="float64" if values <= SMALL_TABLE else "float32",
        ),
        # Trying all the earlier variables as parents takes about three seconds at this limit.
        partners=None if d * d * max(fitted_rows, 2000) <= 2.5e9 else PARTNERS["prune"],
        pilot_variables=32,  # enough to know their gain to a half, where one variable in six has any
        cluster_steps=2e7,  # a few seconds for the whole mixture
        binned_parents=size.counts,  # as their pair laws are; rows then share their residuals
        # Where the forest saw many more rows, it tells which variables are too faintly linked for these to show more.
        least_edge_nats=FAINT_EDGE_NATS if rows < size.rows else 0.0,
    )


def bins_kernel_sums(train_rows: int) -> bool:
    """From this many rows, a grid is quicker than the sums themselves."""
    return train_rows > 2048


def default_resamples(rows: int, variables: int) -> int:
    """For the command and the workflow, where the user gave no number. Large tables get fewer, and short ones none."""
    if rows < 20:
        return 0
    return 20 if variables <= 500 and rows * variables <= 500_000 else 5
