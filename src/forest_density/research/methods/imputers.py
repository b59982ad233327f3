"""scikit-learn's imputers, with the settings that fill hidden training cells best."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from forest_density.margins.covariates.conditions import Conditions
from forest_density.research.methods.glasso import moments
from forest_density.research.methods.our_margins import intervals_of, our_margins
from forest_density.research.methods.tuning import Settings, search, validation_split

with warnings.catch_warnings(action="ignore"):  # scikit-learn needs the first import up to 1.9, and then warns of it
    from sklearn.experimental import enable_iterative_imputer  # noqa: F401
    from sklearn.impute import IterativeImputer, KNNImputer

SEARCH_ROUNDS = 2  # of IterativeImputer, while its scale is chosen; the final fit has its default of ten
SEARCH_ROWS = 200


def hide(values: np.ndarray, share: float, seed: int) -> np.ndarray:
    return np.where(np.random.default_rng(seed).random(values.shape) < share, np.nan, values)


def imputation_errors(filled: np.ndarray, holed: np.ndarray, truth: np.ndarray, train: np.ndarray) -> dict[str, float]:
    """The errors in the hidden cells, in standard deviations of the training rows."""
    errors = (np.abs(filled - truth) / moments(train)[1])[np.isnan(holed)]
    return {"absolute_error": float(errors.mean()), "root_square_error": float(np.sqrt((errors**2).mean()))}


def _impute(make: Callable[..., Any], train: np.ndarray, holed: np.ndarray, ours: bool, **settings: Any) -> np.ndarray:
    """Both sets of rows go in at once: fitted on complete rows, IterativeImputer would stop after one round."""
    if ours:
        margins, scores = our_margins(train, 1)
        stacked = np.vstack([scores, intervals_of(margins, holed)[0].means()])
    else:
        mean, sd, _ = moments(train)
        stacked = (np.vstack([train, holed]) - mean) / sd
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        filled = make(**settings).fit_transform(stacked)[len(train) :]
    if ours:
        return np.column_stack(
            [margins.quantiles(variable, z[None], Conditions.none(1))[0] for variable, z in enumerate(filled.T)]
        )
    return mean + sd * filled


def _tuned(
    make: Callable[..., Any], stages: list[list[Settings]], quick: Settings, train: np.ndarray, holed: np.ndarray
) -> np.ndarray:
    inner, truth = validation_split(train)
    truth = truth[:SEARCH_ROWS]
    hidden = hide(truth, np.isnan(holed).mean(), seed=0)

    def score(settings: Settings) -> float:
        return -imputation_errors(_impute(make, inner, hidden, **settings, **quick), hidden, truth, inner)[
            "absolute_error"
        ]

    return _impute(make, train, holed, **search(score, stages))


_SCALES: list[Settings] = [{"ours": False}, {"ours": True}]
_NEIGHBOURS: list[Settings] = [{"n_neighbors": count} for count in (3, 5, 10, 20, 40)]
iterative = partial(_tuned, partial(IterativeImputer, random_state=0), [_SCALES], {"max_iter": SEARCH_ROUNDS})
neighbours = partial(_tuned, KNNImputer, [_SCALES, _NEIGHBOURS, [{}, {"weights": "distance"}]], {})
IMPUTERS = {"iterative_imputer": iterative, "knn_imputer": neighbours}
