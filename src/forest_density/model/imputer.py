"""The default model as a step of a scikit-learn pipeline that fills missing values."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from forest_density.margins.limits import Bounds
from forest_density.model.estimator import ForestDensity, Seed
from forest_density.tables.sparse import dense_input


class ForestImputer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Replace each missing value by its conditional mean under a `ForestDensity`.

    The arguments are that estimator's, and `model_` is the fitted one. A column that had no value at all is filled with
    zeros, as by scikit-learn's imputers under ``keep_empty_features``.
    """

    def __init__(
        self,
        *,
        residual: bool = True,
        regulators: Sequence[str | int] | None = None,
        bounds: Bounds | None = None,
        n_jobs: int | None = None,
        random_state: Seed = 0,
    ) -> None:
        self.residual = residual
        self.regulators = regulators
        self.bounds = bounds
        self.n_jobs = n_jobs
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None) -> Self:
        X = dense_input(X)
        self.model_ = ForestDensity(**self.get_params()).fit(X)
        validate_data(self, X, skip_check_array=True)
        return self

    def transform(self, X: Any) -> np.ndarray:
        check_is_fitted(self, "model_")
        filled = np.asarray(self.model_.impute(X))
        return np.where(np.isnan(filled), 0, filled)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.sparse = True
        return tags
