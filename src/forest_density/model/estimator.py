"""The scikit-learn face of the forest density."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, DensityMixin
from sklearn.utils.validation import check_array, check_is_fitted, check_random_state, validate_data

from forest_density.graphs.edges import Edges
from forest_density.graphs.export import to_graph
from forest_density.information.driver import Shard
from forest_density.model.confidence import edge_confidence
from forest_density.model.fitting import fit_forest
from forest_density.model.forest import Forest, warn_outside_range
from forest_density.model.pair_information import PairInformation
from forest_density.model.ranking import edge_table_of, ranked_table
from forest_density.model.settings import Settings
from forest_density.model.storage import Stored, read_model, write_model
from forest_density.model.training import Training
from forest_density.support.errors import InputError, check_count, listing, warn
from forest_density.support.files import PathLike
from forest_density.tables.arrays import as_matrix
from forest_density.tables.domains import Bounds
from forest_density.tables.sparse import as_table, dense_input
from forest_density.tables.transforms import Preparation

if TYPE_CHECKING:
    import networkx as nx

Seed = int | np.random.RandomState | np.random.Generator | None


class ForestDensity(DensityMixin, BaseEstimator):
    """A nonparametric density whose dependency graph is a forest.

    Parameters
    ----------
    density : {"copula", "kde", "paper"}
        "copula" fits margins and pair densities on normal scores, and takes missing values. "paper" is
        the formula as printed, whose mass is not one. "kde" is that with one bandwidth, and mass one.
    selection : {"prune", "heldout", "restricted"}
        Prune the Chow-Liu tree; build the forest from held-out cross MI; or bound the size of its trees.
    max_tree_edges : int or None
        Fixes the bound, and implies ``selection="restricted"``. None chooses it by held-out risk.
    residual : bool
        Whether "copula" also models the dependence that the forest leaves over. It does not change the graph.
    regulators : list of names or indices, path or None
        Every edge and ranked pair touches one of these. A file has one name a line.
    bounds : dict or None
        Limits on drawn and imputed values, such as ``{"age": (18, 90), "mass": (0, None)}``.
    n_resamples : int
        Extra fits, to random subsets of the rows, that give `edge_confidence_`.
    heldout_fraction : float
        The share of rows held out, when `fit` has to split them.
    mi_estimator : {"medium", "fast", "slow"}
    grid_size : int
        As in `mutual_information`.
    bandwidth_scale : float
        Multiplies the plug-in bandwidths: those of MI, and those of "paper" and "kde".
    screen : bool
        On a wide table, "copula" computes MI only for the pairs that a quick statistic picks. False computes all.
    backend : {"auto", "cpu", "gpu"}
    n_jobs : int or None
        Threads. None uses every core that the process is allowed. It changes no result.
    random_state : int, RandomState, Generator or None
        Seeds splits, folds, tie-breaking, and `sample`.

    Attributes
    ----------
    edges_ : ndarray of shape (k, 2)
        Column indices, heaviest edge first.
    edge_weights_ : ndarray of shape (k,)
        Their estimated mutual information, in nats.
    edge_confidence_ : ndarray of shape (k,), or None without resamples
    heldout_curve_ : ndarray
        Held-out log-likelihood after 0, 1, 2, ... edges; empty for a copula fitted on all rows.
    max_tree_edges_ : int or None
        The bound of a restricted forest.
    row_scores_ : ndarray of shape (n,), or None for the kernel densities
        Each fitted row's log density, as if it had been left out. A low one marks an unusual row.
    residual_gain_ : float
        The nats a row that the residual law adds in cross-validation: the dependence that the graph does not show.
    """

    def __init__(
        self,
        density: str = "copula",
        selection: str = "prune",
        *,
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

    def fit(self, X: Any, y: None = None, *, X_heldout: Any = None) -> Self:
        """Fit to X (n, d). Given `X_heldout`, train on X alone and select the edges on those rows."""
        return self._fit(X, X_heldout, shards=None)

    def score_samples(self, X: Any) -> np.ndarray:
        """The log density of each row, in nats and in the data's units. Missing values are integrated out."""
        return self._fitted.log_density(self._numbers(X), self.n_jobs)

    def score(self, X: Any, y: None = None) -> float:
        """The mean log density a row."""
        return float(self.score_samples(X).mean())

    def impute(self, X: Any) -> Any:
        """A copy of X, an array or a DataFrame, with each missing value replaced by its conditional mean."""
        filled = self._fitted.impute(self._numbers(X := dense_input(X)), self.n_jobs)
        return pd.DataFrame(filled, X.index, X.columns) if isinstance(X, pd.DataFrame) else filled

    def sample(
        self,
        n: int = 1,
        *,
        given: Mapping[Any, float] | None = None,
        random_state: Seed = None,
        n_samples: int | None = None,
    ) -> Any:
        """Draw n rows: a DataFrame if the model has feature names, else an array.

        `given` maps column names or indices to fixed values. `random_state` defaults to the model's. `n_samples` is
        scikit-learn's name for n.
        """
        forest, row = self._fitted, None
        rng = np.random.default_rng(_as_seed(self.random_state if random_state is None else random_state))
        if given is not None and len(given):
            warn_outside_range(row := forest.given_row(given), forest.range_seen(), forest.names)
        draws = forest.sample(n if n_samples is None else n_samples, rng, row)
        return draws if self._names is None else pd.DataFrame(draws, columns=self._names)

    def ranked_edges(self, top: int | None = None) -> pd.DataFrame:
        """The best `top` pairs, or all candidates: `source`, `target`, `score`, `weight`, `sign` and `in_forest`.

        Unlike the forest, the ranking can show cycles. `weight` is the MI, and `sign` is 0 if a link is not monotone.
        """
        if top is not None:
            check_count("top", top, 0)
        return ranked_table(self._fitted, self._nodes, top, self.n_jobs)

    def prepare(self, table: Any) -> pd.DataFrame:
        """Do to raw values what the command or the workflow did before it fitted this model."""
        names = self._fitted.names
        return (self.preparation_ or Preparation.nothing(names)).apply(as_table(table, names))

    def to_networkx(self) -> "nx.Graph":
        """Every variable as a node, by name or else by index. Edges carry the columns of edges.csv."""
        return to_graph(edge_table_of(self._fitted, self._nodes, self.edge_confidence_), self._nodes)

    def save(self, path: PathLike) -> None:
        """Write one file, which `load` opens in this and every later release."""
        forest, parameters = self._fitted, self.get_params()
        if isinstance(self.random_state, np.random.RandomState | np.random.Generator):
            parameters["random_state"] = None
        if self.regulators is not None:  # a file of them may be gone by the time that the model is opened
            parameters["regulators"] = [self._nodes[at] for at in forest.order[: forest.regulators or None]]
        named = self._names is not None
        write_model(Stored(forest, named, parameters, self.edge_confidence_, self.preparation_), path)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.density == "copula"
        tags.input_tags.sparse = True
        return tags

    @property
    def _names(self) -> list[str] | None:
        return self.feature_names_in_.tolist() if hasattr(self, "feature_names_in_") else None

    @property
    def _nodes(self) -> list[Any]:
        return self._names or list(range(len(self._fitted.names)))

    @property
    def _fitted(self) -> Forest:
        check_is_fitted(self, "edges_")
        return self._forest

    def _training(self, X: Any, X_heldout: Any) -> tuple[Training, bool]:
        """The checked rows and settings, and whether X names its columns."""
        settings = Settings(**self.get_params() | {"random_state": _as_seed(self.random_state)})
        checker = ForestDensity()  # scikit-learn's checks write the column names on the estimator that they are given
        values = checker._numbers(X, reset=True)
        heldout = None if X_heldout is None else checker._numbers(X_heldout)
        return Training(values, checker._names, settings, heldout), checker._names is not None

    def _fit(self, X: Any, X_heldout: Any, shards: Edges | None) -> Self:
        """Nothing is stored until all is computed, so a fit that fails leaves the estimator as it was."""
        training, named = self._training(X, X_heldout)
        training.warn()
        forest = fit_forest(training, shards)
        confidence = edge_confidence(forest, training) if self.n_resamples else None
        return self._set_fitted(forest, named, confidence)

    def _set_fitted(
        self, forest: Forest, named: bool, confidence: np.ndarray | None, preparation: Preparation | None = None
    ) -> Self:
        self.__dict__.pop("feature_names_in_", None)
        if named:
            self.feature_names_in_ = np.array(forest.names, dtype=object)
        self.n_features_in_, self._forest, self.preparation_ = len(forest.names), forest, preparation
        self.edges_, self.edge_weights_, self.edge_confidence_ = forest.edges, forest.weights, confidence
        self.heldout_curve_, self.max_tree_edges_ = forest.curve, forest.max_tree_edges
        self.row_scores_, self.residual_gain_ = forest.row_scores, forest.residual_gain
        return self

    def _numbers(self, X: Any, reset: bool = False) -> np.ndarray:
        if not isinstance(X := dense_input(X), pd.DataFrame):
            values, _ = as_matrix(check_array(X, dtype=np.float64, ensure_all_finite=False, estimator=self))
        else:
            values, _ = as_matrix(X)
        validate_data(self, X if hasattr(X, "columns") else values, reset=reset, skip_check_array=True)
        return values


def load(path: PathLike) -> ForestDensity:
    """Open a file written by `ForestDensity.save`. No code in the file is run."""
    stored = read_model(path)
    model = ForestDensity()
    if unknown := set(stored.parameters) - set(model.get_params()):
        raise InputError(f"{path} has settings that this release lacks: {listing(unknown)}. Upgrade forest-density.")
    if stored.preparation is not None and (steps := stored.preparation.steps()):
        warn(f"{path} was fitted to values {steps}. Pass raw values through model.prepare(table) first.")
    return model.set_params(**stored.parameters)._set_fitted(
        stored.forest, stored.named, stored.confidence, stored.preparation
    )


def estimate_shard(model: ForestDensity, X: Any, X_heldout: Any, shard: Shard) -> Edges:
    """One shard of the step of `fit` that looks at all pairs, for a job of its own. The model is not changed."""
    training, _ = model._training(X, X_heldout)
    return PairInformation(training).estimate(shard)


def fit_from_shards(model: ForestDensity, X: Any, X_heldout: Any, shards: Edges | None) -> ForestDensity:
    """`model.fit`, given the joined results of `estimate_shard` for the same rows and settings."""
    return model._fit(X, X_heldout, shards)


def _as_seed(state: Seed) -> int:
    if state is None or isinstance(state, np.random.RandomState):  # None is NumPy's global state, as in scikit-learn
        return int(check_random_state(state).randint(2**31 - 1))
    if isinstance(state, np.random.Generator):
        return int(state.integers(2**31))
    check_count("random_state", state, 0)
    return int(state)
