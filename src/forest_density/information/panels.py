"""What a back end is given: runs of variables with their quadrature nodes stacked."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, Protocol

import numpy as np

from forest_density.information.quadrature import gauss_rule
from forest_density.information.sparse_products import CodedFeatures
from forest_density.support.parallel import batches

DENSITY_FLOOR = 1e-12  # inside every logarithm
KERNEL_CUTOFF = 60.0  # squared bandwidths beyond which a kernel is zero, so that no product is subnormal
FEATURE_CHUNK = 2048  # rows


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


class Features(NamedTuple):
    """The first few `functions` of some `variables`, in the first `rows`. They are made a chunk of rows at a time.
    `look_up(functions, variables, rows)` takes slices, and gives an array of that shape in float32. Sparse counts
    also have `coded(functions, variables)`, which a back end may use in its place."""

    look_up: Callable[[int, slice, slice], np.ndarray]
    functions: int
    variables: range
    rows: int
    coded: Callable[[int, slice], CodedFeatures] | None = None

    @property
    def chunks(self) -> list[slice]:
        return batches(self.rows, FEATURE_CHUNK)

    def of(self, chunk: slice) -> np.ndarray:
        return self.look_up(self.functions, slice(self.variables.start, self.variables.stop), chunk)

    def halves(self) -> list["Features"]:
        middle = len(self.variables) // 2
        return [self._replace(variables=half) for half in (self.variables[:middle], self.variables[middle:])]


class Tile(NamedTuple):
    left: Features
    right: Features


class Backend(Protocol):
    """Computes sum(w w q log p) for pairs of variables: p from the first sample, q from the last. Both estimates divide
    by all the rows of their sample; the caller corrects for missing ones."""

    threaded: bool

    def panel_nodes(self, whole: Panel) -> int:
        """How many nodes a side of a tile should have."""

    def joint(self, left: Panel, right: Panel) -> np.ndarray:
        """Shape (left.size, right.size). If `left is right`, only the part above the diagonal counts."""

    def product_sums(self, first: Tile, second: Tile) -> np.ndarray:
        """For the screen: the sum over a + b < k of P_ab * Q_ab, element by element, where P_ab = left[a] @ right[b].T
        of the `first` tile's features, and Q_ab is that of the `second`."""
