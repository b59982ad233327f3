"""The methods and the studies, by name. The workflow reads this at every start, so it imports nothing heavy."""

from importlib import import_module
from typing import Any, NamedTuple


class Method(NamedTuple):
    """A forest gives `settings` that override the config's `model`; any other method, its `function`."""

    label: str
    settings: dict[str, Any] | None = None
    function: str | None = None


_PAPER = {"density": "paper", "selection": "prune", "max_tree_edges": None}

METHODS = {
    "forest": Method("Forest", settings={}),
    "paper": Method("Paper's forest", settings=_PAPER),
    "heldout": Method("Held-out forest", settings=_PAPER | {"selection": "heldout"}),
    "restricted": Method("Restricted forest", settings=_PAPER | {"selection": "restricted"}),
    "glasso": Method("Glasso", function="gaussians:glasso"),
    "refit_glasso": Method("Refit glasso", function="gaussians:refit_glasso"),
}


class Study(NamedTuple):
    """`module` names `run` in `experiments`, and in `plots` a function for each of the `figures`."""

    title: str
    module: str
    figures: dict[str, str]  # name: caption


def _hapmap(title: str) -> Study:
    caption = (
        f"{title}: part of the largest component, drawn twice on one layout. Blue edges are in both the "
        "forest and the Meinshausen-Buhlmann graph, red edges in only one."
    )
    return Study(title, "hapmap", {"subgraph": caption, "components": f"{title}: sizes of the components."})


STUDIES = {
    "mi_estimators": Study(
        "Estimates of mutual information",
        "mi_estimators",
        {"boxplots": "Estimates of MI on three Gaussian pairs, over trials. The dashed line is the exact value."},
    ),
    "pair_fits": Study(
        "Gaussian and kernel fits",
        "pair_fits",
        {"surfaces": "Perspective and contour plots of Gaussian and kernel fits to two edges of the Gaussian model."},
    ),
    "synthetic": Study(
        "Synthetic data",
        "synthetic",
        {"curves_and_graphs": "Held-out log-likelihood and selected graphs on the first seed. False edges are red."},
    ),
    "heldout_size": Study(
        "The size of the held-out set",
        "heldout_size",
        {
            "loglik": "Test log-likelihood against held-out size, less the mean of the pruned tree on the same seed.",
            "graphs": "The true graph and four estimates of it, on non-Gaussian data.",
        },
    ),
    "arabidopsis": Study(
        "Arabidopsis",
        "arabidopsis",
        {
            "curves": "Held-out log-likelihood on the first split, its zoom, and the selected fits on every split.",
            "graphs": "The forest and the glasso graph on the first split, coloured by pathway.",
        },
    ),
    "hapmap_synthetic": _hapmap("HapMap stand-in (synthetic)"),
    "hapmap_stranger": _hapmap("HapMap stand-in (Stranger et al.)"),
    "hapmap_original": _hapmap("HapMap (the paper's matrix)"),
    "theory": Study(
        "The theory, by simulation",
        "theory",
        {"rates": "Excess risk over the oracle forest, and the chance of recovering it, against n."},
    ),
    "approximation": Study(
        "Restricted forests against the optimum",
        "approximation",
        {"shares": "The share of the optimal weight that each algorithm reaches. Dashed lines are the guarantees."},
    ),
    "comparison": Study(
        "The default model against its peers",
        "comparison",
        {"gaps": "Mean test log-likelihood of each peer less ours, a variable. Left of zero, ours is better."},
    ),
    "benchmark": Study("Speed", "benchmark", {"growth": "Time and memory against rows and variables."}),
}


def resolve(reference: str) -> Any:
    """The object that "module:name" stands for, within this package."""
    module, name = reference.split(":")
    return getattr(import_module(f"{__package__}.{module}"), name)
