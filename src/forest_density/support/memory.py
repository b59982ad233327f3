"""The memory that a fit takes at its peak, from the table's size alone. A cluster's requests come from here too.

The benchmark sets these estimates beside the peaks that it measures.
"""

START_BYTES = 350e6  # Python and the libraries
DENSE_COUNTS = 2**23  # a larger table of counts is never made dense...
LEAST_DENSE_ROWS = 1000  # ...but for this many values or rows, on which the copula is fitted
BYTES_A_VALUE = {"copula": 32, "kde": 80, "paper": 80}  # copies of the table: ordered, as ranks, as scores or as sums
BYTES_A_VARIABLE = 24_000  # a margin's table and an edge's mixture
BYTES_A_DENSE_COUNT = 40  # both ends of its interval, and their moments
BYTES_A_STORED_COUNT = 10  # its row and its entry, and a resample's share of those; its value is parked
BYTES_AN_ENTRY = 12  # the ends of its interval, and its code
ENTRIES_A_STRATUM = 3  # a zero and a few small counts


def dense_count_rows(rows: int, variables: int) -> int:
    """How many rows of a table of counts are ever made dense at once."""
    return min(rows, max(DENSE_COUNTS // max(variables, 1), LEAST_DENSE_ROWS))


def fit_bytes(rows: int, variables: int, density: str, stored_counts: int | None = None, strata: int = 1) -> float:
    """Beyond the table as it was read. Counts say how many of them are not zero, and how many `strata` they have."""
    if stored_counts is None or density != "copula":
        return BYTES_A_VALUE[density] * rows * variables + BYTES_A_VARIABLE * variables
    entries = min(ENTRIES_A_STRATUM * strata * variables, strata * variables + stored_counts)
    dense = dense_count_rows(rows, variables) * variables
    sparse = BYTES_A_STORED_COUNT * stored_counts + BYTES_AN_ENTRY * entries
    return sparse + BYTES_A_DENSE_COUNT * dense + BYTES_A_VARIABLE * variables
