"""The residual law, as a mixture beside the forest.

Let f(z) be the forest's density of the normal scores, and e(z) their Rosenblatt residuals: each score's conditional
distribution function given its parent, through the normal quantile. If the forest were the truth, the residuals would
be independent and normal. With c_k a Student-t copula density, the density of the scores is

    w_0 f(z)  +  sum of w_k f(z) c_k(e(z))  +  sum of w_k phi(z) c_k(z).

Each term has mass one: the second since z -> e maps f to phi, and the third as it is a copula on standard margins.
A discrete variable has no single residual, and nor have its children, so the second kind leaves those independent. The
third kind takes their cells one at a time; see `filtering.py`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from forest_density.densities.residual.student import Conditional, Student, stretch
from forest_density.margins.cells import Cells

LEAST_SIFTED_TERMS = 4
NEGLIGIBLE = 10.0  # nats below a row's likeliest term


class Term(NamedTuple):
    """One term of the mixture, on the forest's residuals or else on the normal scores themselves."""

    weight: float
    on_residuals: bool
    law: Student


def log_copula(law: Student, cells: Cells, discrete: np.ndarray) -> np.ndarray:
    """The log density of each row of `cells` (rows, d) over that of independence. Gaps integrate out."""
    if discrete.any():
        parts = (condition(law, cells[rows], discrete)[1] for rows in law.batches(np.arange(len(cells))))
        return np.concatenate([np.empty(0), *parts])
    values, logs = stretch(cells.low, law.degrees)
    return law.log_density(values) + logs.sum(axis=1, dtype=float, where=~cells.gaps)


def log_terms(terms: Sequence[Term], cells: Cells, discrete: np.ndarray) -> np.ndarray:
    """Shape (terms, rows): `log_copula` of terms on the scores. It is minus infinity where a term cannot matter.

    The continuous columns are cheap, and the discrete ones can add no more than certainty of their cells would.
    """
    if len(terms) < LEAST_SIFTED_TERMS or discrete.all():
        return np.array([log_copula(term.law, cells, discrete) for term in terms]).reshape(len(terms), len(cells))
    points, logs = cells.low[:, ~discrete], np.empty((len(terms), len(cells)))
    stretched = {degrees: stretch(points, degrees) for degrees in {term.law.degrees for term in terms}}
    jacobians = {degrees: own[1].sum(axis=1, where=~np.isnan(points)) for degrees, own in stretched.items()}
    for (_, _, law), out in zip(terms, logs, strict=True):
        own = law.part(~discrete) if discrete.any() else law
        out[:] = own.log_density(stretched[law.degrees][0]) + jacobians[law.degrees]
    if not discrete.any():
        return logs
    log_weights = np.log([term.weight for term in terms])[:, None]
    ceilings, best = logs + log_weights - cells[:, discrete].log_mass().sum(axis=1), np.full(len(cells), -np.inf)
    likeliest, logs = ceilings.argmax(axis=0), np.full(logs.shape, -np.inf)
    for first_pass in (True, False):
        for at, term in enumerate(terms):
            rows = likeliest == at if first_pass else (likeliest != at) & (ceilings[at] > best - NEGLIGIBLE)
            if rows.any():
                logs[at, rows] = log_copula(term.law, cells[rows], discrete)
        best = (logs + log_weights).max(axis=0)
    return logs


def condition(law: Student, cells: Cells, discrete: np.ndarray) -> tuple[Conditional, np.ndarray]:
    """The law of each row's gaps, on the stretched scale; and `log_copula`."""
    values, logs = np.full(cells.shape, np.nan), np.zeros(cells.shape)
    values[:, ~discrete], logs[:, ~discrete] = stretch(cells.low[:, ~discrete], law.degrees)
    conditional = Conditional(law, values)
    total = conditional.log_density + logs.sum(axis=1, where=~cells.gaps)
    if discrete.any():
        total += conditional.absorb(np.flatnonzero(discrete), cells[:, discrete])
    return conditional, total


def log_copula_of_residuals(law: Student, residuals: np.ndarray, covered: np.ndarray) -> np.ndarray:
    """`residuals` is (rows, d), and `covered` marks the nodes that have any."""
    own = law if covered.all() else law.part(covered)
    return log_copula(own, Cells.points(residuals[:, covered]), np.zeros(covered.sum(), dtype=bool))
