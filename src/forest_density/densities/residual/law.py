"""The residual law, as a mixture beside the forest.

Let f(z) be the forest's density of the normal scores, and e(z) their Rosenblatt residuals: each score's conditional
distribution function given its parent, through the normal quantile. If the forest were the truth, the residuals would
be independent and normal. With c_k a Student-t copula density, the density of the scores is

    w_0 f(z)  +  sum of w_k f(z) c_k(e(z))  +  sum of w_k phi(z) c_k(z).

Each term has mass one: the second since z -> e maps f to phi, and the third as it is a copula on standard margins.
A discrete variable has no single residual, and nor have its children, so the second kind leaves those independent. The
third kind takes their cells one at a time; see `filtering.py`.
"""

from typing import NamedTuple

import numpy as np

from forest_density.densities.residual.student import Conditional, Student, stretch
from forest_density.margins.cells import Cells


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
