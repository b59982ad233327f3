"""Small facts about the columns of an array: their order, their spread, and whether they are complete."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from forest_density.tables.arrays import refuse_values


def name_order(names: Iterable[Any]) -> np.ndarray:
    """Positions sorted by name. Working in this order makes results independent of column order."""
    texts = [str(name) for name in names]
    return np.array(sorted(range(len(texts)), key=texts.__getitem__), dtype=np.int64)


def require_complete(values: np.ndarray, names: Sequence[str], method: str) -> None:
    way_out = "Fill or drop such rows, or use the default model, density='copula'."
    refuse_values(np.isnan(values), names, f"is missing (NaN), which {method} cannot take", way_out)
    refuse_values(np.isneginf(values), names, f"is below detection, which {method} cannot take", way_out)


def varies(values: np.ndarray) -> np.ndarray:
    """Which columns hold two different values."""
    return np.fmax.reduce(values, axis=0) > np.fmin.reduce(values, axis=0)


def deviation(values: np.ndarray, axis: int = 0, ddof: int = 0) -> np.ndarray:
    """The standard deviation, without the gaps; zero for too few values. Squares of 1e-170 would be zero, so each line
    is first divided by a power of two, which changes no digit."""
    present = ~np.isnan(values)
    count = present.sum(axis=axis, keepdims=True)
    unit = np.ldexp(1.0, np.frexp(np.fmax.reduce(np.abs(values), axis=axis, keepdims=True, initial=0))[1])
    scaled = np.where(present, values / unit, 0)
    centred = (scaled - scaled.sum(axis=axis, keepdims=True) / np.maximum(count, 1)) * present
    variance = (centred * centred).sum(axis=axis, keepdims=True) / np.maximum(count - ddof, 1)
    return (unit * np.sqrt(variance)).squeeze(axis)
