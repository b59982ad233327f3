"""Noticing rows that are too few, or not independent. Chance then passes for evidence."""

from collections.abc import Callable

import numpy as np

from forest_density.fitting.training import Training
from forest_density.margins.scores.intervals import Intervals
from forest_density.support.errors import warn
from forest_density.tables.groups import alike_in_groups

SURVEYED_VARIABLES = 100
SURVEYED_ROWS = 5000
PROBES = 200  # rows whose nearest neighbours are looked at
LEAST_VARIABLES = 8  # with fewer, rows are near each other by chance
LEAST_DISTINCT = 10  # values, for a variable to tell rows apart
LARGEST_GROUP = 12  # that a jump in the distances can show
JUMP = 2.0  # in squared distance, from a typical row's last near copy to its next neighbour
LEAST_SERIES = 20  # rows
# Two variables with this autocorrelation have a quarter more variance in their correlation than independent rows give.
LEAST_AUTOCORRELATION = 0.33
LONG_LAG_RANGE = 3, 10  # rows. Within so few, the level of a table that is merely sorted hardly changes.
HARDEST_CORRELATION = 0.9  # a table is too short if even the first edge needs more
LEAST_SEARCHED_PAIRS = 45  # ten variables


def warn_about_rows(training: Training, intervals_of: Callable[[np.ndarray], Intervals]) -> None:
    """`intervals_of` gives the intervals of some of the variables. At most one warning is given."""
    groups, d, n = training.groups, training.plan.variables, training.plan.rows
    some, worth = np.arange(0, d, 1 + d // SURVEYED_VARIABLES), float(n)
    if groups is not None:
        worth /= 1 + np.median(alike_in_groups(intervals_of(some).means(), groups)) ** 2
    needed = np.sqrt(-np.expm1(-2 * np.log1p(training.plan.pairs) / max(worth - 3, 0.1)))
    if needed > HARDEST_CORRELATION and training.plan.pairs >= LEAST_SEARCHED_PAIRS:
        units = (
            f"{n} rows" if groups is None else f"{len(np.unique(groups))} groups, worth {worth:.0f} independent rows,"
        )
        warn(
            f"{units} are too few for {d:,} variables: only a correlation above {min(needed, 0.99):.2f} could be told "
            "from chance. Add samples, or keep fewer variables."
        )
    elif groups is None and n >= LEAST_SERIES:
        scores = intervals_of(some)[:, np.argsort(training.row_order)[:SURVEYED_ROWS]].means()
        scores = np.where(np.isnan(scores), 0, scores)
        if (size := size_of_replicates(scores)) > 1:
            warn(
                f"The rows repeat: a typical one is among {size} near copies, as replicates are. That gives false "
                "edges. Name the column that tells the subjects apart in groups."
            )
        elif autocorrelation(scores) > LEAST_AUTOCORRELATION + n**-0.5:
            warn(
                "Neighbouring rows are alike, as in a time series or repeated measures. That gives false edges. Take "
                "differences (for prices, transform 'log_returns'), or name a column of subjects or of long runs of "
                "rows in groups."
            )


def size_of_replicates(scores: np.ndarray) -> int:
    """The number of rows before a jump in the distances to a typical row's neighbours; one if there is none."""
    scores = scores[(np.diff(np.sort(scores, axis=1), axis=1) > 0).sum(axis=1) >= LEAST_DISTINCT]
    if len(scores) < LEAST_VARIABLES:
        return 1
    n, squares = scores.shape[1], (scores**2).sum(axis=0)
    probes, count = np.arange(0, n, 1 + n // PROBES), min(LARGEST_GROUP + 1, n // 4)
    distances = np.maximum(squares[probes, None] + squares - 2 * scores[:, probes].T @ scores, 0)
    nearest = np.sort(np.partition(distances, count, axis=1)[:, : count + 1], axis=1)[:, 1:] + 1e-6 * len(scores)
    # Rows that fill a space evenly have log jumps that fall off as 1 / k, whatever its dimension.
    jumps = np.median(np.diff(np.log(nearest), axis=1), axis=0)
    steps = np.arange(1, len(jumps) + 1)
    beyond_even = jumps - np.median(jumps * steps) / steps
    return int(beyond_even.argmax()) + 2 if beyond_even.max() > np.log(JUMP) else 1


def autocorrelation(scores: np.ndarray) -> float:
    """That of the typical variable, from how much nearer the next row is than one a little further on. The table may be
    sorted by its smoothest variable, so what that one explains is taken off the others."""
    lag = int(np.clip(scores.shape[1] // 20, *LONG_LAG_RANGE))

    def roughness(values: np.ndarray) -> np.ndarray:
        near, far = (np.abs(values[:, step:] - values[:, :-step]).mean(axis=1) + 1e-9 for step in (1, lag))
        return near / far

    if len(scores) < 2:
        return 0.0
    key = roughness(scores).argmin()
    trends, others = np.linalg.qr(np.vander(scores[key], 4))[0], np.delete(scores, key, axis=0)
    return float(1 - np.median(roughness(others - others @ trends @ trends.T)) ** 2)
