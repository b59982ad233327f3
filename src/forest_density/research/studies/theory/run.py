"""Risk consistency and structure selection consistency, by simulation."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import multivariate_normal, norm

from forest_density.fitting.plan import bins_kernel_sums
from forest_density.graphs.edges import as_set
from forest_density.graphs.spanning import chow_liu
from forest_density.margins.covariates.conditions import Conditions
from forest_density.paper.bandwidths import plug_in
from forest_density.paper.density import KernelDensity
from forest_density.paper.matrix import mutual_information
from forest_density.research.kernels import log_kde
from forest_density.research.scores import Tables
from forest_density.research.synthetic import block_precision, draw_gaussian


class Law(NamedTuple):
    """A way to draw rows, its oracle forest, and the log density of that forest."""

    draw: Callable[[int, np.random.Generator], np.ndarray]
    oracle: np.ndarray
    log_density: Callable[[np.ndarray], np.ndarray]


def gaussian_law(d: int) -> Law:
    """The model of section 6.1. It has cycles, so the oracle forest is not the truth."""
    precision = block_precision(d, np.random.default_rng(0))
    covariance = np.linalg.inv(precision)
    sd = np.sqrt(np.diag(covariance))
    strength = np.abs(covariance / np.outer(sd, sd))
    oracle = np.array([pair for pair in chow_liu(strength) if strength[tuple(pair)] > 1e-9])

    def log_density(values: np.ndarray) -> np.ndarray:
        margins = norm.logpdf(values, 0.5, sd)
        joints = (multivariate_normal([0.5, 0.5], covariance[np.ix_(e, e)]).logpdf(values[:, e]) for e in oracle)
        return margins.sum(axis=1) + sum(joints) - margins[:, oracle.ravel()].sum(axis=1)

    return Law(lambda n, rng: draw_gaussian(precision, n, rng), oracle, log_density)


def bounded_law(d: int) -> Law:
    """A chain on the unit cube, smooth and bounded away from zero, as the theorems assume."""

    def link(u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return 1 + 0.8 * np.cos(np.pi * u) * np.cos(np.pi * v)

    def draw(n: int, rng: np.random.Generator) -> np.ndarray:
        values = rng.random((n, d))
        for column in range(1, d):
            waiting = np.arange(n)
            while len(waiting):
                values[waiting, column] = rng.random(len(waiting))
                waiting = waiting[2 * rng.random(len(waiting)) > link(*values[waiting, column - 1 : column + 1].T)]
        return values

    chain = np.column_stack([np.arange(d - 1), np.arange(1, d)])
    return Law(draw, chain, lambda values: np.log(link(values[:, :-1], values[:, 1:])).sum(axis=1))


def _plain(train: np.ndarray, pairs: np.ndarray, test: np.ndarray) -> np.ndarray:
    density = KernelDensity.fit(train, pairs, one_bandwidth=True, binned=bins_kernel_sums(len(train)))
    return density.log_density(test, Conditions.none(len(test)), 1)


def _reflected(train: np.ndarray, pairs: np.ndarray, test: np.ndarray) -> np.ndarray:
    """The same estimate with the mass that leaves the unit cube folded back in, to see what the boundary costs."""
    h2, mirrors = plug_in(train).h2, np.array([train, -train, 2 - train])

    def estimate(*columns: int) -> np.ndarray:
        copies = np.array(list(itertools.product(*(mirrors[:, :, v] for v in columns))))
        centres = copies.transpose(0, 2, 1).reshape(-1, len(columns))
        h = h2[list(columns)]
        near = centres[(np.abs(centres - 0.5) < 0.5 + 5 * h).all(axis=1)]  # the rest add nothing inside the cube
        return log_kde(near, h, test[:, columns], bins_kernel_sums(len(near))) + np.log(len(near) / len(train))

    margins = np.array([estimate(v) for v in range(train.shape[1])])
    return margins.sum(axis=0) + sum(estimate(*pair) for pair in pairs) - margins[pairs.ravel()].sum(axis=0)


def run(*, trials: int, sizes: list[int], test_rows: int, variables: int, n_jobs: int) -> Tables:
    """The estimate has as many edges as the oracle, as in the theorems. Its density is "kde", of mass one."""
    records = []
    bounded = bounded_law(variables)
    cases = (
        ("Gaussian", gaussian_law(variables), _plain),
        ("bounded", bounded, _plain),
        ("bounded, reflected", bounded, _reflected),
    )
    for name, law, log_estimate in cases:
        for seed in range(trials):
            rng = np.random.default_rng(seed)
            test = law.draw(test_rows, rng)
            for n in sizes:
                train = law.draw(n, rng)
                pairs = chow_liu(mutual_information(train, backend="cpu", n_jobs=n_jobs))[: len(law.oracle)]
                excess = law.log_density(test) - log_estimate(train, pairs, test)
                records.append((name, seed, n, excess.mean(), as_set(pairs) == as_set(law.oracle)))
    table = pd.DataFrame(records, columns=["law", "seed", "rows", "excess_risk", "recovered"])
    logs = np.log(sizes)
    # With beta = 2 the bound is sqrt((log n + log d) / n^(2/3)); its slope is taken over the same sizes.
    bound = np.polyfit(logs, 0.5 * np.log(logs + np.log(variables)) - logs / 3, 1)[0]
    slopes = [
        (name, seed, np.polyfit(logs, np.log(np.maximum(part["excess_risk"], 1e-6)), 1)[0], bound)
        for (name, seed), part in table.groupby(["law", "seed"], sort=False)
    ]
    return {"trials": table, "slopes": pd.DataFrame(slopes, columns=["law", "seed", "slope", "theorem_slope"])}
