"""graph.html: the forest and the best ranked pairs, on one page that needs no network."""

import json
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd

from forest_density.figures.networks import SIGN_COLOURS, SIGN_WORDS, Drawing
from forest_density.graphs.export import index_pairs
from forest_density.support.errors import InputError
from forest_density.support.files import PathLike, write_text

EXTRA_PAIRS_A_NODE, LEAST_EXTRA_PAIRS = 3, 2000  # ranked pairs beyond the forest that the page holds
PIXELS_AN_EDGE = 70
_NUMBERS = ("score", "weight", "gain", "confidence")


def write_explorer(drawing: Drawing, edges: pd.DataFrame, ranked: pd.DataFrame, path: PathLike) -> None:
    extra = ranked[~ranked["in_forest"]].head(max(EXTRA_PAIRS_A_NODE * len(drawing.names), LEAST_EXTRA_PAIRS))
    forest = edges.merge(ranked.loc[ranked["in_forest"], ["source", "target", "score"]], how="left")
    links = pd.concat([part for part in (forest, extra) if len(part)] or [forest]).reindex(
        columns=["source", "target", "sign", *_NUMBERS]
    )
    content = {
        "names": drawing.names,
        "places": np.rint(drawing.positions * [PIXELS_AN_EDGE, -PIXELS_AN_EDGE]).astype(int).tolist(),
        "forestSize": len(forest),
        "ends": index_pairs(links, drawing.names).tolist(),
        "signs": links["sign"].astype(int).tolist(),
        "colours": SIGN_COLOURS,
        "words": SIGN_WORDS,
    } | {
        name: [None if value != value else float(f"{value:.3g}") for value in links[name].tolist()] for name in _NUMBERS
    }
    # With no "<" in it, no name can end the script element or start another.
    data = json.dumps(content, separators=(",", ":")).replace("<", "\\u003c")
    start, middle, end = Path(__file__).with_name("explorer.html").read_text(encoding="utf-8").split("/* filled in */")
    write_text(start + _library_script() + middle + data + end, path)


def _library_script() -> str:
    """vis-network, as pyvis ships it. Importing pyvis itself would start IPython."""
    spec = find_spec("pyvis")
    scripts = sorted(Path(spec.origin).parent.glob("lib/vis-*/vis-network.min.js")) if spec and spec.origin else []
    if not scripts:
        raise InputError("graph.html needs the package pyvis. `pip install pyvis` adds it.")
    return scripts[-1].read_text(encoding="utf-8").partition("//# sourceMappingURL")[0]
