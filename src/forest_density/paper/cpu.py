"""The CPU back end: float32 BLAS products of cache-sized blocks, each reduced while it is still hot."""

import math

import numpy as np

from forest_density.paper.panels import DENSITY_FLOOR, KERNEL_CUTOFF, Panel, Sample
from forest_density.support.compiled import fast_exp, fast_log, jit, long
from forest_density.support.parallel import batches

BLOCK_NODES = 384  # a block's product stays near the second-level cache
ROW_CHUNK = 1024  # longer samples are multiplied in chunks, so memory does not grow with n
Rule = tuple[np.ndarray, np.ndarray]  # a panel's weights and starts


class CpuBackend:
    def panel_nodes(self, whole: Panel) -> int:
        # Large panels spread the cost of their kernel matrices; several of them keep the threads busy.
        return int(np.clip(len(whole.nodes) // 8, 256, 1536 if _is_long(whole) else 4096))

    def joint(self, left: Panel, right: Panel) -> np.ndarray:
        result = np.zeros((left.size, right.size))
        if _is_long(left):
            products = [_long_product(left, right, which) for which in range(len(left.samples))]
            _reduce(products[-1], products[0], (left.weights, left.starts), (right.weights, right.starts), result)
            return result
        row_blocks = _blocks(left)
        column_blocks = row_blocks if left is right else _blocks(right)
        widest = [max(len(block.nodes) for _, block, _ in blocks) for blocks in (row_blocks, column_blocks)]
        scratch = np.empty((len(left.samples), widest[0] * widest[1]), dtype=np.float32)
        for index, (rows, a, a_kernels) in enumerate(row_blocks):
            for columns, b, b_kernels in column_blocks[index if left is right else 0 :]:
                shape = len(a.nodes), len(b.nodes)
                products = [
                    np.matmul(x, y.T, out=space[: shape[0] * shape[1]].reshape(shape))
                    for x, y, space in zip(a_kernels, b_kernels, scratch, strict=True)
                ]
                block = np.empty((a.size, b.size))
                _reduce(products[-1], products[0], (a.weights, a.starts), (b.weights, b.starts), block)
                result[rows, columns] = block
        return result


def joint_of_pairs(whole: Panel, pairs: np.ndarray) -> np.ndarray:
    """The same sums for listed pairs. A pair's value does not depend on the others in the list."""
    arguments = (whole.samples[0], whole.samples[-1], len(whole.samples) > 1)
    return _pairs(np.ascontiguousarray(pairs, np.int32), whole.nodes, (whole.weights, whole.starts), *arguments)


def _is_long(panel: Panel) -> bool:
    return max(points.shape[1] for points, _ in panel.samples) > ROW_CHUNK


def _kernel_matrix(panel: Panel, which: int, rows: slice) -> np.ndarray:
    points, bandwidths = panel.samples[which]
    kernels = np.empty((len(panel.nodes), rows.stop - rows.start), dtype=np.float32)
    _fill(panel.nodes, panel.starts, points, bandwidths, rows.start, kernels)
    return kernels


def _blocks(panel: Panel) -> list[tuple[slice, Panel, list[np.ndarray]]]:
    parts = [(run, panel.part(run)) for run in panel.runs(0, panel.size, BLOCK_NODES)]
    rows = [slice(0, points.shape[1]) for points, _ in panel.samples]
    return [(run, part, [_kernel_matrix(part, *span) for span in enumerate(rows)]) for run, part in parts]


def _long_product(left: Panel, right: Panel, which: int) -> np.ndarray:
    product = np.zeros((len(left.nodes), len(right.nodes)), dtype=np.float32)
    for rows in batches(left.samples[which].points.shape[1], ROW_CHUNK):
        kernels = _kernel_matrix(left, which, rows)
        product += kernels @ (kernels if left is right else _kernel_matrix(right, which, rows)).T
    return product


@jit
def _fill(
    nodes: np.ndarray, starts: np.ndarray, points: np.ndarray, bandwidths: np.ndarray, first: int, out: np.ndarray
) -> None:
    """Kernel values over sqrt(n), for the rows from `first` on. A missing value gives zero."""
    for variable in range(len(starts) - 1):
        inverse = 1 / bandwidths[variable]
        height = inverse / math.sqrt(2 * math.pi * points.shape[1])
        values = points[variable, first : first + out.shape[1]]
        for node in range(starts[variable], starts[variable + 1]):
            row, position = out[node], nodes[node]
            for s in range(len(values)):
                square = ((values[s] - position) * inverse) ** 2
                value = height * fast_exp(-0.5 * square)
                row[s] = value if square < KERNEL_CUTOFF else 0.0


@jit
def _reduce(q: np.ndarray, p: np.ndarray, rows: Rule, columns: Rule, out: np.ndarray) -> None:
    (row_weights, row_starts), (column_weights, column_starts) = rows, columns
    floor = np.float32(DENSITY_FLOOR)
    sums = np.empty(p.shape[1], dtype=np.float32)
    for i in range(out.shape[0]):
        for column in range(len(sums)):
            sums[column] = 0
        for row in range(row_starts[i], row_starts[i + 1]):
            weight, q_row, p_row = row_weights[row], q[row], p[row]
            for column in range(len(sums)):
                density = p_row[column]
                sums[column] += weight * q_row[column] * fast_log(density if density > floor else floor)
        for j in range(out.shape[1]):
            total = 0.0
            for column in range(np.uint64(column_starts[j]), np.uint64(column_starts[j + 1])):
                total += sums[column] * column_weights[column]
            out[i, j] = total


@jit
def _pair_product(i: int, j: int, nodes: np.ndarray, starts: np.ndarray, sample: Sample) -> np.ndarray:
    points, bandwidths = sample
    a = np.empty((starts[i + 1] - starts[i], points.shape[1]), dtype=np.float32)
    b = np.empty((starts[j + 1] - starts[j], points.shape[1]), dtype=np.float32)
    for v, kernels in ((i, a), (j, b)):
        span = np.array([0, len(kernels)])
        _fill(nodes[starts[v] : starts[v + 1]], span, points[v : v + 1], bandwidths[v : v + 1], long(0), kernels)
    return np.dot(a, b.T)


@jit
def _pairs(pairs: np.ndarray, nodes: np.ndarray, rule: Rule, train: Sample, heldout: Sample, cross: bool) -> np.ndarray:
    weights, starts = rule
    result, total = np.empty(len(pairs)), np.empty((1, 1))
    for index in range(len(pairs)):
        i, j = pairs[index, 0], pairs[index, 1]
        p = _pair_product(i, j, nodes, starts, train)
        q = _pair_product(i, j, nodes, starts, heldout) if cross else p
        rows, columns = weights[starts[i] : starts[i + 1]], weights[starts[j] : starts[j + 1]]
        _reduce(q, p, (rows, np.array([0, len(rows)])), (columns, np.array([0, len(columns)])), total)
        result[index] = total[0, 0]
    return result
