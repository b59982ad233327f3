"""All the candidate pairs of a model, in order of their link score; and those of them that are direct links."""

from numbers import Real

import numpy as np
import pandas as pd

from forest_density.fitting.model import Model
from forest_density.graphs.edges import positions_in
from forest_density.network.edges import ends_table
from forest_density.support.errors import InputError


def ranked_table(model: Model, top: int | None, with_clear: bool = False) -> pd.DataFrame:
    """As in ranked_edges.csv. `with_clear` adds a column that says which pairs are beyond chance, for the pictures."""
    if (links := model.found_links) is None:
        raise InputError("This model was saved by a release that kept no candidate pairs. Fit it again to rank them.")
    best = np.lexsort((-links.weights, -links.scores))[:top]
    table = ends_table(model, links.pairs[best], by_name=False).assign(
        score=links.scores[best],
        weight=links.weights[best],
        sign=links.signs[best].astype(int),
        in_forest=positions_in(links.pairs[best], model.density.pairs) >= 0,
    )
    if links.tested is not None:
        table = table.assign(q_value=links.tested.q_values[best], q_direct=links.tested.q_direct[best])
    if not model.plan.get("all_pairs", True):
        table.attrs["note"] = (
            f"Only each variable's best pairs are ranked: {len(links.pairs):,} of {model.plan['pairs']:,}. "
            "Many others may be dependent too; screen=False lists them."
        )
    return table.assign(clear=links.clear[best]) if with_clear else table


def network_table(model: Model, q: float, by_name: bool = True) -> pd.DataFrame:
    """As in network.csv: the surest link first."""
    if not isinstance(q, Real) or isinstance(q, bool) or not 0 <= q <= 1:
        raise InputError(f"q is the share of false links that you accept, from 0 to 1; got {q!r}.")
    if (links := model.found_links) is None or (tested := links.tested) is None:
        raise InputError("This model was saved by a release that did not test its pairs. Fit it again for its network.")
    kept = np.flatnonzero((tested.q_direct <= q) | tested.required)
    kept = kept[np.lexsort((-tested.strengths[kept], tested.q_direct[kept]))]
    pairs, arrows = links.pairs[kept], tested.arrows[kept]
    return ends_table(model, np.where(arrows[:, None] < 0, pairs[:, ::-1], pairs), by_name).assign(
        sign=tested.signs[kept].astype(int),
        strength=tested.strengths[kept],
        q_direct=tested.q_direct[kept],
        directed=arrows != 0,
        confidence=tested.confidence[kept],
    )
