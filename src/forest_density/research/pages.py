"""A list of headings, paragraphs, tables and figures, written as Markdown or as one self-contained HTML page.

All text is plain, and is escaped here. Only `backticks` in our own sentences mark code.
"""

import base64
import html
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote

import pandas as pd

from forest_density.research.words import heading, label

_MARKUP = re.compile(r"[\\`*\[\]|$~!#]|(?<![A-Za-z0-9])_|_(?![A-Za-z0-9])")
_NAMED_COLUMNS = ("method", "data")
_IMAGE_TYPES = {".png": "image/png", ".svg": "image/svg+xml"}
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; max-width: 68rem; margin: 2rem auto; padding: 0 1rem; }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #ddd; } li { margin: .25rem 0; }
.table { overflow-x: auto; margin: 1rem 0; } table { border-collapse: collapse; font-size: .88rem; }
th, td { padding: .25rem .6rem; border-bottom: 1px solid #e4e4e4; text-align: left; vertical-align: top; }
figure { margin: 1.5rem 0; } img { max-width: 100%; max-height: 90vh; } figcaption { color: #555; font-size: .9rem; }
"""


class Heading(NamedTuple):
    text: str
    level: int = 2


class Bullets(NamedTuple):
    items: list[str]


class Link(NamedTuple):
    """`path` starts from the page's folder, here and in a `Picture`."""

    text: str
    path: str


class Picture(NamedTuple):
    path: str
    caption: str


def escape(text: object) -> str:
    plain = html.escape(" ".join(str(text).split()), quote=False)
    return _MARKUP.sub(r"\\\g<0>", plain)


def number(value: Any, error: float = float("nan")) -> str:
    if pd.isna(value):
        return ""
    if not isinstance(value, float):
        return str(value)
    text = f"{value:.2f}".removesuffix(".00") if abs(value) >= 0.1 else f"{value:.2g}"
    return text if pd.isna(error) or not error else f"{text} ± {number(error)}"


def _cells(table: pd.DataFrame) -> list[list[str]]:
    """The headings and then the rows, in words. A column `x_se` is shown as the ± of column `x`."""
    shown = [name for name in table if not name.endswith("_se") and (table[name].notna() & table[name].ne("")).any()]
    rows = [
        [
            label(row[name]) if name in _NAMED_COLUMNS else number(row[name], row.get(f"{name}_se", float("nan")))
            for name in shown
        ]
        for row in table.to_dict("records")
    ]
    return [[heading(name) for name in shown], *rows]


def markdown(table: pd.DataFrame) -> str:
    first, *rows = ([escape(cell) for cell in cells] for cells in _cells(table))
    return "\n".join("| " + " | ".join(cells) + " |" for cells in (first, ["---"] * len(first), *rows))


def _markdown_text(text: str) -> str:
    return re.sub(r"\\`(.+?)\\`", lambda found: "`" + html.unescape(found[1].replace("\\", "")) + "`", escape(text))


def as_markdown(blocks: Iterable[Any]) -> str:
    def written(block: Any) -> str:
        match block:
            case Heading(text, level):
                return f"{'#' * level} {escape(text)}"
            case Bullets(items):
                return "\n".join(f"- {_markdown_text(item)}" for item in items)
            case Link(text, path):
                return f"[{escape(text)}]({quote(path)})"
            case Picture(path, caption):
                return f"![{Path(path).stem}]({quote(path)})\n\n{escape(caption)}"
            case pd.DataFrame():
                return markdown(block)
        return _markdown_text(block)

    return "\n\n".join(map(written, blocks)) + "\n"


def _html_text(text: str) -> str:
    return re.sub(r"`(.+?)`", r"<code>\1</code>", html.escape(text))


def _html_table(table: pd.DataFrame) -> str:
    lines = (
        "".join(f"<{'td' if at else 'th'}>{html.escape(cell)}" for cell in cells)
        for at, cells in enumerate(_cells(table))
    )
    return '<div class="table"><table>' + "".join(f"\n<tr>{line}" for line in lines) + "</table></div>"


def as_html(blocks: Iterable[Any], folder: Path) -> str:
    def written(block: Any) -> str:
        match block:
            case Heading(text, level):
                return f"<h{level}>{html.escape(text)}</h{level}>"
            case Bullets(items):
                return "<ul>" + "".join(f"<li>{_html_text(item)}</li>" for item in items) + "</ul>"
            case Picture(path, caption) if Path(path).suffix in _IMAGE_TYPES:
                content = base64.b64encode((folder / path).read_bytes()).decode()
                image = f'<img alt="{Path(path).stem}" src="data:{_IMAGE_TYPES[Path(path).suffix]};base64,{content}">'
                return f"<figure>{image}<figcaption>{html.escape(caption)}</figcaption></figure>"
            case Picture(path, text) | Link(text, path):
                return f'<p><a href="{quote(path)}">{html.escape(text)}</a></p>'
            case pd.DataFrame():
                return _html_table(block)
        return f"<p>{_html_text(block)}</p>"

    head = '<meta charset="utf-8"><meta name="viewport" content="width=device-width"><title>Results</title>'
    return "\n".join(
        ['<!DOCTYPE html><html lang="en">', head, f"<style>{_STYLE}</style>", *map(written, blocks), "</html>\n"]
    )
