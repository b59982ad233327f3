"""Draws from the forest's posterior, with random numbers that all rows share. It reads the messages' own tables."""

from typing import Any

import numpy as np

from forest_density.densities.message_passing import MessagePassing, _exponentials, _pick_points


def informed_draws(messages: MessagePassing, uniforms: np.ndarray) -> dict[int, np.ndarray]:
    """For each node, scores (rows in which it is informed, draws) from the posterior. `uniforms` (any number,
    draws) has a row for each node in turn, which serves all the rows of the batch."""
    draws = {}
    points: dict[int, Any] = {}
    for node in (node for node in messages.forest.order if messages.informed[node].any()):
        parent, rows = messages.forest.parents[node], np.flatnonzero(messages.informed[node])
        below, _ = _exponentials(messages._below[node][messages._among_unknown(node, messages.informed[node])])
        positions, shares = np.empty((len(rows), uniforms.shape[1])), uniforms[node % len(uniforms)]
        if (alone := ~messages.unknown[parent, rows]).any():
            chances = messages._chances(node, messages.intervals[parent, rows[alone]]) * below[alone]
            positions[alone] = _quantile_positions(chances, np.arange(len(chances))[:, None], shares)
        for at in np.flatnonzero(~alone):
            above, which = np.unique(points[parent][messages.informed[parent, : rows[at]].sum()], return_inverse=True)
            chances = messages._chances_after(node, rows[at], above) * below[at]
            positions[at] = _quantile_positions(chances, which, shares)
        points[node], draws[node] = positions.astype(int), messages._scores(node, rows, positions)
    return draws


def _quantile_positions(weights: np.ndarray, which: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
    """As `_pick_points`, plus how far into its stretch each uniform number falls."""
    chances = weights / weights.sum(axis=1, keepdims=True)
    points = _pick_points(chances, which, uniforms)
    beyond = (chances.cumsum(axis=1)[which, points] - uniforms) / np.maximum(chances[which, points], 1e-15)
    return points + np.clip(1 - beyond, 0, 1 - 1e-9)
