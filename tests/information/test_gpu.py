"""All that can be checked of the GPU back end without a device, and (marked `gpu`) the same on one."""

import ctypes
import logging
import shutil
import sys
import sysconfig
from pathlib import Path

import naive
import numpy as np
import pytest
from helpers import awkward, python, require
from host_cupy import HostCupy

from forest_density import ForestDensity, mutual_information
from forest_density.information import backends, gpu, screen
from forest_density.information.cpu import CpuBackend
from forest_density.information.driver import all_pairs
from forest_density.information.estimates import Estimate
from forest_density.information.quadrature import CROSS
from forest_density.information.screen import Screen
from forest_density.margins.scores.table import empirical_scores
from forest_density.support.errors import InputError
from forest_density.support.steps import Shard

CUPY = Path(sys.prefix) / "cupy"


@pytest.fixture(autouse=True)
def fresh_probe():
    backends._gpu_fault.cache_clear()
    yield
    backends._gpu_fault.cache_clear()


@pytest.fixture
def cupy_source():
    require((CUPY / "cupy").is_dir(), "toolchain", "CuPy's source is not there; `make test` fetches it on Linux")
    return CUPY / "cupy"


@pytest.fixture
def host(cupy_source, tmp_path, monkeypatch):
    require(shutil.which("c++"), "toolchain", "there is no C++ compiler")
    cupy = HostCupy(tmp_path, (cupy_source / "cublas.py").read_text())
    monkeypatch.setitem(sys.modules, "cupy", cupy)
    monkeypatch.setitem(sys.modules, "cupy.cublas", cupy.cublas)
    return cupy


@pytest.fixture(params=["host", pytest.param("device", marks=pytest.mark.gpu)])
def anywhere(request):
    if request.param == "host":
        request.getfixturevalue("host")
    else:
        require(backends._gpu_fault() is None, "gpu", f"no usable GPU: {backends._gpu_fault()}")


def error_on_ragged_tiles(monkeypatch, kind="skewed", cross=False):
    """Variables of unequal node counts, in tiles and row chunks that divide nothing evenly."""
    monkeypatch.setattr(gpu, "MAX_NODES", 150)
    monkeypatch.setattr(gpu, "ROW_CHUNK", 37)
    train, heldout = np.split(awkward(kind, 150, 7), [83])
    heldout = heldout if cross else None
    pairs, values = all_pairs(Estimate(train, heldout), gpu.GpuBackend())
    assert len(pairs) == 21
    return np.abs(values - naive.information(train, heldout=heldout)[tuple(pairs.T)]).max()


@pytest.mark.parametrize("cross", [False, True])
@pytest.mark.parametrize("kind", ["skewed", "heavy", "zeros", "gaps"])
def test_kernels_match_the_grid_sum(anywhere, monkeypatch, kind, cross):
    assert error_on_ragged_tiles(monkeypatch, kind, cross) < (CROSS.error if cross else 1e-4)


@pytest.mark.parametrize("selection", ["prune", "heldout", "restricted"])
def test_both_back_ends_give_the_same_forest(anywhere, chain, selection):
    on_gpu, on_cpu = (ForestDensity("kde", selection, backend=name).fit(chain) for name in ("gpu", "cpu"))
    np.testing.assert_array_equal(on_gpu.edges_, on_cpu.edges_)


@pytest.mark.parametrize("cross", [False, True])
def test_the_screen_matches_the_cpu(anywhere, cross):
    samples = [empirical_scores(part) for part in np.split(awkward("gaps", 150, 9), [83])[: 1 + cross]]
    on_gpu, on_cpu = (
        Screen(samples, 1.0).tile(way, slice(0, 4), slice(4, 9)) for way in (gpu.GpuBackend(), CpuBackend())
    )
    np.testing.assert_allclose(on_gpu, on_cpu, atol=1e-6)


def screened(backend):
    sample = empirical_scores(awkward("normal", 300, 400))
    return screen.screen_pairs(Screen([sample], 1.0), backend, 3, Shard(), 1).pairs


def test_features_go_to_the_device_once(host, monkeypatch):
    monkeypatch.setattr(screen, "TILE_SIDE", 100)
    backend, uploaded = gpu.GpuBackend(), []
    upload = backend._upload
    monkeypatch.setattr(backend, "_upload", lambda array, dtype: uploaded.append(array.size) or upload(array, dtype))
    np.testing.assert_array_equal(screened(backend), screened(CpuBackend()))
    assert sum(uploaded) == screen.FUNCTIONS * 300 * 400


@pytest.mark.parametrize(("capacity", "on_device"), [(1_500_000, True), (10_000, False)])
def test_a_screen_that_is_short_of_memory_halves_its_tiles_or_uses_the_cpu(host, capacity, on_device):
    host.capacity = capacity
    np.testing.assert_array_equal(screened(gpu.GpuBackend()), screened(CpuBackend()))
    assert host.refusals > 0 and bool(host.downloads) == on_device


def test_a_wide_default_fit_runs_on_the_gpu(host):
    X = awkward("normal", 40, 510)
    on_gpu, on_cpu = (ForestDensity(backend=name, residual=False).fit(X) for name in ("gpu", "cpu"))
    np.testing.assert_array_equal(on_gpu.edges_, on_cpu.edges_)
    assert (320, 190) in host.downloads


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ("first + element % width", "element % width"),
        ("variable * n +", "variable * width +"),
        ("row * columns + column", "row + column"),
        ("row < starts[variable + 1]", "row < starts[variable + 1] - 1"),
        ("(element / variables) * starts[variables]", "(element / variables) * variables"),
        ("blockIdx.x * blockDim.x", "blockIdx.x"),
    ],
)
def test_broken_indexing_is_caught(host, monkeypatch, right, wrong):
    assert right in gpu.SOURCE
    monkeypatch.setattr(gpu, "SOURCE", gpu.SOURCE.replace(right, wrong))
    assert not error_on_ragged_tiles(monkeypatch) < 1e-4


def test_tiles_fit_the_free_memory_and_only_results_come_back(host):
    X = awkward("normal", 100, 40)
    host.capacity = host.reported = 400_000
    np.testing.assert_allclose(mutual_information(X, backend="gpu"), mutual_information(X, backend="cpu"), atol=1e-5)
    assert host.refusals == 0
    assert len(host.downloads) > 4 and max(map(max, host.downloads)) < 40


def test_running_out_of_memory_halves_the_tile(host):
    X = awkward("normal", 100, 20)
    host.capacity = 150_000
    np.testing.assert_allclose(mutual_information(X, backend="gpu"), mutual_information(X, backend="cpu"), atol=1e-5)
    assert host.refusals > 0
    host.capacity = 9000
    with pytest.raises(InputError, match="too little free memory"):
        mutual_information(X, backend="gpu")


@pytest.mark.parametrize("fault", ["import", "device", "kernel", "result"])
def test_auto_falls_back_and_gpu_fails_clearly(host, monkeypatch, caplog, chain, fault):
    def fail(*args, **options):
        raise RuntimeError("cudaErrorNoDevice")

    assert backends.choose_backend("auto")[1].startswith("gpu")
    backends._gpu_fault.cache_clear()
    {
        "import": lambda: monkeypatch.setitem(sys.modules, "cupy.cublas", None),
        "device": lambda: monkeypatch.setattr(host, "asarray", fail),
        "kernel": lambda: monkeypatch.setattr(host, "RawModule", fail),
        "result": lambda: monkeypatch.setattr(gpu, "SOURCE", gpu.SOURCE.replace("-0.5f", "-0.501f")),
    }[fault]()
    reason = {"import": "cupy.cublas", "result": "off by"}.get(fault, "cudaErrorNoDevice")
    with caplog.at_level(logging.INFO, "forest_density"):
        np.testing.assert_array_equal(mutual_information(chain), mutual_information(chain, backend="cpu"))
    assert "cpu, since" in caplog.text and reason in caplog.text
    with pytest.raises(InputError, match=f"{reason}.*backend='cpu'"):
        mutual_information(chain, backend="gpu")


@pytest.mark.parametrize("architecture", [60, 70, 75, 80, 86, 89, 90, 120])
def test_nvrtc_compiles_the_source(architecture):
    folder = Path(sysconfig.get_path("purelib"), "nvidia/cuda_nvrtc/lib")
    require(folder.is_dir(), "toolchain", "NVRTC's wheel is not installed")
    ctypes.CDLL(str(next(folder.glob("libnvrtc-builtins.so*"))), ctypes.RTLD_GLOBAL)
    nvrtc, program, size = ctypes.CDLL(str(folder / "libnvrtc.so.12")), ctypes.c_void_p(), ctypes.c_size_t()
    assert nvrtc.nvrtcCreateProgram(ctypes.byref(program), gpu.SOURCE.encode(), b"kernels.cu", 0, None, None) == 0
    options = (ctypes.c_char_p * 2)(f"-arch=sm_{architecture}".encode(), b"-ftz=true")
    assert nvrtc.nvrtcCompileProgram(program, 2, options) == 0
    nvrtc.nvrtcGetCUBINSize(program, ctypes.byref(size))
    binary = ctypes.create_string_buffer(size.value)
    nvrtc.nvrtcGetCUBIN(program, binary)
    nvrtc.nvrtcDestroyProgram(ctypes.byref(program))
    assert all(name in binary.raw for name in (b"fill_kernels", b"reduce_rows", b"reduce_columns", b"add_products"))


def test_the_stand_in_agrees_with_the_real_cupy(cupy_source):
    code = """
import inspect, cupy, host_cupy
for name in ("empty", "zeros", "asarray", "asnumpy"):
    used = list(inspect.signature(getattr(host_cupy.HostCupy, name)).parameters)[1:]
    assert list(inspect.signature(getattr(cupy, name)).parameters)[: len(used)] == used, name
assert "code=None" in cupy.RawModule.__doc__ and callable(cupy.RawModule.get_function)
assert "grid, block, args" in cupy.RawKernel.__call__.__doc__
assert issubclass(cupy.cuda.memory.OutOfMemoryError, MemoryError)
assert callable(cupy.cuda.runtime.memGetInfo)
pool = cupy.get_default_memory_pool()
assert callable(pool.free_bytes) and callable(pool.free_all_blocks)
assert all(hasattr(cupy.ndarray, name) for name in ("size", "data", "_c_contiguous", "_f_contiguous"))
from forest_density.information.backends import choose_backend
print(choose_backend("auto")[1])
"""
    chosen = python(code, PYTHONPATH=f"{CUPY}:{Path(__file__).parents[1]}").splitlines()[-1]
    assert chosen.startswith(("cpu (", "gpu (")) and "not installed" not in chosen
    assert "-ftz=true" in (cupy_source / "cuda/compiler.py").read_text()
    assert "tf32" not in (cupy_source / "cublas.py").read_text().lower()
