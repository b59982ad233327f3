"""Which gene sets a module has more of than chance would give it, by the hypergeometric test."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, stats

from forest_density.dependence.significance import USUAL_Q, q_values
from forest_density.fitting.model import Model
from forest_density.graphs.modules import NO_MODULE
from forest_density.network.modules import member_table
from forest_density.support.errors import InputError, listing, warn
from forest_density.tables.cells import clean_name
from forest_density.tables.formats.text import read_list

# Of the genes in the model or of those in the sets, whichever are fewer. Mouse and human share about 1% of their names.
FEW_MATCHES = 0.1

GeneSets = dict[str, list[str]]


def as_gene_sets(gene_sets: Any) -> GeneSets:
    """From a mapping of terms to genes, or from the path of a GMT file."""
    if isinstance(gene_sets, str | os.PathLike):
        return _read_gmt(Path(gene_sets))
    if not isinstance(gene_sets, Mapping) or not gene_sets:
        raise InputError("gene_sets must be the path of a GMT file, or a dict of terms with their genes.")
    if odd := [term for term, genes in gene_sets.items() if isinstance(genes, str) or not isinstance(genes, Iterable)]:
        raise InputError(f"In gene_sets, {odd[0]!r} must have a list of genes.")
    return {str(term): [*map(str, genes)] for term, genes in gene_sets.items()}


def _read_gmt(path: Path) -> GeneSets:
    if not path.is_file():
        raise InputError(f"gene_sets names the file {path}, which does not exist. Download it, and give its path.")
    try:
        lines = read_list(path, "\t")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    found: GeneSets = {}
    for term, _, *genes in (line for line in lines if len(line) > 2):
        found.setdefault(clean_name(term), []).extend(filter(None, map(clean_name, genes)))
    if not found:
        raise InputError(
            f"{path} is no GMT file. Each line needs a term, a description and then its genes, with tabs between them."
        )
    return found


def enrich_modules(model: Model, gene_sets: GeneSets) -> pd.DataFrame:
    """The background is all the model's numbers."""
    genes = model.schema.numbers.names
    return enrich(genes, member_table(model)["module"][genes].to_numpy(), gene_sets)


def enrich(genes: Sequence[str], modules: np.ndarray, gene_sets: GeneSets) -> pd.DataFrame:
    """The `genes` are the background, each in one of the `modules`. A row for each module and term that share a gene,
    the surest first. The q-values count every module with every term that has one of the genes."""
    holds = _memberships(genes, gene_sets)
    in_module = np.flatnonzero(modules != NO_MODULE)
    members = sparse.csr_array(
        (np.ones(len(in_module)), (modules[in_module], in_module)), (modules.max(initial=NO_MODULE) + 1, len(genes))
    )
    overlaps, set_sizes, module_sizes = (members @ holds).tocoo(), holds.sum(axis=0), members.sum(axis=1)
    sizes = np.column_stack([overlaps.data, set_sizes[overlaps.col], module_sizes[overlaps.row]]).astype(int)
    distinct, which = np.unique(sizes, axis=0, return_inverse=True)
    p_values = stats.hypergeom.sf(distinct[:, 0] - 1, len(genes), distinct[:, 1], distinct[:, 2])[which.ravel()]
    evidence = -np.log(np.maximum(p_values, np.finfo(float).tiny))
    table = pd.DataFrame(
        {
            "module": overlaps.row.astype(int),
            "term": np.array(list(gene_sets), dtype=object)[overlaps.col],
            "overlap": sizes[:, 0],
            "q_value": q_values(evidence, len(module_sizes) * int((set_sizes > 0).sum())),
            "p_value": p_values,
            "term_size": sizes[:, 1],
        }
    )
    return table.sort_values(["p_value", "module", "term"], ignore_index=True)


def best_terms(enrichment: pd.DataFrame) -> pd.Series:
    """By module, for those that have one beyond chance."""
    return enrichment[enrichment["q_value"] <= USUAL_Q].groupby("module")["term"].first()


def _memberships(genes: Sequence[str], gene_sets: GeneSets) -> Any:
    """Sparse (genes, terms), of ones."""
    listed = pd.Series(gene_sets.values(), dtype=object).explode().dropna().astype(str)
    ours = pd.Series(genes, dtype=str)
    few, exact = FEW_MATCHES * min(len(ours), listed.nunique()), ours.isin(listed).sum()
    if exact <= few:
        both = f"The model has {listing(map(repr, ours), 3)}, and the sets {listing(map(repr, listed.unique()), 3)}."
        ours, listed = ours.str.upper(), listed.str.upper()
        way_out = "Use sets for the same organism, and with the same kind of identifier."
        if (loose := ours.isin(listed).sum()) > max(few, exact):
            way_out = f"Ignoring case, {loose:,} do, and those were used. That only roughly maps mouse to human genes."
        warn(f"Few names match: only {exact:,} of the {len(ours):,} modelled genes are in the sets. {both} {way_out}")
    pairs = pd.merge(
        ours.rename("name").rename_axis("gene").reset_index(), listed.rename("name").rename_axis("term").reset_index()
    )
    pairs = pairs[["gene", "term"]].drop_duplicates().to_numpy(int)
    return sparse.csr_array((np.ones(len(pairs)), tuple(pairs.T)), (len(genes), len(gene_sets)))
