"""Shards through the cluster-generic executor, with a script on this machine as the scheduler."""

import os
import re
import signal
import subprocess
import threading
import time
from collections import Counter
from contextlib import contextmanager
from functools import partial
from types import SimpleNamespace

import anndata
import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, environment, run
from scipy import sparse

from forest_density.research.datasets import Dataset
from forest_density.research.pipeline import locks, resources
from forest_density.research.pipeline.headers import Size
from forest_density.research.pipeline.job import job

pytestmark = pytest.mark.slow
DATA = [{"name": "wide", "generate": "expression", "rows": 60, "test_rows": 20, "variables": 520}]
EDGES = "datasets/wide/forest/edges.csv"

# PBS, as far as the profile uses it, at a site that has defined no resources of its own. The first try of shard 1 is
# killed, as for passing its memory. While there is a file `hold`, jobs wait in the queue.
SCHEDULER = {
    "qsub": """#!/bin/bash
for name in $(echo "${*:1:$#-1}" | grep -o '[a-z_]*='); do
    [[ $name =~ ^(select|ncpus|mem|walltime)=$ ]] || { echo "qsub: Unknown resource: $name" >&2; exit 1; }
done
cp "${@: -1}" "job.$$"
field() { grep -o "\\"$1\\": \\"[a-z_0-9]*\\"" "job.$$" | cut -d'"' -f4; }
echo "$(field rule) $(field shard) ${*:1:$#-1}" >> submitted
set -m
(
    while [ -e hold ]; do sleep 0.1; done
    if grep -q '"shard": "1"' "job.$$" && mkdir killed; then timeout -s KILL 1 bash "job.$$"; else bash "job.$$"; fi
    echo $? > "ending.$$" && mv "ending.$$" "exit.$$"
) >> jobs.log 2>&1 &
echo $! > "group.$$"
echo $$
""",
    "qstat": """#!/bin/bash
echo "${@: -1}" >> asked
if [ ! -e "exit.${@: -1}" ]; then echo "    job_state = R"
elif [ "$1" = -x ]; then printf "    job_state = F\\n    Exit_status = %s\\n" "$(cat "exit.${@: -1}")"
else echo "qstat: ${@: -1} Job has finished, use -x or -H to obtain historical job information" >&2; exit 35; fi
""",
    "qdel": """#!/bin/bash
for id in "$@"; do kill -KILL -- "-$(cat "group.$id")" && echo 271 > "exit.$id"; done
""",
}
PROFILE = "--profile", "workflow/profiles/cluster", "--seconds-between-status-checks", "1"


@pytest.fixture
def scheduler(tmp_path):
    for name, script in SCHEDULER.items():
        (tmp_path / name).write_text(script)
        (tmp_path / name).chmod(0o755)
    return {"PATH": f"{tmp_path}:{environment()['PATH']}"}


@contextmanager
def head_process(project, scheduler, *arguments):
    """A run of the first job, once it has asked for that job's state."""
    (asked := project.folder / "asked").unlink(missing_ok=True)
    command = ["snakemake", "--until", "load_data", "--configfile", "mine.yaml", *PROFILE, *arguments]
    interruptible = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # tests run in the background ignore it
    options = {"env": environment(**scheduler), "start_new_session": True, "preexec_fn": interruptible}
    with subprocess.Popen(command, cwd=project.folder, **options) as head:
        try:
            while not asked.exists() and head.poll() is None:
                time.sleep(0.05)
            yield head
        finally:
            head.kill()


def test_a_job_outlives_a_killed_head_process_and_is_resumed(project, scheduler):
    project.configure(datasets=[DATA[0] | {"variables": 5}])
    (hold := project.folder / "hold").touch()
    try:
        with head_process(project, scheduler):
            pass
        with head_process(project, scheduler) as head:
            hold.unlink()
            assert head.wait(300) == 0
    finally:
        hold.unlink(missing_ok=True)
    assert len((project.folder / "submitted").read_text().splitlines()) == 1
    assert (project.folder / "results/datasets/wide/work/data.npz").is_file()


def test_an_interrupted_run_cancels_its_job(project, scheduler):
    project.configure(datasets=[DATA[0] | {"variables": 5}])
    (hold := project.folder / "hold").touch()
    try:
        with head_process(project, scheduler, "--seconds-between-status-checks", "8") as head:
            time.sleep(3)  # until between two checks: Snakemake does not cancel a job while it is asking for its state
            head.send_signal(signal.SIGINT)
            assert head.wait(300) != 0
        assert [path.read_text() for path in project.folder.glob("exit.*")] == ["271\n"]
    finally:
        hold.unlink()


@pytest.mark.parametrize(("qstat", "status"), [(None, ""), ("echo qstat: cannot connect to server; exit 1", "running")])
def test_only_a_silent_server_counts_as_running(tmp_path, qstat, status):
    for name, script in {"sleep": "", "qstat": qstat}.items():
        if script is not None:
            (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
            (tmp_path / name).chmod(0o755)
    done = run(ROOT / "workflow/profiles/cluster/status.sh", "7", check=False, PATH=tmp_path)
    assert done.stdout.strip() == status if status else done.returncode == 1 and "qstat on the PATH" in done.stdout


def test_two_jobs_never_write_one_output_at_once(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    steps, snakemake = [], SimpleNamespace(rule="fit", wildcards=[], log=["log"], output=["b", "a"])

    def second():
        with job(snakemake):
            steps.append("second")

    with job(snakemake):
        (thread := threading.Thread(target=second)).start()
        thread.join(0.5)
        steps.append("first")
    thread.join()
    assert steps == ["first", "second"]


@pytest.mark.parametrize("transform", ["counts", None])
def test_memory_is_requested_by_the_header_of_an_h5ad(project, transform):
    counts = sparse.random(4000, 3000, 0.1, "csr", np.float32, random_state=0)
    anndata.AnnData(counts).write_h5ad(project.folder / "cells.h5ad")
    entry = {"name": "cells", "path": "cells.h5ad", "top_variable": 500} | (
        {"transform": transform} if transform else {}
    )
    project.configure(datasets=[entry])
    printed = project.snakemake("--dry-run", "--until", "load_data").stdout
    assert 1000 + 8e-6 * counts.nnz < int(re.search(r"mem_mb=(\d+)", printed)[1]) < 1200


def test_the_shipped_profile_retries_a_killed_shard_with_more_and_gives_the_same_edges(project, scheduler):
    project.configure(datasets=DATA)
    project.snakemake(f"results/{EDGES}")
    project.configure(datasets=DATA, shards=2, results_dir="sharded")
    project.snakemake("--until", "load_data")
    project.snakemake(f"sharded/{EDGES}", *PROFILE, **scheduler)
    submitted = (project.folder / "submitted").read_text()
    once = dict.fromkeys(["describe_table", "merge_margins", "merge_mi", "fit_forest"], 1)
    assert Counter(line.split()[0] for line in submitted.splitlines()) == once | {"estimate_mi": 3, "fit_pair_laws": 2}
    first, second = np.array(re.findall(r"estimate_mi 1 .*walltime=(\d+):00.*mem=(\d+)mb", submitted), dtype=int)
    assert (second == 2 * first).all() and first[1] < 2000
    assert (project.folder / "sharded" / EDGES).read_text() == (project.folder / "results" / EDGES).read_text()


def test_requests_grow_with_the_table(tmp_path):
    Dataset(pd.DataFrame(np.zeros((7, 3))), pd.DataFrame(), list("abc")).save(tmp_path / "data.npz")
    assert resources.table_shape(tmp_path / "data.npz") == Size(7, 3)
    asked = resources.requests(lambda wildcards, shape: resources.fitting(Size(*shape), 6, True, False))
    assert asked["mem_mb"](None, (100, 40), 1) < 1100 and 6000 < asked["mem_mb"](None, (60_000, 2000), 1) < 20_000
    assert asked["runtime"](None, (100, 40), 1) < 15 < asked["runtime"](None, (300, 20_000), 1)


def test_the_locks_of_another_snakefile_are_left_alone(project):
    project.configure(datasets=[DATA[0] | {"variables": 5}])
    (lock := project.folder / ".snakemake/locks/0.output.lock").parent.mkdir(parents=True)
    lock.write_text("results/summary.md\n")
    project.pending()
    done = project.snakemake(check=False)
    assert lock.exists() and done.returncode and "--unlock" in done.stdout


def test_only_a_dead_runs_own_locks_are_cleared(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / ".snakemake").mkdir()
    for name in ("own", "taken over"):
        (tmp_path / name).write_text("first")
    locks.record_own_locks(["own", "taken over"])
    locks.clear_locks_of_dead_runs()
    assert (tmp_path / "own").exists()
    (tmp_path / "taken over").write_text("another run's")
    locks._held.pop().release()
    locks.clear_locks_of_dead_runs()
    assert not (tmp_path / "own").exists() and (tmp_path / "taken over").exists()


def test_a_killed_run_finishes_with_the_same_numbers(project):
    project.configure(datasets=[DATA[0] | {"variables": 20}])
    project.snakemake(f"results/{EDGES}")
    expected = (project.folder / "results" / EDGES).read_text()
    log = project.folder / "results/logs/fit_forest/wide/forest.log"
    log.unlink()
    command = [
        "snakemake",
        f"results/{EDGES}",
        "--configfile",
        "mine.yaml",
        "--cores",
        "1",
        "--force",
        "--quiet",
        "all",
    ]
    with subprocess.Popen(command, cwd=project.folder, env=environment(), start_new_session=True) as running:
        while not log.exists() and running.poll() is None:
            time.sleep(0.02)
        os.killpg(running.pid, signal.SIGKILL)
    assert list((project.folder / ".snakemake/locks").iterdir())
    project.snakemake(f"results/{EDGES}")
    assert (project.folder / "results" / EDGES).read_text() == expected
