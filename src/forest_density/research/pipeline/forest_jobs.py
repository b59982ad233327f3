"""A forest on each split of a data set: the fits, and the steps of them that can be jobs of their own."""

import shutil
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from forest_density.columns.splits import Split
from forest_density.fitting.fit import fit_training
from forest_density.fitting.plan import default_resamples
from forest_density.graphs.export import write_graph
from forest_density.model.estimator import ForestDensity, fit_in_steps
from forest_density.model.results import write_results
from forest_density.network.edges import edge_table
from forest_density.network.modules import member_table
from forest_density.research.datasets import Dataset
from forest_density.research.job_files import open_records
from forest_density.research.methods.fitted import Fitted
from forest_density.research.methods.forests import as_fitted, fit_trial
from forest_density.research.methods.registry import method_of
from forest_density.research.pipeline.handover import take_over
from forest_density.research.pipeline.stages import (
    NUMERIC_FOLDER,
    obstacle_in,
    on_one_scale,
    write_skipped,
    write_trials,
)
from forest_density.support.errors import InputError
from forest_density.support.logs import recorded_warnings
from forest_density.support.steps import ALL_AT_ONCE, DESCRIBE, STEPS, Done, Shard, Steps
from forest_density.tables.sparse import Table

# The settings that a data set's transformed table has been through.
_ALREADY_APPLIED = ("transform", "variables", "libraries", "top_variable", "bounds", "standardize")


def _is_default(settings: dict[str, Any]) -> bool:
    return settings.get("density", "copula") == "copula"


def _obstacle(data: Dataset, settings: dict[str, Any]) -> str | None:
    return None if _is_default(settings) else obstacle_in(data, f"density={settings['density']!r}")


def _final_fit(data: Dataset, split: Split, settings: dict[str, Any], own: bool) -> tuple[ForestDensity, Table]:
    """In the file's units. The paper's densities go without covariates, unless they are the user's `own` model."""
    if not _is_default(settings) and not own:
        data = replace(
            data,
            beside=data.beside.filter(items=[data.settings.get("groups")]),
            settings=data.settings | {"covariates": None, "below_detection": False},
        )
    return ForestDensity(**settings | data.settings), data.whole_table(split.train)


def _trial(data: Dataset, split: Split, settings: dict[str, Any]) -> tuple[ForestDensity, list[Any]]:
    """On the transformed table, as the other methods are. Only the default model takes counts and shares raw."""
    if not _is_default(settings):
        return ForestDensity(**settings, transform=None), [data.transformed_table(rows)[data.names] for rows in split]
    if data.needs_all_columns:
        same_variables: dict[str, Any] = {"variables": data.names, "top_variable": None}
        return ForestDensity(**settings | data.settings | same_variables), [data.whole_table(rows) for rows in split]
    own = {key: value for key, value in data.settings.items() if key not in _ALREADY_APPLIED}
    return ForestDensity(**settings | own, transform=None), [data.transformed_table(rows) for rows in split]


def _fits(
    data: Dataset, splits: list[Split], settings: dict[str, Any], own: bool
) -> Iterator[Callable[[Steps], object]]:
    """One for each split. The last is the final fit, whose rows the estimator divides as it needs."""
    if not _obstacle(data, settings):
        data = data if _is_default(settings) else data.numeric()
        for model, (train, heldout, _) in (_trial(data, split, settings) for split in splits[:-1]):
            yield partial(fit_trial, model, train, heldout)
        yield partial(fit_in_steps, *_final_fit(data, splits[-1], settings, own), None)


def earlier_steps(inputs: Any) -> list[Steps]:
    """For each fit, what other jobs have done of it. A job's `inputs` have the files of each step under its name."""
    done = {step: [*map(take_over, inputs[step])] for step in STEPS if inputs.get(step)}
    fits = range(len(done[DESCRIBE][0]) if done else 0)
    return [Steps({step: [shard[fit] for shard in shards] for step, shards in done.items()}) for fit in fits]


def run_step(step: str, shard: Shard, name: str, inputs: Any, settings: dict[str, Any]) -> list[Done]:
    """Of each fit of the method with this `name`. Only the first step opens the data set."""
    if step == DESCRIBE:
        data, splits = Dataset.open(inputs.data), open_records(Split, inputs.splits)
        return [Steps(last=step).run(fit) for fit in _fits(data, splits, settings, method_of(name).is_the_model)]
    found = []
    for steps in earlier_steps(inputs):
        training = steps.earlier[DESCRIBE][0].result
        here = training.settings.but(backend=settings["backend"], n_jobs=settings["n_jobs"])
        found.append(
            replace(steps, last=step, shard=shard).run(partial(fit_training, replace(training, settings=here)))
        )
    return found


def write_forest(
    folder: Path,
    name: str,
    data: Dataset,
    splits: list[Split],
    earlier: Sequence[Steps],
    settings: dict[str, Any],
    resamples: int | None,
) -> None:
    """The method's files. The last split is the final fit's. `resamples` None picks a number by size.

    `earlier` is what other jobs have done of each fit, if anything.
    """
    method = method_of(name)
    if reason := _obstacle(data, settings):
        if method.is_the_model:
            raise InputError(reason)
        return write_skipped(folder, data, reason)

    names, loses_categories = data.names, bool(data.categories) and not _is_default(settings)
    data = data.numeric() if loses_categories else data
    final, table = _final_fit(data, splits[-1], settings, method.is_the_model)
    steps = earlier or [ALL_AT_ONCE] * len(splits)
    final.set_params(n_resamples=default_resamples(len(table), len(data.names)) if resamples is None else resamples)
    with recorded_warnings() as given_warnings:
        fit_in_steps(final, table, None, steps[-1])
    if method.is_the_model:  # loading has turned most of what it recognised into settings
        final._set_fitted(
            replace(final._fitted, schema=replace(final._fitted.schema, findings=data.notes.get("found", [])))
        )
        write_results(final, table, folder, given_warnings)
    else:
        write_graph(edge_table(final._fitted), names, folder, member_table(final._fitted))

    def trial(data: Dataset, split: Split, its_steps: Steps = ALL_AT_ONCE) -> tuple[Fitted, Any]:
        model, tables = _trial(data, split, settings)
        # The clock starts as long ago as other jobs have worked on this fit.
        start = time.perf_counter() - sum(done.seconds for shards in its_steps.earlier.values() for done in shards)
        fit = as_fitted(fit_trial(model, tables[0], tables[1], its_steps))._replace(seconds=time.perf_counter() - start)
        fit = fit._replace(edges=pd.Index(data.names).get_indexer(model.feature_names_in_)[fit.edges])
        return (fit, Split(*tables)) if _is_default(settings) else on_one_scale(fit, data, split)

    given_covariates = _is_default(settings) and bool(data.settings.get("covariates"))
    write_trials(folder, data, map(partial(trial, data), splits[:-1], steps), given_covariates, loses_categories)
    shutil.rmtree(folder / NUMERIC_FOLDER, ignore_errors=True)  # the table may have lost its categories since
    if method.is_the_model and data.categories and data.number_names:
        numeric = data.numeric()
        write_trials(
            folder / NUMERIC_FOLDER, numeric, map(partial(trial, numeric), splits[:-1]), given_covariates, True
        )
