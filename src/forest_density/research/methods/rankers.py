"""Ways to rank the pairs of a network. From values (rows, d) and the regulators' columns to scores (d, d)."""

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.interpolate import BSpline
from scipy.special import entr
from sklearn.ensemble import RandomForestRegressor

from forest_density.model.estimator import ForestDensity
from forest_density.research.methods.gaussians import glasso
from forest_density.research.methods.glasso import moments
from forest_density.tables.splits import Split

CLR_BINS, CLR_DEGREE = 10, 2  # Faith and others (2007) use ten bins and splines of order three


def ours(values: np.ndarray, regulators: np.ndarray, n_jobs: int) -> np.ndarray:
    """A pair that is no candidate comes last."""
    ranked = ForestDensity(regulators=regulators.tolist(), n_jobs=n_jobs).fit(values).ranked_edges()
    scores = np.zeros((values.shape[1],) * 2)
    scores[tuple(ranked[["source", "target"]].to_numpy(int).T)] = np.arange(len(ranked), 0, -1)
    return scores


def genie3(values: np.ndarray, regulators: np.ndarray, n_jobs: int, trees: int) -> np.ndarray:
    """Huynh-Thu and others (2010): a random forest for each gene, scaled to variance one, trying sqrt(p) at a split.

    A regulator's score is the variance that its splits remove, which is not normalised within a tree.
    """
    standard, scores = values / moments(values)[1], np.zeros((values.shape[1],) * 2)
    inputs = [regulators[regulators != target] for target in range(len(scores))]
    jobs = (delayed(_importances)(standard[:, own], standard[:, target], trees) for target, own in enumerate(inputs))
    for target, importances in enumerate(Parallel(n_jobs)(jobs)):
        scores[inputs[target], target] = importances
    return scores


def _importances(inputs: np.ndarray, target: np.ndarray, trees: int) -> np.ndarray:
    if not inputs.size:
        return np.empty(0)
    forest = RandomForestRegressor(trees, max_features="sqrt", random_state=0).fit(inputs, target)
    return np.mean([tree.tree_.compute_feature_importances(normalize=False) for tree in forest.estimators_], axis=0)


def clr(values: np.ndarray, regulators: np.ndarray, n_jobs: int) -> np.ndarray:
    """B-spline MI, as z-scores against each of the two genes' MI with all others."""
    (n, d), span = values.shape, CLR_BINS - CLR_DEGREE
    knots = np.clip(np.arange(-CLR_DEGREE, CLR_BINS + 1.0), 0, span)
    unit = (values - values.min(axis=0)) / np.maximum(np.ptp(values, axis=0), 1e-300)
    shares = BSpline.design_matrix(span * unit.ravel(), knots, CLR_DEGREE).toarray().reshape(n, d, CLR_BINS)
    entropies, stacked = entr(shares.mean(axis=0)).sum(axis=1), shares.reshape(n, -1)
    joint = [entr(shares[:, gene].T @ stacked / n).reshape(CLR_BINS, d, CLR_BINS).sum(axis=(0, 2)) for gene in range(d)]
    information = np.where(np.eye(d, dtype=bool), np.nan, entropies + entropies[:, None] - joint)
    z = np.maximum((information - np.nanmean(information, axis=0)) / (np.nanstd(information, axis=0) + 1e-300), 0)
    return np.nan_to_num(np.hypot(z, z.T))


def spearman(values: np.ndarray, regulators: np.ndarray, n_jobs: int) -> np.ndarray:
    return np.abs(moments(pd.DataFrame(values).rank().to_numpy())[2])


def partial_correlations(values: np.ndarray, regulators: np.ndarray, n_jobs: int) -> np.ndarray:
    """Glasso's, at the penalty that predicts best. Pairs that it leaves out follow, in order of correlation."""
    fit, scores = glasso(Split(values, values[:0], values[:0]), n_jobs), np.abs(moments(values)[2])
    scores[tuple(fit.edges.T)] = 1 + np.abs(fit.weights)
    return scores
