import shutil
import subprocess
import sys

import numpy as np
import pytest
from helpers import ROOT, environment, python

from forest_density.support.compiled import fast_exp, fast_log

SMALL_MI = (
    "import numpy as np, forest_density as f; print(f.mutual_information(np.arange(20.).reshape(10, 2) ** 2)[0, 1])"
)


def test_fast_exp_and_log_match_numpy(rng):
    x = rng.uniform(-299, 50, 500)
    np.testing.assert_allclose([fast_exp(value) for value in x], np.exp(x), rtol=1e-10)
    p = np.exp(rng.uniform(-28, 10, 500)).astype(np.float32)
    np.testing.assert_allclose([fast_log(value) for value in p], np.log(p.astype(float)), atol=3e-6)
    assert 0 < fast_exp(-np.inf) < 1e-100


def test_works_where_no_cache_can_be_written(tmp_path):
    # Root may write anywhere, so a file stands where each cache folder would go.
    package = shutil.copytree(
        ROOT / "src/forest_density", tmp_path / "forest_density", ignore=shutil.ignore_patterns("__pycache__")
    )
    for folder in [path for path in package.rglob("*") if path.is_dir()] + [package]:
        (folder / "__pycache__").touch()
    blocked = package / "__pycache__"
    printed = python(SMALL_MI, PYTHONPATH=tmp_path, HOME=blocked, XDG_CACHE_HOME=blocked)
    assert float(printed) == pytest.approx(float(python(SMALL_MI)))
    assert not list(tmp_path.rglob("*.nbi"))


PROBE = """
from forest_density.support.compiled import fast_exp, jit
from forest_density.support.constant import FACTOR

@jit
def probe(x):
    return FACTOR * fast_exp(x)
"""


@pytest.fixture
def probe(tmp_path):
    """Runs a compiled function of a copy of the package. Gives its result, and whether it came from the cache."""
    support = (
        shutil.copytree(
            ROOT / "src/forest_density", tmp_path / "forest_density", ignore=shutil.ignore_patterns("__pycache__")
        )
        / "support"
    )
    (support / "probe.py").write_text(PROBE)
    (support / "constant.py").write_text("FACTOR = 2")
    code = "from forest_density.support.probe import probe; print(round(probe(0.0)), len(probe.stats.cache_hits))"

    def result(before="", **variables):
        return tuple(map(int, python(before + code, PYTHONPATH=tmp_path, **variables).split()))

    assert result() == (2, 0)
    return support, result


def test_the_cache_follows_every_source_and_keeps_an_entry_for_each_cpu(probe):
    support, result = probe
    assert result(NUMBA_CPU_NAME="generic") == (2, 0) and result() == (2, 1)
    (support / "constant.py").write_text("FACTOR = 30")
    assert result() == (30, 0)
    source = (support / "compiled.py").read_text()
    (support / "compiled.py").write_text(source.replace("return _polynomial(_EXP", "return 2 * _polynomial(_EXP"))
    assert result() == (60, 0)


def test_two_cold_starts_at_once(tmp_path):
    command, variables = [sys.executable, "-c", SMALL_MI], environment(NUMBA_CACHE_DIR=tmp_path)
    starts = [subprocess.Popen(command, env=variables, stdout=subprocess.PIPE) for _ in range(2)]
    first, second = (float(start.communicate()[0]) for start in starts)
    assert first == second == float(python(SMALL_MI, NUMBA_CACHE_DIR=tmp_path))
    assert list(tmp_path.rglob("*.nbi"))


def test_a_fork_after_a_fit_can_fit():
    code = """
import multiprocessing, threading, numpy as np, forest_density as f
X = np.random.default_rng(0).standard_normal((80, 40)).cumsum(1)
def fit(): return f.ForestDensity(n_jobs=2).fit(X).score(X)
before = fit()
assert threading.active_count() == 1
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(pool.apply_async(fit).get(120) == before)
"""
    assert python(code).split()[-1] == "True"
