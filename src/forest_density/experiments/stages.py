"""The files that every method writes for a data set, and their evaluation."""

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from forest_density.data.datasets import Dataset
from forest_density.data.splits import Split, split_rows
from forest_density.experiments.fitted import Fitted, mean_and_error, measure, stack_tables
from forest_density.graphs.export import edge_table, write_graph
from forest_density.support.errors import InputError, warn
from forest_density.support.files import PathLike, read_csv, write_csv
from forest_density.support.tables import require_complete

MEASURES = ("edges", "heldout_loglik", "test_loglik", "precision", "recall", "f1")


def write_method(folder: PathLike, data: Dataset, trials: Iterable[tuple[Fitted, Split]], edges: pd.DataFrame) -> None:
    """`trials` has a fit and its rows for each seed; `edges` are those of the final fit."""
    scores, curves = [], []
    for seed, (fit, rows) in enumerate(trials):
        scores.append({"seed": seed} | measure(fit, rows, data.truth) | {"note": ""})
        curves.append(({"seed": seed}, fit.curve))
    write_csv(pd.DataFrame(scores), Path(folder, "trials.csv"))
    write_csv(stack_tables(curves), Path(folder, "curve.csv"))
    write_graph(edges, data.names, folder)


def write_skipped(folder: PathLike, data: Dataset, reason: str) -> None:
    """The same files, empty, for a comparison method that cannot take this data set."""
    warn(f"Skipping {Path(folder).name}: {reason}")
    empty = dict.fromkeys(MEASURES[:3], np.nan)
    write_csv(pd.DataFrame([{"seed": 0} | empty | {"note": f"Skipped: {reason}"}]), Path(folder, "trials.csv"))
    write_csv(pd.DataFrame(columns=["seed", "edges", "heldout_loglik"]), Path(folder, "curve.csv"))
    write_graph(edge_table(np.empty((0, 2)), data.names, np.empty(0)), data.names, folder)


def write_baseline(
    folder: Path, data: Dataset, splits: list[Split], fit: Callable[[Split], Fitted], heldout_fraction: float, most: int
) -> None:
    """The last split is the final fit's. `most` is the number of variables above which the method is skipped."""
    if len(data.names) > most:
        return write_skipped(folder, data, f"{len(data.names)} variables are more than baseline_max_variables, {most}.")
    try:
        require_complete(data.values, data.names, folder.name)
    except InputError as error:
        return write_skipped(folder, data, str(error))
    used = splits[-1].train
    final = fit(data.take(Split(*(used[rows] for rows in split_rows(len(used), 0, heldout_fraction)))))
    trials = ((fit(rows), rows) for rows in map(data.take, splits[:-1]))
    write_method(folder, data, trials, edge_table(final.edges, data.names, final.weights))


def evaluate(trial_files: Mapping[str, PathLike]) -> pd.DataFrame:
    """A row a method: means over the seeds, their standard errors, and why it was skipped if it was."""
    trials = stack_tables(({"method": method}, read_csv(path)) for method, path in trial_files.items())
    groups = trials.groupby("method", sort=False)
    scores = mean_and_error(trials, "method", MEASURES)
    return scores.assign(seeds=groups["edges"].count().to_numpy(), note=groups["note"].first().to_numpy())
