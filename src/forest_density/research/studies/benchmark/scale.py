"""The command on generated atlases: its time and memory, the links that it finds, and what its shortcuts cost."""

import time
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from forest_density.columns.inputs import as_input
from forest_density.fitting.candidates import weigh_candidates
from forest_density.fitting.evidence import propose_trial, select_by_evidence
from forest_density.fitting.scored import score_rows
from forest_density.fitting.training import Training
from forest_density.graphs.edges import recovery
from forest_density.graphs.export import index_pairs
from forest_density.research.methods.rankers import boosted_importances
from forest_density.research.studies.benchmark.atlas import Atlas, generate_atlas
from forest_density.research.studies.benchmark.command import run_fit
from forest_density.support.files import read_csv
from forest_density.support.memory import START_BYTES, fit_bytes
from forest_density.support.settings import Settings
from forest_density.tables.sparse import compact_type


def _training(atlas: Atlas, n_jobs: int, screen: bool = True) -> Training:
    settings = Settings(
        transform="counts", covariates=["donor"], regulators=atlas.regulators.tolist(), screen=screen, n_jobs=n_jobs
    )
    return Training.of(as_input(atlas.table), None, settings)


def exhaustive_gain(atlas: Atlas, n_jobs: int) -> float:
    """The forest's total gain when every pair gets its MI, and every law is fitted row by row."""
    training = _training(atlas, n_jobs, screen=False)
    plan = replace(training.plan, pair_laws=training.plan.pair_laws._replace(binned=False))
    settings, scored = training.settings, score_rows(training)
    information = scored.information(None, settings)
    trial = propose_trial(weigh_candidates(information, plan, settings), information, plan, settings)
    selected = select_by_evidence(replace(training, plan=plan), scored, trial)
    evidence = selected.fits.take(selected.kept).evidence()
    return float((evidence.stack / evidence.rows).sum())


def _boosting_seconds(atlas: Atlas, targets: int) -> float:
    """What one thread would take for all the target genes, from a random few. It gets raw counts, as in pySCENIC."""
    regulators = len(atlas.regulators)
    inputs, start = atlas.counts[:, :regulators].toarray(), time.perf_counter()
    for gene in np.random.default_rng(0).choice(np.arange(regulators, len(atlas.genes)), targets, replace=False):
        boosted_importances(inputs, atlas.counts[:, [gene]].toarray()[:, 0].astype(float))
    return (time.perf_counter() - start) / targets * len(atlas.genes)


def _estimated_gb(atlas: Atlas, n_jobs: int) -> float:
    counts, strata = atlas.counts, _training(atlas, n_jobs).conditions.size
    held = counts.nnz * np.dtype(compact_type(counts.data)).itemsize + counts.indices.nbytes
    return (START_BYTES + held + fit_bytes(len(atlas.donors), len(atlas.genes), "copula", counts.nnz, strata)) / 1e9


def measure_atlas(size: Mapping[str, Any], n_jobs: int) -> dict[str, Any]:
    atlas = generate_atlas(size["cells"], size["genes"], size["regulators"])
    with TemporaryDirectory() as name:
        atlas.write(folder := Path(name))
        flags = ["--transform", "counts", "--covariates", "donor", "--regulators", str(folder / "regulators.txt")]
        cost = run_fit(folder / "atlas.h5ad", folder / "out", flags, n_jobs)
        edges = read_csv(folder / "out/edges.csv")
    record = {key: size[key] for key in ("cells", "genes", "regulators")} | cost._asdict()
    record |= {"estimated_gb": _estimated_gb(atlas, n_jobs), "non_zero": atlas.counts.nnz / np.prod(atlas.counts.shape)}
    record |= recovery(*(index_pairs(links, atlas.genes.tolist()) for links in (edges, atlas.links)))
    if size.get("exhaustive"):
        exhaustive = exhaustive_gain(atlas, n_jobs)  # a tiny atlas may have no edge
        record["share_of_exhaustive_gain"] = edges["gain"].sum() / exhaustive if exhaustive else np.nan
    if size.get("boosted_targets"):  # which is given perfect use of the threads
        record["times_boosting"] = _boosting_seconds(atlas, size["boosted_targets"]) / n_jobs / cost.seconds
    return record


def measure_scale(sizes: list[dict[str, Any]], n_jobs: int) -> pd.DataFrame:
    """`times_a_tenth` compares an atlas with the one that has a tenth of its cells, if that is listed."""
    table = pd.DataFrame([measure_atlas(size, n_jobs) for size in sizes])
    keys = ["cells", "genes", "regulators"]
    tenths = table.assign(cells=10 * table["cells"]).drop_duplicates(keys)
    return table.assign(times_a_tenth=table["seconds"] / table[keys].merge(tenths, how="left")["seconds"])
