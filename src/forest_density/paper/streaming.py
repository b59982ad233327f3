"""The maximum spanning forest of the MI matrix, without ever holding the matrix.

Tiles stream past a filter that keeps only the pairs that could still enter the forest, given how far
a tile's value can be from the final one. Those contenders are then recomputed pair by pair, so the
weights do not depend on the tiles, the threads, the shards or the back end.
"""

import numpy as np

from forest_density.graphs.edges import Edges
from forest_density.graphs.spanning import Bottlenecks, spanning_forest
from forest_density.paper.driver import map_tiles
from forest_density.paper.estimates import FLOAT32_MASS, Estimate
from forest_density.paper.panels import Backend, Panel
from forest_density.paper.quadrature import Resolution
from forest_density.support.logs import log
from forest_density.support.steps import EVERYTHING, Shard

ROUNDING_ERROR = 1e-5  # between two float32 evaluations of the same rule
MAX_CONTENDERS = 2_000_000  # that wait in memory


class _TooCoarse(Exception):
    pass


def heaviest_forest(
    estimate: Estimate, backend: Backend, shard: Shard = EVERYTHING, coarse: Resolution | None = None
) -> Edges:
    """The spanning forest of the shard's pairs. The tiles can use a `coarse` rule."""
    inflation = float(np.clip(estimate.grid_mass.max() ** 2, 1, FLOAT32_MASS))
    if coarse is not None:
        try:
            stream = _Stream(estimate, coarse.error * inflation, checked=True)
            return stream.run(backend, estimate.panel(coarse), shard)
        except _TooCoarse:
            log.info("The coarse rule was off by more than its margin; computing every pair finely.")
    return _Stream(estimate, ROUNDING_ERROR * inflation, checked=False).run(backend, estimate.fine, shard)


class _Stream:
    def __init__(self, estimate: Estimate, error: float, checked: bool) -> None:
        self._estimate, self._error, self._checked = estimate, error, checked
        self._bottlenecks = Bottlenecks(Edges.join([]), estimate.size)

    def run(self, backend: Backend, whole: Panel, shard: Shard) -> Edges:
        kept, waiting = [Edges.join([])], 0
        for edges in map_tiles(self._estimate, backend, whole, shard, self._sift):
            kept.append(edges)
            waiting += len(edges.weights)
            if waiting > len(kept[0].weights) + whole.size:
                kept, waiting = [self._tighten(Edges.join(kept))], 0
                if len(kept[0].weights) > MAX_CONTENDERS:
                    kept = [self._settle(kept[0])]
        return self._settle(self._tighten(Edges.join(kept)))

    def _sift(self, edges: Edges) -> Edges:
        # Workers may see older bottlenecks. Those are lower, so they only let more pairs through.
        return edges.take(edges.weights + 2 * self._error >= self._bottlenecks.between(edges.pairs))

    def _tighten(self, edges: Edges) -> Edges:
        self._bottlenecks = Bottlenecks(edges, self._estimate.size)
        return self._sift(edges)

    def _settle(self, contenders: Edges) -> Edges:
        final = Edges(contenders.pairs, self._estimate.pairs(contenders.pairs))
        if self._checked and np.abs(final.weights - contenders.weights).max(initial=0) > self._error:
            raise _TooCoarse
        return spanning_forest(final, self._estimate.size)
