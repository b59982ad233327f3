"""What the paper says of this experiment, and the measurement that decides each statement."""

from forest_density.research.scores import Tables
from forest_density.research.verdicts import Finding, above, claim, show


@claim("Kernel estimates fit the bivariate margins reasonably (taken as: better than independence does).")
def kernel_fits_are_reasonable(tables: Tables) -> Finding:
    distance = tables["distances"].pivot_table("total_variation", "seed", "fit")
    what = f"total variation from the truth {show(distance['kernel'])}; independent - kernel"
    return above(distance["independent"] - distance["kernel"], 0, what)
