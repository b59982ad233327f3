"""Warnings about a table as a whole: its rows are too few, or it hides what links its variables."""

import numpy as np

from forest_density.columns.depth import where_counts_are
from forest_density.columns.sizes import warn_about_sizes
from forest_density.fitting.links import Doubt, LinkSearch
from forest_density.fitting.training import Training
from forest_density.margins.scores.table import ScoreTable
from forest_density.support.errors import warn
from forest_density.tables.groups import alike_in_groups
from forest_density.tables.sparse import numbers_of

SURVEYED_VARIABLES = 100
HARDEST_CORRELATION = 0.9  # a table is too short if even the first edge needs more
LEAST_SEARCHED_PAIRS = 45  # ten variables
# Hidden structure is worth a warning if it puts this many of the forest's edges in doubt, and this share of them...
LEAST_IN_DOUBT, LEAST_SHARE_IN_DOUBT = 3, 0.25
LEAST_EXPLAINED = 0.3  # ...and explains this share of their evidence. A weak edge is lost to any small allowance.
ALIKE_INFLATION = 1.5  # from which the advice is also for rows that are alike


def warn_about_few_rows(training: Training, scores: ScoreTable) -> None:
    groups, d, n = training.groups, training.plan.variables, training.plan.rows
    some, worth = np.arange(0, d, 1 + d // SURVEYED_VARIABLES), float(n)
    if groups is not None:
        worth /= 1 + np.median(alike_in_groups(scores.intervals(some).means(), groups)) ** 2
    needed = np.sqrt(-np.expm1(-2 * np.log1p(training.plan.pairs) / max(worth - 3, 0.1)))
    if needed > HARDEST_CORRELATION and training.plan.pairs >= LEAST_SEARCHED_PAIRS:
        units = (
            f"{n} rows" if groups is None else f"{len(np.unique(groups))} groups, worth {worth:.0f} independent rows,"
        )
        warn(
            f"{units} are too few for {d:,} variables: only a correlation above {min(needed, 0.99):.2f} could be told "
            "from chance. Add samples, or keep fewer variables."
        )


def warn_about_hidden_structure(training: Training, search: LinkSearch, edges: int) -> None:
    """The forest has so many `edges`."""

    def is_much(doubt: Doubt) -> bool:
        return doubt.edges >= max(LEAST_IN_DOUBT, LEAST_SHARE_IN_DOUBT * edges) and doubt.share > LEAST_EXPLAINED

    if is_much(doubt := search.doubt()) and training.plan.confirm_hidden_structure:
        search.get()
        doubt = search.doubt()
    if not is_much(doubt):
        return warn_about_sizes(numbers_of(training.given), training.schema.numbers.transform, training.count_layer)
    factors, inflation = doubt.guards.factors.size, max(doubt.guards.inflations)
    causes = {
        f"{factors} hidden factor{'s' * (factors > 1)}": factors > 0,
        f"rows that are alike ({inflation:.1f} are worth one)": inflation >= ALIKE_INFLATION or not factors,
    }
    warn(
        f"The table has hidden structure: {' and '.join(cause for cause, found in causes.items() if found)}. That "
        f"explains {doubt.share:.0%} of the evidence for the forest, and puts about {doubt.edges:,} of its {edges:,} "
        "edges in doubt. The direct links allow for it. It may be real, as in most expression data. "
        + " ".join(_likely_settings(training, doubt))
    )


def _likely_settings(training: Training, doubt: Doubt) -> list[str]:
    numbers, advice = training.schema.numbers, ["If it is a batch, a plate or a cell type, name that in covariates."]
    may_be_sizes = numbers.transform in (None, "log", "log1p") and numbers.names and (numbers["least_seen"] >= 0).all()
    if doubt.guards.factors.size and may_be_sizes:
        advice.append(
            "For counts of unequal depth, even log-normalised ones, use the raw counts and transform 'counts'."
        )
        if training.count_layer is not None:
            advice.append(where_counts_are(training.count_layer))
        advice.append("If the rows have a constant sum, or were loaded unequally, use transform 'log_ratio'.")
    if max(doubt.guards.inflations) >= ALIKE_INFLATION or not doubt.guards.factors.size:
        advice.append("If the rows repeat, as replicates do, name the subjects in groups.")
        advice.append(
            "Neighbouring rows are alike in a time series: take differences, or for prices transform 'log_returns'."
        )
    return advice
