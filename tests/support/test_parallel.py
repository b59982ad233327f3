import os
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from types import SimpleNamespace

import pytest
from threadpoolctl import threadpool_info

from forest_density.support import cgroups, limits, parallel, progress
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


def test_default_workers_follow_affinity(monkeypatch):
    monkeypatch.setattr(parallel, "_cpu_quota", lambda: None)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 3, 5}, raising=False)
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


def test_progress_is_a_bar_only_on_a_terminal(monkeypatch, capsys, caplog):
    monkeypatch.setattr(progress, "BAR_DELAY", 0)
    list(parallel.thread_map(abs, range(5), 1, "Counting"))
    assert capsys.readouterr().err == caplog.text == ""
    monkeypatch.setattr(progress, "LINE_INTERVAL", 0.01)

    def until_said(start):
        while not any(message.startswith(start) for message in caplog.messages):
            time.sleep(0.01)

    with progress.reporting("Fitting"):  # a step that never returns by itself is still reported
        until_said("Fitting: 00:0")
        list(parallel.thread_map(until_said, ["", "Counting: 50% done, about 00:0"], 1, "Counting"))
    assert "\r" not in capsys.readouterr().err
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    list(parallel.thread_map(abs, range(5), 1, "Counting"))
    assert "Counting: 100%|" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        (
            "0::/slurm/job_7/step_0",
            {
                "memory.max": "max",
                "slurm/job_7/memory.max": 2**33,
                "slurm/job_7/step_0/memory.max": "max",
                "slurm/cpu.max": "150000 100000",
            },
        ),
        (
            "5:memory:/slurm/job_7\n3:cpu,cpuacct:/box",
            {
                "memory/slurm/job_7/memory.limit_in_bytes": 2**33,
                "cpu,cpuacct/box/cpu.cfs_quota_us": 150000,
                "cpu,cpuacct/box/cpu.cfs_period_us": 100000,
            },
        ),
        ("0::/", {"memory.max": 2**33, "cpu.max": "150000 100000"}),
    ],
    ids=["version 2", "version 1", "container"],
)
def test_the_limits_of_a_job_or_a_container_hold(tmp_path, monkeypatch, membership, files):
    for name, content in (files | {"own": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    monkeypatch.setattr(cgroups, "MEMBERSHIP", tmp_path / "own")
    monkeypatch.setattr(cgroups, "ROOT", tmp_path)
    monkeypatch.setattr(parallel, "_cpu_quota", cgroups.cpu_quota)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)), raising=False)
    monkeypatch.setattr(limits.psutil, "virtual_memory", lambda: SimpleNamespace(available=2**40))
    assert 2**32 < limits.available_memory() < 2**33 and parallel.count_workers(None) == 2
