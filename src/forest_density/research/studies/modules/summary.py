"""The study's part of the summary."""

from collections.abc import Iterator
from typing import Any

from forest_density.research.scores import Tables


def section(tables: Tables) -> Iterator[Any]:
    yield (
        "Modules are found in two halves of the rows. Their agreement is the adjusted Rand index, and the number of "
        "gene sets that some module is enriched for, at q = 0.05, is the mean of the halves."
    )
    yield tables["scores"]
