"""The tiled driver: cuts the triangle of pairs into shards and tiles, and feeds a back end."""

from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

from forest_density.graphs.edges import Edges
from forest_density.paper.estimates import Estimate
from forest_density.paper.panels import Backend, Panel
from forest_density.support.parallel import thread_map
from forest_density.support.steps import EVERYTHING, Shard

Result = TypeVar("Result")


def variables_of(shard: Shard, whole: Panel, sources: int | None = None) -> tuple[int, int]:
    """The shard pairs each variable of this range with all later ones, however it then tiles them. With `sources`, all
    the ranges together cover only that many variables."""
    work = (np.diff(whole.starts) * (whole.starts[-1] - whole.starts[1:]))[:sources]
    middles = (np.cumsum(work) - work / 2) / max(work.sum(), 1)
    owners = np.minimum(middles * shard.parts, shard.parts - 1).astype(int)
    first, last = np.searchsorted(owners, [shard.number, shard.number + 1])
    return int(first), int(last)


def map_tiles(
    estimate: Estimate, backend: Backend, whole: Panel, shard: Shard, digest: Callable[[Edges], Result]
) -> Iterator[Result]:
    """Digest every pair of the shard once, a tile at a time, in a fixed order."""
    first, last = variables_of(shard, estimate.fine, estimate.sources)
    nodes = backend.panel_nodes(whole)
    sources = whole.runs(first, last, nodes)
    runs = sources + whole.runs(last, whole.size, nodes)
    tiles = [(rows, columns) for index, rows in enumerate(sources) for columns in runs[index:]]

    def compute(tile: tuple[slice, slice]) -> Result:
        values = estimate.tile(backend, whole, *tile).ravel()
        pairs = np.empty((tile[0].stop - tile[0].start, tile[1].stop - tile[1].start, 2), dtype=np.int32)
        pairs[..., 0], pairs[..., 1] = np.ogrid[tile]
        edges = Edges(pairs.reshape(-1, 2), values)
        return digest(edges.take(edges.pairs[:, 0] < edges.pairs[:, 1]) if tile[0] == tile[1] else edges)

    return thread_map(compute, tiles, estimate.n_jobs, "Mutual information")


def all_pairs(estimate: Estimate, backend: Backend, shard: Shard = EVERYTHING) -> Edges:
    return Edges.join(map_tiles(estimate, backend, estimate.fine, shard, lambda edges: edges))
