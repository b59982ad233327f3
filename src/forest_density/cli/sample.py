"""`forest-density sample`."""

from argparse import Namespace

import numpy as np
import pandas as pd

from forest_density.cli.shared import open_model, write_result
from forest_density.model.forest import warn_outside_range
from forest_density.support.errors import InputError, check_count
from forest_density.tables.cells import parse


def run(arguments: Namespace) -> None:
    check_count("seed", arguments.seed, 0)
    forest, preparation = open_model(arguments)
    given = {}
    for item in arguments.given:
        name, _, text = item.rpartition("=")
        if not name or (value := parse(text, ".")) is None:
            raise InputError(f"--given takes NAME=NUMBER; got {item!r}.")
        given[name] = value
    check_count("The number of rows to draw", arguments.rows, 0)
    rng, row = np.random.default_rng(arguments.seed), None
    depths = np.array([1.0] if preparation.counts is None else preparation.counts.depth_quantiles)
    if given:
        depths, row = np.median(depths, keepdims=True), forest.given_row(given)  # a count means most at one depth
        warn_outside_range(row, None if preparation.limits is None else np.array(preparation.limits)[2:4], forest.names)
        row = preparation.in_model_units(row[None], depths)[0]
    draws = pd.DataFrame(forest.sample(arguments.rows, rng, row), columns=forest.names)
    table = preparation.undo(draws, rng.choice(depths, len(draws)), draws.notna().to_numpy(), drawn=True)
    table[list(given)] = np.tile(list(given.values()), (len(table), 1))
    write_result(table, arguments.out)
