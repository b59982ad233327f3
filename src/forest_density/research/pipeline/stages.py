"""The files that every method writes for a data set, and their evaluation."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from forest_density.columns.splits import Split, split_rows
from forest_density.columns.summaries import require_complete
from forest_density.graphs.export import edge_table, write_graph
from forest_density.research.datasets import Dataset
from forest_density.research.job_files import read_csv
from forest_density.research.methods.fitted import Fitted, measure
from forest_density.research.methods.method import method_name
from forest_density.research.methods.our_margins import on_our_intervals
from forest_density.research.methods.registry import method_of
from forest_density.research.methods.running import fit_method
from forest_density.research.scores import mean_and_error, stack_tables
from forest_density.support.errors import InputError, warn
from forest_density.support.files import PathLike, write_csv

MEASURES = ("edges", "heldout_loglik", "test_loglik", "precision", "recall", "f1")
NUMERIC = "On the numeric columns alone."
NUMERIC_FOLDER = "numeric"
OURS_ON_NUMBERS = "forest_numeric"  # in scores.csv: the default model on the columns that its peers can take
NO_COVARIATES = "It does not use the covariates."


def write_trials(
    folder: Path,
    data: Dataset,
    trials: Iterable[tuple[Fitted, Split]],
    given_covariates: bool = False,
    without_categories: bool = False,
) -> None:
    """`trials` has a fit and its rows for each seed."""
    scores, curves = [], []
    scored_as = "log density" + " of the numbers" * without_categories + " given covariates" * given_covariates
    notes = {NUMERIC: without_categories, NO_COVARIATES: data.settings.get("covariates") and not given_covariates}
    note = " ".join(note for note, holds in notes.items() if holds)
    for seed, (fit, rows) in enumerate(trials):
        about = {"note": note, "scored_as": scored_as, "seconds": fit.seconds}
        scores.append({"seed": seed} | measure(fit, rows, data.truth) | about)
        curves.append(({"seed": seed}, fit.curve.assign(scored_as=scored_as)))
    if not scores:
        return write_no_trials(folder)
    write_csv(pd.DataFrame(scores), folder / "trials.csv")
    write_csv(stack_tables(curves), folder / "curve.csv")


def write_no_trials(folder: Path, note: str = "Not scored, since seeds is 0.") -> None:
    write_csv(pd.DataFrame([{"seed": 0} | dict.fromkeys(MEASURES[:3], np.nan) | {"note": note}]), folder / "trials.csv")
    write_no_curve(folder)


def write_no_curve(folder: Path) -> None:
    write_csv(pd.DataFrame(columns=["seed", "edges", "heldout_loglik"]), folder / "curve.csv")


def on_one_scale(fit: Fitted, data: Dataset, split: Split) -> tuple[Fitted, Split]:
    """A fit to the data set's `values`, as one that scores rows by their numbers, and as the default model does."""
    fit = on_our_intervals(fit, data.values[split.train], data.values[split.heldout])

    def log_density(rows: np.ndarray) -> np.ndarray:
        return fit.log_density(data.values[rows]) + data.log_slopes[rows]

    shift = data.log_slopes[split.heldout].sum() / max(len(split.heldout), 1)
    return fit._replace(
        log_density=log_density, curve=fit.curve.assign(heldout_loglik=fit.curve["heldout_loglik"] + shift)
    ), split


def write_skipped(folder: Path, data: Dataset, reason: str) -> None:
    """The same files, empty, for a method that cannot take this data set."""
    warn(f"Skipping {folder.name}: {reason}")
    write_no_trials(folder, f"Skipped: {reason}")
    write_graph(edge_table(np.empty((0, 2)), data.names, np.empty(0)), data.names, folder)


def obstacle_in(data: Dataset, method: str) -> str | None:
    """A message about the first missing value, for a method that takes only complete numbers."""
    if not data.number_names:
        return f"{method} cannot take categories, and the table has nothing else."
    try:
        require_complete(data.values, data.number_names, method)
    except InputError as error:
        return str(error)
    return None


def holding_out(data: Dataset, final_rows: Split, heldout_fraction: float) -> Split:
    """The final fit's rows, for a method that needs some of them to select on."""
    inner = split_rows(len(final_rows.train), 0, heldout_fraction, groups=data.row_groups)
    return Split(*(final_rows.train[rows] for rows in inner))


def write_baseline(
    folder: Path,
    name: str,
    data: Dataset,
    splits: list[Split],
    heldout_fraction: float,
    max_variables: int,
    parameters: Mapping[str, Any],
) -> Sequence[np.ndarray]:
    """The files of a method that is not a forest. The last split is the final fit's, whose `path` is returned."""
    method, names, has_categories, data = method_of(name), data.names, bool(data.categories), data.numeric()
    too_wide = f"{len(data.names)} variables are more than baseline_max_variables, {max_variables}."
    if reason := too_wide if len(data.names) > max_variables else method.missing_package or obstacle_in(data, name):
        write_skipped(folder, data, reason)
        return []

    def fit(rows: Split) -> Fitted:
        return fit_method(method_name(name), data.take(rows), 1, **parameters)

    *seeded, final_rows = splits
    write_trials(folder, data, (on_one_scale(fit(split), data, split) for split in seeded), False, has_categories)
    selects = method.final_fit_holds_out and not parameters  # a lasso that is given its penalty does not
    final = fit(holding_out(data, final_rows, heldout_fraction) if selects else final_rows)
    write_graph(edge_table(final.edges, data.names, final.weights), names, folder)
    return final.path


def read_trials(trial_files: Mapping[str, PathLike]) -> dict[str, pd.DataFrame]:
    """By method. Those of the default model on the numeric columns lie in a folder beside its own."""
    files = dict(trial_files)
    if "forest" in files and (numeric := Path(files["forest"]).parent / NUMERIC_FOLDER / "trials.csv").exists():
        files[OURS_ON_NUMBERS] = numeric
    return {method: read_csv(path) for method, path in files.items()}


def on_the_same_columns(scores: pd.DataFrame) -> pd.DataFrame:
    """The rows of scores.csv that can be set against each other: if some peer left the categories out, all that did."""
    numeric = scores["note"].astype(str).str.startswith(NUMERIC)
    return scores[numeric] if numeric.sum() > 1 else scores[scores["method"] != OURS_ON_NUMBERS]


def evaluate(trial_files: Mapping[str, PathLike]) -> pd.DataFrame:
    """A row a method: means over the seeds, their standard errors, and why it was skipped if it was. Its `seconds` are
    the median, since the first fit of a job also loads its code."""
    trials = stack_tables(({"method": method}, table) for method, table in read_trials(trial_files).items())
    groups = trials.assign(seconds=trials.get("seconds", np.nan)).groupby("method", sort=False)
    return mean_and_error(trials, "method", MEASURES).assign(
        seeds=groups["edges"].count().to_numpy(),
        note=groups["note"].max().to_numpy(),
        seconds=groups["seconds"].median().to_numpy(),
    )
