"""The tables and pictures of a model's modules, for the command and the workflow."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import pandas as pd
from matplotlib.figure import Figure

from forest_density.columns.inputs import as_input
from forest_density.figures.findings import activity_figure, changes_figure, embedding_figure, traits_figure
from forest_density.figures.modules import ModuleMap, module_figure
from forest_density.figures.style import as_png, save
from forest_density.fitting.model import Model
from forest_density.model.answers import Answers, answer
from forest_density.model.questions import Questions
from forest_density.network.modules import member_table, rising_table
from forest_density.network.traits import is_number
from forest_density.tables.sparse import Table

# Each picture, with what the page calls it. The first is always drawn, and the others if there is something to show.
PICTURES = {
    "module": "One module",
    "module_traits": "Modules against traits",
    "activity": "Activity by condition",
    "embedding": "Activity on the embedding",
    "changed_links": "The most changed pairs",
}


class Report(NamedTuple):
    """For the page. The `pictures` are PNG files, by their titles."""

    modules: ModuleMap
    tables: dict[str, pd.DataFrame]
    pictures: dict[str, bytes]


def picture_names(questions: Questions, has_embedding: bool) -> list[str]:
    """Those that may be drawn."""
    has_traits, compares = questions.traits is not None, questions.by is not None
    wanted = [True, has_traits, has_traits or compares, has_embedding, compares]
    return [name for name, is_wanted in zip(PICTURES, wanted, strict=True) if is_wanted]


def write_report(
    model: Model,
    table: Table,
    questions: Questions,
    folder: Path,
    *,
    activity: pd.DataFrame,
    embedding: pd.DataFrame | None,
    formats: Sequence[str],
    dpi: float,
    n_jobs: int | None,
) -> Report:
    """`table` is what the model was fitted to, and `activity` that of its rows in the largest modules."""
    answers = answer(model, as_input(table), questions, n_jobs)
    answers.write(folder)
    modules = ModuleMap(member_table(model), rising_table(model), answers.tables["modules"]["name"])
    activity, pictures = activity if answers.activity is None else answers.activity, {}
    for name, figure in _figures(model, table, modules, questions, answers, activity, embedding):
        save(figure, [folder / f"{name}.{form}" for form in formats], dpi)
        if name != "module":  # the page draws every module itself
            pictures[PICTURES[name]] = as_png(figure)
    return Report(modules, answers.tables, pictures)


def _figures(
    model: Model,
    table: Table,
    modules: ModuleMap,
    questions: Questions,
    answers: Answers,
    activity: pd.DataFrame,
    embedding: pd.DataFrame | None,
) -> Iterator[tuple[str, Figure]]:
    related, first = answers.tables.get("module_traits"), len(table) - len(activity)  # returns start at the second row
    yield "module", module_figure(modules, related["module"].iloc[0] if related is not None and len(related) else 0)
    if questions.by is not None:
        yield "changed_links", changes_figure(model, table, questions.by, answers.tables["changed_links"])
    if not modules.hubs:
        return
    if answers.contrasts is not None:
        yield "module_traits", traits_figure(modules, answers.contrasts)
    conditions = {} if questions.by is None else {questions.by.name: questions.by}
    conditions |= {} if questions.traits is None else dict(questions.traits.items())
    conditions = {name: each.array for name, each in conditions.items() if _is_condition(each, model)}
    if conditions:
        groups = None if answers.groups is None else answers.groups[first:]
        yield "activity", activity_figure(modules, activity, pd.DataFrame(conditions)[first:], groups)
    if embedding is not None:
        yield "embedding", embedding_figure(modules, activity, embedding[first:])


def _is_condition(column: pd.Series, model: Model) -> bool:
    """It has levels, in most rows. Those of a covariate all have the same activity."""
    has_levels = column.nunique() == 2 or not is_number(column)
    return has_levels and column.notna().mean() > 0.5 and column.name not in model.schema.covariates
