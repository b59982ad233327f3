"""Other ways to learn a graph, from the libraries of the extra `peers`. Each gives pairs of columns (k, 2).

They assume normal or discrete variables. So numbers become normal scores of their ranks, as for a nonparanormal model,
and counts are first divided by their row's total.
"""

import contextlib
import io
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from forest_density.research.studies.structure.generated import Network

MOST_LEVELS = 5  # of a column that is taken as discrete
BINS = 3  # of a number in a mixed table, for a test of contingency tables
EBIC_GAMMA = 0.5  # as Foygel and Drton (2010) advise
PENALTIES = np.geomspace(1, 0.01, 30)


def _prepared(network: Network) -> pd.DataFrame:
    table = network.table
    if network.settings.get("transform") == "counts":
        table = table.div(table.sum(axis=1), axis=0)
    return table.apply(
        lambda column: (
            column.astype(str).astype("category")
            if column.nunique() <= MOST_LEVELS
            else ndtri(column.rank() / (len(column) + 1))
        )
    )


def _is_discrete(column: pd.Series) -> bool:
    return isinstance(column.dtype, pd.CategoricalDtype)


def pc(network: Network, alpha: float) -> np.ndarray:
    """The skeleton of causal-learn's stable PC: by Fisher's z, or by chi-square if any column is discrete."""
    from causallearn.utils.cit import CIT
    from causallearn.utils.PCUtils.SkeletonDiscovery import skeleton_discovery

    table, test = _prepared(network), "fisherz"
    if any(_is_discrete(table[name]) for name in table):
        table = table.apply(lambda column: column.cat.codes if _is_discrete(column) else pd.qcut(column, BINS, False))
        test = "chisq"
    values = table.to_numpy(float)
    found = skeleton_discovery(values, alpha, CIT(values, test), stable=True, show_progress=False)
    return np.argwhere(np.triu(found.G.graph))


def _as_numbers(network: Network) -> np.ndarray:
    """Standardised, for a Gaussian score. A category of text is numbered, for want of anything better."""
    table = _prepared(network).apply(lambda column: column.cat.codes if _is_discrete(column) else column)
    return ((table - table.mean()) / table.std()).to_numpy(float)


def boss(network: Network) -> np.ndarray:
    """causal-learn's, with its default BIC; or with BDeu if every column is discrete."""
    from causallearn.search.PermutationBased.BOSS import boss

    table = _prepared(network)
    if all(_is_discrete(table[name]) for name in table):
        found = boss(table.apply(lambda column: column.cat.codes).to_numpy(), "local_score_BDeu", verbose=False)
    else:
        found = boss(_as_numbers(network), verbose=False)
    return np.argwhere(np.triu(found.graph))


def flop(network: Network) -> np.ndarray:
    """With the penalty and the restarts of its manual's example."""
    import flopsearch

    found = flopsearch.flop(_as_numbers(network), 2.0, restarts=50)
    return np.argwhere(np.triu(found + found.T))


def hill_climbing(network: Network) -> np.ndarray:
    """pgmpy's, with the BIC of Gaussian, discrete or conditional Gaussian laws."""
    from pgmpy.causal_discovery import HillClimbSearch

    table = _prepared(network)
    discrete = [_is_discrete(table[name]) for name in table]
    score = "bic-d" if all(discrete) else "bic-cg" if any(discrete) else "bic-g"
    arcs = HillClimbSearch(score, return_type="dag", show_progress=False).fit(table).causal_graph_.edges()
    return table.columns.get_indexer([end for arc in arcs for end in arc]).reshape(-1, 2)


def glasso_ebic(network: Network) -> np.ndarray:
    """GGLasso's. A category is its indicators, and has a link if any of them has."""
    from gglasso.problem import glasso_problem

    table = _prepared(network)
    parts = [
        pd.get_dummies(table[name], drop_first=True) if _is_discrete(table[name]) else table[[name]] for name in table
    ]
    owners = np.repeat(np.arange(len(parts)), [part.shape[1] for part in parts])
    problem = glasso_problem(np.corrcoef(np.hstack(parts).astype(float).T), len(table))
    with contextlib.redirect_stdout(io.StringIO()):  # it prints each fit
        problem.model_selection({"lambda1_range": PENALTIES}, method="eBIC", gamma=EBIC_GAMMA)
    pairs = owners[np.argwhere(np.triu(problem.solution.adjacency_, 1))]
    return pairs[pairs[:, 0] < pairs[:, 1]]


class Peer(NamedTuple):
    learn: Callable[[Network], np.ndarray]
    module: str
    most_rows: float = np.inf


# causal-learn's manual has the level 0.05, and pcalg's 0.01.
PEERS = {
    "pc_0.05": Peer(partial(pc, alpha=0.05), "causallearn"),
    "pc_0.01": Peer(partial(pc, alpha=0.01), "causallearn"),
    "boss": Peer(boss, "causallearn"),
    "flop": Peer(flop, "flopsearch"),
    "hill_climbing": Peer(hill_climbing, "pgmpy", most_rows=1000),  # with 5000, it took over ten minutes for one table
    "glasso_ebic": Peer(glasso_ebic, "gglasso"),
}
