"""The shipped profile on a real Slurm."""

import shutil
import subprocess
import time
from pathlib import Path

import pandas as pd
import psutil
import pytest
from helpers import environment, require, run

pytestmark = pytest.mark.slow
DATA = [{"name": "wide", "generate": "expression", "rows": 60, "test_rows": 20, "variables": 520}]
EDGES = "datasets/wide/forest/edges.csv"
NAMESPACES = "--net", "--mount", "--uts", "--pid"


def wait_for(condition, what):
    deadline = time.monotonic() + 240
    while not (found := condition()):
        assert time.monotonic() < deadline, f"Waited in vain for {what}."
        time.sleep(0.2)
    return found


@pytest.fixture
def inside(tmp_path):
    """The start of a command that runs on the cluster."""
    require(all(map(shutil.which, ("slurmctld", "munged", "ip"))), "slurm", "needs slurm-wlm, munge and iproute2")
    unshare = ["unshare", *NAMESPACES, "--fork", "--kill-child", "--mount-proc"]
    if (tried := run(*unshare, "true", check=False)).returncode:
        pytest.skip(f"needs the right to make namespaces: {tried.stdout}")
    settings = sorted(Path("/etc/slurm").iterdir())
    with (tmp_path / "log").open("w") as log:
        holder = psutil.Popen([*unshare, Path(__file__).with_name("slurm.sh"), tmp_path], stdout=log, stderr=log)
    try:
        wait_for(lambda: (tmp_path / "ready").exists() or holder.poll() is not None, "Slurm to start")
        assert holder.poll() is None, (tmp_path / "log").read_text()
        yield ["nsenter", "--target", str(holder.children()[0].pid), *NAMESPACES]
    finally:
        daemons = holder.children(recursive=True) if holder.poll() is None else []
        holder.kill()
        holder.wait()
    _, left = psutil.wait_procs(daemons, timeout=10)
    assert all(each.status() == psutil.STATUS_ZOMBIE for each in left)
    assert sorted(Path("/etc/slurm").iterdir()) == settings


def test_a_sharded_fit_outlives_a_cancelled_job_and_a_killed_head(project, inside):
    def jobs(rule, states="all"):
        listed = run(*inside, "squeue", "--noheader", f"--states={states}", "--format=%i %k").stdout
        return [line.split()[0] for line in listed.splitlines() if f"rule_{rule}_" in line]

    project.configure(datasets=DATA, seeds=0)
    project.snakemake(f"results/{EDGES}")
    project.configure(datasets=DATA, seeds=0, shards=2, results_dir="sharded")
    project.snakemake("--until", "merge_margins")
    command = [*inside, f"--wdns={project.folder}", "snakemake", f"sharded/{EDGES}", "--configfile", "mine.yaml"]
    command += ["--profile", "workflow/profiles/slurm"]

    with (project.folder / "head.log").open("w") as log:
        entry = psutil.Popen(command, env=environment(), stdout=log, stderr=subprocess.STDOUT)
    cancelled = wait_for(lambda: jobs("estimate_mi", "pending,running"), "a shard")[0]
    run(*inside, "scancel", cancelled)
    wait_for(lambda: len(jobs("estimate_mi")) == 3, "the cancelled shard to be tried again")
    assert jobs("estimate_mi", "cancelled") == [cancelled]
    wait_for(lambda: jobs("fit_pair_laws", "running"), "the pair laws")
    entry.children()[0].kill()
    entry.wait()

    run(*command)
    found, expected = (pd.read_csv(project.folder / name / EDGES) for name in ("sharded", "results"))
    pd.testing.assert_frame_equal(found, expected, rtol=1e-9)
