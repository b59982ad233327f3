"""Warnings about a table as a whole: its rows are too few, or it hides what links its variables."""

import numpy as np

from forest_density.columns.depth import where_counts_are
from forest_density.columns.groups import alike_in_groups
from forest_density.columns.sizes import warn_about_sizes
from forest_density.fitting.link_search import Doubt, LinkSearch
from forest_density.fitting.training import Training
from forest_density.graphs.edges import positions_in
from forest_density.information.conditional.search import USUAL_Q
from forest_density.margins.scores.table import ScoreTable
from forest_density.support.errors import warn
from forest_density.tables.sparse import numbers_of

SURVEYED_VARIABLES = 100
HARDEST_CORRELATION = 0.9  # a table is too short if even the first edge needs more
LEAST_SEARCHED_PAIRS = 45  # ten variables
# Hidden structure is worth a warning if it puts this many of the forest's edges in doubt, and this share of them...
LEAST_IN_DOUBT, LEAST_SHARE_IN_DOUBT = 3, 0.25
LEAST_EXPLAINED = 0.3  # ...and explains this share of their evidence. A weak edge is lost to any small allowance.
WHOLE_GENOME = 2000  # genes; with fewer, a table has probably been cut from a larger one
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


def warn_about_hidden_structure(training: Training, search: LinkSearch, forest: np.ndarray) -> None:
    def is_much(doubt: Doubt) -> bool:
        return doubt.edges >= max(LEAST_IN_DOUBT, LEAST_SHARE_IN_DOUBT * len(forest)) and doubt.share > LEAST_EXPLAINED

    doubt = search.doubt()
    in_doubt = f"About {doubt.edges:,}"
    if is_much(doubt) and training.plan.confirm_hidden_structure and (links := search.get()).tested is not None:
        doubt = search.doubt()
        in_doubt = f"So {(links.tested.q_direct[positions_in(forest, links.pairs)] > USUAL_Q).sum():,}"
    if not is_much(doubt):
        return warn_about_sizes(numbers_of(training.given), training.schema.numbers.transform, training.count_layer)

    factors, inflation = doubt.guards.factors.size, max(doubt.guards.inflations)
    causes, advice = [], ["If it is a batch, a plate or a cell type, name that in covariates."]
    if factors:
        causes.append(f"{factors} hidden factor{'s' * (factors > 1)}")
        advice += _advice_on_sizes(training)
    if inflation >= ALIKE_INFLATION or not factors:
        causes.append(f"rows that are alike ({inflation:.1f} are worth one)")
        advice.append("If the rows repeat, as replicates do, name the subjects in groups.")
        advice.append("Neighbouring rows are alike in a time series: take differences, or transform 'log_returns'.")
    warn(
        f"The table has hidden structure, as most expression data do: {' and '.join(causes)}. That explains "
        f"{doubt.share:.0%} of the evidence for the forest. {in_doubt} of its {len(forest):,} edges are in doubt; the "
        f"direct links allow for it. {' '.join(advice)}"
    )


def _advice_on_sizes(training: Training) -> list[str]:
    """A factor may be a row's size, if no value is negative; and a depth, if the values could come from counts."""
    numbers, advice = training.schema.numbers, []
    if numbers.depth_models and len(numbers.reference) < WHOLE_GENOME:
        return [
            f"The depth comes from only {len(numbers.reference):,} columns, so a programme among them can move it. If "
            "they are a panel, give the whole table and name the panel in variables. If some have another depth, or "
            "none, set libraries."
        ]
    if numbers.transform not in (None, "log", "log1p") or not numbers.names or (numbers["least_seen"] < 0).any():
        return []
    if numbers["whole"].all() or (numbers["least_seen"] == 0).any() or numbers.transform == "log1p":
        advice.append("For counts of unequal depth, even log-normalised ones, use raw counts and transform 'counts'.")
    if training.count_layer is not None:
        advice.append(where_counts_are(training.count_layer))
    return [*advice, "If the rows have a constant sum, or were loaded unequally, use transform 'log_ratio'."]
