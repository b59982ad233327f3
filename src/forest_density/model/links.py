"""The candidate pairs that a fitted model keeps: the forest's edges, and each variable's best partners."""

from typing import NamedTuple

import numpy as np

from forest_density.graphs.edges import Edges
from forest_density.graphs.shortlist import distinct
from forest_density.model.pair_information import PairInformation
from forest_density.model.training import Training


class Links(NamedTuple):
    """`pairs` (k, 2) of the density's columns, with their MI, and their sign: 1, -1, or 0 if not monotone."""

    pairs: np.ndarray
    weights: np.ndarray
    signs: np.ndarray


def find_links(training: Training, information: PairInformation, candidates: Edges, forest: Edges) -> Links:
    """The `forest` can have an edge that was no candidate, but was swapped in."""
    links = distinct(Edges.join([candidates, forest]))
    if training.settings.rule == "heldout":
        links = information.of_pairs(links.pairs)
    return Links(*links, information.signs(links.pairs))
