"""The default model as a step of a scikit-learn pipeline that fills missing values."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from forest_density.model.estimator import ForestDensity, Keys, Seed
from forest_density.support.errors import listing, warn
from forest_density.support.settings import Bounds
from forest_density.tables.reading import dense_table


class ForestImputer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Replace each missing number by its conditional mean under a `ForestDensity`, and each level by the likeliest.

    The arguments are that estimator's, and `model_` is the fitted one. A table that holds more than numbers comes back
    in its own types. As by scikit-learn's imputers, a column that had no value at all is dropped, or under
    `keep_empty_features` filled with zeros. One that has `bounds` is kept, and gets the nearest value within them.
    """

    def __init__(
        self,
        *,
        categorical: Keys | None = None,
        residual: bool = True,
        regulators: Sequence[str | int] | None = None,
        bounds: Bounds | None = None,
        keep_empty_features: bool = False,
        n_jobs: int | None = None,
        random_state: Seed = 0,
    ) -> None:
        self.categorical = categorical
        self.residual = residual
        self.regulators = regulators
        self.bounds = bounds
        self.keep_empty_features = keep_empty_features
        self.n_jobs = n_jobs
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None) -> Self:
        X, settings = dense_table(X), self.get_params()
        del settings["keep_empty_features"]
        self.model_ = ForestDensity(**settings).fit(X)
        validate_data(self, X, skip_check_array=True)
        schema = self.model_._fitted.schema
        bounded = [schema.columns[key] if isinstance(key, int) else key for key in self.bounds or ()]
        empty = pd.Index(schema.constants.names)[schema.constants.rows == 0].difference(bounded)
        self._kept = ~pd.Index(schema.columns).isin(empty) | self.keep_empty_features
        if not self._kept.all():
            warn(f"Skipping features without any observed values: {listing(empty)}. See keep_empty_features.")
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
        filled = filled.loc[:, self._kept]
        if schema.columns == schema.numbers.names:
            return filled.to_numpy(float)
        return filled if isinstance(X, pd.DataFrame) else filled.to_numpy()

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        return super().get_feature_names_out(input_features)[self._kept]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.sparse = True
        return tags
