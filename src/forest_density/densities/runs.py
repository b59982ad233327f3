"""Work that is sorted by a label, taken one label at a time."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any


def runs_of(labels: Any) -> Iterator[tuple[int, slice]]:
    """Each run of equal whole numbers in an array, with its number."""
    ends = [0, *(1 + (labels[1:] != labels[:-1]).nonzero()[0]).tolist(), len(labels)]
    return ((int(labels[start]), slice(start, stop)) for start, stop in pairwise(ends) if start < stop)
