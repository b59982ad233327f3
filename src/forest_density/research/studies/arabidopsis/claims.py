"""What the paper says of this experiment, and the measurement that decides each statement."""

from forest_density.research.scores import Tables, per_seed
from forest_density.research.verdicts import INCONCLUSIVE, REPRODUCED, Claim, Finding, ahead, below, claim, typical


@claim("On Arabidopsis, the forest generalises better than glasso.")
def arabidopsis_forest_beats_glasso(tables: Tables) -> Finding:
    return ahead(per_seed(tables, "heldout_loglik", design="halves"), "paper", "glasso")


@claim("On Arabidopsis, the forest generalises better than refit glasso.")
def arabidopsis_forest_beats_refit(tables: Tables) -> Finding:
    return ahead(per_seed(tables, "heldout_loglik", design="halves"), "paper", "refit_glasso")


@claim("The Arabidopsis data are not Gaussian.")
def arabidopsis_is_not_gaussian(tables: Tables) -> Finding:
    p = tables["nodes"]["shapiro_p"]
    rejected = (p < 0.05 / len(p)).sum()
    return Finding(
        f"Shapiro-Wilk rejects {rejected} of {len(p)} genes, after Bonferroni", REPRODUCED if rejected else INCONCLUSIVE
    )


def _peak(method: str, reported: int) -> Claim:
    def check(tables: Tables) -> Finding:
        return typical(per_seed(tables, "edges", design="halves")[method], reported, "edges")

    return Claim(f"The curve of {method} peaks near {reported} edges.", check)


arabidopsis_paper_size = _peak("paper", 35)
arabidopsis_glasso_size = _peak("glasso", 280)
arabidopsis_refit_glasso_size = _peak("refit_glasso", 100)


@claim("The forest and the glasso graph clearly differ (taken as: they share under half their edges).")
def arabidopsis_graphs_differ(tables: Tables) -> Finding:
    return below(tables["causes"]["jaccard"], 0.5, "Jaccard index")
