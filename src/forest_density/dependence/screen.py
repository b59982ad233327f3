"""The screen, which finds each variable's best partners among all the pairs of a wide table.

A tile of pairs takes one matrix product for each pair of features (a, b) with a + b below their number, counted from
0. A pair scores the square of its straight correlation, and the other squares as far as their sum is beyond chance. On
a tall table those others are taken over the first rows only.
"""

from importlib import import_module
from typing import Any

import numpy as np

from forest_density.dependence.pairs import Dependence
from forest_density.dependence.sparse_products import CodedFeatures, sparse_products
from forest_density.graphs.edges import Edges
from forest_density.graphs.shortlist import Shortlist, tile_forest
from forest_density.margins.scores.codes import GAP
from forest_density.support.parallel import batches, thread_map
from forest_density.support.steps import EVERYTHING, Shard
from forest_density.tables.arrays import LEAST_SHARED_ROWS

FEATURES = 4  # of each variable; a fifth changed no edge
# Beyond their mean, that are taken off the curved squares; more if those have fewer rows than the straight one.
CHANCE_DEVIATIONS = 2.0, 5.0
TILE_SIDE, TALL_TILE_SIDE = 320, 1024  # variables. They are fixed, so that no rounding depends on threads or shards.
CHUNK_ROWS = 2048
STORED_COUNT_COST = 3.5  # of the sparse product, in rows of a dense one; measured on generated atlases


class Screen:
    """Of the pairs that have one of the first `sources`. It scores any dependence, with curves sought in the first
    `curved_rows`; or, if `rising`, the plain correlation in those rows."""

    def __init__(
        self, table: Dependence, sources: int, curved_rows: int, *, rising: bool = False, gpu: bool = False
    ) -> None:
        self._table, self._sources, self._rising = table, sources, rising
        self._curved_rows = min(curved_rows, table.scores.rows)
        self._xp: Any = import_module("cupy") if gpu else np
        self._codes = codes = table.scores.codes
        self._by_code = table.features.leading(
            table.scores, 1 if rising else min(FEATURES, table.features.widths.max(initial=1))
        )
        stored = np.diff(codes.entry_map.offsets)
        self._is_sparse = not gpu and 2 * len(codes.stratum_rows) + STORED_COUNT_COST * stored.mean() < codes.rows
        # A sparse tile takes the time of its sparser side, so like variables go together.
        self._order = np.lexsort((stored * self._is_sparse, np.arange(len(stored)) >= sources)).astype(np.int32)

    def shortlist(self, partners: int, shard: Shard = EVERYTHING) -> Edges:
        """Each variable's best `partners` among the shard's tiles, and unless `rising` their spanning forest."""
        size, sources = len(self._order), self._sources
        side = TALL_TILE_SIDE if self._is_sparse or self._curved_rows < self._codes.rows else TILE_SIDE
        firsts = batches(sources, side)
        runs = firsts + [slice(sources + run.start, sources + run.stop) for run in batches(size - sources, side)]
        # The diagonal comes first, which gives every variable some partners to measure later ones against.
        tiles = [
            (rows, runs[at + gap]) for gap in range(len(runs)) for at, rows in enumerate(firsts[: len(runs) - gap])
        ]
        shortlist = Shortlist(size, partners)

        def sift(tile: tuple[slice, slice]) -> tuple[Edges, Edges]:
            left, right = (self._order[run] for run in tile)
            values = self.tile(left, right)
            if tile[0] == tile[1]:
                values[np.tri(len(values), dtype=bool)] = -np.inf

            def edges_at(rows: np.ndarray, columns: np.ndarray) -> Edges:
                return Edges(
                    np.sort(np.column_stack([left[rows], right[columns]]), axis=1), values[rows, columns].astype(float)
                )

            # A worker may see older floors. Those are lower, so they only let more pairs through.
            floors = np.minimum.outer(*(shortlist.floors[ends].astype(np.float32) for ends in (left, right)))
            forest = Edges.join([]) if self._rising else edges_at(*tile_forest(values).pairs.T)
            return edges_at(*np.nonzero((values >= floors) & (values > -np.inf))), forest

        for parts in thread_map(sift, shard.of(tiles), self._table.n_jobs, "Screening"):
            shortlist.offer(*parts)
        return shortlist.edges()

    def tile(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """The scores (left, right), in float32. A pair that shares too few rows has minus infinity."""
        try:
            return self._tile(self._xp, left, right)
        except MemoryError:  # of the device, which another process may have filled
            return self._tile(np, left, right)

    def _tile(self, xp: Any, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        correlations, shared = self._correlations(xp, self._by_code, left, right, self._curved_rows)
        values = correlations[0]
        if not self._rising:
            terms = len(correlations) - 1
            curved = xp.square(correlations[1:], out=correlations[1:]).sum(axis=0)
            is_tall = self._curved_rows < self._codes.rows
            curved -= (terms + CHANCE_DEVIATIONS[is_tall] * (2 * terms) ** 0.5) / shared
            if is_tall:
                (values,), shared = self._correlations(xp, self._by_code[:1], left, right, self._codes.rows)
            values = values**2 - 1 / shared + xp.maximum(curved, 0)
        values = xp.where(shared < LEAST_SHARED_ROWS, np.float32(-np.inf), values)
        return values if xp is np else xp.asnumpy(values)

    def _correlations(
        self, xp: Any, by_code: np.ndarray, left: np.ndarray, right: np.ndarray, rows: int
    ) -> tuple[Any, Any]:
        """Shape (pairs of features, left, right); and how many of the first `rows` each pair shares."""
        products, shared = self._products(xp, by_code, left, right, rows), xp.asarray(np.float32(rows))
        if (self._codes.present[np.append(left, right)] < self._codes.rows).any():
            presence = (self._codes.kinds != GAP).astype(np.float32)[None]
            shared = xp.maximum(self._products(xp, presence, left, right, rows)[0], 1)
        products /= shared
        return products, shared

    def _products(self, xp: Any, by_code: np.ndarray, left: np.ndarray, right: np.ndarray, rows: int) -> Any:
        if self._is_sparse:
            return sparse_products(
                CodedFeatures(self._codes, by_code, left), CodedFeatures(self._codes, by_code, right), rows
            )
        pairs = [(a, b) for b in range(len(by_code)) for a in range(len(by_code) - b)]
        sums = xp.zeros((len(pairs), len(left), len(right)), np.float32)
        for some in batches(rows, CHUNK_ROWS):
            of_left, of_right = (xp.asarray(self._codes.look_up(by_code, ends, some)) for ends in (left, right))
            for at, (a, b) in enumerate(pairs):
                sums[at] += of_left[a] @ of_right[b].T
        return sums
