"""The scikit-learn face of the forest density."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, DensityMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from forest_density.graphs.edges import Edges
from forest_density.information.driver import Shard
from forest_density.model import released
from forest_density.model.base_density import BaseForestDensity
from forest_density.model.fitted import Model, compare_pairs
from forest_density.model.inputs import Input
from forest_density.model.storage import read_model
from forest_density.support.errors import InputError, listing, warn, withheld_warnings
from forest_density.support.files import PathLike


class ForestDensity(BaseForestDensity, DensityMixin, BaseEstimator):
    """A nonparametric density whose dependency graph is a forest.

    Parameters
    ----------
    density : {"copula", "kde", "paper"}
        "copula" fits margins and pair densities on normal scores, and takes missing values. "paper" is
        the formula as printed, whose mass is not one. "kde" is that with one bandwidth, and mass one.
    selection : {"prune", "heldout", "restricted"}
        Prune the Chow-Liu tree; build the forest from held-out cross MI; or bound the size of its trees.
    transform : {"counts", "log", "log1p", "log_ratio", "log_returns"} or None
        "counts" is for reads or molecules counted at unequal depth, and "log_ratio" for shares and unequally loaded
        samples. Methods still take and give the table's own units, except that "log_returns" scores and gives returns.
    top_variable : int or None
        Keep this many variables, those of largest variance after the transform; of counts, the most overdispersed.
    standardize : bool
        Give each variable mean 0 and standard deviation 1 after the transform.
    covariates : list of names or indices, or None
        Columns of X, or of AnnData's `obs`, such as batch or age. Everything is conditioned on them; they are no nodes.
    groups : name, index or None
        One such column, such as the subject. Rows that share its value are not independent.
    categorical : list of names or indices, or None
        Columns of codes, in X or in AnnData's `obs`, that are nodes with unordered levels. Text and pandas categoricals
        in X are so without being named, unless they hold identifiers, dates or free text; those are left out.
        "auto" adds the text of `obs`.
    below_detection : bool, or list of names or indices
        In all variables, or in these, a gap is a value below the least one seen.
    max_tree_edges : int or None
        Fixes the bound, and implies ``selection="restricted"``. None chooses it by held-out risk.
    residual : bool
        Whether "copula" also models the dependence that the forest leaves over. It does not change the graph.
    regulators : list of names or indices, path or None
        Every edge and ranked pair touches one of these. Of a file, the column whose names match is used.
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
        Seeds splits, folds, and `sample`.

    Attributes
    ----------
    edges_ : ndarray of shape (k, 2)
        Positions in `feature_names_in_`, which lists the variables; without names, columns of X. Heaviest edge first.
    edge_weights_ : ndarray of shape (k,)
        Their estimated mutual information, in nats.
    edge_confidence_ : ndarray of shape (k,), or None without resamples
    modules_ : ndarray of shape (d,)
        Each variable's community of the graph, from 0 for the largest; -1 if it has no edge.
    heldout_curve_ : ndarray
        Held-out log-likelihood after 0, 1, 2, ... edges; empty for a copula fitted on all rows.
    max_tree_edges_ : int or None
        The bound of a restricted forest.
    row_scores_ : ndarray of shape (n,), or None for the kernel densities
        Each fitted row's log density, as if it had been left out. `explain` is the better guide to unusual rows.
    residual_gain_ : float
        The nats a row that the residual law adds in cross-validation: the dependence that the graph does not show.
    """

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.density == "copula"
        tags.input_tags.sparse = True
        return tags

    @property
    def _fitted(self) -> Model:
        check_is_fitted(self, "edges_")
        return self._model

    def _input(self, X: Any) -> Input:
        given = super()._input(X)
        if not self._fitted.front.picks_columns:  # then scikit-learn's rule holds: the same columns, in the same order
            shape = np.empty((0, len(given.columns)))
            validate_data(
                self,
                pd.DataFrame(shape, columns=given.columns) if given.named else shape,
                reset=False,
                skip_check_array=True,
            )
        return given


def load(path: PathLike, raw: bool = False) -> ForestDensity:
    """Open a file written by `ForestDensity.save`, the command or the workflow. No code in the file is run.

    A model that the command or the workflow fitted to logged or standardised values takes such values, unless `raw`
    asks for the file's units.
    """
    whole, parameters, opens_transformed, _ = read_model(path)
    estimator = ForestDensity()
    if unknown := set(parameters) - set(estimator.get_params()):
        raise InputError(f"{path} has settings that this release lacks: {listing(unknown)}. Upgrade forest-density.")
    estimator.set_params(**parameters)
    if raw or not opens_transformed:
        return estimator._set_fitted(whole)
    warn(
        f"{path} was fitted to values {whole.front.preparation.steps()}. Pass raw values through model.prepare(table) "
        "first, or load it with raw=True."
    )
    hidden = {name: parameters.get(name, default) for name, default in released.UNTRANSFORMED.items()}
    return estimator.set_params(**released.UNTRANSFORMED)._set_fitted(
        released.on_transformed_scale(whole), whole, hidden
    )


def estimate_shard(model: ForestDensity, X: Any, X_heldout: Any, shard: Shard) -> Edges:
    """One shard of the step of `fit` that looks at all pairs, for a job of its own. The model is not changed."""
    with withheld_warnings():  # the fit itself gives them
        return compare_pairs(*model._checked(X, X_heldout), shard)


def fit_from_shards(model: ForestDensity, X: Any, X_heldout: Any, shards: Edges | None) -> ForestDensity:
    """`model.fit`, given the joined results of `estimate_shard` for the same rows and settings."""
    return model._fit(X, X_heldout, shards)
