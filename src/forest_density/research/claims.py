"""The table of the paper's claims, gathered from the studies."""

from collections.abc import Collection, Mapping

import pandas as pd

from forest_density.research.catalog import STUDIES
from forest_density.research.scores import Tables
from forest_density.research.verdicts import NOT_TESTABLE, Claim, Finding

_GPU_CLAIM = "gpu_speed_up", "GPUs made the HapMap run 40 times faster.", "needs the authors' code and hardware"


def claims_of(study: str) -> dict[str, Claim]:
    if STUDIES[study].stands_in_for or not STUDIES[study].has("claims"):
        return {}
    return {name: item for name, item in vars(STUDIES[study].module("claims")).items() if isinstance(item, Claim)}


def judge(results: Mapping[str, Tables], asked: Collection[str] | None = None) -> pd.DataFrame:
    """A row for each claim of the studies that were `asked` for, or of those that they stand in for. `results` holds
    the tables of each that ran."""
    asked = results if asked is None else asked
    studies = [study for study in STUDIES if any(study in (name, STUDIES[name].stands_in_for) for name in asked)]
    rows = [
        (name, claim.paper, *_finding(claim, study, results))
        for study in studies
        for name, claim in claims_of(study).items()
    ]
    rows += [(*_GPU_CLAIM, NOT_TESTABLE)] * ("hapmap_original" in studies)
    return pd.DataFrame(rows, columns=["claim", "paper", "measured", "verdict"])


def _finding(claim: Claim, study: str, results: Mapping[str, Tables]) -> Finding:
    """A stand-in is measured and shown, but cannot decide a claim about the paper's own data."""
    if study in results:
        return claim.check(results[study])
    stand_ins = {
        STUDIES[other].title: claim.check(results[other]) for other in results if STUDIES[other].stands_in_for == study
    }
    shown = "; ".join(f"{title}, {found.measured} [{found.verdict} there]" for title, found in stand_ins.items())
    return Finding(shown or f"the study {study} did not run", NOT_TESTABLE)
