"""Seeded splits of rows."""

from typing import NamedTuple

import numpy as np

from forest_density.support.errors import InputError


class Split(NamedTuple):
    """Rows to fit on, to select on, and to score on."""

    train: np.ndarray
    heldout: np.ndarray
    test: np.ndarray


def split_rows(n: int, seed: int, heldout_fraction: float = 0.5, test_rows: int = 0) -> Split:
    """Row indices. `heldout_fraction` is a share of the rows that are not test rows."""
    rest = n - test_rows
    if rest < 3:
        raise InputError(
            f"{n} sample(s) are too few: fitting and selecting need 3"
            + (f", beside the {test_rows} test rows." if test_rows else ".")
            + " Add rows, or check the table's orientation."
        )
    heldout = min(max(int(rest * heldout_fraction), 1), rest - 2)
    return Split(*np.split(np.random.default_rng(seed).permutation(n), [rest - heldout, rest]))
