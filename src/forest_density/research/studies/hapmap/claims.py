"""What the paper says of this experiment, and the measurement that decides each statement."""

from forest_density.research.scores import Tables, per_seed
from forest_density.research.verdicts import INCONCLUSIVE, NOT_REPRODUCED, REPRODUCED, Finding, above, below, claim


@claim("The HapMap forest has one component of more than 3000 of the 4238 genes.")
def hapmap_giant_component(tables: Tables) -> Finding:
    share = per_seed(tables, "largest") / per_seed(tables, "variables")
    return above(share["forest"], 3000 / 4238, "share of genes in the largest")


@claim(
    "The Gaussian graph has a similar component structure (taken as: a largest one within 10% of the genes).",
)
def hapmap_similar_components(tables: Tables) -> Finding:
    share = per_seed(tables, "largest") / per_seed(tables, "variables")
    return below((share["forest"] - share["neighbourhood"]).abs(), 0.1, "difference in that share")


@claim("Its edges differ significantly from the forest's (taken as: a quarter or more do).")
def hapmap_edges_differ(tables: Tables) -> Finding:
    return below(per_seed(tables, "shared_with_forest")["neighbourhood"], 0.75, "share in common")


@claim("With t = 2000, the giant component falls into three (counting those of over t/20 genes).")
def hapmap_splits_in_three(tables: Tables) -> Finding:
    counts = per_seed(tables, "large_components")["restricted"]
    verdict = (
        REPRODUCED if (counts == 3).all() else INCONCLUSIVE if counts.min() <= 3 <= counts.max() else NOT_REPRODUCED
    )
    return Finding(f"components: {', '.join(f'{count:.0f}' for count in counts)}", verdict)
