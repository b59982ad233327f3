"""All the candidate pairs of a model, in order of their link score."""

import numpy as np
import pandas as pd

from forest_density.fitting.candidates import weigh_candidates
from forest_density.fitting.links import Links, find_links
from forest_density.fitting.model import Model
from forest_density.fitting.plan import Plan, Size
from forest_density.graphs.edges import Edges, positions_in
from forest_density.information.pairs import PairInformation
from forest_density.margins.scores.table import empirical_scores
from forest_density.network.edges import ends_table
from forest_density.network.link_scores import link_scores
from forest_density.support.errors import InputError
from forest_density.support.parallel import one_blas_thread
from forest_density.support.settings import Settings
from forest_density.tables.arrays import varies

_OF_THE_ESTIMATE = ("mi_estimator", "grid_size", "bandwidth_scale", "screen")


def ranked_table(model: Model, top: int | None, n_jobs: int | None, with_clear: bool = False) -> pd.DataFrame:
    """As in ranked_edges.csv. `with_clear` adds a column that says which pairs are beyond chance, for the pictures."""
    with one_blas_thread():
        links = model.links or _links_from_rows(model, n_jobs)
        scores = scores_of(links, model)
    best = np.lexsort((-links.weights, -scores))[:top]
    table = ends_table(model, links.pairs[best], by_name=False).assign(
        score=scores[best],
        weight=links.weights[best],
        sign=links.signs[best].astype(int),
        in_forest=positions_in(links.pairs[best], model.density.pairs) >= 0,
    )
    return table.assign(clear=links.clear[best]) if with_clear else table


def scores_of(links: Links, model: Model) -> np.ndarray:
    """They are computed when first asked for, since a bare fit has no use for them."""
    if links.scores is None:
        assert links.measures is not None
        with one_blas_thread():
            links.scores = link_scores(links.pairs, links.measures, model.density.single_law, model.schema.regulators)
    return links.scores


def _links_from_rows(model: Model, n_jobs: int | None) -> Links:
    """The paper's densities keep their rows and no candidates, so these are found as the default model finds them."""
    if (rows := model.density.training_rows) is None:
        raise InputError("This model was saved by a release that kept no candidate pairs. Fit it again to rank them.")
    fitted = {name: model.parameters[name] for name in _OF_THE_ESTIMATE if name in model.parameters}
    (n, d), regulators, settings = rows.shape, model.schema.regulators, Settings(**fitted, backend="cpu", n_jobs=n_jobs)
    plan = Plan.of(Size(rows=n, train_rows=n, variables=d, sources=d if regulators is None else regulators), settings)
    information = PairInformation(empirical_scores(rows), None, settings)
    candidates = weigh_candidates(information, plan, settings, None)
    candidates = candidates.take(varies(rows)[candidates.pairs].all(axis=1))
    edges = Edges.join([candidates, information.of_pairs(model.density.pairs)])
    return find_links(edges, information, plan, settings, design_effects=lambda pairs: np.ones(len(pairs)))
