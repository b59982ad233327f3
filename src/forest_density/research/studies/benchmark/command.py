"""Timing `forest-density fit` in a process of its own."""

import os
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

_JOB = f"from forest_density.cli import main; assert not main(); import {__name__} as own; print(own.peak_gb())"


class Cost(NamedTuple):
    seconds: float
    peak_gb: float
    processor_seconds: float


def peak_gb() -> float:
    """Of this process, where Linux tells it. Unlike getrusage, this starts again in a new process."""
    status = Path("/proc/self/status")
    lines = status.read_text().splitlines() if status.exists() else []
    return next((int(line.split()[1]) * 1024 / 1e9 for line in lines if line.startswith("VmHWM")), np.nan)


def processor_seconds_of_children() -> float:
    return os.times().children_user + os.times().children_system


def run_fit(file: Path, out: Path, flags: list[str], n_jobs: int) -> Cost:
    """With every output, and the default number of resamples."""
    start, arguments = time.perf_counter(), ["fit", str(file), "--out", str(out), "--threads", str(n_jobs), "--quiet"]
    before = processor_seconds_of_children()
    printed = subprocess.check_output([sys.executable, "-c", _JOB, *arguments, *flags])
    return Cost(time.perf_counter() - start, float(printed), processor_seconds_of_children() - before)
