"""The linear Gaussian network that is nearest to a product of conditionals. It guides the sampler."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from forest_density.density.conditionals import Conditionals
from forest_density.margins.covariates.conditions import Conditions
from forest_density.margins.scores.intervals import Intervals

DRAWS = 2000


class LinearNetwork(NamedTuple):
    """The residuals `to_residuals @ z` of the scores z are independent, with these `variances`. Row v of that sparse
    matrix has an entry for v and for each of its parents, and `families` marks those."""

    to_residuals: Any
    variances: np.ndarray
    families: Any

    @classmethod
    def of(cls, network: Conditionals, conditions: Conditions) -> "LinearNetwork":
        """By least squares on draws, in which an interval is its score. Of the `conditions` only the terms matter."""
        blanks = {"levels": -1, "unseen": False, "log_depths": 0}
        none = {name: np.full_like(getattr(conditions, name)[:1], blank) for name, blank in blanks.items()}
        plain = replace(conditions, strata=np.zeros(DRAWS, int), matrix=np.eye(1, conditions.matrix.shape[1]), **none)
        d, rng = len(network.order), np.random.default_rng(0)
        scores, inputs = np.empty((2, d, DRAWS), np.float32)
        entries, variances = [np.ones(1)] * d, np.ones(d)
        for variable in network.order.tolist():
            parents = network.parents[variable]
            drawn = network.draw(variable, Intervals.points(inputs[parents]), plain, lambda: rng.random(DRAWS))
            scores[variable], inputs[variable] = drawn, network.as_parent(variable, Intervals.points(drawn), plain).low
            if len(parents):
                given = scores[parents].astype(float)
                slopes = np.linalg.solve(given @ given.T + 1e-3 * np.eye(len(parents)), given @ drawn)
                entries[variable], variances[variable] = np.append(1, -slopes), np.mean((drawn - slopes @ given) ** 2)
        members = [np.append(variable, parents) for variable, parents in enumerate(network.parents)]
        places = np.concatenate(members), np.cumsum([0, *map(len, members)])
        matrix = sparse.csr_array((np.concatenate(entries), *places), (d, d))
        return cls(matrix, variances, sparse.csr_array((np.ones(matrix.nnz), *places), (d, d)))
