import os
import threading

import pytest
from threadpoolctl import threadpool_info

from forest_density.support import parallel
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
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 3, 5}, raising=False)
    assert [parallel.count_workers(n) for n in (None, -1, -2, 2)] == [3, 3, 2, 2]
    with pytest.raises(InputError, match="n_jobs"):
        parallel.count_workers(0)


def test_only_long_work_shows_progress(monkeypatch, capsys):
    list(parallel.thread_map(abs, range(5), 1, "Counting"))
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(parallel, "PROGRESS_DELAY", 0)
    list(parallel.thread_map(abs, range(5), 1, "Counting"))
    assert "Counting: 100%" in (shown := capsys.readouterr().err) and "left" in shown
