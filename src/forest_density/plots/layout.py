"""Positions for the nodes of a graph, from a handful to tens of thousands. An edge is about one unit long."""

import math

import numpy as np
from scipy.sparse import csgraph, csr_array
from scipy.spatial import KDTree

from forest_density.graphs.edges import adjacency, components, orient

STRESS_UP_TO = 150  # nodes in a component; stress needs all their distances


def layout(pairs: np.ndarray, size: int, gap: float = 1.0) -> np.ndarray:
    """Draw each component alone, then pack them in rows, the largest first."""
    labels, graph = components(pairs, size), adjacency(pairs, size)
    groups = np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])
    drawings = [np.zeros((1, 2)) if len(nodes) == 1 else _component(graph[nodes][:, nodes]) for nodes in groups]
    boxes = np.array([drawing.max(axis=0) + gap for drawing in drawings])
    width = max(boxes[:, 0].max(), 1.05 * math.sqrt(boxes.prod(axis=1).sum()))
    positions, x, top, height = np.empty((size, 2)), 0.0, 0.0, 0.0
    for nodes, drawing, box in zip(groups, drawings, boxes, strict=True):
        if x + box[0] > width:
            x, top, height = 0.0, top + height, 0.0
        positions[nodes] = (drawing + np.array([x, top])) * [1, -1]
        x, height = x + box[0], max(height, box[1])
    return positions


def _component(graph: csr_array) -> np.ndarray:
    size = graph.shape[0]
    far = csgraph.breadth_first_order(graph, 0)[0][-1]
    order, parents = csgraph.breadth_first_order(graph, far)
    tree = np.column_stack([order[1:], parents[order[1:]]])
    positions = _radial(tree, size)
    if size <= STRESS_UP_TO:
        positions = _relax(positions, csgraph.shortest_path(graph, unweighted=True))
    else:
        positions = _spread(positions, tree)
    positions -= positions.mean(axis=0)
    positions = positions @ np.linalg.eigh(positions.T @ positions)[1][:, ::-1]  # the long axis lies flat
    return positions - positions.min(axis=0)


def _radial(pairs: np.ndarray, size: int) -> np.ndarray:
    """Each branch gets a wedge in proportion to its nodes, so no edges cross; big branches stand farther out."""
    order, parents = orient(pairs, size)
    below = np.ones(size)
    for node in order[:0:-1]:
        below[parents[node]] += below[node]
    children = np.bincount(parents[order[1:]], minlength=size)
    positions, start, wedge = np.zeros((size, 2)), np.zeros(size), np.full(size, 2 * math.pi)
    used = np.zeros(size)
    for node in order[1:]:
        parent = parents[node]
        share = wedge[parent] * below[node] / (below[parent] - 1)
        angle = start[parent] + used[parent] + share / 2
        used[parent] += share
        # A small branch far from the centre has room to fan out beyond its own wedge.
        wedge[node] = max(share, min(2.4, 0.7 * int(children[node])) / (1 + float(below[node]) / 60))
        start[node] = angle - wedge[node] / 2
        length = 0.6 * min(below[node], size - below[node]) ** 0.4 + 0.3 * math.sqrt(children[parent])
        positions[node] = positions[parent] + length * np.array([math.cos(angle), math.sin(angle)])
    return positions


def _relax(positions: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """Stress majorisation: distances on the page approach distances in the graph."""
    weights = np.divide(1, distances**2, out=np.zeros(distances.shape), where=distances > 0)
    solve = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights)
    positions = positions + 0.01 * np.random.default_rng(0).standard_normal(positions.shape)
    for _ in range(150):
        pull = weights * distances / np.maximum(np.linalg.norm(positions[:, None] - positions, axis=2), 1e-9)
        positions = solve @ (pull.sum(axis=1)[:, None] * positions - pull @ positions)
    return positions


def _spread(positions: np.ndarray, tree: np.ndarray) -> np.ndarray:
    """Crowded nodes push their nearest neighbours away while edges pull, until the branches fill the page."""
    size, (children, parents) = len(positions), tree.T
    positions = positions * 1.3 * math.sqrt(size) / np.ptp(positions, axis=0).max()
    degrees = np.bincount(tree.ravel(), minlength=size)[:, None]
    speed = np.zeros(positions.shape)
    for _ in range(120):
        distances, neighbours = KDTree(positions).query(positions, list(range(2, 12)))
        push = np.maximum(1.3 - distances, 0) / np.maximum(distances, 0.02)
        force = (push[..., None] * (positions[:, None] - positions[neighbours])).sum(axis=1)
        along = positions[parents] - positions[children]
        pull = 0.8 * along / np.maximum(np.linalg.norm(along, axis=1, keepdims=True), 2)
        force[children] += pull / np.sqrt(degrees[children])
        np.subtract.at(force, parents, pull / np.sqrt(degrees[parents]))
        speed = np.clip(0.7 * speed + 0.08 * force, -0.3, 0.3)
        positions += speed
    return positions
