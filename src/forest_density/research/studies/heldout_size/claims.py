"""What the paper says of this experiment, and the measurement that decides each statement."""

import pandas as pd

from forest_density.research.scores import Tables, per_seed
from forest_density.research.verdicts import Finding, above, ahead, all_of, below, claim


@claim("The tree built on held-out data gives large graphs (taken as: larger than the pruned tree).")
def heldout_tree_is_large(tables: Tables) -> Finding:
    return ahead(per_seed(tables, "edges", data="non_gaussian", balanced=True), "heldout", "paper")


@claim("With few held-out rows, that tree predicts poorly (taken as: worse than the pruned tree).")
def heldout_tree_overfits(tables: Tables) -> Finding:
    fewest = tables["scores"]["heldout_rows"].min()
    return ahead(per_seed(tables, "test_loglik", heldout_rows=fewest), "paper", "heldout")


@claim("The restricted forest has the best log-likelihood of the three forests.")
def restricted_predicts_best(tables: Tables) -> Finding:
    return ahead(per_seed(tables, "test_loglik"), "restricted", "paper", "heldout")


@claim("The restricted forest gives sparser graphs.")
def restricted_is_sparser(tables: Tables) -> Finding:
    edges = per_seed(tables, "edges", data="non_gaussian", balanced=True)
    return all_of(ahead(edges, "paper", "restricted"), ahead(edges, "heldout", "restricted"))


def _gain_from_rows(tables: Tables) -> pd.DataFrame:
    sizes = tables["scores"]["heldout_rows"]
    fewest, most = (per_seed(tables, "test_loglik", heldout_rows=size) for size in (sizes.min(), sizes.max()))
    return most - fewest


@claim("The tree built on held-out data improves as those data grow.")
def heldout_tree_improves(tables: Tables) -> Finding:
    return above(_gain_from_rows(tables)["heldout"], 0, "test log-likelihood, most rows - fewest")


@claim(
    "The other two forests are insensitive to the held-out size (taken as: they move under half as much).",
)
def others_are_insensitive(tables: Tables) -> Finding:
    gain = _gain_from_rows(tables).abs()
    return all_of(*(below(gain[name] / gain["heldout"], 0.5, f"{name} / heldout") for name in ("paper", "restricted")))
