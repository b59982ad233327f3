"""All that can be checked of the GPU back end without a device. `make gpu` does the rest on one."""

import ctypes
import logging
import shutil
import sys
import sysconfig
from pathlib import Path

import gpu_check
import gpu_paths
import numpy as np
import pandas as pd
import pytest
from gpu_paths import CHECKS, on_the_device, ragged_tiles
from helpers import ROOT, awkward, dependence_of, python, require, run
from host_cupy import HostCupy

from forest_density import mutual_information
from forest_density.dependence import screen
from forest_density.paper import backends, gpu
from forest_density.support.errors import InputError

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
    monkeypatch.setattr(screen, "import_module", lambda _: cupy.array_functions())
    return cupy


@pytest.mark.parametrize("name", CHECKS)
@pytest.mark.filterwarnings("ignore:The table has hidden structure")
def test_each_path_agrees_with_the_cpu(host, name):
    difference, limit = CHECKS[name]
    assert on_the_device(difference) <= limit
    assert (host.refusals > 0) == ("short of memory" in name)


def test_work_that_stays_on_the_cpu_is_no_check(host, chain):
    with pytest.raises(AssertionError, match="no kernel ran"):
        on_the_device(lambda: mutual_information(chain, backend="cpu"))


def test_make_gpu_writes_its_figures_and_fails_on_a_wrong_kernel(host, monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(gpu_paths, "CHECKS", dict(list(CHECKS.items())[:2]))
    gpu_check.main(tmp_path / "gpu.csv", matrix_shape=(60, 20), fit_shape=(40, 510))
    figures = pd.read_csv(tmp_path / "gpu.csv")
    assert figures["work"].tolist() == ["the paper's matrix", "a default fit"] and (figures["gpu_seconds"] > 0).all()
    assert figures["card"].str.startswith("the host's stand-in").all()
    monkeypatch.setattr(gpu, "SOURCE", gpu.SOURCE.replace("first + element % width", "element % width"))
    with pytest.raises(SystemExit, match="disagrees with the CPU"):
        gpu_check.main(tmp_path / "wrong.csv")
    assert "FAILED MI of skewed values" in capsys.readouterr().out and not (tmp_path / "wrong.csv").exists()


def test_make_gpu_fails_without_a_device(cupy_source, tmp_path):
    for packages in ("", CUPY):
        arguments = f"PYTHON={sys.executable}", f"GPU_FIGURES={tmp_path / 'gpu.csv'}"
        done = run("make", "gpu", *arguments, cwd=ROOT, check=False, PYTHONPATH=packages, CUDA_VISIBLE_DEVICES="")
        assert done.returncode and "has no usable GPU" in done.stdout and "Traceback" not in done.stdout
    assert not (tmp_path / "gpu.csv").exists()


def test_a_screen_that_is_short_of_memory_uses_the_cpu(host):
    table, host.capacity = dependence_of(awkward("normal", 300, 50), backend="cpu"), 0
    np.testing.assert_array_equal(*(screen.Screen(table, 50, 300, gpu=way).shortlist(3).pairs for way in (True, False)))
    assert host.refusals > 0 and not host.downloads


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
    assert not ragged_tiles() < 1e-4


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
    assert all(name in binary.raw for name in (b"fill_kernels", b"reduce_rows", b"reduce_columns"))


def test_the_stand_in_agrees_with_the_real_cupy(cupy_source):
    code = """
import inspect, cupy, host_cupy
for name in ("empty", "zeros", "asarray", "asnumpy"):
    used = list(inspect.signature(getattr(host_cupy.HostCupy, name)).parameters)[1:]
    assert list(inspect.signature(getattr(cupy, name)).parameters)[: len(used)] == used, name
assert "code=None" in cupy.RawModule.__doc__ and callable(cupy.RawModule.get_function)
assert "grid, block, args" in cupy.RawKernel.__call__.__doc__
assert issubclass(cupy.cuda.memory.OutOfMemoryError, MemoryError)
for name in ("memGetInfo", "getDevice", "getDeviceProperties", "runtimeGetVersion"):
    assert callable(getattr(cupy.cuda.runtime, name))
pool = cupy.get_default_memory_pool()
assert callable(pool.free_bytes) and callable(pool.free_all_blocks) and "size=None" in pool.set_limit.__doc__
assert all(hasattr(cupy.ndarray, name) for name in ("size", "data", "_c_contiguous", "_f_contiguous"))
from forest_density.paper.backends import choose_backend
print(choose_backend("auto")[1])
"""
    chosen = python(code, PYTHONPATH=f"{CUPY}:{Path(__file__).parents[1]}").splitlines()[-1]
    assert chosen.startswith(("cpu (", "gpu (")) and "not installed" not in chosen
    assert "-ftz=true" in (cupy_source / "cuda/compiler.py").read_text()
    assert "tf32" not in (cupy_source / "cublas.py").read_text().lower()
