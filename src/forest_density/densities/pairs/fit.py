"""The density of two normal scores: Gaussian copulas and flexible mixtures, stacked by held-out fit.

Edges are fitted in batches, as margins are. Arrays have a row for each edge of the batch.
"""

from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from forest_density.densities.pairs import gaussian
from forest_density.densities.pairs.departure import FALSE_ALARMS, departs_from_gaussian, false_alarms, intervals_depart
from forest_density.densities.pairs.em import cross_validate, fold_ends, scored_on_cells
from forest_density.densities.pairs.laws import PairLaw
from forest_density.densities.pairs.mixture import COMPONENT, gaussian_copulas
from forest_density.densities.pairs.unordered import fit_checkerboard
from forest_density.margins.cells import Cells
from forest_density.margins.stacking import pooled_prior, stack
from forest_density.support.parallel import batches, thread_map
from forest_density.tables.arrays import LEAST_SHARED_ROWS

MIXTURE_SIZES = (2, 4, 8, 16, 32)
ROWS_A_COMPONENT = 16  # a mixture is tried only with this many rows for each of its components
ALWAYS_TRIED_UP_TO = 8  # components. A larger mixture is not tried once the last one...
PAST_THE_PEAK = 10.0  # ...fell this many nats behind the best, since it would only get less weight.
STACKING_ROUNDS = 22
PRIOR_ROWS = 8.0  # how many rows the prior over candidates counts for
CANDIDATES = len(gaussian.OFFSETS) + len(MIXTURE_SIZES)
BASE_PRIOR = np.array([0.5, *[0.5 / (CANDIDATES - 1)] * (CANDIDATES - 1)])  # half on the plain Gaussian copula
SAFETY_ROWS = 0.3  # rows' worth of independence in every edge, which bounds what one odd row can cost
LEAST_WEIGHT_ROWS = 0.5  # a candidate with less weight than this many rows is dropped
BATCH_CELLS = 2**16  # rows, over all edges of a batch
_LOG_RATIO_RANGE = -300, 50  # keeps density ratios positive and their sums finite


class PairFits(NamedTuple):
    """For each edge: its mixture, its `evidence` and the `weights` (edges, CANDIDATES) of its candidates.

    The evidence is the held-out log-likelihood gained over independence, summed over the edge's
    `rows`, those that have both values. `gaussian_evidence` is that of the Gaussian copula alone. `held_out` (edges,
    all rows) is what the edge adds to each row's log density, in half precision to spare memory.
    """

    mixtures: list[PairLaw]
    evidence: np.ndarray
    gaussian_evidence: np.ndarray
    weights: np.ndarray
    rows: np.ndarray
    held_out: np.ndarray

    def take(self, edges: np.ndarray) -> "PairFits":
        return PairFits([self.mixtures[edge] for edge in edges], *(field[edges] for field in self[1:]))

    @classmethod
    def join(cls, parts: Iterable["PairFits"]) -> "PairFits":
        mixtures, *fields = zip(*parts, strict=True)
        return cls([mixture for part in mixtures for mixture in part], *map(np.concatenate, fields))


class _Candidate(NamedTuple):
    """One candidate, fitted to some `edges` of a batch. Its held-out ratios (edges, rows) are over the standard
    normal margins (`predictive`), and over its own margins (`dependence`)."""

    edges: np.ndarray
    components: np.ndarray
    predictive: np.ndarray
    dependence: np.ndarray


def fit_pairs(
    cells: Cells,
    pairs: np.ndarray,
    n_jobs: int | None,
    enough: np.ndarray | float = np.inf,
    groups: np.ndarray | None = None,
    level_bounds: Mapping[int, np.ndarray] | None = None,
) -> PairFits:
    """Fit each of the `pairs` (edges, 2) of rows of `cells` (variables, rows).

    The rows are in random order, but for those of one of the `groups`. An edge whose Gaussian copula already
    shows `enough` evidence gets no other fit. The edges of a variable in `level_bounds` are checkerboards.
    """
    n, limits = cells.shape[1], np.broadcast_to(enough, len(pairs))
    if level_bounds and (unordered := np.isin(pairs, list(level_bounds)).any(axis=1)).any():
        fit_one = partial(_fit_with_category, cells, level_bounds, groups)
        parts = [fit_pairs(cells, pairs[~unordered], n_jobs, limits[~unordered], groups)]
        parts += thread_map(fit_one, pairs[unordered].tolist(), n_jobs, "Edges with categories")
        return PairFits.join(parts).take(np.argsort(np.argsort(unordered, kind="stable")))
    has_intervals = cells.discrete[pairs].any(axis=1)

    def fit_some(some: np.ndarray, prior: np.ndarray) -> PairFits:
        def fit(edges: np.ndarray) -> PairFits:
            own = cells if has_intervals[edges[0]] else Cells.points(cells.low)
            a, b = (own[ends].map(np.float64) for ends in pairs[edges].T)
            return fit_batch(a, b, prior, limits[edges], false_alarms(n, len(pairs)), groups)

        size = min(BATCH_CELLS // n, -(-len(some) // 2))
        kinds = some[~has_intervals[some]], some[has_intervals[some]]
        parts = [kind[part] for kind in kinds for part in batches(len(kind), size)]
        fits = PairFits.join(thread_map(fit, parts, n_jobs, "Edges"))
        return fits.take(np.argsort(np.concatenate(kinds))) if has_intervals.any() else fits

    if not len(pairs):
        return PairFits(
            [],
            np.empty(0),
            np.empty(0),
            np.empty((0, CANDIDATES)),
            np.empty(0, dtype=int),
            np.empty((0, n), np.float16),
        )
    prior = pooled_prior(lambda pilot, faint: fit_some(pilot, faint).weights, len(pairs), BASE_PRIOR, n)
    return fit_some(np.arange(len(pairs)), prior)


def _fit_with_category(
    cells: Cells, level_bounds: Mapping[int, np.ndarray], groups: np.ndarray | None, pair: list[int]
) -> PairFits:
    a, b = pair if pair[0] in level_bounds else pair[::-1]
    complete, held_out = ~cells[pair].gaps.any(axis=0), np.zeros((1, cells.shape[1]), np.float16)
    rows, own_groups = complete.sum(), None if groups is None else groups[complete]
    law: PairLaw = gaussian_copulas(np.zeros(1))
    evidence = np.full((2, 1), -np.inf)
    if rows >= LEAST_SHARED_ROWS:
        own = cells[a, complete], cells[b, complete], level_bounds[a], level_bounds.get(b)
        fit = fit_checkerboard(*own, SAFETY_ROWS / rows, own_groups)
        law, held_out[0, complete] = fit.law if a == pair[0] else fit.law.swapped(), fit.held_out
        evidence[:, 0] = fit.held_out.sum(), fit.smoothest.sum()
    return PairFits([law], evidence[0], evidence[1], BASE_PRIOR[None], np.array([rows]), held_out)


def fit_batch(
    a: Cells,
    b: Cells,
    prior: np.ndarray = BASE_PRIOR,
    settled_from: np.ndarray | float = np.inf,
    level: float = FALSE_ALARMS,
    groups: np.ndarray | None = None,
) -> PairFits:
    """Fit each row of `a` (edges, rows) with the same row of `b`."""
    held_out, complete = np.zeros(a.shape, np.float16), ~(a.gaps | b.gaps)
    a, b, real = _complete_rows(a, b, complete)
    groups = None if groups is None else groups[np.argsort(~complete, axis=1, kind="stable")]
    rows, points = real.sum(axis=1), a.are_points and b.are_points
    gaussians = gaussian.on_points(a.low, b.low, groups) if points else gaussian.on_intervals(a, b, real, groups)
    candidates = [_Candidate(np.arange(len(a)), gaussian_copulas(rho), ratios, ratios) for rho, ratios in gaussians]
    candidates += _mixture_candidates(a, b, real, fold_ends(rows, groups), candidates[0], settled_from, level)
    predictive = np.zeros((len(a), len(candidates), a.shape[1]))
    priors = np.zeros(predictive.shape[:2])
    for at, candidate in enumerate(candidates):
        predictive[candidate.edges, at], priors[candidate.edges, at] = candidate.predictive, PRIOR_ROWS * prior[at]

    enough, n = rows >= LEAST_SHARED_ROWS, np.maximum(rows, LEAST_SHARED_ROWS)[:, None]
    safety = np.where(enough[:, None], SAFETY_ROWS / n, 1.0)
    weights = stack(predictive, np.broadcast_to(safety, a.shape).copy(), real.astype(float), priors, STACKING_ROUNDS)
    weights[weights < LEAST_WEIGHT_ROWS / n] = 0
    weights *= (1 - safety) / weights.sum(axis=1, keepdims=True)

    dependence = np.broadcast_to(safety, a.shape).copy()
    for candidate, weight in zip(candidates, weights.T, strict=True):
        dependence[candidate.edges] += weight[candidate.edges, None] * candidate.dependence
    evidence, gaussian_evidence = (
        np.where(enough, np.log(ratios).sum(axis=1, where=real), -np.inf)
        for ratios in (dependence, safety + (1 - safety) * candidates[0].dependence)
    )
    held_out[complete] = np.log((weights[:, None] @ predictive)[:, 0] + safety)[real]
    mixtures = _weighted_components(candidates, weights, safety)
    weights = np.pad(weights, ((0, 0), (0, CANDIDATES - len(candidates))))
    return PairFits(
        mixtures, evidence, gaussian_evidence, np.where(enough[:, None], weights, BASE_PRIOR), rows, held_out
    )


def _complete_rows(a: Cells, b: Cells, complete: np.ndarray) -> tuple[Cells, Cells, np.ndarray]:
    """Move the rows with both values to the front, and zeros after them. Also says which rows are real."""
    if complete.all():
        return a, b, complete
    order = np.argsort(~complete, axis=1, kind="stable")
    real = np.take_along_axis(complete, order, axis=1)
    a, b = (cells.map(lambda ends: np.where(real, np.take_along_axis(ends, order, axis=1), 0)) for cells in (a, b))
    return a, b, real


def _mixture_candidates(
    a: Cells,
    b: Cells,
    real: np.ndarray,
    ends: np.ndarray,
    plain: _Candidate,
    settled_from: np.ndarray | float,
    level: float,
) -> Iterator[_Candidate]:
    """Mixtures of growing size, each for the edges that might still gain from it beyond the `plain` Gaussian copula.

    EM takes points, so it gets draws within the intervals. Those only propose a mixture: the cells themselves judge it.
    """
    rows, best = real.sum(axis=1), np.log(plain.predictive).sum(axis=1, where=real)
    points, rho = a.are_points and b.are_points, plain.components["covariance"]
    if points:
        departs = departs_from_gaussian(a.low, b.low, real, rho, level)
    else:
        departs = intervals_depart(a, b, real, plain.predictive, level)
    edges = np.flatnonzero(departs & (best < settled_from) & (2 * np.diff(ends).max(axis=1) <= rows))
    at_a, at_b = a.low.copy(), b.low.copy()
    if not points:
        at_a[edges], at_b[edges] = gaussian.draw_within(a[edges], b[edges], rho[edges])
    for size in MIXTURE_SIZES:
        if not len(edges := edges[rows[edges] >= size * ROWS_A_COMPONENT]):
            return
        prior = plain.components[edges, 0]
        for field in ("weight", "variance_a", "variance_b", "covariance"):
            prior[field] /= size
        fits = cross_validate(at_a[edges], at_b[edges], ends[edges], size, prior)
        if not points:
            fits = scored_on_cells(fits, a[edges], b[edges], ends[edges])
        # The mixture will be conditioned one way or the other, so it is judged on the mean of the two.
        gains = fits.joint - 0.5 * (fits.both_margins + a[edges].log_mass() + b[edges].log_mass())
        ratios = (np.exp(np.clip(logs, *_LOG_RATIO_RANGE)) for logs in (gains, fits.joint - fits.both_margins))
        yield _Candidate(edges, fits.mixtures, *ratios)
        gain = gains.sum(axis=1, where=real[edges])
        best[edges] = np.maximum(best[edges], gain)
        if size >= ALWAYS_TRIED_UP_TO:
            edges = edges[gain >= best[edges] - PAST_THE_PEAK]


def _weighted_components(candidates: list[_Candidate], weights: np.ndarray, safety: np.ndarray) -> list[PairLaw]:
    """Each edge's mixture: the components of its candidates that have any weight, and independence."""
    parts = [np.zeros((len(weights), candidate.components.shape[1]), COMPONENT) for candidate in candidates]
    for part, candidate, weight in zip(parts, candidates, weights.T, strict=True):
        part[candidate.edges] = candidate.components
        part["weight"] *= weight[:, None]
    independence = gaussian_copulas(np.zeros(safety.shape))
    independence["weight"] = safety
    table = np.concatenate([*parts, independence], axis=1)
    used = table["weight"] > 0
    components = table[used]
    return [components[start:stop] for start, stop in pairwise([0, *np.cumsum(used.sum(axis=1)).tolist()])]
