"""Seeded synthetic data, each with its true graph."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from forest_density.support.errors import InputError

DIAGONAL = 62.0
LARGEST_BLOCK = 8


class Synthetic(NamedTuple):
    """Rows, the true edges, and for Gaussian and nonparanormal data the precision matrix."""

    values: np.ndarray
    edges: np.ndarray
    precision: np.ndarray | None = None


def variable_names(count: int) -> list[str]:
    return [f"X{index + 1:0{len(str(count))}}" for index in range(count)]


def block_precision(d: int, rng: np.random.Generator) -> np.ndarray:
    """Section 6.1: connected blocks of 3 to 8 nodes, each a random tree with edges added to make cycles."""
    if d < 3:
        raise InputError(f"A graph with cycles needs at least 3 variables; got {d}.")
    precision, start = DIAGONAL * np.eye(d), 0
    while d - start >= 2:
        size = min(int(rng.integers(3, LARGEST_BLOCK + 1)), d - start)
        precision[start : start + size, start : start + size] = _block(size, rng)
        start += size
    return precision


def _block(size: int, rng: np.random.Generator) -> np.ndarray:
    while True:  # the paper's recipe is often not positive definite
        tree = [(int(rng.integers(node)), node) for node in range(1, size)]
        absent = [pair for pair in itertools.combinations(range(size), 2) if pair not in tree]
        extra = [absent[at] for at in rng.permutation(len(absent))[: max(1, size // 3)]]
        block = np.zeros((size, size))
        block[tuple(np.transpose(tree + extra))] = rng.uniform(-30, -10, len(tree + extra))
        block += block.T + DIAGONAL * np.eye(size)
        if np.linalg.eigvalsh(block)[0] > 1e-6:
            return block


def draw_gaussian(precision: np.ndarray, n: int, rng: np.random.Generator) -> np.ndarray:
    return 0.5 + rng.standard_normal((n, len(precision))) @ np.linalg.cholesky(np.linalg.inv(precision)).T


def gaussian(n: int, d: int, seed: int) -> Synthetic:
    rng = np.random.default_rng(seed)
    precision = block_precision(d, rng)
    return Synthetic(draw_gaussian(precision, n, rng), np.argwhere(np.triu(precision, 1)), precision)


def non_gaussian(n: int, d: int, seed: int) -> Synthetic:
    """The Gaussian data through each column's empirical distribution function, over all rows."""
    source = gaussian(n, d, seed)
    return source._replace(values=(source.values.argsort(axis=0).argsort(axis=0) + 1) / n)


_LINKS: tuple[Callable[[np.ndarray], np.ndarray], ...] = (
    np.square,
    np.abs,
    lambda x: np.cos(2 * x),
    lambda x: np.sin(2.5 * x),
)


def non_monotone(n: int, d: int, seed: int) -> Synthetic:
    """A random tree. Each child is a U-shaped, V-shaped or periodic function of its parent, plus noise."""
    rng = np.random.default_rng(seed)
    values = rng.standard_normal((n, d))
    edges = np.array([(rng.integers(node), node) for node in range(1, d)])
    for parent, child in edges:
        signal = _LINKS[rng.integers(len(_LINKS))](values[:, parent])
        values[:, child] = 0.87 * (signal - signal.mean()) / signal.std() + 0.5 * values[:, child]
    return Synthetic(values, edges)


def expression(n: int, d: int, seed: int) -> Synthetic:
    """A stand-in for an expression matrix: a tree with hubs over 3/4 of the genes, and skewed margins."""
    rng = np.random.default_rng(seed)
    scores = rng.standard_normal((d, n))
    ends, edges = [0], []
    for child in range(1, 3 * d // 4):
        parent, rho = (ends[rng.integers(len(ends))], rng.uniform(0.4, 0.85) * rng.choice([-1, 1], p=[0.25, 0.75]))
        scores[child] = rho * scores[parent] + np.sqrt(1 - rho**2) * scores[child]
        ends += [parent, child]  # a parent is drawn in proportion to its degree
        edges.append((parent, child))
    values = np.sinh(np.arcsinh(scores.T) + rng.normal(0, 0.25, d))
    return Synthetic(rng.uniform(6, 12, d) + rng.uniform(0.2, 0.7, d) * values, np.array(edges))


def regulatory_network(n: int, d: int, seed: int) -> Synthetic:
    """Steady states of a gene network with hubs and cycles, under random changes to every gene's basal rate.

    A gene's rate is a product of Hill functions of its one to three regulators. It is measured with noise.
    """
    rng = np.random.default_rng(seed)
    pull = rng.pareto(1.5, d) + 0.05  # a few genes regulate many
    links = {
        (int(source), target)
        for target in range(d)
        for source in rng.choice(d, min(int(rng.integers(1, 4)), d), replace=False, p=pull / pull.sum())
        if source != target
    }
    sources, targets = np.array(sorted(links)).T
    steepness = rng.uniform(1, 3, len(sources)) * rng.choice([-1, 1], len(sources), p=[0.3, 0.7])
    thresholds, membership = rng.normal(0, 0.3, len(sources)), np.eye(d)[targets]
    basal = logs = rng.normal(0, 0.35, (n, d))
    for _ in range(100):  # damped steps towards the fixed point
        activities = 0.4 + 1.2 / (1 + np.exp(-steepness * (logs[:, sources] - thresholds)))
        logs = 0.7 * logs + 0.3 * (basal + np.log(activities) @ membership)
    edges = np.unique(np.sort(np.column_stack([sources, targets]), axis=1), axis=0)
    return Synthetic(np.exp(logs + rng.normal(0, 0.15, (n, d))), edges)


GENERATORS = {
    "gaussian": gaussian,
    "non_gaussian": non_gaussian,
    "non_monotone": non_monotone,
    "expression": expression,
    "network": regulatory_network,
}
