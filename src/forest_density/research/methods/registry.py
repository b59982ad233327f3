"""Every method, by name. The workflow reads this at every start, so it imports nothing heavy."""

from importlib.util import find_spec
from typing import Any, NamedTuple

from forest_density.figures.colours import BLUE, GREEN, GREY, ORANGE, PINK, RED, SKY


class Method(NamedTuple):
    """A forest gives `settings`, which override the config's `model`. Any other method gives a `function`."""

    label: str
    settings: dict[str, Any] | None = None
    function: str = "forests:fit"  # "module:name" in this folder, from (Split, n_jobs) to Fitted
    colour: str = GREY
    marker: str = "*"  # on the held-out curve, where forests are lines
    needs: str | None = None  # an optional package
    final_fit_holds_out: bool = False  # whether the graph that is shown is selected on half of the rows
    has_graph: bool = True
    is_the_model: bool = False  # the user's own model: it is saved, and its faults stop the run

    @property
    def module(self) -> str:
        return f"{__package__}.{self.function.partition(':')[0]}"

    @property
    def missing_package(self) -> str | None:
        """Why the method cannot run here, if it cannot."""
        if self.needs is None or find_spec(self.needs):
            return None
        return f"{self.needs} is not installed; `pip install {self.needs}` adds it"


_PAPER = {"density": "paper", "selection": "prune", "max_tree_edges": None}

METHODS = {
    "forest": Method("Forest + residual", {}, colour=GREEN, is_the_model=True),
    "forest_alone": Method("Forest alone", {"residual": False}, colour=SKY),
    "paper": Method("Paper's forest", _PAPER, colour="black"),
    "kde_paper": Method("Paper's forest, one bandwidth", _PAPER | {"density": "kde"}),
    "heldout": Method("Held-out forest", _PAPER | {"selection": "heldout"}, colour=ORANGE),
    "restricted": Method("Restricted forest", _PAPER | {"selection": "restricted"}, colour=PINK),
    "glasso": Method("Glasso", function="gaussians:glasso", colour=RED, final_fit_holds_out=True),
    "refit_glasso": Method(
        "Refit glasso", function="gaussians:refit_glasso", colour=BLUE, marker="o", final_fit_holds_out=True
    ),
    "nonparanormal": Method("Nonparanormal glasso", function="nonparanormal:fit", colour=SKY, marker="s"),
    "refit_nonparanormal": Method("Nonparanormal refit", function="nonparanormal:refit", colour=SKY, marker="d"),
    "one_tree_vine": Method("One-tree vine", function="vines:one_tree", marker="^", needs="pyvinecopulib"),
    "full_vine": Method("Truncated vine", function="vines:truncated", marker="v", needs="pyvinecopulib"),
    "gaussian_mixture": Method("Gaussian mixture", function="gaussian_mixture:fit", marker="D", has_graph=False),
    "flow": Method("Normalising flow", function="flows:fit", marker="P", has_graph=False, needs="zuko"),
}
