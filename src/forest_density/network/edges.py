"""The forest's edges as a table."""

import numpy as np
import pandas as pd

from forest_density.fitting.model import Model
from forest_density.graphs.edges import positions_in


def ends_table(model: Model, pairs: np.ndarray, by_name: bool) -> pd.DataFrame:
    """Regulators are the first variables, so each pair has its source first. Without `by_name`, the variables of a
    table that had no names go by their positions in it."""
    variables = model.schema.variables
    nodes = np.array(variables if by_name else model.schema.as_known(variables), dtype=object)
    return pd.DataFrame(nodes[pairs], columns=["source", "target"], dtype=object)


def edge_table(model: Model, by_name: bool = True) -> pd.DataFrame:
    """As in edges.csv."""
    pairs, forest, signs, q_value, q_direct = model.density.pairs, model.forest, None, None, None
    if (links := model.found_links) is not None:
        at = positions_in(pairs, links.pairs)
        signs = links.signs[at].astype(int)
        if links.tested is not None:
            q_value, q_direct = links.tested.q_values[at], links.tested.q_direct[at]
    columns = {"weight": forest.weights, "confidence": forest.confidence, "sign": signs, "gain": forest.gains}
    columns |= {"q_value": q_value, "q_direct": q_direct}
    known = {name: each for name, each in columns.items() if each is not None}
    return ends_table(model, pairs, by_name).assign(**known)
