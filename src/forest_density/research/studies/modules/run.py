"""Our modules against the communities of a correlation graph: do they replicate, and do they hold known gene sets?"""

import logging
import warnings
from collections.abc import Iterator
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score

from forest_density.dependence.significance import USUAL_Q
from forest_density.graphs.modules import NO_MODULE
from forest_density.model.estimator import ForestDensity
from forest_density.network.enrichment import GeneSets, as_gene_sets, enrich
from forest_density.research import datasets
from forest_density.research.scores import Tables
from forest_density.support.errors import DataWarning, InputError
from forest_density.support.logs import user_messages
from forest_density.tables.sparse import Table, dense_columns, numbers_of

COUNTS_A_CELL = 1e4  # to which the peer's counts are scaled before their logarithm, as is usual for single cells


def _halves(entry: dict[str, Any]) -> tuple[datasets.Dataset, list[Table]]:
    """The table and that of its `test`; or else every other group, or every other row."""
    data = datasets.load(entry)
    if "test" in entry:
        other = datasets.load({key: value for key, value in entry.items() if key != "sha256"} | {"path": entry["test"]})
        if not set(data.names) <= set(other.numbers.columns):
            raise InputError(f"{entry['name']} and its test must have the same variables.")
        return data, [each.whole_table(np.arange(each.rows)) for each in (data, other)]
    units = np.arange(data.rows) if data.row_groups is None else data.row_groups
    return data, [data.whole_table(np.flatnonzero(units % 2 == half)) for half in range(2)]


def correlation_modules(table: Table, data: datasets.Dataset, neighbours: int, seeds: int) -> Iterator[np.ndarray]:
    """For each seed, Louvain's communities of each gene's best correlations. A gap is its gene's mean."""
    values = dense_columns(table, data.number_names)
    if data.settings.get("transform") == "counts":
        counted = table.drop(columns=data.beside.columns) if isinstance(table, pd.DataFrame) else table
        values = np.log1p(COUNTS_A_CELL * values / np.maximum(numbers_of(counted).sum(axis=1), 1)[:, None])
    elif data.settings.get("transform"):
        values = np.log1p(values)
    standardised = ((values - values.mean()) / values.std(ddof=0)).fillna(0).to_numpy(np.float32)
    correlations, graph = standardised.T @ standardised / len(values), nx.empty_graph(values.shape[1])
    np.fill_diagonal(correlations, -1)
    for gene, best in enumerate(np.argsort(-correlations, axis=1)[:, :neighbours].tolist()):
        graph.add_weighted_edges_from((gene, other, r) for other in best if (r := float(correlations[gene, other])) > 0)
    for seed in range(seeds):
        modules = np.full(len(graph), NO_MODULE)
        for module, members in enumerate(
            each for each in nx.community.louvain_communities(graph, seed=seed) if len(each) > 1
        ):
            modules[list(members)] = module
        yield modules


def _scores(halves: list[np.ndarray], genes: list[str], gene_sets: GeneSets | None) -> dict[str, float]:
    """A gene without a module agrees with no other, so leaving genes out earns nothing by itself."""
    alone = [np.where(modules == NO_MODULE, -1 - np.arange(len(modules)), modules) for modules in halves]
    found = [] if gene_sets is None else [enrich(genes, modules, gene_sets) for modules in halves]
    terms = [each.loc[each["q_value"] <= USUAL_Q, "term"].nunique() for each in found]
    return {
        "agreement": adjusted_rand_score(*alone),
        "enriched_sets": np.mean(terms) if terms else np.nan,
        "modules": np.mean([modules.max() + 1 for modules in halves]),
        "share_in_modules": np.mean([modules != NO_MODULE for modules in halves]),
    }


def _records(entry: dict[str, Any], neighbours: int, peer_seeds: int, n_jobs: int) -> Iterator[dict[str, Any]]:
    (data, halves), gene_sets = _halves(entry), as_gene_sets(entry["gene_sets"]) if "gene_sets" in entry else None
    genes = data.number_names
    same_genes: dict[str, Any] = {"variables": genes, "top_variable": None, "residual": False, "n_jobs": n_jobs}
    fits = (ForestDensity(**data.settings | same_genes).fit(half) for half in halves)
    ours = [pd.Series(fit.modules_, fit.feature_names_in_)[genes].to_numpy() for fit in fits]
    yield {"data": entry["name"], "method": "forest", "seed": 0} | _scores(ours, genes, gene_sets)
    by_seed = zip(*(correlation_modules(half, data, neighbours, peer_seeds) for half in halves), strict=True)
    for seed, theirs in enumerate(by_seed):
        yield {"data": entry["name"], "method": "correlation_graph", "seed": seed} | _scores(
            [*theirs], genes, gene_sets
        )


def run(*, tables: list[dict[str, Any]], neighbours: int, peer_seeds: int, n_jobs: int) -> Tables:
    """Both methods get the same genes, which are chosen on all the rows."""
    with user_messages([], logging.ERROR), warnings.catch_warnings(action="ignore", category=DataWarning):
        trials = pd.DataFrame([row for entry in tables for row in _records(entry, neighbours, peer_seeds, n_jobs)])
    scores = trials.drop(columns="seed").groupby(["data", "method"], sort=False).mean().reset_index()
    return {"trials": trials, "scores": scores}
