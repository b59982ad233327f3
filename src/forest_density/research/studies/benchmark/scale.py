"""The command on generated atlases: its time and memory, the links that it finds, and what its shortcuts cost."""

import json
import time
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from forest_density.columns.inputs import as_input
from forest_density.fitting.candidates import candidate_pairs
from forest_density.fitting.forest import weigh
from forest_density.fitting.scored import score_rows
from forest_density.fitting.training import Training
from forest_density.graphs.export import index_pairs
from forest_density.research.job_files import read_csv
from forest_density.research.methods.rankers import boosted_importances
from forest_density.research.recovery import recovery
from forest_density.research.studies.benchmark.atlas import Atlas, generate_atlas
from forest_density.research.studies.benchmark.command import run_fit
from forest_density.research.studies.benchmark.sharded import measure_workflow
from forest_density.support.memory import START_BYTES, fit_bytes
from forest_density.support.settings import Settings


def exhaustive_gain(atlas: Atlas, n_jobs: int) -> float:
    """The forest's total MI when every pair gets its own."""
    settings = Settings(
        transform="counts", covariates=["donor"], regulators=atlas.regulators.tolist(), screen=False, n_jobs=n_jobs
    )
    training = Training.of(as_input(atlas.table), None, settings)
    table, plan = score_rows(training).dependence(n_jobs), training.plan
    forest = weigh(training, table, candidate_pairs(table, plan, settings, training.knowledge), None, None).forest
    return float(forest.edges.weights.sum())


def _boosting_seconds(atlas: Atlas, targets: int) -> float:
    """What one thread would take for all the target genes, from a random few. It gets raw counts, as in pySCENIC."""
    regulators = len(atlas.regulators)
    inputs, start = atlas.counts[:, :regulators].toarray(), time.perf_counter()
    for gene in np.random.default_rng(0).choice(np.arange(regulators, len(atlas.genes)), targets, replace=False):
        boosted_importances(inputs, atlas.counts[:, [gene]].toarray()[:, 0].astype(float))
    return (time.perf_counter() - start) / targets * len(atlas.genes)


def measure_atlas(size: Mapping[str, Any], n_jobs: int) -> dict[str, Any]:
    record = {key: size[key] for key in ("cells", "genes", "regulators")}
    atlas = generate_atlas(**record, non_zero=size.get("non_zero"))
    with TemporaryDirectory() as name:
        stored = atlas.write(folder := Path(name), n_jobs)
        flags = ["--transform", "counts", "--covariates", "donor", "--regulators", str(folder / "regulators.txt")]
        cost = run_fit(folder / "atlas.h5ad", folder / "out", flags, n_jobs)
        edges, plan = read_csv(folder / "out/edges.csv"), json.loads((folder / "out/run.json").read_text())["plan"]
        of_workflow = measure_workflow(folder, size["shards"], n_jobs) if size.get("shards") else {}
    estimate = START_BYTES + fit_bytes(size["cells"], size["genes"], "copula", stored, plan["strata"])
    record |= {"seconds": cost.seconds, "peak_gb": cost.peak_gb, "estimated_gb": estimate / 1e9}
    record["non_zero"] = stored / size["cells"] / size["genes"]
    record |= recovery(*(index_pairs(links, atlas.genes.tolist()) for links in (edges, atlas.links)))
    if size.get("exhaustive"):
        exhaustive = exhaustive_gain(atlas, n_jobs)  # a tiny atlas may have no edge
        record["share_of_exhaustive_gain"] = edges["weight"].sum() / exhaustive if exhaustive else np.nan
    if size.get("boosted_targets"):  # which is given perfect use of the threads
        record["times_boosting"] = _boosting_seconds(atlas, size["boosted_targets"]) / n_jobs / cost.seconds
    return record | {"processor_seconds": cost.processor_seconds} | of_workflow


def measure_scale(sizes: list[dict[str, Any]], n_jobs: int) -> pd.DataFrame:
    """`times_a_tenth` compares an atlas with one of the same law and a tenth of its cells, if that is listed."""
    table, keys = pd.DataFrame([measure_atlas(size, n_jobs) for size in sizes]), ["cells", "genes", "regulators", "law"]
    with_laws = table.assign(law=[size.get("non_zero", 0) for size in sizes])
    tenths = with_laws.assign(cells=10 * table["cells"]).drop_duplicates(keys)
    table["times_a_tenth"] = table["seconds"] / with_laws[keys].merge(tenths, how="left")["seconds"]
    return table[sorted(table, key=lambda column: column.endswith("_seconds"))]  # later columns go after the first ones
