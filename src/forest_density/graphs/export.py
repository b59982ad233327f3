"""Graphs by name: the edge and cluster tables, networkx and GraphML."""

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from forest_density.graphs.edges import components
from forest_density.graphs.modules import modules_of
from forest_density.support.files import PathLike, atomic, write_csv

if TYPE_CHECKING:
    import networkx as nx

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def edge_table(
    pairs: np.ndarray, names: Sequence[Any], weights: np.ndarray, confidence: np.ndarray | None = None
) -> pd.DataFrame:
    """`source` sorts before `target`, so that the order of the columns leaves no trace."""
    ends = [sorted((names[i], names[j])) for i, j in pairs]
    table = pd.DataFrame(ends, columns=["source", "target"], dtype=object).assign(weight=weights)
    return table if confidence is None else table.assign(confidence=confidence)


def index_pairs(edges: pd.DataFrame, names: Sequence[str]) -> np.ndarray:
    index = pd.Index(names)
    return np.column_stack([index.get_indexer(edges["source"]), index.get_indexer(edges["target"])])


def cluster_table(edges: pd.DataFrame, names: Sequence[str], members: pd.DataFrame | None = None) -> pd.DataFrame:
    """Every variable with its connected component, numbered from 1 in order of size. A model gives the columns of
    its `members`; otherwise the modules are the communities of the `edges`."""
    ordered = sorted(names)
    labels = components(index_pairs(edges, ordered), len(ordered))
    table = pd.DataFrame({"variable": ordered, "cluster": labels + 1, "size": np.bincount(labels)[labels]})
    table = table.assign(module=modules_of(edges, ordered)) if members is None else table.join(members, on="variable")
    return table.sort_values("cluster", kind="stable", ignore_index=True)


def to_graph(edges: pd.DataFrame, nodes: Sequence[Any]) -> "nx.Graph":
    """A network keeps each link's source and target, and its attribute `directed` says whether that is an arrow."""
    import networkx as nx

    graph = nx.DiGraph() if "directed" in edges else nx.Graph()
    graph.add_nodes_from(nodes)
    graph.add_edges_from((row.pop("source"), row.pop("target"), row) for row in edges.to_dict("records"))
    return graph


def write_graph(
    edges: pd.DataFrame, names: Sequence[str], folder: PathLike, members: pd.DataFrame | None = None
) -> pd.DataFrame:
    """edges.csv, clusters.csv and graph.graphml: what every method writes. Returns the clusters."""
    clusters = cluster_table(edges, names, members)
    write_csv(edges, f"{folder}/edges.csv")
    write_csv(clusters, f"{folder}/clusters.csv")
    write_graphml(edges, names, clusters, f"{folder}/graph.graphml")
    return clusters


def write_graphml(edges: pd.DataFrame, names: Sequence[str], clusters: pd.DataFrame, path: PathLike) -> None:
    """Each node has its `cluster` and `module` in the table of `clusters`."""
    import networkx as nx

    graph = to_graph(edges, names)
    for column in ("cluster", "module"):
        nx.set_node_attributes(graph, dict(zip(clusters["variable"], clusters[column].tolist(), strict=True)), column)
    graph = nx.relabel_nodes(graph, lambda name: _NOT_XML.sub(lambda found: ascii(found[0])[1:-1], name))
    nx.set_node_attributes(graph, {name: name for name in graph}, "name")  # Cytoscape labels nodes by this
    with atomic(path) as scratch:
        nx.write_graphml(graph, scratch, named_key_ids=True)
