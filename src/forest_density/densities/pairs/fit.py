"""The density of two normal scores: Gaussian copulas and flexible mixtures, stacked by held-out fit.

Edges are fitted in batches, as margins are. Arrays have a row for each edge of the batch.
"""

from collections.abc import Iterable, Iterator, Mapping
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from forest_density.densities.pairs import gaussian
from forest_density.densities.pairs.departure import FALSE_ALARMS, departs_from_gaussian, false_alarms, intervals_depart
from forest_density.densities.pairs.em import fit_folds, fold_rows, logs_of_cells, logs_of_points
from forest_density.densities.pairs.laws import PairLaw
from forest_density.densities.pairs.mixture import COMPONENT, gaussian_copulas
from forest_density.densities.pairs.points import training_points
from forest_density.densities.pairs.samples import FOLDS, Bins, LogsByCode, PairSample, block_sums, sample_of_rows
from forest_density.densities.pairs.unordered import fit_checkerboard
from forest_density.information.codes import Codes
from forest_density.margins.cells import Cells
from forest_density.margins.sparse_cells import SparseCells
from forest_density.margins.stacking import pooled_prior, stack
from forest_density.support.parallel import batches, thread_map
from forest_density.tables.arrays import LEAST_SHARED_ROWS
from forest_density.tables.groups import block_ends

MIXTURE_SIZES = (2, 4, 8, 16, 32)
ROWS_A_COMPONENT = 16  # a mixture is tried only with this many rows for each of its components
# From this size on, no larger mixture is tried once the last one fell this many nats behind the best.
PATIENCE_FROM, PATIENCE_NATS = 4, 4.0
STACKING_ROUNDS = 22
PRIOR_ROWS = 8.0  # how many rows the prior over candidates counts for
CANDIDATES = len(gaussian.OFFSETS) + len(MIXTURE_SIZES)
BASE_PRIOR = np.array([0.5, *[0.5 / (CANDIDATES - 1)] * (CANDIDATES - 1)])  # half on the plain Gaussian copula
SAFETY_ROWS = 0.3  # rows' worth of independence in every edge, which bounds what one odd row can cost
LEAST_WEIGHT_ROWS = 0.5  # a candidate with less weight than this many rows is dropped
BATCH_CELLS = 2**16  # rows, over all edges of a batch
TYPICAL_BINS = 4096  # of an edge of a tall table
_LOG_RATIO_RANGE = -300, 50  # keeps density ratios positive and their sums finite


class Evidence(NamedTuple):
    """For each edge, the held-out log-likelihood gained over independence by its whole `stack` and by its `gaussian`
    copula alone. Both are summed over its `rows`, those that have both values."""

    stack: np.ndarray
    gaussian: np.ndarray
    rows: np.ndarray


class PairFits(NamedTuple):
    """For each edge: its mixture, and the `weights` (edges, CANDIDATES) of its candidates.

    `by_block` (edges, 3, blocks) has the fields of `Evidence` for each block of rows. `held_out` is what the edge adds
    to each row's log density, in half precision to spare memory.
    """

    mixtures: list[PairLaw]
    held_out: list[np.ndarray | LogsByCode]
    weights: np.ndarray
    by_block: np.ndarray

    def evidence(self, blocks: np.ndarray | slice = slice(None)) -> Evidence:
        sums = self.by_block[..., blocks].sum(axis=2).T
        sums[:2, sums[2] < LEAST_SHARED_ROWS] = -np.inf
        return Evidence(*sums)

    def row_gains(self, edge: int) -> np.ndarray:
        own = self.held_out[edge]
        return own.by_row() if isinstance(own, LogsByCode) else own.astype(np.float32)

    def take(self, edges: np.ndarray) -> "PairFits":
        mixtures, held_out = [self.mixtures[edge] for edge in edges], [self.held_out[edge] for edge in edges]
        return PairFits(mixtures, held_out, self.weights[edges], self.by_block[edges])

    @classmethod
    def join(cls, parts: Iterable["PairFits"]) -> "PairFits":
        mixtures, held_out, weights, by_block = zip(*parts, strict=True)
        return cls([*chain(*mixtures)], [*chain(*held_out)], np.concatenate(weights), np.concatenate(by_block))


class _Candidate(NamedTuple):
    """One candidate, fitted to some `edges` of a batch. Its held-out ratios (edges, places) are over the standard
    normal margins (`predictive`), and over its own margins (`dependence`)."""

    edges: np.ndarray
    components: np.ndarray
    predictive: np.ndarray
    dependence: np.ndarray


def fit_pairs(
    cells: Cells | SparseCells,
    pairs: np.ndarray,
    n_jobs: int | None,
    groups: np.ndarray | None = None,
    level_bounds: Mapping[int, np.ndarray] | None = None,
    binned: np.ndarray | None = None,
) -> PairFits:
    """Fit each of the `pairs` (edges, 2) of rows of `cells` (variables, rows).

    The rows are in random order, but for those of one of the `groups`. The edges of a variable in `level_bounds` are
    checkerboards. Those that are marked as `binned` are fitted to the counts of their codes.
    """
    n, bounds = cells.shape[1], level_bounds or {}
    unordered, has_intervals = (
        np.asarray(each.any(axis=1)) for each in (np.isin(pairs, list(bounds)), cells.discrete[pairs])
    )
    in_bins, level = ~unordered & (False if binned is None else binned), false_alarms(n)
    codes = Codes.of(cells, n_jobs) if in_bins.any() else None

    def fit(edges: np.ndarray, prior: np.ndarray) -> PairFits:
        if unordered[edges[0]]:
            return _fit_with_category(cells, bounds, groups, pairs[edges[0]].tolist())
        if codes is not None and in_bins[edges[0]]:
            return fit_bins(codes, pairs[edges], prior, level, groups)
        own = Cells.points(cells.low) if isinstance(cells, Cells) and not has_intervals[edges[0]] else cells
        a, b = (own[ends].map(np.float64) for ends in pairs[edges].T)
        return fit_batch(a, b, prior, level, groups)

    def fit_some(some: np.ndarray, prior: np.ndarray) -> PairFits:
        half, by_row, own = -(-len(some) // 2), ~(unordered | in_bins), some[in_bins[some]]
        if codes is not None:  # a batch is as wide as its edge with the most bins
            own = own[np.argsort(np.diff(codes.starts)[pairs[own]].prod(axis=1), kind="stable")]
        kinds = [(some[unordered[some]], 1), (own, BATCH_CELLS // min(n, TYPICAL_BINS))]
        kinds += [(some[(by_row & kind)[some]], BATCH_CELLS // n) for kind in (has_intervals, ~has_intervals)]
        parts = [kind[part] for kind, size in kinds for part in batches(len(kind), min(size, half))]
        fits = PairFits.join(thread_map(lambda edges: fit(edges, prior), parts, n_jobs, "Edges"))
        return fits.take(np.argsort(np.concatenate(parts)))

    if not len(pairs):
        return PairFits([], [], np.empty((0, CANDIDATES)), np.empty((0, 3, len(block_ends(n, groups)) - 1)))
    ordered = np.flatnonzero(~unordered)
    prior = pooled_prior(lambda pilot, faint: fit_some(ordered[pilot], faint).weights, len(ordered), BASE_PRIOR, n)
    return fit_some(np.arange(len(pairs)), prior)


def _fit_with_category(
    cells: Cells | SparseCells, level_bounds: Mapping[int, np.ndarray], groups: np.ndarray | None, pair: list[int]
) -> PairFits:
    a, b = pair if pair[0] in level_bounds else pair[::-1]
    both, logs = cells[[a, b]], np.zeros((1, cells.shape[1], 2))
    complete = ~(both[0].gaps | both[1].gaps)
    law: PairLaw = gaussian_copulas(np.zeros(1))
    if (rows := complete.sum()) >= LEAST_SHARED_ROWS:
        own = both[0, complete], both[1, complete], level_bounds[a], level_bounds.get(b)
        fit = fit_checkerboard(*own, SAFETY_ROWS / rows, None if groups is None else groups[complete])
        law, logs[0, complete] = fit.law if a == pair[0] else fit.law.swapped(), np.column_stack(fit[1:])
    places = np.where(complete, np.arange(len(complete)), -1)[None]
    by_block = block_sums(logs, places, block_ends(len(complete), groups))
    return PairFits([law], [logs[0, :, 0].astype(np.float16)], BASE_PRIOR[None], by_block)


def fit_batch(
    a: Cells, b: Cells, prior: np.ndarray = BASE_PRIOR, level: float = FALSE_ALARMS, groups: np.ndarray | None = None
) -> PairFits:
    """Fit each row of `a` (edges, rows) with the same row of `b`."""
    sample, places = sample_of_rows(a, b, groups)
    mixtures, weights, gains, logs = _stack_candidates(sample, prior, level)
    held_out = np.where(places < 0, 0, np.take_along_axis(logs, places, axis=1)).astype(np.float16)
    return PairFits(mixtures, list(held_out), weights, block_sums(gains, places, block_ends(a.shape[1], groups)))


def fit_bins(codes: Codes, pairs: np.ndarray, prior: np.ndarray, level: float, groups: np.ndarray | None) -> PairFits:
    bins = Bins.of(codes, pairs, groups)
    found = _stack_candidates(bins.sample, prior, level)
    by_block = block_sums(found.gains, bins.places, block_ends(bins.places.shape[1], groups))
    return PairFits(found.mixtures, [*bins.by_code(codes, pairs, found.logs)], found.weights, by_block)


class _Stacked(NamedTuple):
    """`gains` (edges, places, 2) are those of the stack and of the Gaussian copula, and `logs` what the edge adds to a
    place's log density."""

    mixtures: list[PairLaw]
    weights: np.ndarray
    gains: np.ndarray
    logs: np.ndarray


def _stack_candidates(sample: PairSample, prior: np.ndarray, level: float) -> _Stacked:
    a, b, counts, _, groups = sample
    rows = counts.sum(axis=1)
    gaussians = (
        gaussian.on_points(a.low, b.low, groups) if sample.are_points else gaussian.on_intervals(a, b, counts, groups)
    )
    candidates = [_Candidate(np.arange(len(a)), gaussian_copulas(rho), ratios, ratios) for rho, ratios in gaussians]
    if sample.are_points:
        departs = departs_from_gaussian(a.low, b.low, counts > 0, candidates[0].components["covariance"], level)
    else:
        departs = intervals_depart(a, b, counts, candidates[0].predictive, level)
    candidates += _mixture_candidates(sample, candidates[0], departs)
    predictive = np.zeros((len(a), len(candidates), a.shape[1]))
    priors = np.zeros(predictive.shape[:2])
    for at, candidate in enumerate(candidates):
        predictive[candidate.edges, at], priors[candidate.edges, at] = candidate.predictive, PRIOR_ROWS * prior[at]

    enough, n = rows >= LEAST_SHARED_ROWS, np.maximum(rows, LEAST_SHARED_ROWS)[:, None]
    safety = np.where(enough[:, None], SAFETY_ROWS / n, 1.0)
    weights = stack(predictive, np.broadcast_to(safety, a.shape).copy(), counts, priors, STACKING_ROUNDS)
    weights[weights < LEAST_WEIGHT_ROWS / n] = 0
    weights *= (1 - safety) / weights.sum(axis=1, keepdims=True)

    whole = (weights[:, None] @ predictive)[:, 0] + safety
    dependence = (weights[:, None, : len(gaussian.OFFSETS)] @ predictive[:, : len(gaussian.OFFSETS)])[:, 0] + safety
    for candidate, weight in list(zip(candidates, weights.T, strict=True))[len(gaussian.OFFSETS) :]:
        dependence[candidate.edges] += weight[candidate.edges, None] * candidate.dependence
    gains = np.log(np.stack([dependence, safety + (1 - safety) * candidates[0].dependence], axis=2))
    mixtures = _weighted_components(candidates, weights, safety)
    weights = np.pad(weights, ((0, 0), (0, CANDIDATES - len(candidates))))
    return _Stacked(mixtures, np.where(enough[:, None], weights, BASE_PRIOR), gains, np.log(whole))


def _mixture_candidates(sample: PairSample, plain: _Candidate, departs: np.ndarray) -> Iterator[_Candidate]:
    """Mixtures of growing size, each for the edges that might still gain from it beyond the `plain` Gaussian copula."""
    a, _, counts, ends, _ = sample
    rho, before = plain.components["covariance"], np.pad(counts.cumsum(axis=1), ((0, 0), (1, 0)))
    rows, largest_fold = before[:, -1], np.diff(np.take_along_axis(before, ends, axis=1)).max(axis=1)
    edges = np.flatnonzero(departs & (2 * largest_fold <= rows) & (rows >= MIXTURE_SIZES[0] * ROWS_A_COMPONENT))
    if not len(edges):
        return
    sample, rows, going = sample.take(edges), rows[edges], np.arange(len(edges))
    best, independent = sample.totals(np.log(plain.predictive[edges])), sample.a.log_mass() + sample.b.log_mass()
    train, blurs = training_points(sample, rho[edges])
    judges = fold_rows(sample, others=False) if sample.are_points else None
    for size in MIXTURE_SIZES:
        if not len(going := going[rows[going] >= size * ROWS_A_COMPONENT]):
            return
        prior, own = plain.components[edges[going], 0], sample.take(going)
        for field in ("weight", "variance_a", "variance_b", "covariance"):
            prior[field] /= size
        mixtures = fit_folds(train.of_edges(going), size, prior, blurs[going])
        joint, both_margins = (
            logs_of_points(mixtures, judges.of_edges(going), a.shape[1]) if judges else logs_of_cells(mixtures, own)
        )
        # The mixture will be conditioned one way or the other, so it is judged on the mean of the two.
        gains = joint - 0.5 * (both_margins + independent[going])
        ratios = (np.exp(np.clip(logs, *_LOG_RATIO_RANGE)) for logs in (gains, joint - both_margins))
        mixtures["weight"] /= FOLDS
        yield _Candidate(edges[going], mixtures.reshape(len(going), -1), *ratios)
        gain = own.totals(gains)
        before, best[going] = best[going], np.maximum(best[going], gain)
        if size >= PATIENCE_FROM:
            going = going[gain >= before - PATIENCE_NATS]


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
