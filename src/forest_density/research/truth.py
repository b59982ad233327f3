"""Reading a list of true edges."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from forest_density.model.reading import read_table
from forest_density.support.errors import InputError, listing
from forest_density.support.files import unguard_text

_TETRAD_EDGE = re.compile(r"^\d+\. (\S+) [-<o]-[->o] (\S+)", re.MULTILINE)
_END_COLUMNS = (["source", "target"], ["Gene1", "Gene2"])  # ours, and BEELINE's


def read_truth(path: str, names: list[str]) -> np.ndarray:
    """Columns (k, 2) from source to target: from a CSV, a graph of Tetrad's, or an R matrix of positions from 1."""
    if Path(path).suffix.lower() in (".rda", ".rdata", ".rds"):
        ends = read_table(path).to_numpy(int)[:, :2] - 1
        if not np.isin(ends, np.arange(len(names))).all():
            raise InputError(f"{path} must hold positions from 1 to {len(names)} in its first two columns.")
        return ends
    try:
        if found := _TETRAD_EDGE.findall(Path(path).read_text(encoding="utf-8")):
            table = pd.DataFrame(found)
        else:
            table = pd.read_csv(path, dtype=str, keep_default_na=False).map(unguard_text)
            table = table[next(columns for columns in _END_COLUMNS if set(columns) <= set(table))]
    except (StopIteration, ValueError, OSError):
        raise InputError(f"{path} must be a CSV file with the columns source and target.") from None
    if unknown := set(table.to_numpy().ravel()) - set(names):
        raise InputError(f"{path} names {listing(map(repr, sorted(unknown)))}, which the table does not have.")
    return pd.Index(names).get_indexer(table.to_numpy().ravel()).reshape(-1, 2)
