"""A table that is ready to be fitted: described, planned and checked."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from forest_density.columns.copies import warn_about_constants, warn_about_copies
from forest_density.columns.describe import describe
from forest_density.columns.inputs import Input
from forest_density.columns.knowledge import Knowledge, listed_groups
from forest_density.columns.row_rules import Skipped
from forest_density.columns.schema import Rows, Schema
from forest_density.columns.splits import Split, split_rows
from forest_density.columns.summaries import varies
from forest_density.fitting.plan import Plan, Size
from forest_density.margins.covariates.conditions import Conditions
from forest_density.margins.covariates.design import CovariateRounding, Design
from forest_density.paper.backends import choose_backend
from forest_density.support.errors import InputError, listing, warn
from forest_density.support.limits import require_memory
from forest_density.support.memory import fit_bytes
from forest_density.support.settings import KNOWLEDGE, Settings
from forest_density.tables.sparse import Table, dense

PROBED_GENES = 128  # a plate moves many genes, so some of these show it


@dataclass(frozen=True)
class Training:
    """`rows`, `given`, `row_order`, `groups` and `serial` are those of `Described`. Selection may need rows that are
    held out: those that the caller gave as `heldout`, or else those of a `split`."""

    settings: Settings
    schema: Schema
    plan: Plan
    design: Design
    rows: Rows
    given: Table
    conditions: Conditions
    row_order: np.ndarray
    groups: np.ndarray | None
    heldout: Rows | None
    split: Split | None
    serial: bool
    knowledge: Knowledge

    @classmethod
    def of(cls, given: Input, given_heldout: Input | None, settings: Settings) -> "Training":
        choose_backend(settings.backend)  # one that cannot run is refused before the work
        schema, rows, numbers, row_order, groups, serial = describe(given, settings)
        lists = {
            name: [*map(given.names_of, listed_groups(name, getattr(settings, name), given.columns))]
            for name in KNOWLEDGE
        }
        sources = len(schema.variables) if schema.regulators is None else schema.regulators
        knowledge = Knowledge.of(lists, given.columns, schema.variables, sources)
        heldout = None if given_heldout is None else schema.encode(given_heldout)
        if heldout is not None and not len(heldout.beside):
            raise InputError("X_heldout has no rows. Leave it out, or give it some.")
        (n, d), counts = rows.values.shape, sparse.issparse(rows.values)
        split = None if heldout is not None else split_for(settings, n, groups, settings.random_state)
        size = Size(
            rows=n,
            train_rows=n if split is None else len(split.train),
            variables=d,
            sources=sources,
            counts=schema.numbers.keeps_counts,
            depth_error=schema.numbers.depth_error,
        )
        plan, depths = Plan.of(size, settings), schema.numbers.depth_covariates(rows.depths)
        in_order = np.argsort(row_order)  # so that a message names the caller's row
        design = Design.fit(
            rows.beside[schema.covariates].iloc[in_order].set_axis(given.table.index[-n:]),
            None if depths is None else depths[in_order],
            depth_step=plan.depth_step,
            rounding=_rounding(plan, rows.values, depths, in_order) if schema.covariates else None,
        )
        conditions = design.conditions(rows.beside, depths)
        plan = Plan.of(size._replace(strata=conditions.size), settings)  # which its own rounding has set
        needed = fit_bytes(n, d, settings.density, rows.values.nnz if counts else None, conditions.size)
        require_memory(needed, f"Fitting {n:,} rows of {d:,} variables", "Keep fewer variables.")
        return cls(
            settings=settings,
            schema=schema,
            plan=plan,
            design=design,
            rows=rows,
            given=numbers,
            conditions=conditions,
            row_order=row_order,
            groups=groups,
            heldout=heldout,
            split=split,
            serial=serial,
            knowledge=knowledge,
        )


def _rounding(plan: Plan, values: Any, depths: np.ndarray | None, in_order: np.ndarray) -> CovariateRounding | None:
    """Only counts gain by it. The probes are the best measured genes, as roots of their rates."""
    if plan.covariate_values is None or depths is None or not sparse.issparse(values):
        return None
    best = np.argsort(-np.diff(values.indptr), kind="stable")[:PROBED_GENES]
    probes = np.sqrt(np.nan_to_num(dense(values[:, best])) / depths.mean(axis=1, keepdims=True))
    return CovariateRounding(plan.covariate_values, probes[in_order])


def split_for(settings: Settings, rows: int, groups: np.ndarray | None, seed: int) -> Split | None:
    """The default model's own selection is the only one that holds out no rows."""
    if settings.takes_intervals and settings.rule == "prune":
        return None
    return split_rows(rows, seed, settings.heldout_fraction, groups=groups)


def warn_about_columns(schema: Schema, values: np.ndarray) -> None:
    """`values` (rows, variables) are those that MI is estimated from."""
    labels, idle = np.array([*map(repr, schema.variables)]), np.array([*map(repr, schema.constants.names)], dtype=str)
    if len(empty := idle[schema.constants.rows == 0]):
        warn(f"No value at all, so left as isolated nodes: {listing(empty)}.")
    if skipped := [rule.words() for rule in schema.rules if isinstance(rule, Skipped)]:
        warn(f"An answer decides some gaps: {listing(skipped)}. Those stay blank in imputed and drawn rows.")
    # Counts that are constant are set aside, unless all are; so the first tells whether to look further.
    all_vary = sparse.issparse(values) and varies(dense(values[:, :1]))[0]
    warn_about_constants([*idle[schema.constants.rows > 0], *([] if all_vary else labels[~varies(dense(values))])])
    if not sparse.issparse(values):  # two rare genes are alike by chance
        warn_about_copies(values, labels.tolist())
