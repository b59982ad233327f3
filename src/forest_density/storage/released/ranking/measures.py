"""What the earlier link score is made from."""

from typing import NamedTuple

import numpy as np

from forest_density.fitting.plan import EXACT_COMPONENTS_UP_TO, LARGE_TABLE, PARTNERS, Plan
from forest_density.graphs.edges import Edges, positions_in
from forest_density.information.pairs import PairInformation
from forest_density.margins.scores.codes import mean_scores_of_kinds
from forest_density.margins.scores.table import EVERY, ScoreTable
from forest_density.storage.released.ranking.correlations import WEIGHT, correlations_of

MI_POWER = 4  # in a pair's weight. A power, unlike an exponential, leaves a duplicated column within bounds.
LEAST_MI = 1e-4  # the error of its estimate
SAMPLED_PAIRS = 2000  # that stand for those which are no candidates
KERNEL_NOISE = 4.0  # MI times rows, by which the kernel's estimate of a straight link can pass that of its correlation
LEAST_DEVIATION = 0.3  # of MI times rows among a variable's pairs; chance alone gives more


class LinkMeasures(NamedTuple):
    """What `scores.py` makes the scores from. The first five are (pairs,)."""

    information: np.ndarray  # MI, on the scale of independent rows
    relative_information: np.ndarray  # that over the geometric mean of its two ends' mean MI
    prominence: np.ndarray
    partial: np.ndarray
    partial_if_straight: np.ndarray  # of a link that is not monotone: the `partial` of a straight one with its MI
    other_pairs: np.ndarray  # (variables,): the sum of MI^4 over each one's pairs that are no candidates
    null: float  # the mean MI of independent variables
    rows: int
    pair_count: int
    forest_chances: str


def measures_of(links: Edges, signs: np.ndarray, information: PairInformation, plan: Plan) -> LinkMeasures:
    pairs, discrete = links.pairs, information.train.discrete
    rows, null, attenuation = information.train.rows, information.null, information.attenuation

    def straight_information(correlations: np.ndarray) -> np.ndarray:
        return max(null, LEAST_MI) - 0.5 * np.log1p(-attenuation * np.minimum(correlations**2, 1))

    def correlation_if_straight(values: np.ndarray) -> np.ndarray:
        return np.sqrt(np.clip(-np.expm1(-2 * (values - null)) / attenuation, 0, 1))

    scores = _mean_scores(information.train, slice(max(LARGE_TABLE // plan.variables, 3000)))
    implied = None if scores.shape[1] == rows else signs * correlation_if_straight(links.weights)
    listed, panel = correlations_of(
        scores, pairs, plan.sources, exact=min(scores.shape) <= EXACT_COMPONENTS_UP_TO, implied=implied
    )

    # Between continuous variables, the correlation is the steadier measure of a straight link. Between rare values it
    # is not, since one shared row makes it large: there it counts only as far as the MI bears it out.
    with_intervals, beyond_noise = discrete[pairs].any(axis=1), links.weights - KERNEL_NOISE / rows
    steady = (links.weights + np.maximum(straight_information(listed.plain), beyond_noise)) / 2
    steady = np.maximum(np.where(with_intervals, links.weights, steady), LEAST_MI)
    borne_out = np.minimum(correlation_if_straight(links.weights + 1 / rows) / (np.abs(listed.plain) + 1e-12), 1)
    if plan.all_pairs:
        means, squares = (_means_by_variable(each, pairs, plan.variables)[pairs] for each in (steady, steady**2))
    else:  # the candidates are no fair sample of a variable's pairs, and the panel is
        means, squares = (_means_by_row(straight_information(panel.plain) ** power)[pairs] for power in (1, 2))
    deviations = np.sqrt(np.maximum(squares - means**2, 0) + LEAST_DEVIATION**2 / rows**2)
    sizes = _means_by_row(np.abs(panel.partial))
    sizes[discrete] = np.sqrt(2 / np.pi * _means_by_row(panel.partial[discrete] ** 2))
    typical_partial = np.sqrt(sizes[pairs].prod(axis=1))
    return LinkMeasures(
        information=steady,
        relative_information=steady / np.sqrt(means.prod(axis=1)),
        prominence=np.hypot(*np.maximum((steady[:, None] - means) / deviations, 0).T),
        partial=np.abs(listed.partial) * np.where(with_intervals, borne_out, 1) / typical_partial,
        partial_if_straight=np.where(signs == 0, WEIGHT * correlation_if_straight(beyond_noise) / typical_partial, 0),
        other_pairs=np.zeros(plan.variables) if plan.all_pairs else _other_pairs_weights(links, information, plan),
        null=null,
        rows=rows,
        pair_count=plan.pairs,
        forest_chances=plan.forest_chances,
    )


def _means_by_variable(values: np.ndarray, pairs: np.ndarray, size: int) -> np.ndarray:
    return np.bincount(pairs.ravel(), np.repeat(values, 2), size) / np.bincount(pairs.ravel(), minlength=size).clip(1)


def _means_by_row(values: np.ndarray) -> np.ndarray:
    """Without the NaN, and never zero."""
    judged = ~np.isnan(values)
    return values.sum(axis=1, where=judged, dtype=float) / judged.sum(axis=1).clip(1) + 1e-12


def _other_pairs_weights(links: Edges, information: PairInformation, plan: Plan) -> np.ndarray:
    """A pair that is no candidate is lighter than the last of both its ends' best partners. A random sample of such
    pairs says by how much."""
    d, sources, ends = plan.variables, plan.sources, links.pairs.ravel()
    weights, counts = np.repeat(np.maximum(links.weights, LEAST_MI), 2) ** MI_POWER, np.bincount(ends, minlength=d)
    last_partners = np.cumsum(counts) - counts + np.minimum(counts, PARTNERS["prune"]) - 1
    floors = np.append(weights[np.lexsort((-weights, ends))], 0)[last_partners] * (counts > 0)

    rng = np.random.default_rng(0)
    pairs = np.sort(rng.integers([sources, d], size=(SAMPLED_PAIRS, 2)), axis=1)
    pairs = pairs[(pairs[:, 0] < pairs[:, 1]) & (positions_in(pairs, links.pairs) < 0)]
    sample = information.weigh(pairs[floors[pairs].min(axis=1) > 0])
    ratios = np.minimum(np.maximum(sample.weights, LEAST_MI) ** MI_POWER / floors[sample.pairs].min(axis=1), 1)

    def sums_of_minima(partners: np.ndarray) -> np.ndarray:
        ordered = np.sort(partners)
        lighter = np.searchsorted(ordered, floors)
        return np.append(0, ordered.cumsum())[lighter] + (len(partners) - lighter) * floors

    totals = np.where(np.arange(d) < sources, sums_of_minima(floors), sums_of_minima(floors[:sources]))
    return ratios.sum() / max(len(ratios), 1) * np.maximum(totals - counts * floors, 0)


def _mean_scores(table: ScoreTable, rows: slice) -> np.ndarray:
    """As `rank_scores` in single precision, but with the mean score of each wide interval, and zero at a gap."""
    if not table.discrete.any():
        return np.nan_to_num(table.rank_scores(np.float32, rows), copy=False)
    (scores,) = table.codes.look_up(mean_scores_of_kinds().astype(np.float32)[None, table.codes.kinds], EVERY, rows)
    if not table.discrete.all():
        scores[~table.discrete] = np.nan_to_num(table.rank_scores(np.float32, rows)[~table.discrete], copy=False)
    return scores
