"""What a back end is given: runs of variables with their quadrature nodes stacked."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, Protocol

import numpy as np

from forest_density.paper.quadrature import gauss_rule

DENSITY_FLOOR = 1e-12  # inside every logarithm
KERNEL_CUTOFF = 60.0  # squared bandwidths beyond which a kernel is zero, so that no product is subnormal


class Sample(NamedTuple):
    """`points` (d, n) on the unit scale, NaN where missing, and the bivariate `bandwidths` (d,)."""

    points: np.ndarray
    bandwidths: np.ndarray


@dataclass(frozen=True, eq=False)
class Panel:
    """Variable v owns `nodes[starts[v]:starts[v + 1]]`. `samples` is the training sample alone, or that and a held-out
    one for cross MI."""

    nodes: np.ndarray
    weights: np.ndarray
    starts: np.ndarray
    samples: tuple[Sample, ...]

    @classmethod
    def build(cls, samples: tuple[Sample, ...], counts: np.ndarray, grid_size: int) -> "Panel":
        nodes, weights = zip(*(gauss_rule(count, grid_size) for count in counts.tolist()), strict=True)
        starts = np.concatenate([[0], np.cumsum(counts)])
        return cls(np.concatenate(nodes), np.concatenate(weights).astype(np.float32), starts, samples)

    @property
    def size(self) -> int:
        return len(self.starts) - 1

    def part(self, variables: slice) -> "Panel":
        starts = self.starts[variables.start : variables.stop + 1]
        span = slice(starts[0], starts[-1])
        samples = tuple(Sample(points[variables], h[variables]) for points, h in self.samples)
        return Panel(self.nodes[span], self.weights[span], starts - starts[0], samples)

    def runs(self, first: int, last: int, nodes: int) -> list[slice]:
        """Cut the variables first..last-1 into runs of about `nodes` nodes."""
        if first >= last:
            return []
        offsets = self.starts[first:last] - self.starts[first]
        cuts = [first, *(first + 1 + np.flatnonzero(np.diff(offsets // nodes))).tolist(), last]
        return [slice(*ends) for ends in pairwise(cuts)]


class Backend(Protocol):
    """Computes sum(w w q log p) for pairs of variables: p from the first sample, q from the last. Both estimates divide
    by all the rows of their sample; the caller corrects for missing ones."""

    def panel_nodes(self, whole: Panel) -> int:
        """How many nodes a side of a tile should have."""

    def joint(self, left: Panel, right: Panel) -> np.ndarray:
        """Shape (left.size, right.size). If `left is right`, only the part above the diagonal counts."""
