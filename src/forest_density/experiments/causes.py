"""Tables that look for the cause where a claim of the paper is not reproduced."""

import pandas as pd

from forest_density.experiments.fitted import Tables, mean_and_error, per_seed
from forest_density.experiments.verdicts import show


def arabidopsis_causes(tables: Tables) -> pd.DataFrame:
    """The forest's lead over glasso as the paper defines it, and under each change that might explain it."""
    scores, causes = per_seed(tables, "heldout_loglik", design="halves"), tables["causes"].set_index("seed")
    tested = per_seed(tables, "test_loglik", design="tested")
    lead = scores["paper"] - scores["glasso"]
    leads = {
        "as defined": lead,
        "glasso scored with the printed sign": lead - causes["wrong_sign_adds_to_glasso"],
        "forest scored on the unit cube, with no Jacobian": lead + causes["no_jacobian_adds_to_forest"],
        "forest divided by its mass": lead - causes["forest_log_mass"],
        'density "kde", of mass one': scores["kde_paper"] - scores["glasso"],
        'density "copula"': scores["forest"] - scores["glasso"],
        "both scored on rows not used to select": tested["paper"] - tested["glasso"],
    }
    rows = [(name, show(lead), f"{(lead > 0).sum()} of {len(lead)}") for name, lead in leads.items()]
    return pd.DataFrame(rows, columns=["variation", "forest - glasso, nats", "splits the forest wins"])


def heldout_causes(tables: Tables) -> pd.DataFrame:
    """Each rule against the pruned tree on the same rows, with cross MI as defined and pointwise."""
    keys = ["data", "seed", "heldout_rows"]
    scores = pd.concat([tables["scores"].merge(tables["causes"][keys].drop_duplicates()), tables["causes"]])
    scores = scores.merge(scores.query("method == 'paper'")[[*keys, "test_loglik"]], on=keys, suffixes=("", "_pruned"))
    scores["above_pruned_tree"] = scores["test_loglik"] - scores["test_loglik_pruned"]
    forests = scores.query("method != 'refit_glasso'").sort_values(["heldout_rows", "method"])
    return mean_and_error(forests, ["heldout_rows", "method"], ["edges", "above_pruned_tree"])
