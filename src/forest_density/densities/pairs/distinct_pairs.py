"""Numbering the distinct pairs of numbers in each of many short lists. `np.unique` would sort, and `pd.factorize` takes
one list at a time; both are several times slower here."""

from typing import NamedTuple

import numpy as np

from forest_density.support.compiled import MIXER, jit_in_place


class DistinctPairs(NamedTuple):
    """The distinct pairs of all the lists, end to end, each in the order in which it first came."""

    first: np.ndarray  # (distinct,)
    second: np.ndarray  # (distinct,)
    starts: np.ndarray  # (lists + 1,)
    where: np.ndarray  # for each pair that was given, its position among the distinct ones

    @classmethod
    def of(cls, first: np.ndarray, second: np.ndarray, starts: np.ndarray) -> "DistinctPairs":
        """`first` and `second` are flat, of one type of eight bytes, and hold the lists between their `starts`."""
        bits = np.ascontiguousarray(first).view(np.uint64), np.ascontiguousarray(second).view(np.uint64)
        found = cls(np.empty_like(bits[0]), np.empty_like(bits[1]), np.zeros_like(starts), np.empty_like(bits[0]))
        longest = int((starts[1:] - starts[:-1]).max(initial=0))
        _number(bits, starts, np.zeros(2 << longest.bit_length(), np.uint32), found)
        used = slice(found.starts[-1])
        kept = found.first[used].view(first.dtype), found.second[used].view(second.dtype)
        return cls(*kept, starts=found.starts, where=found.where.view(np.int64))


@jit_in_place
def _number(bits: tuple[np.ndarray, np.ndarray], starts: np.ndarray, table: np.ndarray, found: DistinctPairs) -> None:
    """The hash `table` holds one more than a pair's position. Those of earlier lists count as empty places."""
    (first, second), half, one = bits, np.uint64(32), np.uint64(1)
    mask, count = np.uint64(len(table) - 1), np.uint64(0)
    for which in range(len(starts) - 1):
        earlier = count
        for at in range(np.uint64(starts[which]), np.uint64(starts[which + 1])):
            x, y = first[at], second[at]
            place = (((x ^ (x >> half)) * MIXER + (y ^ (y >> half))) * MIXER >> half) & mask
            while table[place] > earlier and (
                found.first[table[place] - one] != x or found.second[table[place] - one] != y
            ):
                place = (place + one) & mask
            if table[place] <= earlier:
                found.first[count], found.second[count] = x, y
                table[place] = count = count + one
            found.where[at] = table[place] - one
        found.starts[which + 1] = count
