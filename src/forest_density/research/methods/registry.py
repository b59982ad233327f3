"""Every method, by name. The workflow reads this at every start, so it imports nothing heavy.

No fit's hash includes this file, or a new line here would rerun them all. Each has its own entry's `recipe`.
"""

from forest_density.figures.colours import BLUE, GREEN, ORANGE, PINK, RED, SKY
from forest_density.research.methods.method import Method, method_name

_LASSO = {"penalty": {"type": "number", "exclusiveMinimum": 0}}
_VINE = {"families": {"enum": ["parametric", "kernel", "both"]}, "criterion": {"enum": ["tau", "rho", "hoeffd", "cxi"]}}
_MIXTURE = {
    "n_components": {"type": "integer", "minimum": 1},
    "reg_covar": {"type": "number", "exclusiveMinimum": 0},
    "covariance_type": {"enum": ["full", "tied", "diag"]},
}
_FLOW = {"kind": {"enum": ["MAF", "NSF"]}}
_PAPER = {"density": "paper", "selection": "prune", "max_tree_edges": None}

METHODS = {
    "forest": Method("Forest + residual", {}, colour=GREEN, is_the_model=True),
    "forest_alone": Method("Forest alone", {"residual": False}, colour=SKY),
    "paper": Method("Paper's forest", _PAPER, colour="black"),
    "kde_paper": Method("Paper's forest, one bandwidth", _PAPER | {"density": "kde"}),
    "heldout": Method("Held-out forest", _PAPER | {"selection": "heldout"}, colour=ORANGE),
    "restricted": Method("Restricted forest", _PAPER | {"selection": "restricted"}, colour=PINK),
    "glasso": Method("Glasso", function="gaussians:glasso", colour=RED, final_fit_holds_out=True, parameters=_LASSO),
    "refit_glasso": Method(
        "Refit glasso",
        function="gaussians:refit_glasso",
        colour=BLUE,
        marker="o",
        final_fit_holds_out=True,
        parameters=_LASSO,
    ),
    "nonparanormal": Method(
        "Nonparanormal glasso", function="nonparanormal:fit", colour=SKY, marker="s", parameters=_LASSO
    ),
    "refit_nonparanormal": Method(
        "Nonparanormal refit", function="nonparanormal:refit", colour=SKY, marker="d", parameters=_LASSO
    ),
    "one_tree_vine": Method(
        "One-tree vine", function="vines:one_tree", marker="^", needs="pyvinecopulib", parameters=_VINE
    ),
    "full_vine": Method(
        "Truncated vine", function="vines:truncated", marker="v", needs="pyvinecopulib", parameters=_VINE
    ),
    "gaussian_mixture": Method(
        "Gaussian mixture", function="gaussian_mixture:fit", marker="D", has_graph=False, parameters=_MIXTURE
    ),
    "flow": Method(
        "Normalising flow", function="flows:fit", marker="P", has_graph=False, needs="zuko", parameters=_FLOW
    ),
}


def method_of(variant: str) -> Method:
    """That of any row of scores.csv: one of ours, a setting of a sweep, or a user's script."""
    return METHODS.get(name := method_name(variant), Method(name)).as_variant(variant)
