"""This study's part of the summary: a search for the cause of a result that differs from the paper's."""

from collections.abc import Iterator

import pandas as pd

from forest_density.research.scores import Tables, per_seed
from forest_density.research.verdicts import show


def section(tables: Tables) -> Iterator[str | pd.DataFrame]:
    yield "Here ± is the half-width of a 95% interval."
    yield _causes(tables)


def _causes(tables: Tables) -> pd.DataFrame:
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
        'density "copula", the forest alone': scores["forest_alone"] - scores["glasso"],
        "both scored on rows not used to select": tested["paper"] - tested["glasso"],
    }
    rows = [(name, show(lead), f"{(lead > 0).sum()} of {len(lead)}") for name, lead in leads.items()]
    return pd.DataFrame(rows, columns=["variation", "forest - glasso, nats", "splits the forest wins"])
