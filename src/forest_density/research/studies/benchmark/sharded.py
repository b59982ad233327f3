"""The workflow on an atlas in shards, as a cluster would run it."""

import subprocess
from pathlib import Path

import pandas as pd
import yaml

from forest_density.research.studies.benchmark.command import processor_seconds_of_children
from forest_density.support.template import template_root


def measure_workflow(folder: Path, shards: int, n_jobs: int) -> dict[str, float]:
    """`folder` has the atlas. The chain is the longest job of each rule, added up: the wait with enough nodes."""
    entry = {"path": "atlas.h5ad", "transform": "counts", "covariates": ["donor"], "regulators": "regulators.txt"}
    config = {"datasets": [{"name": "atlas"} | entry], "methods": ["forest"], "studies": [], "seeds": 0}
    (folder / "atlas.yaml").write_text(yaml.safe_dump(config | {"shards": shards}))
    command = ["snakemake", "--snakefile", str(template_root() / "workflow/Snakefile"), "--configfile", "atlas.yaml"]
    before = processor_seconds_of_children()
    subprocess.run([*command, "--cores", str(n_jobs), "--quiet", "all"], cwd=folder, check=True)
    processor_seconds, longest = processor_seconds_of_children() - before, dict[str, float]()
    for path in (records := folder / "results/benchmarks").rglob("*.tsv"):
        rule = path.relative_to(records).parts[0]
        longest[rule] = max(longest.get(rule, 0.0), pd.read_csv(path, sep="\t")["s"].max())
    return {"workflow_processor_seconds": processor_seconds, "workflow_chain_seconds": sum(longest.values())}
