"""The memory that a fit takes at its peak, from the table's size alone. A cluster's requests come from here too."""

DENSE_COUNT_CELLS = 2**23  # a larger table of counts is never made dense, but for its first rows
BYTES_A_CELL = {"copula": 32, "kde": 80, "paper": 80}  # copies of the table: ordered, as ranks, as scores or as sums
BYTES_A_VARIABLE = 16_000  # a margin's table and an edge's mixture


def fit_bytes(rows: int, variables: int, density: str, stored_counts: int | None = None, strata: int = 1) -> float:
    """Beyond the table as it was read. Counts that stay sparse give how many are not zero, and their `strata`."""
    if stored_counts is None:
        return BYTES_A_CELL[density] * rows * variables + BYTES_A_VARIABLE * variables
    return 20 * stored_counts + BYTES_A_VARIABLE * variables
