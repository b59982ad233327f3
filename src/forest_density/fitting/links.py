"""The candidate pairs of a fitted model, with their tests and scores. They are found when first asked for."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from forest_density.support.compiled import compile_notice
from forest_density.support.parallel import one_blas_thread


class Modules(NamedTuple):
    """`labels` and `memberships` are (variables,). `centres` and `spreads` (modules,) are those of the mean scores.
    A fit also knows the `activities` (some first modules, rows) of its own rows, which no model file keeps."""

    labels: np.ndarray
    memberships: np.ndarray
    centres: np.ndarray
    spreads: np.ndarray
    activities: np.ndarray | None = None

    @property
    def members(self) -> list[np.ndarray]:
        order = np.argsort(self.labels, kind="stable")
        return np.split(order, np.searchsorted(self.labels[order], np.arange(len(self.centres) + 1)))[1:-1]


class Tested(NamedTuple):
    """For each pair. All but the first are of its direct link, which is listed whatever its q-value if it is
    `required`. An arrow is 1 from the pair's first variable to its second, -1 the other way, and otherwise 0."""

    q_values: np.ndarray
    q_direct: np.ndarray
    strengths: np.ndarray
    signs: np.ndarray
    arrows: np.ndarray
    required: np.ndarray
    confidence: np.ndarray


class Links(NamedTuple):
    """`pairs` (k, 2) with their MI, and their sign: 1, -1, or 0 for no trend. A pair is `clear` if it is beyond chance.
    Earlier releases `tested` none, and made no `modules` of them."""

    pairs: np.ndarray
    weights: np.ndarray
    signs: np.ndarray
    scores: np.ndarray
    clear: np.ndarray
    tested: Tested | None
    modules: Modules | None = None


class LazyLinks(ABC):
    _found: Links | None = None

    def get(self) -> Links:
        if self._found is None:
            with one_blas_thread(), compile_notice():
                self._found = self._find()
        return self._found

    @abstractmethod
    def _find(self) -> Links: ...
