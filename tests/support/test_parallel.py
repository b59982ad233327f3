import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from types import SimpleNamespace

import pytest
from threadpoolctl import threadpool_info

from forest_density.support import limits, parallel, progress
from forest_density.support.errors import InputError


def test_one_job_means_one_busy_thread():
    def observe(_):
        return threading.get_ident(), max(
            pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"
        )

    assert set(parallel.thread_map(observe, range(3), 1, "")) == {(threading.get_ident(), 1)}
    assert {blas for _, blas in parallel.thread_map(observe, range(3), 2, "")} == {1}


def test_results_keep_their_order():
    assert list(parallel.thread_map(lambda x: x * x, range(50), 3, "")) == [x * x for x in range(50)]


def test_workers_are_counted_as_in_scikit_learn(monkeypatch):
    monkeypatch.setattr(parallel, "cpu_count", lambda: 3)
    assert [parallel.count_workers(n) for n in (None, -1, -2, 2)] == [3, 3, 2, 2]
    with pytest.raises(InputError, match="n_jobs"):
        parallel.count_workers(0)


def test_every_thread_sets_and_restores_its_own_blas_limit(monkeypatch):
    """MKL and OpenMP keep the limit for each thread."""
    own = threading.local()

    class PerThread:
        def select(self, **_):
            return self

        def limit(self, limits=None, user_api=None):
            if limits is None:
                return nullcontext()
            before, own.limit = getattr(own, "limit", 64), limits
            return SimpleNamespace(restore_original_limits=lambda: setattr(own, "limit", before))

    monkeypatch.setattr(parallel, "_thread_pools", PerThread)
    assert set(parallel.thread_map(lambda _: getattr(own, "limit", 64), range(6), 2, "")) == {1}
    assert overlapping(lambda: own.limit) == [64, 1, 64] and own.limit == 64


def overlapping(observe):
    """What is seen by a first fit that has ended, by a second that is still going, and by that once it has ended."""
    first, second, seen = parallel.thread_map(abs, [1], 1, ""), parallel.thread_map(abs, [1], 1, ""), []
    with ThreadPoolExecutor(1) as other:
        next(first), other.submit(next, second).result(), list(first)
        seen += [observe(), other.submit(observe).result()]
        other.submit(list, second).result()
        return [*seen, other.submit(observe).result()]


def test_fits_that_overlap_leave_blas_as_it_was():
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    list(parallel.thread_map(abs, [1], 1, ""))  # loads SciPy's
    before = threads()
    assert overlapping(threads) == [{1}, {1}, before] and threads() == before


@pytest.mark.parametrize("on_terminal", [False, True])
def test_only_long_work_shows_its_progress(monkeypatch, capsys, caplog, on_terminal):
    def shown():
        list(parallel.thread_map(time.sleep, [0.06] * 4, 1, "Counting"))
        return capsys.readouterr().err

    monkeypatch.setattr(sys.stderr, "isatty", lambda: on_terminal)
    assert shown() == ""
    monkeypatch.setattr(progress, "BAR_DELAY" if on_terminal else "LINE_INTERVAL", 0.01)
    assert "Counting: 100%|" in (text := shown()) and (text.count("\n") == 1) == on_terminal
    with caplog.at_level("ERROR", "forest_density"):
        assert shown() == ""


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/slurm/job_7/step_0", {"slurm/job_7/memory.max": 2**33, "slurm/job_7/step_0/memory.max": "max"}),
        ("5:memory:/slurm/job_7\n3:cpu,cpuacct:/box", {"memory/slurm/job_7/memory.limit_in_bytes": 2**33}),
        ("0::/", {"memory.max": 2**33}),
        ("4:memory:/docker/abc", {"memory/memory.limit_in_bytes": 2**33}),
    ],
    ids=["version 2", "version 1", "container", "container of version 1"],
)
def test_the_memory_limit_of_a_job_or_a_container_holds(tmp_path, monkeypatch, membership, files):
    for name, content in (files | {"own": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    monkeypatch.setattr(limits, "MEMBERSHIP", tmp_path / "own")
    monkeypatch.setattr(limits, "CGROUPS", tmp_path)
    monkeypatch.setattr(limits.psutil, "virtual_memory", lambda: SimpleNamespace(available=2**40))
    assert 2**32 < limits.available_memory() < 2**33
