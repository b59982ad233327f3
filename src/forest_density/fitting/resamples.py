"""Confidence: how often a link is found again in a random subset of the rows. The margins are the whole fit's."""

from collections.abc import Iterable, Iterator

import numpy as np

from forest_density.columns.groups import LEAST_GROUPS, shuffled_rows
from forest_density.graphs.edges import positions_in
from forest_density.support.progress import progress
from forest_density.support.settings import Settings

# A resample has as many rows as a bootstrap sample has distinct ones. Repeated rows would pass for evidence.
RESAMPLED_SHARE = 0.632


def some_rows(count: int, groups: np.ndarray | None, rng: np.random.Generator) -> np.ndarray:
    """Those of one resample, which takes whole groups."""
    order = shuffled_rows(count, groups, rng)
    ends = np.arange(1, count + 1) if groups is None else np.append(1 + np.flatnonzero(np.diff(groups[order])), count)
    return order[: ends[min(max(LEAST_GROUPS, round(RESAMPLED_SHARE * len(ends))), len(ends)) - 1]]


def resampled_rows(count: int, groups: np.ndarray | None, settings: Settings) -> Iterator[np.ndarray]:
    rng = np.random.default_rng(settings.random_state)
    return (np.sort(some_rows(count, groups, rng)) for _ in progress(range(settings.n_resamples), "Confidence"))


def shares_among(edges: np.ndarray, forests: Iterable[np.ndarray]) -> np.ndarray:
    """For each edge, the share of the `forests` that have it too."""
    return np.mean([positions_in(edges, forest) >= 0 for forest in forests], axis=0)
