"""The words that figures and the summary show in place of the names that configs and CSV files use."""

import re

from forest_density.research.methods.method import VARIANT_MARK
from forest_density.research.methods.registry import METHODS, method_of

LABELS = {name: method.label for name, method in METHODS.items()} | {
    "truth": "True graph",
    "forest_numeric": f"{METHODS['forest'].label}, numeric columns",
    "neighbourhood": "Meinshausen\u2013Bühlmann",
    "iterative_imputer": "IterativeImputer",
    "knn_imputer": "KNNImputer",
    "miss_forest": "missForest",
    "surprise": "Surprise",
    "log_density": "Log density",
    "neighbours": "Nearest neighbours",
    "isolation_forest": "Isolation forest",
    "ranking": "Our ranking",
    "genie3": "GENIE3",
    "grnboost": "Gradient boosting",
    "clr": "CLR",
    "spearman": "Spearman",
    "direct": "Direct links",
    "pc_0.05": "PC at 0.05",
    "pc_0.01": "PC at 0.01",
    "boss": "BOSS",
    "flop": "FLOP",
    "hill_climbing": "Hill climbing",
    "glasso_ebic": "Glasso with EBIC",
    "chow_liu": "Chow-Liu",
    "learnspn": "LearnSPN",
    "id_spn": "ID-SPN",
    "best_published": "Best published",
    "lp": "Linear programme",
    "greedy": "Greedy",
    # Data.
    "gaussian": "Gaussian",
    "non_gaussian": "Non-Gaussian",
    "non_monotone": "Non-monotone",
    "breast_cancer": "Breast cancer",
    "arabidopsis": "Arabidopsis",
    "sachs": "Sachs",
    "stocks": "Stock returns",
    "parkinsons": "Parkinsons",
    "dream4": "DREAM4",
    "hapmap_200": "HapMap stand-in",
    "sergio": "SERGIO",
    "banknotes": "Banknotes",
    "abalone": "Abalone",
    "red_wine": "Red wine",
    "housing": "Housing",
    "concrete": "Concrete",
    "credit": "Credit",
    "wages": "Wages",
    "annthyroid": "Annthyroid",
    "cardio": "Cardio",
    "ionosphere": "Ionosphere",
    "page_blocks": "Page blocks",
    "pima": "Pima",
    "satellite": "Satellite",
    "gsd": "GSD",
    "hhep": "hHep",
    "mesc": "mESC",
    "generated": "Generated",
    "expression": "Expression",
    "expression_in_batches": "Expression in batches",
    "blood_cells": "Blood cells",
    "blood_donors": "Blood cells, by donor",
    "livers": "Livers",
    "proteomics": "Proteomics",
    "replicates": "Replicates",
    "gut_shares": "Gut shares",
    "ratings": "Ratings",
}
HEADINGS = {
    "heldout_loglik": "Held-out log-likelihood",
    "test_loglik": "Test log-likelihood",
    "heldout_rows": "Held-out rows",
    "f1": "F1",
    "q": "q",
    "largest": "Largest component",
    "paper": "The paper says",
    "measured": "We measure",
    "theorem_slope": "The theorem's slope",
    "above_pruned_tree": "Test log-likelihood above the pruned tree",
    "peak_gb": "Peak memory (GB)",
}


def label(name: str) -> str:
    """A name that we do not know, such as that of a user's data set, stays as it is."""
    if VARIANT_MARK in name:
        return method_of(name).label
    first, comma, rest = name.partition(",")
    return LABELS.get(first, first) + comma + rest


def heading(column: str) -> str:
    text = HEADINGS.get(column) or column.replace("_", " ")
    return text[:1].upper() + text[1:]


def in_words(text: str) -> str:
    """One of our own sentences, with the names of methods written out."""
    names = r"(?<![Tt]he )\b(refit_glasso|kde_paper|paper|heldout|restricted)\b(?!'s| forest| tree)"
    return re.sub(names, lambda found: LABELS[found[0]].lower(), text)
