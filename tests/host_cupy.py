"""A stand-in for CuPy that runs the real CUDA source on the host, and CuPy's own `gemm` over a host BLAS.

It is as strict as the device: host arrays, wrong types and strided arrays are refused, new memory holds
NaN, and memory can run out.
"""

import ast
import ctypes
import re
import subprocess
import weakref
from types import SimpleNamespace

import numpy as np

PRELUDE = """
#include <math.h>
#define __global__
#define __device__
struct Dim { unsigned x; };
static Dim blockIdx, blockDim, threadIdx;
"""
LAUNCHER = """
extern "C" void launch_{name}(unsigned blocks, unsigned threads, {parameters}) {{
    blockDim.x = threads;
    for (blockIdx.x = 0; blockIdx.x < blocks; ++blockIdx.x)
        for (threadIdx.x = 0; threadIdx.x < threads; ++threadIdx.x) {name}({arguments});
}}
"""
TYPES = {"float": np.float32, "double": np.float64, "index_t": np.int64}
GUARD = 4096  # elements on each side of an array, so that a stray index reads junk or is caught writing


class DeviceArray:
    """Has only what a `cupy.ndarray` is asked for; NumPy cannot use it by accident."""

    def __init__(self, shape, dtype):
        self.dtype, self.shape, self.ndim, self.size = np.dtype(dtype), tuple(shape), len(shape), int(np.prod(shape))
        self._junk = np.nan if self.dtype.kind == "f" else 0
        self._block = np.full(self.size + 2 * GUARD, self._junk, dtype)
        self.host = self._block[GUARD:-GUARD].reshape(shape)
        self.data = SimpleNamespace(ptr=self.host.ctypes.data)
        self._c_contiguous, self._f_contiguous = True, self.host.flags.f_contiguous

    def check_guards(self):
        np.testing.assert_array_equal(np.append(self._block[:GUARD], self._block[-GUARD:]), self._junk)


class HostCupy:
    def __init__(self, folder, cublas_source, memory=2**26):
        self.folder = folder
        self.capacity = self.reported = memory
        self.used = self.refusals = 0
        self.downloads = []
        runtime = SimpleNamespace(
            memGetInfo=lambda: (self.reported, self.reported),
            getDevice=lambda: 0,
            getDeviceProperties=lambda device: {"name": b"the host's stand-in"},
            runtimeGetVersion=lambda: 0,
        )
        self.cuda = SimpleNamespace(runtime=runtime)
        self.cublas = SimpleNamespace(gemm=_real_gemm(cublas_source))
        self._libraries = {}

    def get_default_memory_pool(self):
        return SimpleNamespace(free_bytes=lambda: 0, free_all_blocks=lambda: None, set_limit=self._set_limit)

    def _set_limit(self, size):
        self.capacity = size or self.reported

    def empty(self, shape, dtype):
        array = DeviceArray(shape, dtype)
        if self.used + array.host.nbytes > self.capacity:
            self.refusals += 1
            raise MemoryError
        self._allocate(array.host.nbytes)
        weakref.finalize(array, self._allocate, -array.host.nbytes)
        return array

    def _allocate(self, size):
        self.used += size

    def zeros(self, shape, dtype):
        return self.asarray(np.zeros(shape), dtype, "C")

    def asarray(self, a, dtype, order):
        assert order == "C"
        array = self.empty(a.shape, dtype)
        array.host[...] = a
        return array

    def asnumpy(self, a):
        self.downloads.append(a.shape)
        return a.host.copy()

    def array_functions(self):
        """For the screen, which uses only what CuPy shares with NumPy."""

        def zeros(shape, dtype):
            return self.zeros(shape, dtype).host.copy()

        def asnumpy(array):
            return self.asnumpy(SimpleNamespace(shape=array.shape, host=array))

        shared = {name: getattr(np, name) for name in ("asarray", "square", "maximum", "where")}
        return SimpleNamespace(zeros=zeros, asnumpy=asnumpy, **shared)

    def RawModule(self, *, code):
        kernels = dict(re.findall(r"__global__ void (\w+)\(([^)]*)\)", code))
        if code not in self._libraries:
            launchers = [
                LAUNCHER.format(name=name, parameters=text, arguments=", ".join(p.split()[-1] for p in text.split(",")))
                for name, text in kernels.items()
            ]
            path = self.folder / f"kernels{len(self._libraries)}.so"
            source = PRELUDE + code + "".join(launchers)
            subprocess.run(
                ["c++", "-O1", "-shared", "-fPIC", "-x", "c++", "-", "-o", path], input=source.encode(), check=True
            )
            self._libraries[code] = ctypes.CDLL(str(path))
        return SimpleNamespace(
            get_function=lambda name: _kernel(self._libraries[code][f"launch_{name}"], kernels[name])
        )


def _kernel(function, parameters):
    def launch(grid, block, args):
        assert isinstance(args, tuple) and grid[0] > 0 and 0 < block[0] <= 1024
        converted = []
        for parameter, value in zip(parameters.split(","), args, strict=True):
            kind = parameter.replace("const ", "").split()[0]
            assert isinstance(value, DeviceArray if "*" in kind else np.generic), parameter
            assert value.dtype == TYPES[kind.rstrip("*")], parameter
            converted.append(
                ctypes.c_void_p(value.data.ptr) if "*" in kind else np.ctypeslib.as_ctypes_type(value.dtype)(value)
            )
        function(grid[0], block[0], *converted)
        args[-1].check_guards()

    return launch


def _sgemm(handle, transa, transb, m, n, k, alpha, a, lda, b, ldb, beta, c, ldc):
    """cuBLAS's column-major contract, on pointers."""

    def matrix(pointer, rows, columns, lead):
        assert lead >= rows
        return np.ctypeslib.as_array(ctypes.cast(pointer, ctypes.POINTER(ctypes.c_float)), (columns, lead)).T[:rows]

    left = matrix(a, k, m, lda).T if transa else matrix(a, m, k, lda)
    right = matrix(b, n, k, ldb).T if transb else matrix(b, k, n, ldb)
    # CuPy compiles with flush-to-zero, so no result may rest on a subnormal product.
    assert left[left > 0].min(initial=1) * right[right > 0].min(initial=1) >= np.finfo(np.float32).tiny
    out = matrix(c, m, n, ldc)
    out[...] = matrix(alpha, 1, 1, 1) * (left @ right) + matrix(beta, 1, 1, 1) * out


def _real_gemm(source):
    """`cupy.cublas.gemm`, from the installed source, which cannot be imported without cuBLAS itself."""
    wanted = {"gemm", "_trans_to_cublas_op", "_decide_ld_and_trans", "_get_scalar_ptr"}
    functions = [node for node in ast.parse(source).body if getattr(node, "name", None) in wanted]
    modes = {"getPointerMode": lambda _: 0, "setPointerMode": lambda *_: None, "CUBLAS_POINTER_MODE_HOST": 0}
    scope = {
        "numpy": np,
        "cupy": SimpleNamespace(ndarray=DeviceArray),
        "device": SimpleNamespace(get_cublas_handle=lambda: 0),
        "cublas": SimpleNamespace(sgemm=_sgemm, CUBLAS_OP_N=0, CUBLAS_OP_T=1, CUBLAS_OP_C=2, **modes),
    }
    exec(compile(ast.Module(functions, []), "cupy/cublas.py", "exec"), scope)
    return scope["gemm"]
