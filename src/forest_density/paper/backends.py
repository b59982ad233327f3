"""Choosing between the CPU and the GPU."""

from functools import cache

import numpy as np

from forest_density.paper.cpu import CpuBackend
from forest_density.paper.gpu import GpuBackend
from forest_density.paper.panels import Backend, Panel, Sample
from forest_density.support.errors import InputError, check_choice
from forest_density.support.logs import log

BACKENDS = ("auto", "cpu", "gpu")


def choose_backend(name: str) -> tuple[Backend, str]:
    """The back end, and a line that says which it is and why."""
    check_choice("backend", name, BACKENDS)
    if name == "cpu":
        return CpuBackend(), "cpu (as requested)"
    fault = _gpu_fault()
    if fault is None:
        return GpuBackend(), "gpu (its test kernels agreed with the CPU)"
    if name == "gpu":
        raise InputError(
            f"backend='gpu' cannot run: {fault}. It needs an NVIDIA driver and the extra for its CUDA "
            "version, cuda12 or cuda13. Otherwise use backend='cpu'."
        )
    return CpuBackend(), f"cpu ({fault})"


def uses_gpu(name: str) -> bool:
    return isinstance(choose_backend(name)[0], GpuBackend)


@cache
def _gpu_fault() -> str | None:
    """Run one real tile on the device. Says what went wrong, or None if it matches the CPU."""
    sample = Sample(np.random.default_rng(0).random((3, 37)), np.array([0.1, 0.2, 0.15]))
    panel = Panel.build((sample,), np.array([9, 5, 12]), 128)
    left, right = panel.part(slice(0, 2)), panel.part(slice(0, 3))
    try:
        error = np.abs(GpuBackend().joint(left, right) - CpuBackend().joint(left, right)).max()
        fault = None if error < 5e-6 else f"the GPU's test result was off by {error:.1e}"
    except Exception as failure:  # a broken CUDA set-up can raise anything, at import or at the first launch
        lines = [line for line in str(failure).splitlines() if any(map(str.isalpha, line))]
        absent = isinstance(failure, ModuleNotFoundError) and failure.name == "cupy"
        fault = "CuPy is not installed" if absent else f"{type(failure).__name__}: {''.join(lines[-1:]).strip()}"
    log.info("Back end: %s", "gpu, since its test kernels ran correctly" if fault is None else f"cpu, since {fault}")
    return fault
