"""The laws of a forest's edges, and the evidence for each. Edges of one kind are fitted in batches, as margins are."""

from collections.abc import Iterable
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from forest_density.densities.pairs.checkerboard_fit import fit_checkerboard
from forest_density.densities.pairs.laws import INDEPENDENCE, PairLaw
from forest_density.densities.pairs.mixture_fit import BASE_PRIOR, SAFETY_ROWS, PairOptions, fit_mixtures
from forest_density.densities.pairs.samples import GainsByCode, sample_of_codes, sample_of_rows
from forest_density.margins.scores.codes import Codes
from forest_density.margins.scores.table import ScoreTable
from forest_density.margins.stacking import pooled_prior
from forest_density.support.parallel import batches_for_threads
from forest_density.support.steps import ALL_AT_ONCE, EDGES, Steps
from forest_density.tables.arrays import LEAST_SHARED_ROWS

TYPICAL_BINS = 2048  # of a binned edge of a tall table


class PairFits(NamedTuple):
    """For each edge: its law, the `weights` (edges, candidates) of its candidates, and its `gains`, the held-out
    log-likelihood over independence of a row that has both values. `held_out` is what the edge adds to each row's log
    density, in half precision to spare memory; or to each pair of the `codes`."""

    laws: list[PairLaw]
    held_out: list[np.ndarray | GainsByCode]
    weights: np.ndarray
    gains: np.ndarray
    codes: Codes | None = None

    def row_gains(self, edge: int) -> np.ndarray:
        if isinstance(gains := self.held_out[edge], np.ndarray):
            return gains.astype(np.float32)
        assert self.codes is not None
        return gains.by_row(self.codes)

    def take(self, edges: np.ndarray) -> "PairFits":
        laws, held_out = [self.laws[edge] for edge in edges], [self.held_out[edge] for edge in edges]
        return PairFits(laws, held_out, self.weights[edges], self.gains[edges], self.codes)

    @classmethod
    def join(cls, parts: Iterable["PairFits"]) -> "PairFits":
        none = cls([], [], weights=np.empty((0, len(BASE_PRIOR))), gains=np.empty(0))
        laws, held_out, weights, gains, _ = zip(none, *parts, strict=True)
        return cls([*chain(*laws)], [*chain(*held_out)], np.concatenate(weights), np.concatenate(gains))


def fit_pairs(
    scores: ScoreTable,
    pairs: np.ndarray,
    options: PairOptions,
    groups: np.ndarray | None,
    n_jobs: int | None,
    steps: Steps = ALL_AT_ONCE,
) -> PairFits:
    """Fit each of the `pairs` (edges, 2). The rows are in random order, but for those of one of the `groups`."""
    unordered: np.ndarray = scores.unordered[pairs].any(axis=1)
    discrete = scores.discrete[pairs].any(axis=1)

    def fit_batch(edges: np.ndarray, prior: np.ndarray) -> PairFits:
        if unordered[edges[0]]:
            return _fit_with_category(scores, pairs[edges[0]].tolist(), groups)
        if options.binned:
            return _fit_binned(scores.codes, pairs[edges], prior, options, groups)
        both = scores.intervals(pairs[edges].T).map(np.float64)
        sample, bin_of_row = sample_of_rows(both[0], both[1], groups)
        found = fit_mixtures(sample, prior, options)
        by_row = np.where(bin_of_row < 0, 0, np.take_along_axis(found.logs, bin_of_row, axis=1)).astype(np.float16)
        return PairFits(found.laws, list(by_row), found.weights, found.gains)

    def fit_some(edges: np.ndarray, prior: np.ndarray, steps: Steps = ALL_AT_ONCE) -> PairFits:
        ordered, bins = edges[~unordered[edges]], scores.rows
        if options.binned:  # a batch is as wide as its edge with the most bins
            ordered = ordered[np.argsort(scores.codes.counts_of(pairs[ordered]).prod(axis=1), kind="stable")]
            bins = min(scores.rows, TYPICAL_BINS)
        parts = list(edges[unordered[edges], None])
        for alike in (ordered[discrete[ordered]], ordered[~discrete[ordered]]):
            parts += [alike[part] for part in batches_for_threads(len(alike), numbers_each=4 * bins)]
        fits = PairFits.join(steps.map(EDGES, lambda part: fit_batch(part, prior), parts, n_jobs))
        return fits.take(np.argsort(np.concatenate([edges[:0], *parts])))

    mixtures, prior = np.flatnonzero(~unordered), BASE_PRIOR
    if options.pool_priors and len(pairs):
        prior = pooled_prior(lambda pilot, faint: fit_some(mixtures[pilot], faint).weights, len(mixtures), BASE_PRIOR)
    return fit_some(np.arange(len(pairs)), prior, steps)._replace(codes=scores.codes if options.binned else None)


def _fit_binned(
    codes: Codes, pairs: np.ndarray, prior: np.ndarray, options: PairOptions, groups: np.ndarray | None
) -> PairFits:
    """Folds make several times as many bins. Only mixtures and groups need them, so most edges do without."""

    def fit(some: np.ndarray, in_folds: bool) -> tuple[PairFits, np.ndarray]:
        sample, _, keys = sample_of_codes(codes, some, groups, in_folds=in_folds)
        found = fit_mixtures(sample, prior, options)
        held_out: list[Any] = GainsByCode.of(some, sample, keys, found.logs)
        return PairFits(found.laws, held_out, found.weights, found.gains), found.departs

    fits, departs = fit(pairs, in_folds=groups is not None)
    if groups is not None or not departs.any():
        return fits
    both = PairFits.join([fits, fit(pairs[departs], in_folds=True)[0]])
    return both.take(np.where(departs, len(pairs) - 1 + departs.cumsum(), np.arange(len(pairs))))


def _fit_with_category(scores: ScoreTable, pair: list[int], groups: np.ndarray | None) -> PairFits:
    category, other = pair if pair[0] in scores.level_bounds else pair[::-1]
    both, gains = scores.intervals([category, other]), np.zeros(scores.rows)
    complete = ~both.gaps.any(axis=0)
    law: PairLaw = INDEPENDENCE
    if (rows := complete.sum()) >= LEAST_SHARED_ROWS:
        fit = fit_checkerboard(
            both[0, complete],
            both[1, complete],
            bounds_a=scores.level_bounds[category],
            bounds_b=scores.level_bounds.get(other),
            safety=SAFETY_ROWS / rows,
            groups=None if groups is None else groups[complete],
        )
        law = fit.law if category == pair[0] else fit.law.swapped()
        gains[complete] = fit.held_out
    return PairFits([law], [gains.astype(np.float16)], BASE_PRIOR[None], np.array([gains.sum() / max(rows, 1)]))
