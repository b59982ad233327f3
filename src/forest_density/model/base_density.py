"""All that a forest density does. scikit-learn takes a second to import, so `estimator.py` adds it apart."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from forest_density.graphs.edges import Edges
from forest_density.graphs.export import to_graph
from forest_density.graphs.modules import modules_of
from forest_density.margins.limits import Bounds
from forest_density.model import released
from forest_density.model.drawing import draw_rows, with_types
from forest_density.model.fitted import Model, fit_model
from forest_density.model.front_end import number_types
from forest_density.model.inputs import Input, as_input
from forest_density.model.ranking import edge_table_of, ranked_table
from forest_density.model.settings import DECLARATIONS, Settings
from forest_density.model.storage import Stored, write_model
from forest_density.support.errors import check_count
from forest_density.support.files import PathLike
from forest_density.tables.beside import with_columns
from forest_density.tables.sparse import SparseTable, is_anndata

if TYPE_CHECKING:
    import networkx as nx

Seed = int | np.random.RandomState | np.random.Generator | None
Keys = Sequence[str | int] | str | int


class BaseForestDensity:
    """`ForestDensity` documents its settings and attributes."""

    def __init__(
        self,
        density: str = "copula",
        selection: str = "prune",
        *,
        transform: str | None = None,
        top_variable: int | None = None,
        standardize: bool = False,
        covariates: Keys | None = None,
        groups: str | int | None = None,
        categorical: Keys | None = None,
        below_detection: bool | Keys = False,
        max_tree_edges: int | None = None,
        residual: bool = True,
        regulators: Sequence[str | int] | PathLike | None = None,
        bounds: Bounds | None = None,
        n_resamples: int = 0,
        heldout_fraction: float = 0.5,
        mi_estimator: str = "medium",
        grid_size: int = 128,
        bandwidth_scale: float = 1.0,
        screen: bool = True,
        backend: str = "auto",
        n_jobs: int | None = None,
        random_state: Seed = 0,
    ) -> None:
        self.density = density
        self.selection = selection
        self.transform = transform
        self.top_variable = top_variable
        self.standardize = standardize
        self.covariates = covariates
        self.groups = groups
        self.categorical = categorical
        self.below_detection = below_detection
        self.max_tree_edges = max_tree_edges
        self.residual = residual
        self.regulators = regulators
        self.bounds = bounds
        self.n_resamples = n_resamples
        self.heldout_fraction = heldout_fraction
        self.mi_estimator = mi_estimator
        self.grid_size = grid_size
        self.bandwidth_scale = bandwidth_scale
        self.screen = screen
        self.backend = backend
        self.n_jobs = n_jobs
        self.random_state = random_state

    @property
    def transform(self) -> str | None:
        """scikit-learn takes whatever has this attribute for a transformer, so it is there only if it is set."""
        if vars(self).get("transform") is None:
            raise AttributeError("No transform is set.")
        return vars(self)["transform"]

    @transform.setter
    def transform(self, value: str | None) -> None:
        self.__dict__["transform"] = value

    @property
    def modules_(self) -> np.ndarray:
        front, forest = self._fitted.front, self._fitted.forest
        return modules_of(edge_table_of(forest, forest.names, None), front.names if front.named else front.columns)

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        return {name: getattr(self, name, None) for name in sorted(DECLARATIONS)}

    def fit(self, X: Any, y: None = None, *, X_heldout: Any = None) -> Self:
        """Fit to X (n, d). Given `X_heldout`, train on X alone and select the edges on those rows."""
        return self._fit(X, X_heldout, shards=None)

    def score_samples(self, X: Any) -> np.ndarray:
        """The log density of each row given its covariates, in nats and in the data's units.

        A level, a count or a heavily tied value has its log probability. Missing values are integrated out.
        """
        model = self._fitted
        return model.log_density(model.front.rows(self._input(X)), self.n_jobs)

    def score(self, X: Any, y: None = None) -> float:
        """The mean log density a row."""
        return float(self.score_samples(X).mean())

    def explain(self, X: Any = None) -> pd.DataFrame:
        """A row for each row of X; without X, for each fitted row as if it had been left out.

        `surprise` is near zero for a typical row, and high for an unusual one, whatever the units. `variable` is the
        one that fits the rest of its row worst, with its `value` and what the rest `expected`.
        """
        model = self._fitted
        return model.explain(None if X is None else model.front.rows(self._input(X)), self.n_jobs)

    def impute(self, X: Any) -> Any:
        """A copy of X, an array or a DataFrame, with each missing value replaced by its conditional mean.

        A category gets its most probable level. Of AnnData or a sparse matrix, only the model's variables come back.
        """
        front, given = self._fitted.front, self._input(X)
        filled = self._fitted.impute(given, self.n_jobs)
        if isinstance(given.table, pd.DataFrame) and not is_anndata(X):
            table: pd.DataFrame = front.named_like_ours(given).table
            if front.picks_columns:
                others = table.iloc[len(table) - len(filled) :].drop(columns=filled.columns)
                filled = with_columns(filled, others)[table.columns]
            filled = with_types(filled, number_types(table, front.preparation))
        if isinstance(X, pd.DataFrame):
            return filled.set_axis(X.columns, axis=1)
        return filled if is_anndata(X) or isinstance(X, SparseTable) else filled.to_numpy(copy=True)

    def sample(
        self,
        n: int = 1,
        *,
        given: Mapping[Any, Any] | None = None,
        random_state: Seed = None,
        n_samples: int | None = None,
    ) -> Any:
        """Draw n rows, with their covariates: a DataFrame if the model has feature names, else an array.

        `given` maps variables or covariates, by name or index, to fixed values. `random_state` defaults to the
        model's. `n_samples` is scikit-learn's name for n.
        """
        rng = np.random.default_rng(_as_seed(self.random_state if random_state is None else random_state))
        draws = draw_rows(self._fitted, n if n_samples is None else n_samples, {} if given is None else given, rng)
        return draws if self._fitted.front.named else draws.to_numpy(copy=True)

    def ranked_edges(self, top: int | None = None) -> pd.DataFrame:
        """The best `top` pairs, or all candidates: `source`, `target`, `score`, `weight`, `sign` and `in_forest`.

        Unlike the forest, the ranking can show cycles. `weight` is the MI, and `sign` is 0 if a link is not monotone.
        """
        if top is not None:
            check_count("top", top, 0)
        return ranked_table(self._fitted.forest, self._fitted.front.nodes, top, self.n_jobs)

    def prepare(self, table: Any) -> Any:
        """A table in the file's units, as this model takes it: its columns alone, and transformed if `load` said so."""
        transformed = self._fitted is not self._whole
        return released.prepared_table(self._whole.front, table, transformed=transformed)

    def to_networkx(self) -> "nx.Graph":
        """Every variable as a node, by name or else by index. Edges carry the columns of edges.csv."""
        forest, nodes = self._fitted.forest, self._fitted.front.nodes
        return to_graph(edge_table_of(forest, nodes, forest.confidence), nodes)

    def save(self, path: PathLike) -> None:
        """Write one file, which `load` opens in this and every later release."""
        write_model(self._stored(), path)

    @property
    def _fitted(self) -> Model:
        return self._model

    def _stored(self) -> Stored:
        forest, parameters = self._fitted.forest, self.get_params() | self._hidden_parameters
        if isinstance(self.random_state, np.random.RandomState | np.random.Generator):
            parameters["random_state"] = None
        if self.regulators is not None:  # a file of them may be gone by the time that the model is opened
            nodes = self._model.front.nodes
            parameters["regulators"] = [nodes[at] for at in forest.order[: forest.regulators]]
        return Stored(self._whole, parameters, opens_transformed=self._whole is not self._model)

    def _checked(self, X: Any, X_heldout: Any) -> tuple[Input, Input | None, Settings]:
        parameters = self.get_params()
        parameters["random_state"] = _as_seed(self.random_state)
        settings = Settings(**parameters)
        text = bool(settings.covariate_keys or settings.group_keys or settings.category_keys)
        return as_input(X, text), None if X_heldout is None else as_input(X_heldout, text), settings

    def _fit(self, X: Any, X_heldout: Any, shards: Edges | None) -> Self:
        """Nothing is stored until all is computed, so a fit that fails leaves the estimator as it was."""
        return self._set_fitted(fit_model(*self._checked(X, X_heldout), shards))

    def _set_fitted(self, model: Model, whole: Model | None = None, hidden: dict[str, Any] | None = None) -> Self:
        """A `model` on the transformed scale is a view of the `whole` one, whose transform is `hidden`."""
        front, forest = model.front, model.forest
        self._model, self._whole, self._hidden_parameters = model, whole or model, hidden or {}
        self.__dict__.pop("feature_names_in_", None)
        self.n_features_in_, self.edges_ = len(front.names), forest.edges
        if front.named:
            self.feature_names_in_ = np.array(front.names, dtype=object)
        else:
            self.n_features_in_, self.edges_ = len(front.columns), np.array(front.nodes)[forest.edges]
        self.edge_weights_, self.edge_confidence_ = forest.weights, forest.confidence
        self.heldout_curve_, self.max_tree_edges_ = forest.curve + model.heldout_jacobian, forest.max_tree_edges
        self.row_scores_, self.residual_gain_ = model.row_scores, forest.residual_gain
        self.preparation_ = self._whole.front.preparation
        return self

    def _input(self, X: Any) -> Input:
        front = self._fitted.front
        return as_input(X, front.picks_columns, [name for name in front.preparation.columns if front.named])


def _as_seed(state: Seed) -> int:
    if state is None or isinstance(state, np.random.RandomState):  # None is NumPy's global state, as in scikit-learn
        return int((state or np.random).randint(2**31 - 1))
    if isinstance(state, np.random.Generator):
        return int(state.integers(2**31))
    check_count("random_state", state, 0)
    return int(state)
