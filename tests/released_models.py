"""Models that stand for a release, and all that each of them says.

`fixtures/models_<commit>/` was written by running this file with that commit's package on the path:

    PYTHONPATH=<checkout>/src python tests/released_models.py tests/fixtures/models_<commit> [name ...]

`fixtures/draws_of_released_models.json` sums up the `scores_of_draws` of each stored model: free, and given a high
value of its best linked number. It was written by the last code that gave the releases' draws value by value.
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from made_up import counts, named, scores

import forest_density

NEW_ROWS = 8
LISTED = 150  # entries of a long answer that are kept
# One missing value is integrated out on at least 64 strata, whose error is below the share of one.
GAP_NATS = 1 / 64
# An imputed value is a mean of 256 draws, which vary less than their column does. This is three standard errors.
IMPUTED_SPREADS = 3 / 16


def continuous(rng, rows):
    """Clusters, a curved link, a cycle and a skewed column, so that every part of the residual law is in use."""
    z = scores(rng, rows, 7) + 2.5 * rng.integers(2, size=(rows, 1))
    z[:, 3] = np.sin(2 * z[:, 2]) + 0.3 * rng.standard_normal(rows)
    z[:, 5] = z[:, 0] + z[:, 4] + 0.5 * rng.standard_normal(rows)
    z[:, 6] = np.exp(z[:, 6] / 2)
    return named(z).iloc[:, ::-1]


def mixed(rng, rows):
    z, site, age = (
        scores(rng, rows, 8, links=4),
        rng.choice(["north", "south", "east"], rows),
        rng.uniform(20, 70, rows),
    )
    return pd.DataFrame(
        {
            "weight": (70 + 9 * z[:, 0] + 0.2 * age).round(1),
            "job": pd.Categorical(np.array(["clerk", "nurse", "pilot", "smith"])[np.digitize(z[:, 1], [-1, 0, 1])]),
            "site": site,
            "rating": np.digitize(z[:, 2] + (site == "east"), [-1, 0, 0.7, 1.5]),
            "dose": np.maximum(z[:, 3], 0),
            "smokes": np.where(z[:, 4] > 0.5, "yes", "no"),
            "income": np.exp(z[:, 5]),
            "age": age,
            "height": np.where(rng.random(rows) < 0.1, np.nan, z[:, 6]),
            "ward": 7.0,
            "unused": np.nan,
        }
    )


def cells(rng, rows, genes):
    donor = rng.integers(2, size=rows)
    means = np.exp(rng.normal(-0.5, 1, genes) + rng.normal(0, 0.3, (2, genes))[donor])
    table = counts(rng, scores(rng, rows, genes, links=8, rho=0.8), means, size=2)
    return table.assign(donor=np.array(["ann", "bo"])[donor])


def shares(rng, rows):
    table = counts(rng, scores(rng, rows, 14), np.exp(rng.normal(2.5, 1, 14)), size=2)
    return table.div(table.sum(axis=1), axis=0)


def replicates(rng, rows):
    subject = np.arange(rows) // 3
    values = scores(rng, subject[-1] + 1, 6)[subject] + 0.3 * rng.standard_normal((rows, 6))
    return named(values).assign(subject=subject)


def intensities(rng, rows):
    table = named(np.exp(scores(rng, rows, 6)))
    return table.where(table > [0.5, 0.4, 0.5, 0, 0.7, 0])


def with_an_empty_column(rng, rows):
    return named(scores(rng, rows, 6)).assign(g3=np.nan)


def several_parents(rng, rows):
    """Each variable is a sum of curves of two earlier ones, which no forest can hold."""
    z = rng.standard_normal((rows, 6))
    for child in range(2, 6):
        z[:, child] = np.abs(z[:, child - 1]) - np.tanh(2 * z[:, child - 2]) + 0.3 * z[:, child]
    return named(z)


def clusters(rng, rows):
    return named(scores(rng, rows, 6) + rng.normal(0, 3, (4, 6))[rng.integers(4, size=rows)])


def answers_of_yes_or_no(rng, rows):
    return named(scores(rng, rows, 8) + rng.standard_normal((rows, 1)) > 0.3)


# For each model: its table, its rows, and its settings.
RECIPES = {
    "continuous": (continuous, 400, {"n_resamples": 3, "bounds": {"g7": (0, 30)}}),
    "unnamed": (lambda rng, rows: continuous(rng, rows).to_numpy(), 80, {"regulators": [1, 4], "standardize": True}),
    "mixed": (mixed, 300, {"covariates": ["site", "age"]}),
    "counts": (lambda rng, rows: cells(rng, rows, 30), 200, {"transform": "counts", "covariates": ["donor"]}),
    "binned_counts": (lambda rng, rows: cells(rng, rows, 40), 700, {"transform": "counts", "top_variable": 25}),
    # Past the size from which the fitted rows are explained without a dense table.
    "large_counts": (
        lambda rng, rows: cells(rng, rows, 700),
        12_000,
        {"transform": "counts", "covariates": ["donor"], "regulators": [f"g{at}" for at in range(1, 12, 2)]},
    ),
    "log_ratio": (shares, 120, {"transform": "log_ratio"}),
    "groups": (replicates, 150, {"groups": "subject", "selection": "heldout"}),
    "below_detection": (intensities, 200, {"transform": "log", "below_detection": True}),
    "kde": (continuous, 60, {"density": "kde", "max_tree_edges": 2}),
    "paper": (continuous, 60, {"density": "paper", "selection": "heldout"}),
    "further_parents": (several_parents, 300, {}),
    "clusters": (clusters, 300, {}),
    "binary": (answers_of_yes_or_no, 200, {}),
    "empty_column": (with_an_empty_column, 100, {}),
    "empty_column_kde": (with_an_empty_column, 60, {"density": "kde"}),
}


def as_lists(table):
    return pd.DataFrame(table).astype(object).to_dict("list")


def with_gaps(model, new):
    holed = pd.DataFrame(new).copy()
    variables = list(model.to_networkx())
    for row in range(0, len(holed), 2):
        holed.loc[row, variables[row % len(variables)]] = np.nan
    return holed if isinstance(new, pd.DataFrame) else holed.to_numpy()


def answers(model, new):
    """What the model says of itself, and of the `new` rows, as tables. An answer that its release lacked is absent."""
    holed, first = with_gaps(model, new), next(iter(model.to_networkx()))
    questions = {
        "edges": lambda: [{"source": a, "target": b, **rest} for a, b, rest in model.to_networkx().edges(data=True)],
        "edges_": lambda: model.edges_,
        "heldout_curve_": lambda: model.heldout_curve_,
        "ranking": lambda: model.ranked_edges(LISTED),
        "scores": lambda: model.score_samples(new),
    }
    if model.density != "paper":
        questions["draws"] = lambda: model.sample(5, random_state=1)
    if hasattr(type(model), "modules_"):
        questions["modules_"] = lambda: model.modules_
    if model.density == "copula":
        questions |= {
            "row_scores_": lambda: model.row_scores_[:LISTED],
            "scores_with_gaps": lambda: model.score_samples(holed),
            "imputations": lambda: pd.DataFrame(model.impute(holed)).iloc[:, :LISTED],
            "draws_given": lambda: model.sample(3, given={first: pd.DataFrame(new)[first].dropna().iloc[0]}),
        }
    if model.density == "copula" and hasattr(model, "explain"):
        questions |= {"surprises": lambda: model.explain(holed), "own_surprises": lambda: model.explain()[:LISTED]}
    if model.density == "copula" and "q_direct" in model.ranked_edges(1):
        questions |= {
            "network": model.network,
            "membership_": lambda: model.membership_,
            "activity": lambda: model.activity(new),
        }
    return questions


def scores_of_draws(model, given, count):
    return model.score_samples(model.sample(count, given=given, random_state=0))


def new_rows(stored):
    table = pd.DataFrame(stored["new_rows"])
    return table if stored["named"] else table.to_numpy()


def freeze(name, folder):
    make, rows, settings = RECIPES[name]
    table = make(np.random.default_rng(0), rows + NEW_ROWS)
    forest_density.ForestDensity(**settings).fit(table[:rows]).save(folder / f"{name}.npz")
    stored = {"named": isinstance(table, pd.DataFrame), "new_rows": as_lists(table[rows:])}
    questions = answers(forest_density.load(folder / f"{name}.npz"), new_rows(stored))
    stored["answers"] = {key: as_lists(ask()) for key, ask in questions.items()}
    (folder / f"{name}.json").write_text(json.dumps(stored) + "\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    Path(sys.argv[1]).mkdir(exist_ok=True)
    for recipe in sys.argv[2:] or RECIPES:
        freeze(recipe, Path(sys.argv[1]))
