"""From statistics to evidence, which is -log(p), and from evidence to q-values."""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

USUAL_Q = 0.05  # of the links that are reported, unless another is asked for


class Sampling(NamedTuple):
    """What the rows of a table are worth.

    Attributes
    ----------
    rows
        Their number, less what the covariates used.
    alike : (variables,)
        For two variables, one plus the product of these is the design effect of correlated rows.
    depth_shares : (variables,)
        Given a depth that they help to set, two genes are rivals by the root of the product of these.
    inflation
        A further design effect of all pairs, as in genomic control.
    """

    rows: float
    alike: np.ndarray
    depth_shares: np.ndarray
    inflation: float = 1.0

    def design_effects(self, pairs: np.ndarray) -> np.ndarray:
        """How many rows are worth one independent row to each of the `pairs` (..., 2)."""
        return self.inflation * (1 + self.alike[pairs].prod(axis=-1))


def log_chi_square_tail(statistic: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    """-log P(chi-square > statistic), by Barndorff-Nielsen's r*, to within 0.15 or 0.2%. SciPy's underflows."""
    excess = np.maximum(statistic, 1e-12) / degrees - 1
    excess = np.where(np.abs(excess) < 1e-3, 1e-3, excess)
    root = np.copysign(np.sqrt(degrees * (excess - np.log1p(excess))), excess)
    return -log_ndtr(-root - np.log(excess * np.sqrt(degrees / 2) / root) / root)


def q_values(evidence: np.ndarray, all_pairs: int) -> np.ndarray:
    """Benjamini and Hochberg's (1995), from -log(p). Those of `all_pairs` that were not tested count with p = 1."""
    order, found = np.argsort(-evidence, kind="stable"), np.empty(len(evidence))
    logs = np.log(max(all_pairs, 1) / np.arange(1, len(order) + 1)) - evidence[order]
    found[order] = np.exp(np.minimum(np.minimum.accumulate(logs[::-1])[::-1], 0))
    return found
