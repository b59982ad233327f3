"""A fitted univariate density, stored as a table so that its distribution function is exact."""

import math

import numpy as np
from scipy.special import exprel, ndtri_exp
from scipy.special import log_ndtr as log_normal_cdf

TAIL_POWER = 3.0  # beyond the table, the chance of exceeding a distance falls with this power of it


def log_standard_normal(z: np.ndarray) -> np.ndarray:
    return -0.5 * (z * z + math.log(2 * math.pi))


class Margin:
    """The log density of (x - centre) / scale is linear between `knots`, with Pareto tails outside.

    The first knot is negative and the last positive. The table is normalised here, in closed form.
    """

    def __init__(self, centre: float, scale: float, knots: np.ndarray, heights: np.ndarray) -> None:
        self.centre, self.scale, self.knots, self.heights = float(centre), float(scale), knots, heights

    def _halves(self) -> tuple["_Half", "_Half"]:
        # Each half counts mass from its own end, which keeps far tails accurate on both sides.
        return _Half(self.knots, self.heights), _Half(-self.knots[::-1], self.heights[::-1])

    def to_normal(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The normal score and the log density of each value; NaN for a missing one."""
        y = np.clip((x - self.centre) / self.scale, -1e300, 1e300)
        lower, upper = self._halves()
        scores, logs = np.full(len(y), np.nan), np.full(len(y), np.nan)
        for half, sign, chosen in ((lower, 1, y <= 0), (upper, -1, y > 0)):
            log_cdf, logs[chosen] = half.evaluate(sign * y[chosen])
            scores[chosen] = sign * ndtri_exp(np.minimum(log_cdf, -1e-16))
        return scores, logs - math.log(self.scale)

    def from_normal(self, scores: np.ndarray) -> np.ndarray:
        lower, upper = self._halves()
        y, below = np.empty(len(scores)), scores <= 0
        y[below] = lower.quantile(log_normal_cdf(scores[below]))
        y[~below] = -upper.quantile(log_normal_cdf(-scores[~below]))
        return self.centre + self.scale * y


class _Half:
    def __init__(self, knots: np.ndarray, heights: np.ndarray) -> None:
        widths, rises, density = np.diff(knots), np.diff(heights), np.exp(heights)
        tails = density[[0, -1]] * np.abs(knots[[0, -1]]) / TAIL_POWER
        cdf = np.cumsum(np.concatenate([tails[:1], density[:-1] * widths * exprel(rises)]))
        total = cdf[-1] + tails[1]
        self.knots, self.slopes = knots, rises / widths
        self.heights, self.cdf = heights - math.log(total), cdf / total

    def evaluate(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Log distribution function and log density, for y below the last knot."""
        inside = np.maximum(y, self.knots[0])
        cell = np.searchsorted(self.knots, inside, side="right") - 1
        offset = inside - self.knots[cell]
        rise = self.slopes[cell] * offset
        cdf = self.cdf[cell] + np.exp(self.heights[cell]) * offset * exprel(rise)
        beyond = np.log(np.maximum(y / self.knots[0], 1))
        return np.log(cdf) - TAIL_POWER * beyond, self.heights[cell] + rise - (TAIL_POWER + 1) * beyond

    def quantile(self, log_cdf: np.ndarray) -> np.ndarray:
        cdf = np.maximum(np.exp(log_cdf), self.cdf[0])
        cell = np.searchsorted(self.cdf, cdf, side="right") - 1
        level = (cdf - self.cdf[cell]) / np.exp(self.heights[cell])  # the offset if the density were flat
        growth = np.maximum(self.slopes[cell] * level, 1e-16 - 1)
        stretch = np.divide(np.log1p(growth), growth, out=np.ones(len(cdf)), where=growth != 0)
        beyond = np.maximum(math.log(self.cdf[0]) - log_cdf, 0) / TAIL_POWER
        return (self.knots[cell] + level * stretch) * np.exp(beyond)
