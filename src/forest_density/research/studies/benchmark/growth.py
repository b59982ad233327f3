"""How time and memory grow with the rows and the variables."""

import itertools
import json
import subprocess
import sys
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from forest_density.model.estimator import ForestDensity
from forest_density.paper.matrix import mutual_information
from forest_density.research.studies.benchmark.baseline import seconds_of
from forest_density.research.studies.benchmark.command import peak_gb
from forest_density.research.synthetic import expression
from forest_density.support.memory import START_BYTES, fit_bytes

# A process for each size, so that the peak memory is that size's own.
_SIZED_JOB = f"import json, sys, {__name__} as b; print(json.dumps(b._sized_job(*json.loads(sys.argv[1]))))"


def _sized_job(what: str, n: int, d: int, n_jobs: int) -> tuple[float, float, float]:
    """Seconds to fit, seconds to score half the rows, and the peak GB of this process."""
    values, scoring = expression(n, d, seed=0).values, np.nan
    model = ForestDensity("paper" if what == "matrix" else what, n_jobs=n_jobs)
    model.fit(values[:100, :10])
    if what == "matrix":
        fitting = seconds_of(partial(mutual_information, values, n_jobs=n_jobs))
    else:
        fitting = seconds_of(partial(model.fit, values))
        scoring = seconds_of(partial(model.score, values[: n // 2]))
    return fitting, scoring, peak_gb()


def measure_growth(jobs: list[dict[str, Any]], n_jobs: int) -> pd.DataFrame:
    records = []
    for job in jobs:
        for n, d in itertools.product(job["rows"], job["variables"]):
            arguments = json.dumps([job["what"], n, d, n_jobs])
            printed = subprocess.check_output([sys.executable, "-c", _SIZED_JOB, arguments])
            estimate = np.nan if job["what"] == "matrix" else START_BYTES + 8 * n * d + fit_bytes(n, d, job["what"])
            records.append((job["what"], n, d, *json.loads(printed), estimate / 1e9))
    return pd.DataFrame(
        records, columns=["what", "rows", "variables", "seconds", "scoring_seconds", "peak_gb", "estimated_gb"]
    )
