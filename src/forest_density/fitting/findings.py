"""Warnings about a table as a whole: its rows are too few, or it hides what links its variables."""

import numpy as np

from forest_density.dependence.factors import Hidden
from forest_density.fitting.training import Training
from forest_density.support.errors import warn

HARDEST_CORRELATION = 0.9  # a table is too short if even the first edge needs more
LEAST_SEARCHED_PAIRS = 45  # ten variables
WHOLE_GENOME = 2000  # genes; with fewer, a table has probably been cut from a larger one
ALIKE_INFLATION = 1.5  # from which rows that are alike are named too
_ON_LOGS = " Logs do not cure counts of unequal depth, as transform 'counts' does, nor loading, as 'log_ratio' does."


def warn_about_few_rows(training: Training, alike: np.ndarray) -> None:
    """`alike` is as in `Sampling`."""
    groups, d, n = training.groups, training.plan.variables, training.plan.rows
    worth = n / (1 + np.median(alike) ** 2)
    needed = np.sqrt(-np.expm1(-2 * np.log1p(training.plan.pairs) / max(worth - 3, 0.1)))
    if needed > HARDEST_CORRELATION and training.plan.pairs >= LEAST_SEARCHED_PAIRS:
        units = (
            f"{n} rows" if groups is None else f"{len(np.unique(groups))} groups, worth {worth:.0f} independent rows,"
        )
        warn(
            f"{units} are too few for {d:,} variables: only a correlation above {min(needed, 0.99):.2f} could be told "
            "from chance. Add samples, or keep fewer variables."
        )


def warn_about_hidden_structure(training: Training, hidden: Hidden) -> None:
    factors, numbers = hidden.factors, training.schema.numbers
    causes = [f"{factors} hidden factor{'s' * (factors > 1)}"] if factors else []
    if hidden.has_correlated_rows and hidden.inflation >= ALIKE_INFLATION:
        causes.append(f"correlated rows ({hidden.inflation:.1f} are worth one)")
    if not causes:
        return
    panel = (
        f" The depth comes from only {len(numbers.reference):,} columns, so a programme among them can move it. If "
        "they are a panel, give the whole table and name the panel in variables. If some have another depth, set "
        "libraries."
    )
    warn(
        f"The table has hidden structure, as most expression data do: {' and '.join(causes)}. The direct links allow "
        "for it; the forest and the modules show it. A cause that you know can be named: a batch in covariates, or "
        "subjects in groups."
        + _ON_LOGS * (factors > 0 and numbers.transform in ("log", "log1p"))
        + panel * (factors > 0 and 0 < len(numbers.reference) < WHOLE_GENOME)
    )
