"""Gaussian and kernel fits to the two strongest edges that share no variable."""

import numpy as np
import pandas as pd
from scipy.stats import multivariate_normal

from forest_density.paper.bandwidths import plug_in
from forest_density.research.kernels import log_kde
from forest_density.research.scores import Tables, stack_tables
from forest_density.research.synthetic import draw_gaussian, gaussian, variable_names

_SIDE = 48


def run(*, seeds: int, rows: int, variables: int, n_jobs: int) -> Tables:
    model, names = gaussian(1, variables, seed=0), variable_names(variables)
    assert model.precision is not None
    covariance = np.linalg.inv(model.precision)
    ranked = model.edges[np.argsort(model.precision[tuple(model.edges.T)])]
    pairs = ranked[0], next(pair for pair in ranked if not set(pair) & set(ranked[0]))
    rng, surfaces, distances = np.random.default_rng(0), [], []
    for seed in range(seeds):
        values = draw_gaussian(model.precision, rows, rng)
        for pair in pairs:
            true, sample = covariance[np.ix_(pair, pair)], values[:, pair]
            axes = [0.5 + np.sqrt(variance) * np.linspace(-4, 4, _SIDE) for variance in np.diag(true)]
            points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 2)
            fits = {
                "Gaussian": multivariate_normal(sample.mean(axis=0), np.cov(sample.T)).pdf(points),
                "kernel": np.exp(log_kde(sample, plug_in(sample).h2, points)),
                "independent": multivariate_normal([0.5, 0.5], np.diag(true)).pdf(points),
            }
            truth = multivariate_normal([0.5, 0.5], true).pdf(points)
            keys = {"source": names[pair[0]], "target": names[pair[1]]}
            for name, density in fits.items():
                distance = np.abs(density - truth).sum() / (2 * truth.sum())
                distances.append(keys | {"seed": seed, "fit": name, "total_variation": distance})
                if seed == 0 and name != "independent":
                    grid = pd.DataFrame({"x": points[:, 0], "y": points[:, 1], "density": density})
                    surfaces.append((keys | {"fit": name}, grid))
    return {"surfaces": stack_tables(surfaces), "distances": pd.DataFrame(distances)}
