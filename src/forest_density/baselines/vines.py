"""pyvinecopulib's vine density, a peer. The package is optional."""

from collections.abc import Callable
from importlib.util import find_spec

import numpy as np

MISSING = "pyvinecopulib is not installed; `make install` or the extra `peers` adds it"


def available() -> bool:
    return find_spec("pyvinecopulib") is not None


def fit_vine(
    values: np.ndarray, trees: int | None, criterion: str = "tau", n_jobs: int = 1
) -> tuple[Callable[[np.ndarray], np.ndarray], np.ndarray]:
    """The log density and the first tree's edges. Pair copulas are `VineDensity`'s default, the kernel family."""
    import pyvinecopulib as pv
    from pyvinecopulib.sklearn import VineDensity

    d = values.shape[1]
    controls = pv.FitControlsVinecop(family_set=[pv.families.tll], trunc_lvl=trees or d - 1, tree_criterion=criterion)
    model = VineDensity(controls=controls, batch_size=10_000, n_jobs=n_jobs).fit(values)
    matrix = np.asarray(model.distribution_.vinecop.structure.matrix, dtype=int) - 1
    columns = np.arange(d - 1)
    return model.score_samples, np.column_stack([matrix[d - 1 - columns, columns], matrix[0, columns]])
