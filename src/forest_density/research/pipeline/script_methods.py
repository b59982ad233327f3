"""The two sides of a user's script: the tables that it reads, and the checking and scoring of what it writes."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from forest_density.columns.splits import Split
from forest_density.graphs.export import edge_table, index_pairs, write_graph
from forest_density.research.datasets import Dataset
from forest_density.research.job_files import read_csv
from forest_density.research.methods.our_margins import stretches_of
from forest_density.research.pipeline.stages import NO_COVARIATES, holding_out, write_no_curve, write_no_trials
from forest_density.research.recovery import recovery
from forest_density.support.errors import InputError, listing
from forest_density.support.files import write_csv

EDGE_COLUMNS = ["source", "target", "weight"]
AT_THE_VALUES = "Its density is taken at tied values, and not averaged over what they stand for."


class Written(NamedTuple):
    """The files of one run of a script. `timing` is Snakemake's benchmark of it."""

    edges: str
    scores: str
    timing: str


def write_splits(data: Dataset, splits: list[Split], heldout_fraction: float, paths: Sequence[Sequence[str]]) -> None:
    """`paths` has those of each split's training, held-out and test rows. A split with no test rows, as the final one
    is, gets its held-out rows again: few scripts would take an empty table."""
    for split, files in zip([*splits[:-1], holding_out(data, splits[-1], heldout_fraction)], paths, strict=True):
        for rows, path in zip((*split[:2], split.test if len(split.test) else split.heldout), files, strict=True):
            write_csv(data.transformed_table(rows)[data.names], path)


def write_script_method(folder: Path, script: str, data: Dataset, splits: list[Split], runs: list[Written]) -> None:
    """The files that every method has. The last split, and the last of the `runs`, is the final fit's."""
    trials, notes = [], [NO_COVARIATES] if data.settings.get("covariates") else []
    for seed, (split, run) in enumerate(zip(splits[:-1], runs, strict=False)):
        pairs, _ = _read_edges(run.edges, script, data.names)
        trial = {"seed": seed, "edges": len(pairs), "heldout_loglik": np.nan, "test_loglik": np.nan}
        if len(split.test) and (logs := _read_scores(run.scores, script, len(split.test))) is not None:
            if data.number_names:
                stretches = stretches_of(data.values[split.train], data.values[split.test])
                logs = logs + stretches.log_offsets + data.log_slopes[split.test]
                notes += [AT_THE_VALUES] * bool(stretches.wide.any())
            trial["test_loglik"] = logs.mean()
        trial |= {} if data.truth is None else recovery(pairs, data.truth)
        seconds = pd.read_csv(run.timing, sep="\t")["s"].mean()
        trials.append(trial | {"note": " ".join(dict.fromkeys(notes)), "scored_as": "log density", "seconds": seconds})
    pairs, weights = _read_edges(runs[-1].edges, script, data.names)
    if trials:
        write_csv(pd.DataFrame(trials), folder / "trials.csv")
        write_no_curve(folder)
    else:
        write_no_trials(folder)
    write_graph(edge_table(pairs, data.names, weights), data.names, folder)


def _read(path: str, script: str, columns: list[str]) -> pd.DataFrame | None:
    """None if the script wrote nothing there. The last of the `columns` is of numbers."""
    if not Path(path).stat().st_size:
        return None
    try:
        table = read_csv(path)
    except ValueError as error:
        raise InputError(f"The script {script} wrote {path}, which is no CSV file in UTF-8: {error}") from None
    if not set(columns) <= set(table):
        raise InputError(
            f"The script {script} must write the columns {', '.join(columns)} to {path}, with commas between them. "
            f"It wrote {listing(map(repr, table))}."
        )
    numbers = pd.to_numeric(table[columns[-1]], errors="coerce").astype(float)
    if (bad := ~(numbers < np.inf).to_numpy()).any():
        raise InputError(
            f"The script {script} wrote no number as the {columns[-1]} in row {bad.argmax() + 1} of {path}."
        )
    return table.assign(**{columns[-1]: numbers})


def _read_edges(path: str, script: str, names: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """Heaviest first. A pair that is listed both ways counts once."""
    if (table := _read(path, script, EDGE_COLUMNS)) is None:
        raise InputError(
            f"The script {script} did not write output.edges, {path}. A method without a graph writes only the "
            f"header, {','.join(EDGE_COLUMNS)}."
        )
    if unknown := sorted({*table["source"], *table["target"]} - set(names)):
        raise InputError(
            f"The script {script} wrote edges of {listing(map(repr, unknown))} to {path}, but the variables are "
            f"{listing(map(repr, names))}. In R, read the tables with check.names = FALSE."
        )
    table = table.sort_values("weight", key=abs, ascending=False, kind="stable")
    pairs = np.sort(index_pairs(table, names), axis=1)
    if (loops := pairs[:, 0] == pairs[:, 1]).any():
        raise InputError(f"The script {script} links {names[pairs[loops.argmax(), 0]]!r} to itself, in {path}.")
    first = ~pd.DataFrame(pairs).duplicated().to_numpy()
    return pairs[first], table["weight"].to_numpy()[first]


def _read_scores(path: str, script: str, rows: int) -> np.ndarray | None:
    """None for a method without a density."""
    if (table := _read(path, script, ["log_density"])) is None:
        return None
    if len(table) != rows:
        raise InputError(
            f"The script {script} wrote {len(table):,} rows to {path}, but input.test has {rows:,}. "
            "Write one log_density for each, in their order."
        )
    return table["log_density"].to_numpy()
