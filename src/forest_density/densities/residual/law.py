"""The residual law, as a mixture beside the forest.

Let f(z) be the forest's density of the normal scores, and e(z) their Rosenblatt residuals: each score's conditional
distribution function given its parent, through the normal quantile. If the forest were the truth, the residuals would
be independent and normal. With c_k a Student-t copula density, the density of the scores is

    w_0 f(z)  +  sum of w_k f(z) c_k(e(z))  +  sum of w_k phi(z) c_k(z).

Each term has mass one: the second since z -> e maps f to phi, and the third as it is a copula on standard margins.
"""

from typing import NamedTuple

import numpy as np

from forest_density.densities.residual.student import Student, stretch


class Term(NamedTuple):
    """One term of the mixture, on the forest's residuals or else on the normal scores themselves."""

    weight: float
    on_residuals: bool
    law: Student


def log_copula(law: Student, scores: np.ndarray) -> np.ndarray:
    """The log density of each row of `scores` (rows, d) over that of independence. Missing values integrate out."""
    values, logs = stretch(scores, law.degrees)
    return law.log_density(values) + np.nansum(logs, axis=1, dtype=float)
