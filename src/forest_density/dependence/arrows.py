"""The arrows that data can tell: those of colliders, and those that follow from other arrows (Meek, 1995)."""

from collections import defaultdict
from itertools import combinations

import numpy as np


def implied_arrows(arcs: np.ndarray, settled: np.ndarray, adjacent: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Marks those `arcs` (source, target) of an acyclic network that point the same way in every network with the same
    independences and the arrows that are `settled`.

    `adjacent` has all the pairs that may be linked, and the arcs go to later `positions`.
    """
    neighbours, parents, sure = (defaultdict[int, set[int]](set) for _ in range(3))
    for one, other in adjacent.tolist():
        neighbours[one].add(other)
        neighbours[other].add(one)
    for (source, target), is_settled in zip(arcs.tolist(), settled.tolist(), strict=True):
        parents[target].add(source)
        if is_settled:
            sure[target].add(source)

    def is_implied(source: int, target: int) -> bool:
        in_collider = parents[target] - neighbours[source] - {source}
        would_make_collider = sure[source] - neighbours[target]
        would_make_cycle = any(source in sure[middle] for middle in sure[target])
        beside_collider = any(
            a not in neighbours[b] and not {a, b} <= parents[source]
            for a, b in combinations(sure[target] & neighbours[source], 2)
        )
        return bool(in_collider or would_make_collider or would_make_cycle or beside_collider)

    # Each rule looks only at arrows into the same variable or an earlier one.
    for target in sorted(parents, key=positions.__getitem__):
        while found := {source for source in parents[target] - sure[target] if is_implied(source, target)}:
            sure[target] |= found
    return np.array([source in sure[target] for source, target in arcs.tolist()], bool)
