"""Further parents as flat arrays, which is how compiled code takes them."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import sparse

from forest_density.densities.score_forest import ScoreForest

if TYPE_CHECKING:
    from forest_density.densities.parents.law import FurtherParents


class LawArrays(NamedTuple):
    """A regression's *family* is its variable and all that one's parents. Lists of lists lie end to end, beside their
    starts."""

    order: np.ndarray
    positions: np.ndarray  # of each variable in the order
    parents: np.ndarray  # in the forest
    children: np.ndarray
    child_starts: np.ndarray
    owners: np.ndarray  # each feature's variable
    feature_starts: np.ndarray
    variables: np.ndarray  # this and the next three have an entry for each regression
    intercepts: np.ndarray
    spreads: np.ndarray
    fallbacks: np.ndarray
    terms: np.ndarray
    coefficients: np.ndarray
    term_starts: np.ndarray
    families: np.ndarray
    family_starts: np.ndarray
    touching: np.ndarray  # for each variable, the regressions whose family it is in
    touching_starts: np.ndarray

    @classmethod
    def of(cls, law: "FurtherParents", forest: ScoreForest) -> "LawArrays":
        regressions, parents = law.regressions, np.array(forest.parents)
        families = [np.union1d(law.further(each), [each.variable, parents[each.variable]]) for each in regressions]
        families = [family[family >= 0] for family in families]
        family_starts, members = np.cumsum([0, *map(len, families)]), np.concatenate(families)
        shape = len(families), len(parents)
        touching = sparse.csr_array((np.ones(len(members)), members, family_starts), shape).tocsc()
        children = np.argsort(parents, kind="stable")
        return cls(
            order=law.order,
            positions=np.argsort(law.order),
            parents=parents,
            children=children,
            child_starts=np.searchsorted(parents[children], np.arange(len(parents) + 1)),
            owners=law.features[:, 0].copy(),
            feature_starts=law.feature_starts,
            variables=np.array([each.variable for each in regressions]),
            intercepts=np.array([each.intercept for each in regressions]),
            spreads=np.array([each.spread for each in regressions]),
            fallbacks=np.array([each.fallback for each in regressions]),
            terms=np.concatenate([each.terms for each in regressions]),
            coefficients=np.concatenate([each.coefficients for each in regressions]),
            term_starts=np.cumsum([0, *(len(each.terms) for each in regressions)]),
            families=members,
            family_starts=family_starts,
            touching=touching.indices.astype(np.int64),
            touching_starts=touching.indptr.astype(np.int64),
        )

    @property
    def membership(self) -> sparse.csr_array:
        """Shape (regressions, variables): marks each one's family."""
        marks = np.ones(len(self.families), np.float32)
        return sparse.csr_array((marks, self.families, self.family_starts), (len(self.variables), len(self.order)))
