"""The test of a link on the rows themselves, as in Cochran, Mantel and Haenszel's.

It takes the rows that have both ends and the whole set. The set's variables with few levels cut them into strata. Both
ends are centred within those and regressed on the set's other variables, and the products of what is left are summed.
"""

import numpy as np

from forest_density.dependence.pairs import Dependence
from forest_density.dependence.significance import log_chi_square_tail
from forest_density.margins.scores.codes import GAP
from forest_density.margins.scores.table import ScoreTable
from forest_density.support.parallel import thread_map

MAX_LEVELS = 12  # of a variable that makes strata
MAX_ROWS = 20_000


def has_few_levels(scores: ScoreTable) -> np.ndarray:
    return scores.discrete & (np.diff(scores.codes.starts) <= MAX_LEVELS + 1)


def retest_on_rows(
    table: Dependence, links: np.ndarray, counts: np.ndarray, given: np.ndarray, given_counts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The evidence for each of the `links` (child, parent), and the share of its rows that the test could use.

    The parent has its first `counts` features, and the variables `given` (links, any number) their `given_counts`.
    Where there are neither strata nor missing values, this adds nothing to the matrix, and the evidence is infinite.
    """
    scores, features = table.scores, table.features
    has_levels = has_few_levels(scores)
    is_given = (given_counts > 0) & (given != links[:, 1:])
    wanted = np.flatnonzero(((has_levels | (scores.counts < scores.rows))[given] & is_given).any(axis=1))
    rows, design_effects = slice(0, min(scores.rows, MAX_ROWS)), table.sampling.design_effects(links)

    def test(link: int) -> tuple[float, float]:
        others = given[link, is_given[link]]
        variables = np.concatenate([links[link], others])
        sizes = [
            features.straight[variables[0]],
            counts[link],
            *given_counts[link, is_given[link]] * ~has_levels[others],
        ]
        codes = scores.codes.by_row(variables, rows)
        complete = (codes != GAP).all(axis=0)
        strata = np.zeros(complete.sum(), np.int64)
        for levels in codes[2:][has_levels[others]]:
            strata = strata * (MAX_LEVELS + 1) + levels[complete]
            strata = np.cumsum(np.bincount(strata, minlength=1) > 0)[strata] - 1
        members = np.bincount(strata)
        free = len(strata) - len(members) - sum(sizes[2:])
        if free <= sizes[0] + sizes[1]:
            return np.inf, 0.0

        def means(lines: np.ndarray) -> np.ndarray:
            return np.array([np.bincount(strata, line) for line in lines]).reshape(-1, len(members)) / members

        lines = np.concatenate([features.starts[v] + np.arange(size) for v, size in zip(variables, sizes, strict=True)])
        values = features.values(scores, rows, lines)[:, complete].astype(float)
        values -= means(values)[:, strata]
        child, parent, regressors = np.split(values, np.cumsum(sizes[:2]))
        regressors = _orthonormal(regressors)
        child, parent = (_orthonormal(end - end @ regressors.T @ regressors) for end in (child, parent))
        # The variance of each sum of products, if the rows were shuffled within their strata.
        variances = means(child**2) * members**2 / np.maximum(members - 1, 1) @ means(parent**2).T
        statistic = ((child @ parent.T) ** 2 / (variances + 1e-12)).sum() / design_effects[link]
        evidence = log_chi_square_tail(statistic, variances.size) if variances.size else 0.0
        return float(evidence), free / (codes[:2] != GAP).all(axis=0).mean() / scores.rows

    evidence, shares = np.full(len(links), np.inf), np.zeros(len(links))
    if len(wanted):
        evidence[wanted], shares[wanted] = zip(*thread_map(test, wanted.tolist(), 1, "Direct links"), strict=True)
    return evidence, shares


def _orthonormal(lines: np.ndarray) -> np.ndarray:
    """As many orthonormal lines as these span."""
    variances, directions = np.linalg.eigh(lines @ lines.T)
    return (directions[:, variances > 1e-3] / np.sqrt(variances[variances > 1e-3])).T @ lines
