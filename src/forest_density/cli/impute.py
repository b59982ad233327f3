"""`forest-density impute`."""

from argparse import Namespace

import numpy as np
import pandas as pd

from forest_density.cli.shared import open_model, read_input, write_result
from forest_density.tables.sparse import SparseTable, dense_columns


def run(arguments: Namespace) -> None:
    forest, preparation = open_model(arguments)
    original = read_input(arguments)
    table, depths = preparation.apply(original), np.ones(len(original))
    if preparation.counts is not None:
        depths = preparation.counts.depths(original)
    means = pd.DataFrame(forest.impute(table.to_numpy(), arguments.threads), table.index, table.columns)
    returns = preparation.transform == "log_returns"
    filled = preparation.undo(means, depths, table.isna().to_numpy() | returns, drawn=False)
    if not returns:  # what the file gave is copied, not sent there and back
        given = dense_columns(original, preparation.columns if isinstance(original, SparseTable) else None)
        filled = given.where(given.notna(), filled.reindex(columns=given.columns).to_numpy())
    write_result(filled, arguments.out)
