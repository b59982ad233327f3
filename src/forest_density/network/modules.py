"""A model's modules as tables."""

import numpy as np
import pandas as pd

from forest_density.fitting.links import Modules
from forest_density.fitting.model import Model
from forest_density.graphs.modules import NO_MODULE, modules_of
from forest_density.network.edges import edge_table, ends_table
from forest_density.support.errors import InputError


def _kept_modules(model: Model) -> Modules | None:
    return None if (links := model.found_links) is None else links.modules


def found_modules(model: Model) -> Modules:
    if (modules := _kept_modules(model)) is None:
        raise InputError(
            "This model was saved by a release that kept no memberships or activities of modules. Fit it again."
        )
    return modules


def member_table(model: Model) -> pd.DataFrame:
    """Each node's `module` and `membership`, by its name. An earlier release's modules were those of its forest."""
    schema = model.schema
    if (modules := _kept_modules(model)) is None:
        return pd.DataFrame({"module": modules_of(edge_table(model), schema.names), "membership": np.nan}, schema.names)
    return as_nodes(
        pd.DataFrame({"module": modules.labels, "membership": modules.memberships}, schema.variables), schema.names
    )


def as_nodes(members: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """A `member_table` for these `names`. One that it lacks has no module."""
    return members.reindex(names).fillna({"module": NO_MODULE}).astype({"module": int})


def listed_members(model: Model) -> pd.DataFrame:
    """For the estimator's attributes: of each node; or without names, of each column."""
    return as_nodes(member_table(model), model.schema.names if model.schema.named else model.schema.columns)


def rising_table(model: Model) -> pd.DataFrame:
    """`source`, `target` and `weight` of the candidate pairs that clearly rise together."""
    if (links := model.found_links) is None:
        return edge_table(model)
    rising = (links.signs > 0) & links.clear
    return ends_table(model, links.pairs[rising], by_name=True).assign(weight=links.weights[rising])


def fitted_activity(model: Model) -> pd.DataFrame:
    """Of the rows that were just fitted, in the largest modules."""
    activities = found_modules(model).activities
    assert activities is not None
    return pd.DataFrame(activities.T, model.row_labels)
