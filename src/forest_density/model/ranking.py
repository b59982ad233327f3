"""The tables of a fitted model: its edges, and all its candidate pairs in order of score."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from forest_density.densities.kernel import KernelDensity
from forest_density.graphs.edges import positions_in
from forest_density.information.ranks import Ranks
from forest_density.information.signs import link_signs
from forest_density.margins.empirical import empirical_cells
from forest_density.model.forest import Forest
from forest_density.model.link_scores import LinkMeasures, link_scores
from forest_density.model.links import Links, find_links
from forest_density.model.pair_information import CellTable, PairInformation
from forest_density.model.settings import Settings
from forest_density.model.training import Training
from forest_density.support.errors import InputError
from forest_density.support.parallel import one_blas_thread
from forest_density.tables.arrays import varies


def edge_table_of(forest: Forest, nodes: Sequence[Any], confidence: np.ndarray | None) -> pd.DataFrame:
    """A copula of format 1 has no signs or gains."""
    density, table = forest.density, _ends(forest, forest.density.pairs, nodes).assign(weight=forest.weights)
    if confidence is not None:
        table["confidence"] = confidence
    if forest.links is not None:
        table["sign"] = forest.links.signs[positions_in(density.pairs, forest.links.pairs)].astype(int)
        table["gain"] = forest.gains
    elif isinstance(density, KernelDensity):
        cells = empirical_cells(density.train)
        table["sign"] = link_signs(Ranks.of(cells, cells.discrete, 1), density.pairs, 1).astype(int)
        table["gain"] = np.diff(forest.curve)[: len(table)]
    return table


def ranked_table(
    forest: Forest, nodes: Sequence[Any], top: int | None, n_jobs: int | None, with_clear: bool = False
) -> pd.DataFrame:
    """`with_clear` adds a column that says which pairs are beyond chance, for the pictures."""
    with one_blas_thread():
        if forest.links is not None:
            links, scores = forest.links, forest.scores
        else:
            links, measures = _links_of_kernel_density(forest, n_jobs)
            scores = link_scores(links.pairs, measures, None, forest.regulators)
    best = np.lexsort((-links.weights, -scores))[:top]
    table = _ends(forest, links.pairs[best], nodes).assign(
        score=scores[best],
        weight=links.weights[best],
        sign=links.signs[best].astype(int),
        in_forest=positions_in(links.pairs[best], forest.density.pairs) >= 0,
    )
    return table.assign(clear=links.clear[best].astype(bool)) if with_clear else table


def _ends(forest: Forest, pairs: np.ndarray, nodes: Sequence[Any]) -> pd.DataFrame:
    """The density has its regulators first, and its columns otherwise sorted, so each pair has its source first."""
    return pd.DataFrame(np.array(nodes, dtype=object)[forest.order[pairs]], columns=["source", "target"], dtype=object)


def _links_of_kernel_density(forest: Forest, n_jobs: int | None) -> tuple[Links, LinkMeasures]:
    """The paper's densities keep their rows and no candidates, so these are found as the default model finds them."""
    if not isinstance(forest.density, KernelDensity):
        raise InputError("This model was saved by a release that kept no candidate pairs. Fit it again to rank them.")
    cells, settings = empirical_cells(forest.density.train), Settings(backend="cpu", n_jobs=n_jobs)
    training = Training.in_order(forest.density.train, settings, forest.regulators)
    information = PairInformation(training, CellTable(cells, None, cells.discrete))
    candidates = information.candidates(information.shortlist())
    candidates = candidates.take(varies(forest.density.train)[candidates.pairs].all(axis=1))
    return find_links(training, information, candidates, information.of_pairs(forest.density.pairs))
