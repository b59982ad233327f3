"""Correlations of normal scores for the ranking: of listed pairs, and of every variable with a panel of others.

With C the correlation matrix and w its weight, partial correlations come from K, the inverse of (1 - w) I + w C. If C
has the eigenvalues e_k and the directions u_k, then

    (1 - w) K = I - w C - sum over k of  (w e_k / (1 - w + w e_k) - w e_k) u_k u_k'.

A term with e_k near one is next to nothing, so a large table needs only its leading directions, and no d x d matrix.
"""

from typing import NamedTuple

import numpy as np

from forest_density.densities.residual.scatter import Components
from forest_density.support.parallel import map_rows

WEIGHT = 0.2  # w. So heavy a ridge is steady with fewer rows than variables, and still takes off what all genes share.
LEADING_DIRECTIONS = 96  # that are kept, unless all are found exactly
PANEL = 128  # regulators, and as many other variables, that stand for all of a variable's partners
ALLOWED_ERRORS = 3.0  # standard errors, by which an implied correlation may differ from that of the scores


class Correlations(NamedTuple):
    """Each is (pairs,), or for a panel (variables, panel) with NaN where two variables cannot have an edge."""

    plain: np.ndarray
    partial: np.ndarray


def correlations_of(
    scores: np.ndarray, pairs: np.ndarray, sources: int, *, exact: bool, implied: np.ndarray | None = None
) -> tuple[Correlations, Correlations]:
    """Those of the `pairs`, and those with the panel. `scores` (variables, rows) have zeros at the gaps, and are
    overwritten. Every edge has one of the first `sources` variables.

    If the scores are of some rows only, the correlations that the pairs' MI `implied` on all stand in, as far as the
    scores allow them. Those are zero where a link is not monotone.
    """
    d, n = scores.shape
    scores -= scores.mean(axis=1, keepdims=True)
    scores /= np.sqrt(np.vecdot(scores, scores))[:, None] + 1e-12
    components = Components(scores.T, d if exact else LEADING_DIRECTIONS, exact)
    pulls, directions = WEIGHT * components.eigenvalues, np.ascontiguousarray(components.directions, scores.dtype)
    bent = directions * (pulls / (1 - WEIGHT + pulls) - pulls).astype(scores.dtype)
    roots = np.sqrt(np.maximum(1 - WEIGHT - np.vecdot(bent, directions), 1e-6))

    everyone = np.arange(d)
    panel = np.concatenate([part[:: 1 + len(part) // PANEL] for part in np.split(everyone, [sources])])
    with_panel = scores @ scores[panel].T
    with_panel[(everyone[:, None] == panel) | (np.minimum.outer(everyone, panel) >= sources)] = np.nan
    of_panel = (WEIGHT * with_panel + bent @ directions[panel].T) / np.outer(roots, roots[panel])

    plain = row_products(scores, scores, pairs)
    if implied is not None:
        plain = np.clip(implied, plain - ALLOWED_ERRORS / n**0.5, plain + ALLOWED_ERRORS / n**0.5)
    partial = (WEIGHT * plain + row_products(bent, directions, pairs)) / roots[pairs].prod(axis=1)
    return Correlations(plain, partial), Correlations(with_panel, of_panel)


def row_products(left: np.ndarray, right: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """For each pair (i, j), the product of `left[i]` and `right[j]`."""
    return map_rows(lambda part: np.vecdot(left[part[:, 0]], right[part[:, 1]]), pairs, left.shape[1], 1, "Ranking")
