"""Positions for the nodes of a graph, from a handful to tens of thousands. An edge is about one unit long."""

import math

import numpy as np
from scipy.sparse import csgraph, csr_array, triu
from scipy.spatial import KDTree

from forest_density.graphs.edges import adjacency, components, orient

STRESS_UP_TO = 150  # nodes in a component; stress needs all their distances
STRESS_ROUNDS = 150
JITTER = 0.05  # of an edge; a cycle that starts on a line would stay on it
SETTLED = 0.004  # of an edge, that no node moved further than in a round
CLEARANCE, CLEARING_ROUNDS = 0.14, 30  # of an edge, between a node and the edges of others
PAGE_SLACK = 1.05  # the page is this much wider than a square of the components' total area

# The radial drawing, which both refinements start from.
FAN_A_CHILD, WIDEST_FAN = 0.7, 2.4  # radians over which a small branch may spread its children
SMALL_BRANCH = 60  # nodes; a branch of this size gets half that freedom
BRANCH_LENGTH, BRANCH_POWER = 0.6, 0.4  # an edge lengthens with the nodes behind it...
HUB_LENGTH = 0.3  # ...and with the root of its parent's children

# Spreading a large component.
SPREAD_ROUNDS = 120
SPACING = 1.3  # nodes nearer than this push each other away
PUSHED_NEIGHBOURS, ROUNDS_A_SEARCH = 10, 3
PULL, FULL_PULL_FROM = 0.8, 2.0  # an edge pulls in proportion to its length, up to this length
MOMENTUM, STEP, TOP_SPEED = 0.7, 0.08, 0.3


def layout(pairs: np.ndarray, size: int, gap: float = 1.0) -> np.ndarray:
    """Draw each component alone, then pack them in rows, the largest first."""
    labels, graph = components(pairs, size), adjacency(pairs, size)
    groups = np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])
    drawings = [np.zeros((1, 2)) if len(nodes) == 1 else _component(graph[nodes][:, nodes]) for nodes in groups]
    boxes = np.array([drawing.max(axis=0) + gap for drawing in drawings])
    width = max(boxes[:, 0].max(), PAGE_SLACK * math.sqrt(boxes.prod(axis=1).sum()))
    positions, x, top, height = np.empty((size, 2)), 0.0, 0.0, 0.0
    for nodes, drawing, box in zip(groups, drawings, boxes, strict=True):
        if x + box[0] > width:
            x, top, height = 0.0, top + height, 0.0
        positions[nodes] = (drawing + np.array([x, top])) * [1, -1]
        x, height = x + box[0], max(height, box[1])
    return positions


def _component(graph: csr_array) -> np.ndarray:
    """Draw a spanning tree radially, and refine that."""
    size = graph.shape[0]
    far = csgraph.breadth_first_order(graph, 0)[0][-1]
    order, parents = csgraph.breadth_first_order(graph, far)
    tree = np.column_stack([order[1:], parents[order[1:]]])
    positions = _radial(tree, size)
    if size <= STRESS_UP_TO:
        points = _relax(
            positions + JITTER * np.random.default_rng(0).standard_normal(positions.shape),
            csgraph.shortest_path(graph, unweighted=True),
        )
        points = _clear_edges(points, *triu(graph, 1).nonzero())
        positions = np.column_stack([points.real, points.imag])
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
        fan = min(WIDEST_FAN, FAN_A_CHILD * int(children[node]))
        wedge[node] = max(share, fan / (1 + float(below[node]) / SMALL_BRANCH))
        start[node] = angle - wedge[node] / 2
        behind = min(below[node], size - below[node])
        length = BRANCH_LENGTH * behind**BRANCH_POWER + HUB_LENGTH * math.sqrt(children[parent])
        positions[node] = positions[parent] + length * np.array([math.cos(angle), math.sin(angle)])
    return positions


def _relax(positions: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """Stress majorisation: distances on the page approach distances in the graph. Returns complex points."""
    weights = np.divide(1, distances**2, out=np.zeros(distances.shape), where=distances > 0)
    solve = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights)
    # As complex numbers, which halves the steps of a round; an atlas has thousands of small components.
    points = (positions + 0.01 * np.random.default_rng(0).standard_normal(positions.shape)) @ np.array([1, 1j])
    nearness = weights * distances
    for _ in range(STRESS_ROUNDS):
        offsets, before = points[:, None] - points, points
        points = solve @ (offsets * (nearness / np.maximum(np.abs(offsets), 1e-9))).sum(axis=1)
        if np.abs(points - before).max() < SETTLED:
            break
    return points


def _clear_edges(points: np.ndarray, tails: np.ndarray, tips: np.ndarray) -> np.ndarray:
    """A node that lies on an edge of two others would seem to have that link, so it steps aside."""
    for _ in range(CLEARING_ROUNDS):
        edges = points[tips] - points[tails]
        relative = (points[:, None] - points[tails]) / edges  # along each edge and across it, in its own length
        overlaps = CLEARANCE / np.abs(edges) - np.abs(relative.imag)
        is_near = (overlaps > 0) & (np.abs(relative.real - 0.5) < 0.49)
        if not is_near.any():
            break
        steps = is_near * np.copysign(overlaps, relative.imag) @ (1j * edges)
        points = points + steps / (1 + is_near.sum(axis=1))
    return points


def _spread(positions: np.ndarray, tree: np.ndarray) -> np.ndarray:
    """Crowded nodes push their nearest neighbours away while edges pull, until the branches fill the page."""
    size, (children, parents) = len(positions), tree.T
    positions = positions * SPACING * math.sqrt(size) / np.ptp(positions, axis=0).max()
    degrees = np.bincount(tree.ravel(), minlength=size)[:, None]
    speed = np.zeros(positions.shape)
    for step in range(SPREAD_ROUNDS):
        if step % ROUNDS_A_SEARCH == 0:
            _, neighbours = KDTree(positions).query(positions, list(range(2, 2 + PUSHED_NEIGHBOURS)))
        offsets = positions[:, None] - positions.take(neighbours, axis=0)
        distances = np.sqrt(np.einsum("vkx,vkx->vk", offsets, offsets))
        push = np.maximum(SPACING - distances, 0) / np.maximum(distances, 0.02)
        force = np.einsum("vk,vkx->vx", push, offsets)
        along = positions[parents] - positions[children]
        pull = PULL * along / np.maximum(np.linalg.norm(along, axis=1, keepdims=True), FULL_PULL_FROM)
        force[children] += pull / np.sqrt(degrees[children])
        np.subtract.at(force, parents, pull / np.sqrt(degrees[parents]))
        speed = np.clip(MOMENTUM * speed + STEP * force, -TOP_SPEED, TOP_SPEED)
        positions += speed
    return positions
