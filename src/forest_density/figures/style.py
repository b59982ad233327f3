"""One look for all figures, and saving them."""

import io
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib import font_manager
from matplotlib.figure import Figure

from forest_density.support.files import PathLike, atomic

PAGE_DPI = 130
PNG_OPTIONS: dict[str, Any] = {"pil_kwargs": {"compress_level": 3}}  # packing harder takes longer than drawing


@contextmanager
def styled(font_size: float = 9) -> Iterator[None]:
    settings: Any = {
        "font.size": font_size,
        "axes.titlesize": "medium",
        "axes.spines.top": False,
        "axes.spines.right": False,
        "legend.frameon": False,
        "figure.constrained_layout.use": True,
        "pdf.fonttype": 42,  # text stays text, as journals ask
    }
    with mpl.rc_context(settings):
        yield


def panels(rows: int, columns: int, width: float = 3.4, height: float = 3.0, **options: Any) -> tuple[Figure, Any]:
    """A figure and its axes, always as a 2-D array. Sizes are a panel's, in inches."""
    figure = Figure(figsize=(width * columns, height * rows))
    return figure, figure.subplots(rows, columns, squeeze=False, **options)


def save(figure: Figure, paths: Iterable[PathLike], dpi: float = 200) -> None:
    for path in paths:
        quick = PNG_OPTIONS if Path(path).suffix == ".png" else {}
        undated = {".pdf": {"CreationDate": None}, ".svg": {"Date": None}}.get(Path(path).suffix)
        with atomic(path) as scratch:
            figure.savefig(scratch, dpi=dpi, metadata=undated, **quick)
        figure.set_layout_engine("none")  # the next format keeps the layout that was just solved for


def as_png(figure: Figure) -> bytes:
    """For the page."""
    stream = io.BytesIO()
    figure.savefig(stream, format="png", dpi=PAGE_DPI, **PNG_OPTIONS)
    return stream.getvalue()


@cache
def _font_with(character: str) -> str | None:
    fonts = sorted(font_manager.fontManager.ttflist, key=lambda font: (font.name != "DejaVu Sans", font.name))
    usable = (font for font in fonts if font.style == "normal" and "Last Resort" not in font.name)
    return next(
        (font.name for font in usable if font_manager.get_font(font.fname).get_char_index(ord(character))), None
    )


def verbatim(text: str) -> tuple[str, dict[str, Any]]:
    """Users' text, and the options that draw it as it is: no maths, and a code for a glyph that no font has."""
    fonts = {c: _font_with(c) if c.isprintable() else None for c in set(text) if not " " <= c <= "~"}
    shown = "".join(c if fonts.get(c, True) else f"[U+{ord(c):04X}]" for c in text)
    families = dict.fromkeys(["DejaVu Sans", *sorted(filter(None, fonts.values()))])
    return shown, {"parse_math": False, "fontfamily": list(families)}


def set_title(figure: Figure, text: str) -> None:
    shown, options = verbatim(text)
    figure.suptitle(shown, **options)
