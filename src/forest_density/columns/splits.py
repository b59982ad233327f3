"""Seeded splits of rows."""

from typing import NamedTuple

import numpy as np

from forest_density.columns.groups import between_groups, shuffled_rows
from forest_density.support.errors import InputError

ONE_SAMPLE_ADVICE = "If each of your files holds one sample, name their folder: it is read as one table."


class Split(NamedTuple):
    """Rows to fit on, to select on, and to score on."""

    train: np.ndarray
    heldout: np.ndarray
    test: np.ndarray


def split_rows(
    n: int, seed: int, heldout_fraction: float = 0.5, test_rows: int = 0, groups: np.ndarray | None = None
) -> Split:
    """Row indices. `heldout_fraction` is a share of the rows that are not test rows. No group is split."""
    rest = n - test_rows
    if rest < 3:
        raise InputError(
            f"{n} sample(s) are too few: fitting and selecting need 3"
            + (f", beside the {test_rows} test rows." if test_rows else ".")
            + (f" {ONE_SAMPLE_ADVICE}" if n == 1 else " Add rows, or check the table's orientation.")
        )
    heldout = min(max(int(rest * heldout_fraction), 1), rest - 2)
    order, cuts = shuffled_rows(n, groups, np.random.default_rng(seed)), np.array([rest - heldout, rest])
    if groups is not None:  # each part gets at least one group
        starts, (first, second) = 1 + np.flatnonzero(np.diff(groups[order])), between_groups(cuts, groups[order])
        if len(starts) < (2 if test_rows else 1):
            raise InputError(f"{len(starts) + 1} group(s) are too few to split. Add groups, or set test_fraction to 0.")
        second = np.clip(second, starts[1], starts[-1]) if test_rows else n
        cuts = np.array([np.clip(first, starts[0], starts[starts < second][-1]), second])
    return Split(*np.split(order, cuts))
