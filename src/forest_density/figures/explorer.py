"""graph.html: the modules and their findings, the network, the forest and the oddest rows. It works offline."""

import base64
import json
from collections.abc import Collection, Mapping, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from forest_density.dependence.significance import USUAL_Q
from forest_density.figures.colours import MODULE_COLOURS
from forest_density.figures.modules import ModuleMap
from forest_density.figures.networks import KIND_COLOURS, ModuleDrawing, link_kinds
from forest_density.graphs.edges import positions_in
from forest_density.graphs.export import index_pairs
from forest_density.support.errors import InputError
from forest_density.support.files import PathLike, write_text

EXTRA_PAIRS_A_NODE, LEAST_EXTRA_PAIRS = 3, 2000  # ranked pairs beyond the forest that the page holds
PIXELS_AN_EDGE = 70
UNUSUAL_ROWS = 50
TABLE_ROWS = 300
TABLE_TITLES = {
    "module_traits": "Modules and traits",
    "enrichment": "Gene sets",
    "preservation": "How well each module is preserved",
    "changed_links": "Links that change",
}
_NUMBERS = ("score", "weight", "gain", "confidence", "q_value", "q_direct")


class Run(NamedTuple):
    """What the page says beside the graph. `explained` is that of `explain`, and `sheet` a PNG of the scatter plots."""

    source: str = ""
    read: str = ""
    warnings: Sequence[str] = ()
    categories: Collection[str] = ()
    explained: pd.DataFrame | None = None
    sheet: bytes = b""
    tables: Mapping[str, pd.DataFrame] = {}  # these two are those of a `Report`
    pictures: Mapping[str, bytes] = {}


def write_explorer(
    modules: ModuleMap, network: pd.DataFrame, forest: pd.DataFrame, ranked: pd.DataFrame, path: PathLike, run: Run
) -> None:
    """The linked variables come first on the page. Its links are the `forest`'s edges, and then the other direct links
    and best `ranked` pairs."""
    ends = ["source", "target"]
    drawing = ModuleDrawing(modules, pd.concat([network[ends], forest[ends]]))
    names = [*drawing.names, *drawing.unlinked]
    arcs, pairs = index_pairs(network, names), index_pairs(ranked, names)
    ranked = ranked.assign(link=positions_in(np.sort(pairs, axis=1), np.sort(arcs, axis=1)))
    extra = ranked[~ranked["in_forest"]]
    is_high = np.arange(len(extra)) < max(EXTRA_PAIRS_A_NODE * len(drawing.names), LEAST_EXTRA_PAIRS)
    forest = forest.merge(ranked.loc[ranked["in_forest"], [*ends, "score", "link"]], how="left").assign(clear=True)
    parts = [part for part in (forest, extra[is_high | (extra["link"] >= 0)]) if len(part)]
    links = pd.concat(parts or [forest], ignore_index=True).reindex(columns=[*ends, "sign", "clear", "link", *_NUMBERS])
    direct = links.index[links["link"] >= 0]
    of_direct = network.iloc[links.loc[direct, "link"].astype(int)]
    content = {
        "source": run.source,
        "read": run.read,
        "warnings": list(run.warnings),
        "names": names,
        "places": np.rint(drawing.positions * [PIXELS_AN_EDGE, -PIXELS_AN_EDGE]).astype(int).tolist(),
        "naming": np.argsort(-np.asarray(drawing.importance), kind="stable").tolist(),
        **_modules(drawing.modules, pd.Index(names).get_indexer(drawing.modules.names)),
        "tables": [_table(name, run.tables[name], drawing.modules) for name in TABLE_TITLES if name in run.tables],
        "pictures": [[title, base64.b64encode(picture).decode()] for title, picture in run.pictures.items()],
        "forestSize": len(forest),
        "usualQ": USUAL_Q,
        "direct": direct.tolist(),
        "directEnds": index_pairs(of_direct, names).tolist(),
        "directKinds": pd.Index(KIND_COLOURS).get_indexer(link_kinds(of_direct, run.categories)).tolist(),
        "directed": of_direct["directed"].tolist(),
        "directConfidence": [*map(_short, of_direct["confidence"])],
        "noise": _where_noise_begins(ranked),
        "ends": index_pairs(links, names).tolist(),
        "kinds": pd.Index(KIND_COLOURS).get_indexer(link_kinds(links, run.categories)).tolist(),
        "kindWords": list(KIND_COLOURS),
        "kindColours": list(KIND_COLOURS.values()),
        "rows": _unusual_rows(run.explained, names),
        "sheet": base64.b64encode(run.sheet).decode(),
    } | {name: [None if value != value else _short(value) for value in links[name].tolist()] for name in _NUMBERS}
    # With no "<" in it, no name can end the script element or start another.
    data = json.dumps(content, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    start, middle, end = Path(__file__).with_name("explorer.html").read_text(encoding="utf-8").split("/* filled in */")
    write_text(start + _library_script() + middle + data + end, path)


def _modules(modules: ModuleMap, on_page: np.ndarray) -> dict[str, Any]:
    """`on_page` has the page's number for each of the map's nodes."""
    every, (pairs, links) = range(len(modules.hubs)), modules.bridges
    return {
        "modules": [on_page[nodes].tolist() for nodes in modules.hubs],
        "moduleTitles": [*map(modules.title, every)],
        "moduleColours": [*map(modules.colour, every)],
        "colouredModules": min(len(every), len(MODULE_COLOURS)),
        "bridges": np.column_stack([pairs, links]).astype(int).tolist(),
        "cores": [[on_page[nodes].tolist(), pairs.tolist()] for nodes, pairs in map(modules.core, every)],
        "memberships": modules.memberships[np.argsort(on_page)].round(2).tolist(),
    }


def _table(name: str, table: pd.DataFrame, modules: ModuleMap) -> dict[str, Any]:
    first = table[:TABLE_ROWS].astype(object)
    if "module" in first:
        first["module"] = first["module"].map(modules.title)
    rows = [
        ["" if pd.isna(cell) else _short(cell) if isinstance(cell, float) else str(cell) for cell in row]
        for row in first.values
    ]
    return {"title": TABLE_TITLES[name], "file": f"{name}.csv", "columns": list(table), "rows": rows}


def _where_noise_begins(ranked: pd.DataFrame) -> dict[str, float] | None:
    """The rank, from 1, and the score of the first pair that could be independent."""
    if not (noisy := ranked["q_value"].to_numpy() > USUAL_Q).any():
        return None
    return {"rank": int(noisy.argmax()) + 1, "score": _short(ranked["score"].iloc[noisy.argmax()])}


def _short(value: float) -> float:
    return float(f"{value:.3g}")


def _unusual_rows(explained: pd.DataFrame | None, names: list[str]) -> list[dict[str, Any]]:
    """They are numbered from 1, as the lines under the header of row_scores.csv."""
    if explained is None:
        return []
    explained = explained.reset_index(drop=True)

    def text(value: Any) -> str:
        return str(value) if not isinstance(value, float) else f"{value:.4g}" if value == value else "undetected"

    return [
        {
            "label": f"row {row.Index + 1}",
            "surprise": _short(row.surprise),
            "node": names.index(row.variable),
            "value": text(row.value),
            "expected": text(row.expected),
        }
        for row in explained.dropna(subset="variable").nlargest(UNUSUAL_ROWS, "surprise").itertuples()
    ]


def _library_script() -> str:
    """vis-network, as pyvis ships it. Importing pyvis itself would start IPython."""
    spec = find_spec("pyvis")
    scripts = sorted(Path(spec.origin).parent.glob("lib/vis-*/vis-network.min.js")) if spec and spec.origin else []
    if not scripts:
        raise InputError("graph.html needs the package pyvis. `pip install pyvis` adds it.")
    return scripts[-1].read_text(encoding="utf-8").partition("//# sourceMappingURL")[0]
