"""Knowing the results of `fit` from a release whose run.json listed no checksums."""

from pathlib import Path

# How each file starts.
_STARTS = {
    "edges.csv": b"source,target,weight",
    "clusters.csv": b"variable,cluster,size",
    "ranked_edges.csv": b"source,target,score",
    "row_scores.csv": b"",  # with the user's own name for the labels
    "graph.graphml": b"<?xml",
    "graph.html": b"<!",
    "graph.png": b"\x89PNG",
    "links.png": b"\x89PNG",
    "graph.pdf": b"%PDF",
    "model.npz": b"PK",
}
COPYING_SECONDS = 600  # the record was written last, but in a copy of the folder it may be this much older


def written_by_a_release(path: Path, record: Path) -> bool:
    if path.name not in _STARTS or path.stat().st_mtime > record.stat().st_mtime + COPYING_SECONDS:
        return False
    with path.open("rb") as stream:
        first = stream.readline(10_000)
    return first.startswith(_STARTS[path.name]) and (path.name != "row_scores.csv" or b"log_density" in first)
