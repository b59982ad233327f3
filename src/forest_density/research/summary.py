"""The summary of a run: its findings, what was skipped and why, the scores, the claims and the figures."""

from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from forest_density.research.catalog import STUDIES
from forest_density.research.job_files import read_csv, read_tables
from forest_density.research.pages import Bullets, Heading, Link, Picture, number
from forest_density.research.pipeline.stages import OURS_ON_NUMBERS, on_the_same_columns, read_trials
from forest_density.research.verdicts import INCONCLUSIVE, NOT_REPRODUCED, NOT_TESTABLE, REPRODUCED
from forest_density.research.words import in_words, label

_DATASET_FIGURES = {
    "methods": "Each method's test log-likelihood, and the time of one fit.",
    "recovery": "True edges found along each method's path. A mark is the graph that it chose; dots join a sweep.",
    "graphs": "The graph of each method, fitted to all the rows.",
    "links": "The forest's strongest edges, and those that correlation sees least of.",
    "curve": "Log-likelihood on the held-out rows against the number of edges, on the first split.",
}


def dataset_finding(name: str, trials: Mapping[str, pd.DataFrame]) -> str:
    """Which method predicts the test rows best, and by how much over the next on the same splits."""
    scores = pd.DataFrame({method: table["test_loglik"] for method, table in trials.items()}).dropna(axis=1, how="all")
    if scores.empty:
        return f"{label(name)}: no rows were kept for testing, so there are no scores."
    best, *others = scores.mean().sort_values(ascending=False, kind="stable").index
    if not others:
        return f"{label(name)}: only {label(best)} has a score: {number(scores[best].mean())} nats a row."
    lead = scores[best] - scores[others[0]]
    by = number(lead.mean(), lead.sem())
    return f"{label(name)}: {label(best)} predicts best, {by} nats a row above the next, {label(others[0])}."


def claim_findings(claims: pd.DataFrame) -> Iterator[Any]:
    counts = claims["verdict"].value_counts()
    held, failed, unsure, untested = (
        counts.get(kind, 0) for kind in (REPRODUCED, NOT_REPRODUCED, INCONCLUSIVE, NOT_TESTABLE)
    )
    yield (
        f"This run bears on {len(claims)} of the paper's statements. Of those claims, {held} hold and {failed} do not. "
        f"Another {unsure} are inconclusive, and {untested} could not be tested."
        + (" These do not hold:" if failed else "")
    )
    if failed:
        yield Bullets([in_words(text) for text in claims.loc[claims["verdict"] == NOT_REPRODUCED, "paper"]])


def _findings(root: Path, scores: Mapping[str, pd.DataFrame], studies: list[str]) -> Iterator[Any]:
    found = []
    for name, table in scores.items():
        methods = table.loc[table["method"] != OURS_ON_NUMBERS, "method"]
        trials = read_trials({method: root / "datasets" / name / method / "trials.csv" for method in methods})
        found.append(dataset_finding(name, {method: trials[method] for method in on_the_same_columns(table)["method"]}))
    for name in studies:
        if STUDIES[name].has("summary") and hasattr(module := STUDIES[name].module("summary"), "findings"):
            found += module.findings(read_tables(root / "studies" / name / "tables"))
    yield Bullets(found or ["No data set was fitted."])
    if len(claims := read_csv(root / "claims.csv")):
        yield from claim_findings(claims)


def summarise(
    root: Path,
    datasets: list[str],
    studies: list[str],
    skipped: Mapping[str, str],
    credits: list[str],
    image: str,
    with_truth: Collection[str],
) -> Iterator[Any]:
    """The blocks of the page; see `pages.py`."""
    scores = {name: read_csv(root / "datasets" / name / "scores.csv") for name in datasets}
    yield from (Heading("Results", 1), Heading("Findings"), *_findings(root, scores, studies))
    yield (
        "A log-likelihood says how well a model predicts rows, in nats a row: higher is better, and 1 nat is a "
        "factor of 2.7 in probability. Test rows were not used in fitting. ± is a standard error. "
        "`run.json` records the settings."
    )
    if skipped:
        yield from (Heading("Skipped"), Bullets([f"{name}: {reason}" for name, reason in skipped.items()]))
    for name, table in scores.items():
        yield from (Heading(f"Data set: {label(name)}"), table)
        yield Link("Open the interactive graph", f"datasets/{name}/forest/graph.html")
        for figure, text in _DATASET_FIGURES.items():
            is_drawn = (root / (path := f"datasets/{name}/figures/{figure}.{image}")).exists()
            if is_drawn and (figure != "recovery" or name in with_truth):
                yield Picture(path, text)
    if len(claims := read_csv(root / "claims.csv").drop(columns="claim")):
        yield from (Heading("The paper's claims"), "Here ± is the half-width of a 95% interval over n seeds.")
        yield claims.assign(paper=claims["paper"].map(in_words), measured=claims["measured"].map(in_words))
    for name in studies:
        yield Heading(STUDIES[name].title)
        if STUDIES[name].has("summary"):
            yield from STUDIES[name].module("summary").section(read_tables(root / "studies" / name / "tables"))
        yield from (
            Picture(f"studies/{name}/figures/{figure}.{image}", text) for figure, text in STUDIES[name].figures.items()
        )
    if credits:
        yield from (Heading("Data credits"), Bullets(credits))
