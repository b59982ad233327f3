"""The words that figures and the summary show in place of the names that configs and CSV files use."""

from forest_density.research.methods.registry import METHODS

LABELS = {name: method.label for name, method in METHODS.items()} | {
    "truth": "True graph",
    "neighbourhood": "Meinshausen\u2013Bühlmann",
    "gaussian": "Gaussian",
    "non_gaussian": "Non-Gaussian",
}
