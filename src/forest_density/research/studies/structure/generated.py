"""Seeded tables from networks that are no forests, each with its true links."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, softmax

MOST_PARENTS = 3
LINKS_A_VARIABLE = 1.6  # of the Gaussian graph; a tree has one
CURVES: tuple[Callable[[np.ndarray], np.ndarray], ...] = (
    np.abs,
    lambda x: np.minimum(x**2, 6),
    lambda x: np.sin(2 * x),
    lambda x: np.tanh(2 * x),
    lambda x: x,
)


class Network(NamedTuple):
    """`edges` (k, 2) are positions of columns, the parent first. `settings` are those that such a table calls for."""

    table: pd.DataFrame
    edges: np.ndarray
    settings: dict[str, Any]


def _named(columns: list[np.ndarray], edges: Any, **settings: Any) -> Network:
    table = pd.DataFrame({f"v{at:04}": column for at, column in enumerate(columns)})
    return Network(table, np.array(edges).reshape(-1, 2), settings)


def _families(d: int, rng: np.random.Generator) -> list[list[int]]:
    """The parents of each variable, which come before it."""
    counts = np.minimum(rng.integers(1, MOST_PARENTS + 1, d), np.arange(d))
    return [
        sorted(rng.choice(child, count, replace=False).tolist()) if count else [] for child, count in enumerate(counts)
    ]


def _arcs(families: list[list[int]]) -> Iterator[tuple[int, int]]:
    return ((parent, child) for child, parents in enumerate(families) for parent in parents)


def _effects(count: int, low: float, high: float, rng: np.random.Generator) -> np.ndarray:
    return rng.uniform(low, high, count) * rng.choice([-1, 1], count)


def _standard(values: np.ndarray) -> np.ndarray:
    return (values - values.mean()) / (values.std() + 1e-12)


def gaussian(n: int, d: int, rng: np.random.Generator) -> Network:
    """A random undirected graph, whose normal variables are then skewed."""
    pairs = np.transpose(np.triu_indices(d, 1))
    edges = pairs[rng.choice(len(pairs), min(int(LINKS_A_VARIABLE * d), len(pairs)), replace=False)]
    precision = np.zeros((d, d))
    precision[tuple(edges.T)] = _effects(len(edges), 0.5, 1, rng)
    precision += precision.T
    precision += np.diag(np.abs(precision).sum(axis=1) + 0.1)
    values = rng.multivariate_normal(np.zeros(d), np.linalg.inv(precision), n, method="cholesky").T
    return _named([np.sinh(np.arcsinh(_standard(column)) + rng.normal(0, 0.5)) for column in values], edges)


def linear(n: int, d: int, rng: np.random.Generator, degree: float = 4, factors: int = 0) -> Network:
    """Each variable is noise plus its parents, with coefficients of 0.4 to 0.9, and perhaps plus hidden `factors`; it
    is then standardised. The columns come in random order."""
    arcs = np.argwhere(np.triu(rng.random((d, d)) < degree / (d - 1), 1))
    columns = rng.standard_normal((d, n)) + rng.normal(0, 0.7, (d, factors)) @ rng.standard_normal((factors, n))
    for child in range(d):
        parents = arcs[arcs[:, 1] == child, 0]
        columns[child] = _standard(columns[child] + _effects(len(parents), 0.4, 0.9, rng) @ columns[parents])
    order = rng.permutation(d)
    return _named(list(columns[order]), np.argsort(order)[arcs])


def feedback(n: int, d: int, rng: np.random.Generator) -> Network:
    """The equilibrium of linear equations with loops, of degree 3. An unstable system is drawn again."""
    while True:
        arcs = rng.permuted(np.argwhere(np.triu(rng.random((d, d)) < 3 / (d - 1), 1)), axis=1)
        effects = np.zeros((d, d))
        effects[tuple(arcs.T)] = _effects(len(arcs), 0.4, 0.9, rng)
        if np.abs(np.linalg.eigvals(effects)).max() < 0.95:
            return _named(list(np.linalg.solve(np.eye(d) - effects.T, rng.standard_normal((d, n)))), arcs)


def lattice(n: int, d: int, rng: np.random.Generator) -> Network:
    """Undirected: each variable has a partial correlation of 0.24 with its four neighbours."""
    side = round(d**0.5)
    at, precision = np.arange(side**2).reshape(side, side), np.eye(side**2)
    edges = np.vstack([np.column_stack([grid[:-1].ravel(), grid[1:].ravel()]) for grid in (at, at.T)])
    precision[tuple(edges.T)] = precision[tuple(edges.T[::-1])] = -0.24
    return _named(list(rng.multivariate_normal(np.zeros(side**2), np.linalg.inv(precision), n).T), edges)


def curved(n: int, d: int, rng: np.random.Generator) -> Network:
    """Each variable is noise plus a curve of each parent."""
    families, columns = _families(d, rng), list[np.ndarray]()
    for parents in families:
        parts = [_standard(CURVES[rng.integers(len(CURVES))](columns[parent])) for parent in parents]
        columns.append(_standard(_effects(len(parts), 0.5, 1, rng) @ np.reshape(parts, (-1, n)) + rng.normal(size=n)))
    return _named(columns, [*_arcs(families)])


def binary(n: int, d: int, rng: np.random.Generator) -> Network:
    """A logistic regression on the parents."""
    families, columns = _families(d, rng), np.zeros((d, n))
    for child, parents in enumerate(families):
        log_odds = _effects(len(parents), 1, 2, rng) @ (columns[parents] - columns[parents].mean(axis=1, keepdims=True))
        columns[child] = rng.random(n) < expit(rng.normal(0, 0.5) + log_odds)
    return _named(list(columns), [*_arcs(families)])


def counts(n: int, d: int, rng: np.random.Generator) -> Network:
    """Negative binomial counts of unequal depth. A gene's rate follows its parents' counts, relative to the depth."""
    families, depths, columns, levels = _families(d, rng), rng.lognormal(0, 0.3, n), [], np.zeros((d, n))
    for child, parents in enumerate(families):
        means = depths * np.exp(rng.uniform(1, 3.5) + _effects(len(parents), 0.15, 0.35, rng) @ levels[parents])
        columns.append(rng.poisson(means * rng.gamma(8, 1 / 8, n)))
        levels[child] = _standard(np.log1p(columns[-1] / depths))
    return _named(columns, [*_arcs(families)], transform="counts")


def mixed(n: int, d: int, rng: np.random.Generator) -> Network:
    """Measurements, ratings, yes-or-no answers and categories of three to five levels, in turn."""
    families, columns, acting = _families(d, rng), list[np.ndarray](), list[Callable[[], np.ndarray]]()
    for child, parents in enumerate(families):

        def pull(parents: list[int] = parents) -> np.ndarray:
            return _effects(len(parents), 0.4, 0.9, rng) @ np.reshape([acting[at]() for at in parents], (-1, n))

        if child % 4 == 3:  # each level has its own pull, and its own effect on each child
            levels = int(rng.integers(3, 6))
            chances = softmax([1.5 * pull() for _ in range(levels)], axis=0)
            codes = (rng.random(n) > chances.cumsum(axis=0)[:-1]).sum(axis=0)
            columns.append(np.array(list("abcde"))[codes])
            acting.append(lambda codes=codes, levels=levels: _standard(rng.permutation(levels)[codes]))  # type: ignore[misc]
        else:
            z = _standard(pull() + rng.normal(size=n))
            columns.append([np.exp(z / 2), np.clip(np.rint(3 + 1.2 * z), 1, 5), (z > 0.3) * 1.0][child % 4])
            acting.append(lambda values=[z, columns[-1], columns[-1]][child % 4]: _standard(values))  # type: ignore[misc]
    return _named(columns, [*_arcs(families)])


KINDS: dict[str, Callable[..., Network]] = {
    "gaussian": gaussian,
    "curved": curved,
    "binary": binary,
    "counts": counts,
    "mixed": mixed,
    "linear": linear,
    "dense": partial(linear, degree=8),
    "hidden": partial(linear, degree=3, factors=3),
    "feedback": feedback,
    "lattice": lattice,
}
UNDIRECTED = ("gaussian", "lattice")
