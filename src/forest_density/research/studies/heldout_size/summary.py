"""This study's part of the summary: a search for the cause of a result that differs from the paper's."""

from collections.abc import Iterator

import pandas as pd

from forest_density.research.scores import Tables, mean_and_error


def section(tables: Tables) -> Iterator[str | pd.DataFrame]:
    yield _causes(tables)


def _causes(tables: Tables) -> pd.DataFrame:
    """Each rule against the pruned tree on the same rows, with cross MI as defined and pointwise."""
    keys = ["data", "seed", "heldout_rows"]
    scores = pd.concat([tables["scores"].merge(tables["causes"][keys].drop_duplicates()), tables["causes"]])
    scores = scores.merge(scores.query("method == 'paper'")[[*keys, "test_loglik"]], on=keys, suffixes=("", "_pruned"))
    scores["above_pruned_tree"] = scores["test_loglik"] - scores["test_loglik_pruned"]
    forests = scores.query("method != 'refit_glasso'").sort_values(["heldout_rows", "method"])
    return mean_and_error(forests, ["heldout_rows", "method"], ["edges", "above_pruned_tree"])
