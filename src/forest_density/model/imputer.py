"""The default model as a step of a scikit-learn pipeline that fills missing values."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from forest_density.model.estimator import ForestDensity, Keys, Seed
from forest_density.support.settings import Bounds
from forest_density.tables.reading import dense_table


class ForestImputer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Replace each missing number by its conditional mean under a `ForestDensity`, and each level by the likeliest.

    The arguments are that estimator's, and `model_` is the fitted one. A table that holds more than numbers comes back
    in its own types. A column that had no value at all is filled with zeros, as by scikit-learn's imputers under
    ``keep_empty_features``, or with the nearest value within its `bounds`.
    """

    def __init__(
        self,
        *,
        categorical: Keys | None = None,
        residual: bool = True,
        regulators: Sequence[str | int] | None = None,
        bounds: Bounds | None = None,
        n_jobs: int | None = None,
        random_state: Seed = 0,
    ) -> None:
        self.categorical = categorical
        self.residual = residual
        self.regulators = regulators
        self.bounds = bounds
        self.n_jobs = n_jobs
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None) -> Self:
        X = dense_table(X)
        self.model_ = ForestDensity(**self.get_params()).fit(X)
        validate_data(self, X, skip_check_array=True)
        return self

    def transform(self, X: Any) -> Any:
        check_is_fitted(self, "model_")
        X, schema = dense_table(X), self.model_._fitted.schema
        # Checked here too, so that a message about the columns names this class.
        if isinstance(X, pd.DataFrame) or np.asarray(X).ndim == 2:
            validate_data(self, X, reset=False, skip_check_array=True)
        filled = pd.DataFrame(self.model_.impute(X))
        zeros = dict(zip(schema.numbers.names, np.clip(0, schema.numbers["low"], schema.numbers["high"]), strict=True))
        for at in np.flatnonzero(filled.isna().any()).tolist():
            if schema.columns[at] in zeros:
                filled.isetitem(at, filled.iloc[:, at].fillna(zeros[schema.columns[at]]))
        if schema.columns == schema.numbers.names:
            return filled.to_numpy(float)
        return filled if isinstance(X, pd.DataFrame) else filled.to_numpy()

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.sparse = True
        return tags
