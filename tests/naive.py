"""The slow, literal versions that the fast paths are tested against. They share no code with the package."""

import itertools

import networkx as nx
import numpy as np
from scipy.special import logsumexp
from scipy.stats import norm

FLOOR = 1e-12


def bandwidths(x):
    x = x[~np.isnan(x)]
    lower, upper = np.quantile(x, [0.25, 0.75])
    spread = min(x.std(ddof=1), (upper - lower) / 1.34) if upper > lower else x.std(ddof=1)
    return 1.06 * spread * len(x) ** (-1 / 5), 1.06 * spread * len(x) ** (-1 / 6)


def log_kde(train, h, points):
    terms = norm.logpdf(points[:, None, :], train[None], h).sum(axis=2)
    return logsumexp(terms, axis=1) - np.log(len(train))


def floored_log(p):
    return np.log(np.maximum(p, FLOOR))


def grid_estimates(pair, m):
    """The bivariate estimate and the two univariate ones, on the grid."""
    grid = np.linspace(0, 1, m)[:, None]
    x, y = pair.T
    both = ~np.isnan(pair).any(axis=1)
    joint = norm.pdf(grid, x[both], bandwidths(x)[1]) @ norm.pdf(grid, y[both], bandwidths(y)[1]).T / both.sum()
    return joint, *(norm.pdf(grid, v[~np.isnan(v)], bandwidths(v)[0]).mean(axis=1) for v in (x, y))


def pair_information(pair, estimator="medium", m=128, heldout=None):
    low, high = np.nanmin(pair, axis=0), np.nanmax(pair, axis=0)
    joint, px, py = grid_estimates((pair - low) / (high - low), m)
    step = 1 / (m - 1)
    if estimator == "medium":
        weight = joint if heldout is None else grid_estimates((heldout - low) / (high - low), m)[0]
        return (weight * (floored_log(joint) - floored_log(px)[:, None] - floored_log(py))).sum() * step**2
    if estimator == "slow":
        px, py = joint.sum(axis=1) * step, joint.sum(axis=0) * step
    return (joint * floored_log(joint)).sum() * step**2 - (px @ floored_log(px) + py @ floored_log(py)) * step


def information(X, estimator="medium", m=128, heldout=None):
    matrix = np.zeros((X.shape[1],) * 2)
    for i, j in itertools.combinations(range(X.shape[1]), 2):
        other = None if heldout is None else heldout[:, [i, j]]
        matrix[i, j] = matrix[j, i] = pair_information(X[:, [i, j]], estimator, m, other)
    return matrix


def forest_log_density(train, edges, points, paper=True):
    h1, h2 = np.array([bandwidths(column) for column in train.T]).T
    h1 = h1 if paper else h2
    margins = [log_kde(train[:, [v]], h1[[v]], points[:, [v]]) for v in range(train.shape[1])]
    ratios = [log_kde(train[:, [i, j]], h2[[i, j]], points[:, [i, j]]) - margins[i] - margins[j] for i, j in edges]
    return sum(margins) + sum(ratios)


def spanning_tree(weights):
    graph = nx.Graph()
    graph.add_weighted_edges_from((i, j, weights[i, j]) for i, j in itertools.combinations(range(len(weights)), 2))
    return {tuple(sorted(edge)) for edge in nx.maximum_spanning_tree(graph).edges}


def is_restricted_forest(edges, max_edges):
    graph = nx.Graph([tuple(edge) for edge in edges])
    trees = list(nx.connected_components(graph))
    return len(edges) == len(graph) - len(trees) and all(len(tree) - 1 <= max_edges for tree in trees)


def best_restricted_weight(weights, max_edges, among=None):
    """Try every subset of the edges."""
    edges = list(itertools.combinations(range(len(weights)), 2)) if among is None else among
    subsets = itertools.chain.from_iterable(itertools.combinations(edges, k) for k in range(len(weights)))
    by_weight = sorted(((sum(weights[edge] for edge in subset), subset) for subset in subsets), reverse=True)
    return next(weight for weight, subset in by_weight if is_restricted_forest(subset, max_edges))
