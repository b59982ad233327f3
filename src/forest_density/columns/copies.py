"""Warnings, by name, about columns that are constant, or repeat another."""

from collections.abc import Sequence

import numpy as np

from forest_density.columns.summaries import varies
from forest_density.support.errors import listing, warn

LEAST_VALUES = 4  # with fewer, two columns are copies by chance
SURVEYED_VALUES = 2**22  # of a larger table, evenly spaced rows are enough to show copies


def warn_about_constants(labels: Sequence[str]) -> None:
    if labels:
        warn(f"Constant in the training rows, so left as isolated nodes: {listing(labels)}.")


def warn_about_copies(values: np.ndarray, labels: Sequence[str]) -> None:
    values = values[:: 1 + values.size // SURVEYED_VALUES]
    enough = (~np.isnan(values)).sum(axis=0) >= LEAST_VALUES
    varying = np.flatnonzero(varies(values) & enough & ~np.isinf(values).any(axis=0))
    pairs = varying[_linear_copies(values[:, varying])] if len(varying) else ()
    if copies := [f"{labels[b]} = {labels[a]}" for a, b in pairs]:
        warn(f"Columns that repeat another, up to scale and shift: {listing(copies)}. Consider dropping them.")


def _linear_copies(values: np.ndarray) -> np.ndarray:
    """Found by sorting a random projection, so without comparing all pairs."""
    units = np.where(np.isnan(values), 0, values - np.nanmean(values, axis=0))
    units /= np.abs(units).max(axis=0)
    keys = np.abs(np.einsum("s,sv->v", np.random.default_rng(0).standard_normal(len(units)), units))
    order = np.argsort(keys, kind="stable")
    close = np.flatnonzero(np.diff(keys[order]) < 1e-7)
    candidates = sorted((min(pair), max(pair)) for pair in zip(order[close], order[close + 1], strict=True))
    copies = [(a, b) for a, b in candidates if min(np.abs(units[:, a] - s * units[:, b]).max() for s in (1, -1)) < 1e-8]
    return np.array(copies, dtype=int).reshape(-1, 2)
