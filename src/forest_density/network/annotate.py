"""Writing a model's modules, links and activities into an AnnData object, as scanpy's tools do."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from forest_density.columns.inputs import Input
from forest_density.dependence.significance import USUAL_Q
from forest_density.fitting.model import Model
from forest_density.graphs.export import index_pairs
from forest_density.network.activity import activity
from forest_density.network.edges import edge_table
from forest_density.network.modules import as_nodes, member_table
from forest_density.network.ranking import network_table
from forest_density.tables.formats.annotated import feature_names
from forest_density.tables.options import ReadOptions


def annotate(model: Model, adata: Any, given: Input, options: ReadOptions, n_jobs: int | None) -> None:
    """`given` is the object as the `options` read it. All is computed first, so an error leaves it as it was."""
    if model.schema.named:
        names = feature_names(adata.var, options, None, []).reindex(range(adata.n_vars), fill_value="").tolist()
    else:
        names = model.schema.named_like_ours(given).columns
    activities, members = activity(model, given, n_jobs), as_nodes(member_table(model), names)
    network = network_table(model, USUAL_Q)
    signed = network["strength"] * np.where(network["sign"] < 0, -1, 1)
    direct, forest = _as_matrix(network, signed, names), _as_matrix(edge_table(model), model.forest.weights, names)
    direct, forest = direct + direct.T, forest + forest.T
    arrows = _as_matrix(network[network["directed"]], signed[network["directed"]], names)
    values = np.full((adata.n_obs, activities.shape[1]), np.nan, np.float32)
    values[adata.n_obs - len(activities) :] = activities  # returns start at the second row

    adata.var["forest_module"] = pd.Categorical(members["module"])
    adata.var["forest_membership"] = members["membership"].to_numpy()
    adata.varp["forest_network"], adata.varp["forest_edges"] = direct, forest
    adata.varp["forest_arrows"] = arrows
    adata.obsm["X_forest_activity"] = values


def _as_matrix(links: pd.DataFrame, weights: Any, names: list[str]) -> Any:
    """From the sources' rows to the targets' columns. A link with a category of `obs` has no place in it."""
    distinct, firsts = np.unique(names, return_index=True)
    pairs = index_pairs(links, distinct.tolist())
    kept = (pairs >= 0).all(axis=1)
    return sparse.csr_matrix((np.asarray(weights, float)[kept], tuple(firsts[pairs[kept]].T)), (len(names), len(names)))
