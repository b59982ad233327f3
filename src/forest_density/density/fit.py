"""Fitting the copula: the regressions and the mixture each on their own, and then their weights by stacking."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from forest_density.density.copula import CopulaDensity, Weighted
from forest_density.density.indicators import MixtureColumns
from forest_density.density.linear import LinearNetwork
from forest_density.density.mixture.clusters import budget_rows, fit_clusters
from forest_density.density.mixture.components import Component
from forest_density.density.mixture.factors import fit_factors
from forest_density.density.mixture.linked import linked_variables
from forest_density.density.mixture.model import Mixture
from forest_density.density.noise import Noise
from forest_density.density.regression.fit import ScoredRows, Structure, fit_regressions
from forest_density.density.regression.model import Regressions
from forest_density.density.sampler import Sampler
from forest_density.margins.scores.intervals import Intervals
from forest_density.margins.stacking import HeldOutDensities, mixture_weights
from forest_density.support.parallel import batches, thread_map

STACKING_ROUNDS = 50  # of EM; enough to converge
PRIOR_ROWS = 0.5  # for each part
# The parents were chosen on all the rows, so held-out scores flatter the regressions, the more so the more edges there
# are. The factors have no such help, and get this pseudo-count for each edge.
PRIOR_ROWS_AN_EDGE = 0.1
MIN_GAIN = 0.01  # nats a row; a part that is slow with missing values is dropped if it adds less
MAX_SEARCHED = 1000  # variables, beyond which the network is searched only if its forest beats the factors
COMPLETING_DRAWS, COMPLETED_VALUES = 32, 2**15  # proposed for a group of missing values; and values in a batch of rows


class CopulaFit(NamedTuple):
    """`held_out` (2, rows) has each row's log copula density as if it had been left out: under the `density`, and under
    its factors alone. The `shortcuts` say what the table's size kept from being fitted."""

    density: CopulaDensity
    held_out: np.ndarray
    shortcuts: list[str]


def fit_copula(
    forest: CopulaDensity,
    of_forest: np.ndarray,
    rows: ScoredRows,
    search: Callable[[], Structure] | None,
    seed: int,
    n_jobs: int | None,
) -> CopulaFit:
    """`of_forest` is each row's held-out log copula density under the `forest`. The `search` for the network is slow,
    and without one the regressions stay the forest's."""
    margins, ((_, regressions),) = forest.margins, forest.networks
    columns = MixtureColumns(margins, linked_variables(rows.intervals, forest.pairs))
    split = columns.split(rows.intervals, rows.conditions)
    factors = fit_factors(split, columns.discrete, rows.groups, n_jobs)
    shortcuts = (
        []
        if budget_rows(columns.discrete)
        else [f"No clusters of rows were fitted, since {len(columns.owners):,} linked columns would take too long."]
    )
    parts = {"regressions": of_forest, "factors": factors.held_out}
    if search and (len(margins) <= MAX_SEARCHED or of_forest.mean() > factors.held_out.mean()):
        start = replace(forest, networks=[], mixture=Mixture(margins, columns, [Component(1.0, factors.law)]))
        regressions, parts["regressions"] = _fit_network(start, search(), rows, np.random.default_rng(seed), n_jobs)
    else:
        shortcuts.append("The table is large, so each variable's regression has only its parent in the forest.")

    baseline = _mixed(parts, _stack(parts, len(forest.pairs)))
    if clusters := fit_clusters(split, columns.discrete, factors.law, baseline, rows.groups, seed, n_jobs):
        parts["clusters"] = clusters.held_out
    weights = _useful_weights(parts, len(forest.pairs))
    components = [Component(weights["factors"], factors.law)]
    if clusters and "clusters" in weights:
        components += [Component(weights["clusters"] * weight, law) for weight, law in clusters.components]
    if (held_out := _mixed(parts, weights)).mean() <= of_forest.mean():
        return CopulaFit(forest, np.array([of_forest] * 2), shortcuts)
    networks = [Weighted(weights.get("regressions", 0.0), regressions)]
    density = CopulaDensity(margins, forest.pairs, networks, Mixture(margins, columns, components))
    return CopulaFit(density, np.array([held_out, factors.held_out]), shortcuts)


def _fit_network(
    factors: CopulaDensity, structure: Structure, rows: ScoredRows, rng: np.random.Generator, n_jobs: int | None
) -> tuple[Regressions, np.ndarray]:
    """With each row's held-out log copula density. Missing values take two steps of stochastic EM: they are drawn from
    the `factors` for a first fit without trees, and from that for the second."""
    (intervals, conditions, _), margins = rows, factors.margins
    completed, offsets = intervals, np.zeros(len(conditions))
    if len(incomplete := np.flatnonzero(intervals.gaps.any(axis=0))):
        parts = [incomplete[part] for part in batches(len(incomplete), COMPLETED_VALUES // len(intervals))]
        completed, noises = (
            Intervals(intervals.low.copy(), intervals.high.copy()),
            [Noise(each) for each in rng.spawn(len(parts))],
        )

        def start(at: int) -> None:
            known, some = intervals[:, parts[at]], conditions[parts[at]].compact()
            scores = factors.mixture.draw_missing(known, some, np.zeros((len(some), 1), int), noises[at])
            completed[:, parts[at]] = margins.completed(known, scores[:, 0], some)

        def improve(at: int) -> None:
            known, some = intervals[:, parts[at]], conditions[parts[at]].compact()
            logs, scores = Sampler(first, linear, known, some, noises[at]).posterior(COMPLETING_DRAWS, kept=1, rounds=3)
            completed[:, parts[at]] = found = margins.completed(known, scores[:, 0], some)
            # A completed row's density, less that of its drawn values given the known ones, is that of the known ones.
            offsets[parts[at]] = logs - first.log_copula(found, some)

        list(thread_map(start, range(len(parts)), n_jobs, "Missing values"))
        first = fit_regressions(margins, structure, rows, completed, trees=False, n_jobs=n_jobs).regressions
        linear = LinearNetwork.of(first, conditions)
        list(thread_map(improve, range(len(parts)), n_jobs, "Missing values"))
    fit = fit_regressions(margins, structure, rows._replace(intervals=completed), completed, trees=True, n_jobs=n_jobs)
    return fit.regressions, fit.held_out + offsets


def _useful_weights(parts: dict[str, np.ndarray], edges: int) -> dict[str, float]:
    weights = _stack(parts, edges)
    for costly in [name for name in ("clusters", "regressions") if name in parts]:
        without = _stack({name: parts[name] for name in weights if name != costly}, edges)
        if _mixed(parts, without).mean() > _mixed(parts, weights).mean() - MIN_GAIN:
            weights = without
    return weights


def _stack(parts: dict[str, np.ndarray], edges: int) -> dict[str, float]:
    prior = np.array([[PRIOR_ROWS + PRIOR_ROWS_AN_EDGE * edges * (name == "factors") for name in parts]])
    logs = np.array([*parts.values()])
    ones = np.ones((1, logs.shape[1]))
    problem = HeldOutDensities(softmax(logs, axis=0)[None], np.zeros(ones.shape), row_weights=ones, prior=prior)
    (weights,), _ = mixture_weights(problem, STACKING_ROUNDS)
    return dict(zip(parts, weights.tolist(), strict=True))


def _mixed(parts: dict[str, np.ndarray], weights: dict[str, float]) -> np.ndarray:
    """Each row's log density under the parts that have `weights`."""
    return logsumexp([parts[name] + np.log(weight) for name, weight in weights.items()], axis=0)
