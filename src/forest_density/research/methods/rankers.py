"""Ways to rank the pairs of a network. From values (rows, d) and the regulators' columns to scores (d, d)."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.interpolate import BSpline
from scipy.special import entr
from sklearn.ensemble import GradientBoostingRegressor, RandomForestRegressor

from forest_density.columns.splits import Split
from forest_density.model.estimator import ForestDensity
from forest_density.research.methods.gaussians import glasso
from forest_density.research.methods.glasso import moments

CLR_BINS, CLR_DEGREE = 10, 2  # Faith and others (2007) use ten bins and splines of order three
# GRNBoost2's settings (Moerman and others, 2019).
BOOSTING = {"learning_rate": 0.01, "n_estimators": 5000, "max_features": 0.1, "subsample": 0.9}
STOPPING_WINDOW = 25  # trees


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
    return _for_each_target(partial(_forest_importances, trees=trees), values / moments(values)[1], regulators, n_jobs)


def grnboost(values: np.ndarray, regulators: np.ndarray, n_jobs: int) -> np.ndarray:
    """In GRNBoost2's manner: stochastic gradient boosting for each gene, until the out-of-bag rows gain no more."""
    return _for_each_target(boosted_importances, values, regulators, n_jobs)


def _for_each_target(
    importances: Callable[[np.ndarray, np.ndarray], np.ndarray], values: np.ndarray, regulators: np.ndarray, n_jobs: int
) -> np.ndarray:
    scores = np.zeros((values.shape[1],) * 2)
    inputs = {target: own for target in range(len(scores)) if len(own := regulators[regulators != target])}
    jobs = (delayed(importances)(values[:, own], values[:, target]) for target, own in inputs.items())
    for (target, own), found in zip(inputs.items(), Parallel(n_jobs)(jobs), strict=True):
        scores[own, target] = found
    return scores


def _forest_importances(inputs: np.ndarray, target: np.ndarray, trees: int) -> np.ndarray:
    forest = RandomForestRegressor(trees, max_features="sqrt", random_state=0).fit(inputs, target)
    return np.mean([tree.tree_.compute_feature_importances(normalize=False) for tree in forest.estimators_], axis=0)


def boosted_importances(inputs: np.ndarray, target: np.ndarray) -> np.ndarray:
    """They are multiplied by the number of trees, so that a gene that is easy to predict counts for more."""

    gains: list[float] = []

    def stop(tree: int, model: GradientBoostingRegressor, state: dict[str, Any]) -> bool:
        # Since scikit-learn 1.3, `oob_improvement_` compares two different sets of rows, which would stop far too soon.
        out = ~state["sample_mask"]
        errors = target[out] - state["raw_predictions"][out, 0]
        step = model.learning_rate * model.estimators_[tree, 0].predict(state["X"][out], check_input=False)
        gains.append(np.mean((errors + step) ** 2 - errors**2))
        return len(gains) >= STOPPING_WINDOW and sum(gains[-STOPPING_WINDOW:]) <= 0

    model = GradientBoostingRegressor(random_state=0, **BOOSTING).fit(inputs, target, monitor=stop)
    return model.feature_importances_ * len(model.estimators_)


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
