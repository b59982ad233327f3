"""The GPU back end, on CuPy. Kernel matrices are made on the device and never leave it."""

import math
from importlib import import_module, resources
from threading import Lock
from typing import Any

import numpy as np

from forest_density.paper.panels import DENSITY_FLOOR, KERNEL_CUTOFF, Panel
from forest_density.support.errors import InputError
from forest_density.support.parallel import batches

SOURCE = resources.files(__package__).joinpath("kernels.cu").read_text(encoding="utf-8")
THREADS = 256
ROW_CHUNK = 4096
MAX_NODES = 16_384  # keeps every matrix below the 2**31 elements that cuBLAS can index


class GpuBackend:
    def __init__(self) -> None:
        self._cupy = import_module("cupy")
        # Not `matmul`: that obeys CUPY_TF32, whose ten-bit mantissa would cost three digits.
        self._gemm = import_module("cupy.cublas").gemm
        self._module = self._cupy.RawModule(code=SOURCE)
        self._turn = Lock()  # threads share the host's part of the tiles, and take turns at the device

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
            with self._turn:
                return self._joint(left, right)
        except MemoryError:  # CuPy's OutOfMemoryError: another process took memory since it was measured
            pass  # leave the handler first, so that the traceback lets go of the arrays
        self._let_go()
        if left.size == right.size == 1:
            raise InputError("The GPU has too little free memory for one pair of variables. Use backend='cpu'.")
        if left.size >= right.size:
            return np.vstack([self.joint(half, right) for half in _halves(left)])
        return np.hstack([self.joint(left, half) for half in _halves(right)])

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


def _halves(panel: Panel) -> list[Panel]:
    return [panel.part(slice(0, panel.size // 2)), panel.part(slice(panel.size // 2, panel.size))]
