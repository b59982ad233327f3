"""`forest-density sample`."""

from argparse import Namespace

import numpy as np
import pandas as pd

from forest_density.cli.shared import open_model, write_result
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
    row = None
    if given:
        row = preparation.in_model_units(pd.DataFrame([forest.given_row(given)], columns=forest.names)).to_numpy()[0]
    draws = forest.sample(arguments.rows, np.random.default_rng(arguments.seed), row)
    table = preparation.undo(pd.DataFrame(draws, columns=forest.names))
    table[list(given)] = np.tile(list(given.values()), (len(table), 1))
    write_result(table, arguments.out)
