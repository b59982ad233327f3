"""The direct links and their peers, against generated networks with cycles. F1 ignores direction."""

import itertools
import logging
import time
import warnings
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from forest_density.dependence.significance import USUAL_Q
from forest_density.graphs.edges import positions_in
from forest_density.graphs.export import index_pairs
from forest_density.model.estimator import ForestDensity
from forest_density.research.recovery import recovery
from forest_density.research.scores import Tables, mean_and_error
from forest_density.research.studies.structure.generated import KINDS, UNDIRECTED
from forest_density.research.studies.structure.peers import PEERS
from forest_density.support.logs import log, user_messages
from forest_density.support.progress import progress

MEASURES = ["links", "f1", "recall", "false_share", "seconds"]
ARROW_MEASURES = ["right_arrows", "arcs_with_arrow"]


def _measures(found: np.ndarray, truth: np.ndarray, seconds: float) -> dict[str, float]:
    judged = recovery(found, truth)
    false_share = 1 - judged["precision"] if len(found) else 0.0
    return dict(zip(MEASURES, (len(found), judged["f1"], judged["recall"], false_share, seconds), strict=True))


def judge_arrows(arrows: np.ndarray, arcs: np.ndarray) -> dict[str, float]:
    """The share of the arrows on true links that point the right way, and of the true `arcs` that have one such."""
    right, wrong = ((positions_in(each, arcs) >= 0).sum() for each in (arrows, arrows[:, ::-1]))
    return {
        "right_arrows": right / (right + wrong) if right + wrong else np.nan,
        "arcs_with_arrow": right / max(len(arcs), 1),
    }


def _trial(
    kind: str, rows: int, variables: int, seed: int, levels: list[float], peers: list[str]
) -> list[dict[str, Any]]:
    network = KINDS[kind](rows, variables, np.random.default_rng([seed, rows]))
    names, records, start = network.table.columns.tolist(), list[dict[str, Any]](), time.perf_counter()
    with user_messages([], logging.ERROR), warnings.catch_warnings(action="ignore"):
        # The density changes no link.
        model = ForestDensity(residual=False, backend="cpu", n_jobs=1, **network.settings).fit(network.table)
        records.append({"method": "forest_alone"} | _measures(model.edges_, network.edges, time.perf_counter() - start))
        for q in levels:
            found = index_pairs(links := model.network(q), names)
            measures = _measures(found, network.edges, time.perf_counter() - start)
            arrows = {} if kind in UNDIRECTED else judge_arrows(found[links["directed"]], network.edges)
            records.append({"method": "direct", "q": q} | measures | arrows)
        for name in (name for name in peers if rows <= PEERS[name].most_rows):
            start, found = time.perf_counter(), PEERS[name].learn(network)
            records.append({"method": name} | _measures(found, network.edges, time.perf_counter() - start))
    return [{"kind": kind, "rows": rows, "seed": seed} | record for record in records]


def run(
    *,
    kinds: list[str],
    rows: list[int],
    variables: int,
    seeds: int,
    peer_seeds: int,
    peers: list[str],
    levels: list[float],
    n_jobs: int,
) -> Tables:
    installed, levels = [name for name in peers if find_spec(PEERS[name].module)], sorted({*levels, USUAL_Q})
    if peer_seeds and installed != peers:
        log.warning("Some peers of the study structure are not installed. The extra `peers` adds them.")
    jobs = [
        delayed(_trial)(kind, count, variables, seed, levels, installed if seed < peer_seeds else [])
        for kind, count, seed in itertools.product(kinds, rows, range(seeds))
    ]
    records = []
    for found in progress(Parallel(n_jobs, return_as="generator")(jobs), "Structure", len(jobs)):
        records += found
    trials = pd.DataFrame(records)
    trials = trials.reindex(columns=trials.columns.union(ARROW_MEASURES, sort=False))
    shared = trials[(trials["seed"] < (peer_seeds or seeds)) & (trials["q"].fillna(USUAL_Q) == USUAL_Q)]
    return {
        "trials": trials,
        "scores": mean_and_error(shared, ["kind", "rows", "method"], MEASURES),
        "levels": mean_and_error(
            trials[trials["method"] == "direct"], ["kind", "rows", "q"], [*MEASURES[:-1], *ARROW_MEASURES]
        ),
    }
