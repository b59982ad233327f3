"""The GPU back end, on CuPy. Kernel matrices are made on the device and never leave it."""

import math
from importlib import import_module, resources
from typing import Any

import numpy as np

from forest_density.information.cpu import CpuBackend
from forest_density.information.panels import DENSITY_FLOOR, KERNEL_CUTOFF, Features, Panel, Tile
from forest_density.support.errors import InputError
from forest_density.support.parallel import batches

SOURCE = resources.files(__package__).joinpath("kernels.cu").read_text(encoding="utf-8")
THREADS = 256
ROW_CHUNK = 4096
MAX_NODES = 16_384  # keeps every matrix below the 2**31 elements that cuBLAS can index
LEAST_TILE_SIDE = 32  # variables; on a smaller tile of the screen, the CPU is quicker


class GpuBackend:
    threaded = False

    def __init__(self) -> None:
        self._cupy = import_module("cupy")
        # Not `matmul`: that obeys CUPY_TF32, whose ten-bit mantissa would cost three digits.
        self._gemm = import_module("cupy.cublas").gemm
        self._module = self._cupy.RawModule(code=SOURCE)
        self._kept: dict[tuple[Features, int], list[Any]] = {}
        self._kept_bytes = 0
        self._room: int | None = None  # for those

    def _free_bytes(self) -> int:
        return self._cupy.cuda.runtime.memGetInfo()[0] + self._cupy.get_default_memory_pool().free_bytes()

    def _let_go(self) -> None:
        self._cupy.get_default_memory_pool().free_all_blocks()

    def panel_nodes(self, whole: Panel) -> int:
        """The largest side whose products and kernel matrices fill half of the free memory."""
        free = self._free_bytes()
        rows = max(points.shape[1] for points, _ in whole.samples)
        square = 4 * len(whole.samples) + 1  # bytes for each pair of nodes
        linear = 8 * min(rows, ROW_CHUNK) + 16 * rows * whole.size / len(whole.nodes)  # and for each node
        side = (math.sqrt(linear**2 + 2 * square * free) - linear) / (2 * square)
        return int(np.clip(side, 1, MAX_NODES))

    def joint(self, left: Panel, right: Panel) -> np.ndarray:
        try:
            return self._joint(left, right)
        except MemoryError:  # CuPy's OutOfMemoryError: another process took memory since it was measured
            pass  # leave the handler first, so that the traceback lets go of the arrays
        self._let_go()
        if left.size == right.size == 1:
            raise InputError("The GPU has too little free memory for one pair of variables. Use backend='cpu'.")
        if left.size >= right.size:
            return np.vstack([self.joint(half, right) for half in _halves(left)])
        return np.hstack([self.joint(left, half) for half in _halves(right)])

    def product_sums(self, first: Tile, second: Tile) -> np.ndarray:
        """Short of memory, it lets go of the kept features, then halves the tile, and at last leaves it to the CPU."""
        try:
            return self._product_sums(first, second)
        except MemoryError:
            pass
        had_some, self._room = bool(self._kept), self._kept_bytes // 4
        self._kept, self._kept_bytes = {}, 0
        self._let_go()
        if had_some:
            return self.product_sums(first, second)
        side = int(len(first.left.variables) < len(first.right.variables))
        if len(first[side].variables) <= LEAST_TILE_SIDE:
            return CpuBackend().product_sums(first, second)
        field = Tile._fields[side]
        halves = [[tile._replace(**{field: half}) for half in tile[side].halves()] for tile in (first, second)]
        parts = [self.product_sums(one, one if first is second else other) for one, other in zip(*halves, strict=True)]
        return np.concatenate(parts, axis=side)

    def _product_sums(self, first: Tile, second: Tile) -> np.ndarray:
        products = self._products(first)
        total = self._cupy.zeros(products[0].shape, dtype=np.float32)
        for p, q in zip(products, products if first is second else self._products(second), strict=True):
            self._launch("add_products", total, p, q)
        return self._cupy.asnumpy(total)

    def _products(self, tile: Tile) -> list[Any]:
        k, shape = tile.left.functions, (len(tile.left.variables), len(tile.right.variables))
        products = {(a, b): self._cupy.zeros(shape, dtype=np.float32) for a in range(k) for b in range(k - a)}
        for chunk in tile.left.chunks:
            left, right = (self._on_device(side, chunk) for side in tile)
            for (a, b), product in products.items():
                self._gemm("N", "T", left[a], right[b], out=product, beta=1.0)
        return list(products.values())

    def _on_device(self, features: Features, chunk: slice) -> list[Any]:
        """Features stay for later tiles. Those that were used longest ago make room."""
        if self._room is None:
            self._room = self._free_bytes() // 2
        key = features, chunk.start
        if (found := self._kept.pop(key, None)) is None:
            found = [self._upload(function, np.float32) for function in features.of(chunk)]
            self._kept_bytes += _bytes_of(found)
        self._kept[key] = found
        while self._kept_bytes > self._room:
            self._kept_bytes -= _bytes_of(self._kept.pop(next(iter(self._kept))))
        return found

    def _joint(self, left: Panel, right: Panel) -> np.ndarray:
        products = [self._product(left, right, which) for which in range(len(left.samples))]
        columns = len(right.nodes)
        sums = self._cupy.empty((left.size, columns), dtype=np.float32)
        self._launch("reduce_rows", sums, products[-1], products[0], *self._rule(left), columns, DENSITY_FLOOR)
        result = self._cupy.empty((left.size, right.size), dtype=np.float64)
        self._launch("reduce_columns", result, sums, *self._rule(right), right.size)
        return self._cupy.asnumpy(result)

    def _product(self, left: Panel, right: Panel, which: int) -> Any:
        n = left.samples[which].points.shape[1]
        sides = [self._inputs(panel, which) for panel in (left, right)]
        product = self._cupy.zeros((len(left.nodes), len(right.nodes)), dtype=np.float32)
        for rows in batches(n, ROW_CHUNK):
            width = rows.stop - rows.start
            kernels = [self._cupy.empty((len(panel.nodes), width), dtype=np.float32) for panel in (left, right)]
            for matrix, inputs in zip(kernels, sides, strict=True):
                self._launch("fill_kernels", matrix, *inputs, n, rows.start, width, KERNEL_CUTOFF)
            self._gemm("N", "T", *kernels, out=product, beta=1.0)
        return product

    def _inputs(self, panel: Panel, which: int) -> list[Any]:
        owners = np.repeat(np.arange(panel.size), np.diff(panel.starts))
        points, bandwidths = panel.samples[which]
        types = np.float64, np.int64, np.float64, np.float64
        return [self._upload(*item) for item in zip((panel.nodes, owners, points, bandwidths), types, strict=True)]

    def _rule(self, panel: Panel) -> tuple[Any, Any]:
        return self._upload(panel.weights, np.float32), self._upload(panel.starts, np.int64)

    def _upload(self, array: np.ndarray, dtype: type) -> Any:
        return self._cupy.asarray(array, dtype=dtype, order="C")

    def _launch(self, name: str, out: Any, *arguments: Any) -> None:
        """One thread for each element of `out`. A raw kernel checks no types, so scalars get exact ones."""
        exact = {int: np.int64, float: np.float64}
        typed = [exact[type(item)](item) if type(item) in exact else item for item in (*arguments, out.size, out)]
        self._module.get_function(name)((-(-out.size // THREADS),), (THREADS,), tuple(typed))


def _bytes_of(arrays: list[Any]) -> int:
    return sum(4 * array.size for array in arrays)


def _halves(panel: Panel) -> list[Panel]:
    return [panel.part(slice(0, panel.size // 2)), panel.part(slice(panel.size // 2, panel.size))]
