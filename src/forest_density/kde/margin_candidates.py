"""Candidate densities for one variable: a normal law and kernel fits, on each of several scales."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from forest_density.kde.local_likelihood import normal_and_local_fits

CANDIDATES = 24
ROOT_TWO_PI = math.sqrt(2 * math.pi)


class Warp(NamedTuple):
    """A monotone change of scale, its slope, and the bandwidths tried on it, in units of n^(-1/9) sd."""

    values: np.ndarray
    slopes: np.ndarray | float
    bandwidths: tuple[float, ...]
    fitted_ends: tuple[int, ...] = ()  # these extreme values set a bound, so they cannot vouch for it


def candidates(y: np.ndarray, knots: np.ndarray, low: float, high: float) -> np.ndarray:
    """A row a candidate: its leave-one-out density at each sorted `y`, then its density at `knots`.

    The normal law comes first and Student's last. `low` and `high` are where the support would end if it does.
    """
    n, points = len(y), np.concatenate([y, knots])
    rows = [_on_scale(warp, n) for warp in _warps(points, y, low, high)]
    uniform = ((points > low) & (points < high)) / (high - low)
    uniform[[0, n - 1]] = 0
    return np.concatenate([*rows, [uniform, _student(points, n)]])


def _warps(points: np.ndarray, y: np.ndarray, low: float, high: float) -> Iterator[Warp]:
    yield Warp(points, 1.0, (1.4, 0.8, 0.45, 0.25, 0.1, 0.04))
    yield Warp(np.arcsinh(points), 1 / np.hypot(points, 1), (1.0, 0.5, 0.2))

    inside = (points > low) & (points < high)
    probit = ndtri(np.where(inside, (points - low) / (high - low), 0.5))
    yield Warp(probit, inside * ROOT_TWO_PI * np.exp(0.5 * probit**2) / (high - low), (1.4, 0.6), (0, -1))

    right_skew = y.mean() > y[(len(y) - 1) // 2 : len(y) // 2 + 1].mean()
    sign, end, bound = (1, 0, low) if right_skew else (-1, -1, high)
    distance = sign * (points - bound)
    for shift, bandwidths, ends in ((0.0, (1.2, 0.6, 0.25), (end,)), (0.5, (), ()), (3.0, (), ())):
        shifted = np.maximum(distance + shift, 1e-100)
        yield Warp(sign * np.log(shifted), (distance + shift > 0) / shifted, bandwidths, ends)
    root = np.cbrt(np.maximum(distance, 1e-100))  # makes gamma laws, the exponential among them, near normal
    yield Warp(sign * root, (distance > 0) / (3 * root * root), (1.0,), (end,))


def _on_scale(warp: Warp, n: int) -> np.ndarray:
    rows = normal_and_local_fits(warp.values, n, np.array(warp.bandwidths) * n ** (-1 / 9))
    rows *= warp.slopes
    for end in warp.fitted_ends:
        rows[:, end % n] = 0
    return rows


def _student(points: np.ndarray, n: int) -> np.ndarray:
    """Student's t with 4 degrees of freedom. Its two parameters cost 2/n, in place of leaving rows out."""
    y, centre, variance = points[:n], 0.0, 1.0
    for _ in range(5):
        square = (y - centre) ** 2
        weights = 1 / (4 * variance + square)
        centre, variance = weights @ y / weights.sum(), weights @ square / weights.sum()
    density = 0.375 / math.sqrt(variance) * (1 + (points - centre) ** 2 / (4 * variance)) ** -2.5
    density[:n] *= math.exp(-2 / n)
    return density
