"""What the paper says of this experiment, and the measurement that decides each statement."""

import pandas as pd

from forest_density.research.scores import Tables
from forest_density.research.verdicts import NOT_REPRODUCED, REPRODUCED, Finding, claim, for_each


@claim("Greedy reaches 1/4 of the optimal restricted forest, and the LP variant 1/2.")
def approximation_bounds(tables: Tables) -> Finding:
    def check(method: str, part: pd.DataFrame) -> Finding:
        verdict = REPRODUCED if (part["share"] >= part["guarantee"]).all() else NOT_REPRODUCED
        return Finding(
            f"{method}: mean {part['share'].mean():.3f}, worst {part['share'].min():.3f} (n={len(part)})", verdict
        )

    return for_each(tables["shares"], "method", check)
