"""What the paper says of this experiment, and the measurement that decides each statement."""

from forest_density.research.scores import Tables
from forest_density.research.verdicts import INCONCLUSIVE, REPRODUCED, Finding, above, all_of, claim


@claim("The medium and slow estimates of MI do better than the fast one.")
def medium_and_slow_beat_fast(tables: Tables) -> Finding:
    estimates = tables["estimates"]
    errors = estimates.assign(error=(estimates["estimate"] - estimates["exact"]).abs()).pivot_table(
        "error", "seed", "estimator"
    )
    return all_of(
        *(above(errors["fast"] - errors[name], 0, f"absolute error, fast - {name}") for name in ("medium", "slow"))
    )


@claim("The fast estimate can be negative.")
def fast_can_be_negative(tables: Tables) -> Finding:
    fast = tables["estimates"].query("estimator == 'fast'")["estimate"]
    return Finding(
        f"{(fast < 0).sum()} of {len(fast)} estimates are negative", REPRODUCED if fast.min() < 0 else INCONCLUSIVE
    )
