"""Shards through the cluster-generic executor, with a script on this machine as the scheduler."""

import os
import re
import signal
import subprocess
import time

import numpy as np
import pandas as pd
import pytest
import yaml
from helpers import environment

from forest_density.research.datasets import Dataset
from forest_density.research.pipeline import locks, resources

pytestmark = pytest.mark.slow
DATA = [{"name": "wide", "generate": "expression", "rows": 60, "test_rows": 20, "variables": 520}]
EDGES = "datasets/wide/forest/edges.csv"

# PBS, as far as the profile uses it. The first try of shard 1 is killed, as for passing its memory.
SCHEDULER = {
    "qsub": """#!/bin/bash
job="${@: -1}"
field() { grep -o "\\"$1\\": \\"[a-z_0-9]*\\"" "$job" | cut -d'"' -f4; }
echo "$(field rule) $(field shard) ${*:1:$#-1}" >> submitted
set -m
(
    if grep -q '"shard": "1"' "$job" && mkdir killed; then timeout -s KILL 1 bash "$job"; else bash "$job"; fi
    echo $? > "ending.$$" && mv "ending.$$" "exit.$$"
) >> jobs.log 2>&1 &
echo $$
""",
    "qstat": """#!/bin/bash
if [ ! -e "exit.${@: -1}" ]; then echo "    job_state = R"
elif [ "$1" = -x ]; then printf "    job_state = F\\n    Exit_status = %s\\n" "$(cat "exit.${@: -1}")"
else echo "qstat: ${@: -1} Job has finished, use -x or -H to obtain historical job information" >&2; exit 35; fi
""",
}


def test_the_shipped_profile_retries_a_killed_shard_with_more_and_gives_the_same_edges(project, tmp_path):
    for name, script in SCHEDULER.items():
        (tmp_path / name).write_text(script)
        (tmp_path / name).chmod(0o755)
    project.configure(datasets=DATA)
    project.snakemake(f"results/{EDGES}")
    project.configure(datasets=DATA, shards=2, results_dir="sharded")
    project.snakemake("--until", "load_data")
    project.snakemake(
        f"sharded/{EDGES}", "--profile", "workflow/profiles/cluster", PATH=f"{tmp_path}:{environment()['PATH']}"
    )
    submitted = (project.folder / "submitted").read_text()
    assert sorted(line.split()[0] for line in submitted.splitlines()) == ["estimate_mi"] * 3 + [
        "fit_forest",
        "merge_mi",
    ]
    first, second = np.array(re.findall(r"estimate_mi 1 .*mem=(\d+)mb.*walltime=(\d+):00", submitted), dtype=int)
    assert (second == 2 * first).all() and first[0] < 2000
    assert (project.folder / "sharded" / EDGES).read_text() == (project.folder / "results" / EDGES).read_text()
    assert (
        yaml.safe_load((project.folder / "workflow/profiles/cluster/config.yaml").read_text())[
            "cluster-generic-cancel-cmd"
        ]
        == "qdel"
    )


def test_requests_grow_with_the_table(tmp_path):
    Dataset(pd.DataFrame(np.zeros((7, 3))), pd.DataFrame(), list("abc")).save(tmp_path / "data.npz")
    assert resources.table_shape(tmp_path / "data.npz") == (7, 3)
    asked = resources.requests(lambda wildcards, shape: resources.fitting(shape, 6, True, False))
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
    locks._held.pop().close()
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
