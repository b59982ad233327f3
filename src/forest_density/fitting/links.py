"""The candidate pairs of a fitted model, with their tests and scores. They are found when first asked for."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from forest_density.fitting.modules import Modules
from forest_density.support.compiled import compile_notice
from forest_density.support.parallel import one_blas_thread


class Tested(NamedTuple):
    """For each pair. The `strengths` and `signs` are those of its direct link."""

    q_values: np.ndarray
    q_direct: np.ndarray
    strengths: np.ndarray
    signs: np.ndarray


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
