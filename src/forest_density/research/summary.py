"""summary.md: what ran, what did not and why, the scores, the claims and the figures."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any
from urllib.parse import quote

import pandas as pd

from forest_density.research.catalog import STUDIES
from forest_density.support.files import read_csv, read_tables

_MARKUP = re.compile(r"[\\`*\[\]|$~!#]|(?<![A-Za-z0-9])_|_(?![A-Za-z0-9])")


def escape(text: object) -> str:
    plain = " ".join(str(text).split()).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return _MARKUP.sub(r"\\\g<0>", plain)


def _cell(value: Any, error: float = float("nan")) -> str:
    if pd.isna(value):
        return ""
    if not isinstance(value, float):
        return escape(value)
    text = f"{value:.2f}".removesuffix(".00") if abs(value) >= 0.1 else f"{value:.2g}"
    return text if pd.isna(error) or not error else f"{text} ± {_cell(error)}"


def markdown(table: pd.DataFrame) -> str:
    """A column `x_se` is shown as the ± of column `x`."""
    shown = [name for name in table if not name.endswith("_se") and (table[name].notna() & table[name].ne("")).any()]
    rows = [
        [_cell(row[name], row.get(f"{name}_se", float("nan"))) for name in shown] for row in table.to_dict("records")
    ]
    return "\n".join("| " + " | ".join(cells) + " |" for cells in (shown, ["---"] * len(shown), *rows))


def _study_tables(name: str, folder: Path) -> Iterator[str]:
    if STUDIES[name].has("summary"):
        for part in STUDIES[name].module("summary").section(read_tables(folder)):
            yield part if isinstance(part, str) else markdown(part)


def summarise(
    root: Path, datasets: list[str], studies: list[str], skipped: Mapping[str, str], credits: list[str], image: str
) -> str:
    parts = [
        "# Results",
        f"Data sets: {escape(', '.join(datasets)) or 'none'}. Studies: {', '.join(studies) or 'none'}.",
    ]
    parts.append("Log-likelihoods are in nats a row, and ± is a standard error. `run.json` records the settings.")
    if skipped:
        parts += ["## Skipped", "\n".join(f"- **{escape(name)}**: {reason}" for name, reason in skipped.items())]
    for name in datasets:
        parts += [f"## Data set {escape(name)}", markdown(read_csv(root / "datasets" / name / "scores.csv"))]
        parts += [f"![{figure}](datasets/{quote(name)}/figures/{figure}.{image})" for figure in ("curve", "graphs")]
    if studies:
        claims = markdown(read_csv(root / "claims.csv"))
        parts += ["## The paper's claims", "Here ± is the half-width of a 95% interval over n seeds.", claims]
    for name in studies:
        parts += [f"## {STUDIES[name].title}", *_study_tables(name, root / "studies" / name / "tables")]
        for figure, caption in STUDIES[name].figures.items():
            parts += [f"![{figure}](studies/{name}/figures/{figure}.{image})", caption]
    if credits:
        parts += ["## Data credits", "\n".join(f"- {escape(credit)}" for credit in credits)]
    return "\n\n".join(parts) + "\n"
