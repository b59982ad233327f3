"""Shards through the cluster-generic executor, with a script on this machine as the scheduler."""

import os
import signal
import subprocess
import time

import pytest
from helpers import environment

pytestmark = pytest.mark.slow
DATA = [{"name": "wide", "generate": "expression", "rows": 60, "test_rows": 20, "variables": 320}]
EDGES = "datasets/wide/forest/edges.csv"

# Runs the job at once. While the file `kill` exists, shard 1 gets SIGKILL as soon as its script has started.
SUBMIT = """#!/bin/bash
job="$1"
field() { grep -o "\\"$1\\": \\"[a-z_0-9]*\\"" "$job" | cut -d'"' -f4; }
echo "$(field rule) $(field shard)" >> submitted
set -m
bash "$job" >> jobs.log 2>&1 &
pid=$!
if [ -e kill ] && grep -q '"shard": "1"' "$job"; then
    for _ in $(seq 1200); do [ -e sharded/logs/estimate_mi/wide/forest/1.log ] && break; sleep 0.05; done
    kill -KILL -- "-$pid"
fi
if wait "$pid"; then echo success; else echo failed; fi
"""


def test_shards_give_the_same_edges_and_a_killed_one_is_redone_alone(project):
    project.configure(datasets=DATA)
    project.snakemake(f"results/{EDGES}")
    project.configure(datasets=DATA, shards=3, results_dir="sharded")
    project.snakemake("--until", "split_data")
    (project.folder / "submit.sh").write_text(SUBMIT)

    def on_cluster(**options):
        """A job's id is its outcome, so `echo` serves as the status command."""
        scheduler = "--cluster-generic-submit-cmd", "bash submit.sh", "--cluster-generic-status-cmd", "echo"
        pace = "--seconds-between-status-checks", 1, "--latency-wait", 5, "--keep-going"
        done = project.snakemake(
            f"sharded/{EDGES}", "--profile", "workflow/profiles/cluster", *scheduler, *pace, **options
        )
        submitted = sorted(map(str.strip, (project.folder / "submitted").read_text().splitlines()))
        (project.folder / "submitted").unlink()
        return done.returncode, submitted

    (project.folder / "kill").touch()
    assert on_cluster(check=False) == (1, ["estimate_mi 0", "estimate_mi 1", "estimate_mi 2"])
    (project.folder / "kill").unlink()
    assert on_cluster() == (0, ["estimate_mi 1", "fit_forest", "merge_mi"])
    assert (project.folder / "sharded" / EDGES).read_text() == (project.folder / "results" / EDGES).read_text()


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
