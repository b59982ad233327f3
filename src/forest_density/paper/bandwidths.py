"""The paper's plug-in bandwidths."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from forest_density.columns.summaries import deviation, varies
from forest_density.support.errors import listing, warn


class Bandwidths(NamedTuple):
    """One value a column: h1 for univariate estimates, h2 for bivariate ones."""

    h1: np.ndarray
    h2: np.ndarray


def interquartile_range(values: np.ndarray) -> np.ndarray:
    """Linear quantiles of each column, without its missing values (`nanquantile` loops over columns)."""
    ordered = np.sort(values, axis=0)
    last = np.maximum((~np.isnan(values)).sum(axis=0) - 1, 0)
    position = np.outer([0.25, 0.75], last)
    below, above = (np.take_along_axis(ordered, f(position).astype(int), 0) for f in (np.floor, np.ceil))
    lower, upper = below + (position % 1) * (above - below)
    return upper - lower


def plug_in(values: np.ndarray, scale: float = 1.0) -> Bandwidths:
    """1.06 min(sd, IQR/1.34) n^(-1/5) and n^(-1/6). IQR 0 falls back on sd, and a constant on 1."""
    n = np.maximum((~np.isnan(values)).sum(axis=0), 1)
    sd = deviation(values, ddof=1)
    robust = interquartile_range(values) / 1.34
    spread = np.where(varies(values), np.where(robust > 0, np.minimum(sd, robust), sd), 1.0)
    return Bandwidths(1.06 * scale * spread * n ** (-1 / 5), 1.06 * scale * spread * n ** (-1 / 6))


def warn_about_bandwidths(values: np.ndarray, labels: Sequence[str], grid_size: int, bandwidth_scale: float) -> None:
    """For the paper's densities, whose kernels lie on the values themselves."""
    if len(tied := np.flatnonzero(varies(values) & (interquartile_range(values) == 0))):
        tie = np.mean(values[:, tied] == np.nanmedian(values[:, tied], axis=0), 0, where=~np.isnan(values[:, tied]))
        shares = listing(f"{labels[v]} ({share:.0%} tied)" for v, share in zip(tied.tolist(), tie, strict=True))
        warn(f"Mostly one value, so the standard deviation sets the bandwidth: {shares}.")
    step = (np.fmax.reduce(values, axis=0) - np.fmin.reduce(values, axis=0)) / (grid_size - 1)
    if narrow := np.flatnonzero(plug_in(values, bandwidth_scale).h2 < step).tolist():
        warn(
            f"The bandwidth is below the grid step for {listing(labels[v] for v in narrow)}, so their MI is "
            "a poor integral. Take logarithms, raise grid_size, or use the default model, density='copula'."
        )
