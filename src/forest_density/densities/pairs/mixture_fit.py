"""The law of two normal scores: Gaussian copulas and mixtures of growing size, stacked by held-out fit.

Arrays have a row for each edge of a batch.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from forest_density.columns.groups import FOLDS
from forest_density.densities.pairs import gaussian
from forest_density.densities.pairs.departure import intervals_depart, points_depart
from forest_density.densities.pairs.em import fit_folds, fold_rows, logs_of_intervals, logs_of_points
from forest_density.densities.pairs.laws import NormalMixture, PairLaw
from forest_density.densities.pairs.mixture import COMPONENT, gaussian_copulas
from forest_density.densities.pairs.points import training_points
from forest_density.densities.pairs.samples import PairSample
from forest_density.margins.stacking import HeldOutDensities, stack
from forest_density.tables.arrays import LEAST_SHARED_ROWS

MIXTURE_SIZES = (2, 4, 8, 16, 32)
ROWS_A_COMPONENT = 16  # a mixture is tried only with this many rows for each of its components
PATIENCE_NATS = 4.0  # past the smallest, no larger mixture is tried once one falls this far behind the best
STACKING_ROUNDS = 22  # of EM; see `mixture_weights`
PRIOR_ROWS = 8.0  # how many rows the prior over candidates counts for
CANDIDATES = len(gaussian.OFFSETS) + len(MIXTURE_SIZES)
BASE_PRIOR = np.array([0.5, *[0.5 / (CANDIDATES - 1)] * (CANDIDATES - 1)])  # half on the plain Gaussian copula
SAFETY_ROWS = 0.3  # rows' worth of independence in every edge, which bounds what one odd row can cost
LEAST_WEIGHT_ROWS = 0.5  # a candidate with less weight than this many rows is dropped


class PairOptions(NamedTuple):
    """The fields of the `Plan` that concern the pair laws."""

    binned: bool
    departure_level: float
    merge_points: bool
    pool_priors: bool


class MixtureFits(NamedTuple):
    """`gains` (edges,) are the mean held-out log ratios to independence. `logs` (edges, bins) is what the edge adds to
    a bin's log density. An edge that `departs` from a Gaussian copula has tried mixtures too, if its rows were in
    folds."""

    laws: list[PairLaw]
    weights: np.ndarray
    gains: np.ndarray
    logs: np.ndarray
    departs: np.ndarray


class _Candidate(NamedTuple):
    """One candidate, fitted to some `edges` of a batch. Its held-out ratios (edges, bins) are over the standard normal
    margins (`predictive`), and over its own margins (`dependence`)."""

    edges: np.ndarray
    components: np.ndarray
    predictive: np.ndarray
    dependence: np.ndarray


def fit_mixtures(sample: PairSample, prior: np.ndarray, options: PairOptions) -> MixtureFits:
    (edges, bins), rows = sample.counts.shape, sample.counts.sum(axis=1)
    gaussians = (gaussian.on_points if sample.are_points else gaussian.on_intervals)(sample)
    candidates = [_Candidate(np.arange(edges), gaussian_copulas(rho), ratios, ratios) for rho, ratios in gaussians]
    plain, copulas = candidates[0], len(candidates)
    if sample.are_points:
        departs = points_depart(sample, plain.components["covariance"], options.departure_level)
    else:
        departs = intervals_depart(sample, plain.predictive, options.departure_level)
    candidates += _mixtures(sample, plain, departs, options.merge_points)

    predictive, priors = np.zeros((edges, len(candidates), bins)), np.zeros((edges, len(candidates)))
    for at, candidate in enumerate(candidates):
        predictive[candidate.edges, at], priors[candidate.edges, at] = candidate.predictive, PRIOR_ROWS * prior[at]
    enough, n = rows[:, None] >= LEAST_SHARED_ROWS, np.maximum(rows[:, None], LEAST_SHARED_ROWS)
    safety = np.where(enough, SAFETY_ROWS / n, 1.0)
    problem = HeldOutDensities(predictive, background=safety.repeat(bins, 1), row_weights=sample.counts, prior=priors)
    weights = stack(problem, STACKING_ROUNDS)
    weights[weights < LEAST_WEIGHT_ROWS / n] = 0
    weights *= (1 - safety) / weights.sum(axis=1, keepdims=True)

    dependence = (weights[:, None, :copulas] @ predictive[:, :copulas])[:, 0] + safety
    for candidate, weight in zip(candidates[copulas:], weights.T[copulas:], strict=True):
        dependence[candidate.edges] += weight[candidate.edges, None] * candidate.dependence
    return MixtureFits(
        laws=_weighted_laws(candidates, weights, safety),
        weights=np.where(enough, np.pad(weights, ((0, 0), (0, CANDIDATES - len(candidates)))), BASE_PRIOR),
        gains=sample.totals(np.log(dependence)) / np.maximum(sample.counts.sum(axis=1), 1),
        logs=np.log((weights[:, None] @ predictive)[:, 0] + safety),
        departs=departs,
    )


def _mixtures(sample: PairSample, plain: _Candidate, departs: np.ndarray, merge: bool) -> Iterator[_Candidate]:
    """Mixtures of growing size, each for the edges that might still gain from it beyond the `plain` Gaussian copula."""
    before = np.pad(sample.counts.cumsum(axis=1), ((0, 0), (1, 0)))
    rows, largest_fold = before[:, -1], np.diff(np.take_along_axis(before, sample.ends, axis=1)).max(axis=1)
    edges = np.flatnonzero(departs & (2 * largest_fold <= rows) & (rows >= MIXTURE_SIZES[0] * ROWS_A_COMPONENT))
    if not len(edges):
        return
    sample, rows, growing = sample.take(edges), rows[edges], np.arange(len(edges))
    best, independent = sample.totals(np.log(plain.predictive[edges])), sample.a.log_mass() + sample.b.log_mass()
    train, lost_moments = training_points(sample, plain.components["covariance"][edges], merge)
    validation = fold_rows(sample, others=False) if sample.are_points else None
    for size in MIXTURE_SIZES:
        if not len(growing := growing[rows[growing] >= size * ROWS_A_COMPONENT]):
            return
        prior, part = plain.components[edges[growing], 0], sample.take(growing)
        for field in ("weight", "variance_a", "variance_b", "covariance"):
            prior[field] /= size
        mixtures = fit_folds(train.of_edges(growing), size, prior, lost_moments[growing])
        if validation is None:
            joint, both_margins = logs_of_intervals(mixtures, part)
        else:
            joint, both_margins = logs_of_points(mixtures, validation.of_edges(growing), sample.counts.shape[1])
        # The mixture will be conditioned one way or the other, so it is judged on the mean of the two.
        gains = joint - 0.5 * (both_margins + independent[growing])
        predictive, dependence = np.exp(np.clip([gains, joint - both_margins], -300, 50))  # positive, with finite sums
        mixtures["weight"] /= FOLDS
        yield _Candidate(edges[growing], mixtures.reshape(len(growing), -1), predictive, dependence)
        gain = part.totals(gains)
        best[growing] = np.maximum(best[growing], gain)
        if size > MIXTURE_SIZES[0]:
            growing = growing[gain >= best[growing] - PATIENCE_NATS]


def _weighted_laws(candidates: list[_Candidate], weights: np.ndarray, safety: np.ndarray) -> list[PairLaw]:
    """Each edge's mixture: the components of its candidates that have any weight, and independence."""
    parts = [np.zeros((len(weights), candidate.components.shape[1]), COMPONENT) for candidate in candidates]
    for part, candidate, weight in zip(parts, candidates, weights.T, strict=True):
        part[candidate.edges] = candidate.components
        part["weight"] *= weight[:, None]
    independence = gaussian_copulas(np.zeros(safety.shape))
    independence["weight"] = safety
    table = np.concatenate([*parts, independence], axis=1)
    used = table["weight"] > 0
    components, ends = table[used], [0, *np.cumsum(used.sum(axis=1)).tolist()]
    return [NormalMixture(components[start:stop]) for start, stop in pairwise(ends)]
