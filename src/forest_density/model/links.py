"""The candidate pairs that a fitted model keeps, and what is measured of them for `link_scores.py`."""

from typing import NamedTuple

import numpy as np

from forest_density.graphs.edges import Edges, positions_in
from forest_density.graphs.shortlist import distinct
from forest_density.model.correlations import WEIGHT, correlations_of
from forest_density.model.link_scores import LEAST_MI, MI_POWER, LinkMeasures
from forest_density.model.pair_information import PARTNERS, PairInformation, is_small
from forest_density.model.training import Training

SAMPLED_PAIRS = 2000
KERNEL_NOISE = 4.0  # MI times rows, by which the kernel's estimate of a straight link can pass that of its correlation
LEAST_DEVIATION = 0.3  # of MI times rows among a variable's pairs; chance alone gives more
CLEAR_MARGIN = 4.0  # MI times rows, beyond the null and the log of the pairs, that no pair of a table of noise reached


class Links(NamedTuple):
    """`pairs` (k, 2) of the density's columns, with their MI, and their sign: 1, -1, or 0 for no trend.

    A pair is `clear` if its MI is beyond what chance gives any pair of the table.
    """

    pairs: np.ndarray
    weights: np.ndarray
    signs: np.ndarray
    clear: np.ndarray


def find_links(
    training: Training, information: PairInformation, candidates: Edges, others: Edges
) -> tuple[Links, LinkMeasures]:
    """The `others` are pairs that were no candidates, but may be in the forest."""
    links = distinct(Edges.join([candidates, others]))
    if training.settings.rule == "heldout":
        links = information.of_pairs(links.pairs)
    signs, repeats = information.signs(links.pairs), information.design_effects(links.pairs)
    excess = information.rows * (links.weights / repeats - information.null)
    clear = excess > np.log1p(training.pair_count) + CLEAR_MARGIN
    return Links(*links, signs, clear), _measures(training, information, links, signs, repeats)


def _measures(
    training: Training, information: PairInformation, links: Edges, signs: np.ndarray, repeats: np.ndarray
) -> LinkMeasures:
    pairs, rows, null, fading = links.pairs, information.rows, information.null, information.fading

    def straight_information(correlations: np.ndarray) -> np.ndarray:
        return max(null, LEAST_MI) - 0.5 * np.log1p(-fading * np.minimum(correlations**2, 1))

    def correlation_if_straight(values: np.ndarray) -> np.ndarray:
        return np.sqrt(np.clip(-np.expm1(-2 * (values - null)) / fading, 0, 1))

    scores = information.mean_scores()
    implied = None if scores.shape[1] == rows else signs * correlation_if_straight(links.weights)
    own, panel = correlations_of(scores, pairs, training.sources, implied)

    # Between continuous variables, the correlation is the steadier measure of a straight link. Between rare values it
    # is not, since one shared row makes it large: there it counts only as far as the MI bears it out.
    with_intervals, beyond_noise = information.discrete[pairs].any(axis=1), links.weights - KERNEL_NOISE / rows
    steady = (links.weights + np.maximum(straight_information(own.plain), beyond_noise)) / 2
    steady = np.maximum(np.where(with_intervals, links.weights, steady) / repeats, LEAST_MI)
    borne_out = np.minimum(correlation_if_straight(links.weights + 1 / rows) / (np.abs(own.plain) + 1e-12), 1)
    if is_small(training):
        means, squares = (_means_by_variable(each, pairs, training.size)[pairs] for each in (steady, steady**2))
    else:  # the candidates are no fair sample of a variable's pairs, and the panel is
        means, squares = (_means_by_row(straight_information(panel.plain) ** power)[pairs] for power in (1, 2))
    deviations = np.sqrt(np.maximum(squares - means**2, 0) + LEAST_DEVIATION**2 / rows**2)
    sizes = _means_by_row(np.abs(panel.partial))
    sizes[information.discrete] = np.sqrt(2 / np.pi * _means_by_row(panel.partial[information.discrete] ** 2))
    typical_partial = np.sqrt(sizes[pairs].prod(axis=1))
    return LinkMeasures(
        information=steady,
        relative_information=steady / np.sqrt(means.prod(axis=1)),
        prominence=np.hypot(*np.maximum((steady[:, None] - means) / deviations, 0).T),
        partial=np.abs(own.partial) * np.where(with_intervals, borne_out, 1) / typical_partial,
        partial_if_straight=np.where(
            signs == 0, WEIGHT * correlation_if_straight(beyond_noise / repeats) / typical_partial, 0
        ),
        other_pairs=np.zeros(training.size)
        if is_small(training)
        else _other_pairs_weights(training, information, links),
        null=null,
        rows=rows,
        pair_count=training.pair_count,
    )


def _means_by_variable(values: np.ndarray, pairs: np.ndarray, size: int) -> np.ndarray:
    return np.bincount(pairs.ravel(), np.repeat(values, 2), size) / np.bincount(pairs.ravel(), minlength=size).clip(1)


def _means_by_row(values: np.ndarray) -> np.ndarray:
    """Without the NaN, and never zero."""
    judged = ~np.isnan(values)
    return values.sum(axis=1, where=judged, dtype=float) / judged.sum(axis=1).clip(1) + 1e-12


def _other_pairs_weights(training: Training, information: PairInformation, links: Edges) -> np.ndarray:
    """A pair that is no candidate is lighter than the last of both its ends' best partners. A random sample of such
    pairs says by how much."""
    d, sources, ends = training.size, training.sources, links.pairs.ravel()
    weights, counts = np.repeat(np.maximum(links.weights, LEAST_MI), 2) ** MI_POWER, np.bincount(ends, minlength=d)
    places = np.cumsum(counts) - counts + np.minimum(counts, PARTNERS["prune"]) - 1
    floors = np.append(weights[np.lexsort((-weights, ends))], 0)[places] * (counts > 0)

    rng = np.random.default_rng(training.settings.random_state)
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
