"""`make gpu`: checks each GPU path against the CPU, times both, and writes the figures with the card's name.

It needs no pytest and no installed copy of the package, and nothing in it can be skipped.
"""

import argparse
import csv
import faulthandler
import importlib.util
import sys
import time
import warnings
from functools import partial
from pathlib import Path
from statistics import median

TIME_LIMIT = 300  # seconds, after which a run that hangs is stopped
LAST_REPEAT = 150  # seconds into the run, after which no timing is repeated
REPEATS = 3
NEEDED = ("numba", "sklearn", "pandas", "psutil", "tqdm", "pydantic", "rustworkx")
# Rows and variables. The first is the size of the paper's HapMap matrix.
MATRIX_SHAPE, FIT_SHAPE = (295, 4238), (1000, 5000)
TIMED_LIMITS = 1e-4, 0.002  # of nats of MI; and the share of the edges, since a near tie can fall either way


def card():
    """Its name and its CUDA version. Anything may be raised where CuPy or the driver is missing or broken."""
    try:
        runtime = importlib.import_module("cupy").cuda.runtime
        return (
            f"{runtime.getDeviceProperties(runtime.getDevice())['name'].decode()}, CUDA {runtime.runtimeGetVersion()}"
        )
    except Exception as error:
        sys.exit(
            f"FAILED: {sys.executable} has no usable GPU ({type(error).__name__}: {error}). It needs an NVIDIA driver "
            "and CuPy. To use another Python: make gpu PYTHON=..."
        )


def run_checks():
    """Prints a line for each, and says whether all passed."""
    from gpu_paths import CHECKS, on_the_device

    passed = []
    for name, (difference, limit) in CHECKS.items():
        try:
            found = on_the_device(difference)
            passed.append(found <= limit)
            outcome = f"differs by {found:.1e}, and may by {limit:.1e}"
        except Exception as error:  # the other paths are still worth knowing about
            passed.append(False)
            outcome = f"{type(error).__name__}: {error}"
        print(f"{'ok' if passed[-1] else 'FAILED':6} {name}: {outcome}", flush=True)
    return all(passed)


def timings(started, matrix_shape, fit_shape):
    """The two back ends take turns. The checks have compiled all that is timed."""
    from gpu_paths import changed_edges, default_fit, largest_difference, linked_table, on_the_device

    from forest_density import mutual_information
    from forest_density.support.parallel import count_workers

    works = {
        "the paper's matrix": (mutual_information, matrix_shape, largest_difference),
        "a default fit": (default_fit, fit_shape, changed_edges),
    }
    for name, (work, shape, difference) in works.items():
        table, seconds, results = linked_table(*shape), {"cpu": [], "gpu": []}, {}
        while not results or (len(seconds["cpu"]) < REPEATS and time.perf_counter() - started < LAST_REPEAT):
            for backend, times in seconds.items():
                call, start = partial(work, table, backend=backend), time.perf_counter()
                results[backend] = on_the_device(call) if backend == "gpu" else call()
                times.append(time.perf_counter() - start)
        on_cpu, on_gpu = map(median, seconds.values())
        yield {
            "work": name,
            "rows": shape[0],
            "variables": shape[1],
            "cpu_threads": count_workers(None),
            "repeats": len(seconds["cpu"]),
            "cpu_seconds": round(on_cpu, 3),
            "gpu_seconds": round(on_gpu, 3),
            "speed_up": round(on_cpu / on_gpu, 2),
            "difference": float(f"{difference(*results.values()):.2g}"),
        }


def main(out, matrix_shape=MATRIX_SHAPE, fit_shape=FIT_SHAPE):
    started, name = time.perf_counter(), card()
    if absent := [module for module in NEEDED if not importlib.util.find_spec(module)]:
        sys.exit(f"FAILED: {sys.executable} lacks {', '.join(absent)}. Install them, or put their wheels in wheels/.")
    print(name, flush=True)
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # the tables are awkward on purpose
        if not run_checks():
            sys.exit("FAILED: a GPU path disagrees with the CPU, so nothing was timed.")
        figures = [{"card": name} | row for row in timings(started, matrix_shape, fit_shape)]
    if not all(row["difference"] <= limit for row, limit in zip(figures, TIMED_LIMITS, strict=True)):
        sys.exit(f"FAILED: at full size, the GPU's result differs from the CPU's: {figures}")
    out.parent.mkdir(parents=True, exist_ok=True)
    with out.open("w", newline="") as file:
        writer = csv.DictWriter(file, figures[0])
        writer.writeheader()
        writer.writerows(figures)
    print(f"{out.read_text()}Wrote {out} after {time.perf_counter() - started:.0f} seconds.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path, help="the CSV file for the figures")
    faulthandler.dump_traceback_later(TIME_LIMIT, exit=True)
    main(parser.parse_args().out)
