"""Every path through the GPU back end, as its difference from the CPU. `make gpu` runs these on a device, and the tests
on the host's stand-in."""

from functools import partial
from importlib import import_module
from unittest import mock

import numpy as np

from forest_density import ForestDensity, mutual_information
from forest_density.dependence.pairs import Dependence
from forest_density.dependence.screen import Screen
from forest_density.dependence.significance import Sampling
from forest_density.margins.scores.table import empirical_scores
from forest_density.paper import gpu
from forest_density.paper.backends import choose_backend
from forest_density.paper.cpu import CpuBackend
from forest_density.paper.driver import all_pairs
from forest_density.paper.estimates import Estimate

SHAPES = {
    "skewed": lambda z, rng: np.exp(2 * z),
    "heavy": lambda z, rng: z / np.abs(rng.standard_normal(z.shape)),
    "tied": lambda z, rng: np.maximum(z - 1, 0),
    "missing": lambda z, rng: np.where(rng.random(z.shape) < 0.2, np.nan, z),
    "counts": lambda z, rng: rng.poisson(np.exp(z + rng.normal(0, 0.4, (len(z), 1)))).astype(float),
    "normal": lambda z, rng: z,
}


def on_the_device(work):
    """The result of `work`, which must have fetched something from the device: the CPU would agree with itself."""
    choose_backend("gpu")  # its own test kernels do not count
    cupy, fetched = import_module("cupy"), []
    fetch = cupy.asnumpy
    # A mock would keep the arguments, and so the device's memory.
    with mock.patch.object(cupy, "asnumpy", lambda array: fetched.append(array.shape) or fetch(array)):
        result = work()
    assert fetched, "no kernel ran on the device"
    return result


def linked_table(rows, variables, shape="normal"):
    """Each variable follows an earlier one."""
    rng = np.random.default_rng(0)
    z = rng.standard_normal((variables, rows))
    for child in range(1, variables):
        z[child] = 0.8 * z[rng.integers(child)] + 0.6 * z[child]
    return SHAPES[shape](z.T.copy(), rng)


def largest_difference(first, second):
    return np.abs(first - second).max()


def changed_edges(first, second):
    """As a share of the edges of two fitted models."""
    first, second = ({frozenset(edge) for edge in model.edges_.tolist()} for model in (first, second))
    return len(first ^ second) / len(first | second)


def default_fit(table, **settings):
    return ForestDensity(**settings).fit(table)


def ragged_tiles(shape="skewed", cross=False):
    """The variables' node counts differ, and tiles and row chunks divide nothing evenly."""
    train, heldout = np.split(linked_table(150, 7, shape), [83])
    heldout = heldout if cross else None
    with mock.patch.multiple(gpu, MAX_NODES=150, ROW_CHUNK=37):
        found = [all_pairs(Estimate(train, heldout), backend) for backend in (gpu.GpuBackend(), CpuBackend())]
    assert len(found[0].pairs) == 21
    return largest_difference(*(weights[np.lexsort(pairs.T)] for pairs, weights in found))


def matrices(rows, variables):
    table = linked_table(rows, variables)
    return largest_difference(*(mutual_information(table, backend=name) for name in ("gpu", "cpu")))


def screen_tiles(shape, curved_rows=3000):
    table = Dependence.of(empirical_scores(linked_table(3000, 9, shape)), Sampling(3000, *np.zeros((2, 9))), 1)
    return largest_difference(
        *(Screen(table, 9, curved_rows, gpu=way).tile(np.arange(4), np.arange(4, 9)) for way in (True, False))
    )


def forests(rows, variables, shape="normal", **settings):
    table = linked_table(rows, variables, shape)
    return changed_edges(*(default_fit(table, backend=name, **settings) for name in ("gpu", "cpu")))


def short_of_memory(limit, difference):
    """With only so many bytes to be had, though the device reports more, as when another process takes the rest."""
    pool = import_module("cupy").get_default_memory_pool()
    pool.free_all_blocks()
    pool.set_limit(size=limit)
    try:
        with mock.patch.object(gpu.GpuBackend, "_let_go", autospec=True, side_effect=gpu.GpuBackend._let_go) as let_go:
            found = difference()
        assert let_go.called, "the memory never ran out"
        return found
    finally:
        pool.set_limit(size=0)


# Each with the largest difference that it may have.
CHECKS = {
    **{
        f"{'cross ' * cross}MI of {shape} values": (partial(ragged_tiles, shape, cross), 5e-5)
        for shape in ("skewed", "heavy", "tied", "missing")
        for cross in (False, True)
    },
    "MI of more rows than one chunk": (partial(matrices, gpu.ROW_CHUNK + 100, 6), 5e-5),
    "MI, short of memory": (partial(short_of_memory, 300_000, partial(matrices, 100, 30)), 5e-5),
    **{
        f"the paper's forest, by {rule}": (partial(forests, 200, 12, density="kde", selection=rule), 0)
        for rule in ("prune", "heldout", "restricted")
    },
    "the screen": (partial(screen_tiles, "missing"), 5e-6),
    "the screen of a tall table": (partial(screen_tiles, "tied", 1000), 5e-6),
    "a wide default fit": (partial(forests, 200, 510), 0),
    "a wide default fit with regulators": (partial(forests, 200, 1500, regulators=range(200), residual=False), 0),
    "a wide default fit to counts": (partial(forests, 600, 510, "counts", transform="counts", residual=False), 0),
}
