"""Edge confidence: how often an edge is chosen again on a random part of the rows.

For the default model a resample is some of the blocks of rows, and fits no law again. It weighs the pairs on its own
rows and builds its own forest, and an edge's evidence is the sum over its blocks.
"""

from collections.abc import Callable

import numpy as np

from forest_density.columns.groups import LEAST_GROUPS, block_ends
from forest_density.densities.pairs.fit import Evidence
from forest_density.fitting.evidence import Selected, Trial, passing, rank_by_evidence
from forest_density.fitting.plan import Plan
from forest_density.fitting.scored import Scored
from forest_density.fitting.selection import propose
from forest_density.fitting.training import Training, split_for
from forest_density.graphs.edges import Edges, positions_in
from forest_density.graphs.shortlist import shortlist_of
from forest_density.graphs.spanning import Bottlenecks
from forest_density.support.progress import progress
from forest_density.support.settings import Settings

# A resample has as many rows as a bootstrap sample has distinct ones. Repeated rows would leak across folds.
RESAMPLED_SHARE = 0.632
# The root of a pair's gain in nats moves by about a half from one resample to the next. A pair that is this far behind
# the edges that it could replace is not weighed again.
OUT_OF_REACH = 3.0


def resampled_count(units: int) -> int:
    """How many of the rows, groups or blocks a resample takes."""
    return min(max(LEAST_GROUPS, round(RESAMPLED_SHARE * units)), units)


def share_of_resamples(
    edges: np.ndarray, edges_of_resample: Callable[[np.random.Generator], np.ndarray], settings: Settings
) -> np.ndarray:
    """For each edge, the share of the resamples that choose it too."""
    rng, chosen = np.random.default_rng(settings.random_state), np.zeros(len(edges))
    for _ in progress(range(settings.n_resamples if len(edges) else 0), "Edge confidence"):
        chosen += positions_in(edges, edges_of_resample(rng)) >= 0
    return chosen / settings.n_resamples


def edge_confidence(
    training: Training, scored: Scored, weighed: Edges, null: float, trial: Trial, selected: Selected
) -> np.ndarray:
    """`weighed` are the candidates with their MI, and `null` is that of independence."""
    plan, settings, kept = training.plan, training.settings, trial.edges.take(selected.kept)
    candidates = shortlist_of(weighed, plan.variables, plan.partners)
    if training.split is None and training.heldout is None:
        worth = plan.rows / scored.design_effects(trial.edges.pairs).max(initial=1)
        candidates = _within_reach(candidates, trial, kept, plan, independent_rows=worth, null=null)
    questioned = trial.edges.take(np.flatnonzero(np.isin(trial.edges.pairs, trial.swaps.pairs).any(axis=1)))

    def edges_of_resample(rng: np.random.Generator) -> np.ndarray:
        blocks, rows = _some_blocks(plan.rows, training.groups, rng)
        seed, part = int(rng.integers(2**31)), scored._replace(scores=scored.scores.take_rows(rows))
        split, heldout_gains = None, None
        if scored.heldout is None or selected.heldout_gains is None:
            split = split_for(settings, len(rows), None if training.groups is None else training.groups[rows], seed)
        else:
            heldout_blocks, heldout_rows = _some_blocks(scored.heldout.rows, None, rng)
            part = part._replace(heldout=scored.heldout.take_rows(heldout_rows))
            heldout_gains = selected.heldout_gains[:, heldout_blocks].sum(axis=1)
        information = part.information(split, settings)
        weighed = information.weigh(candidates.pairs, cross=settings.rule == "heldout")
        tree = propose(weighed, plan.variables, settings, information.cross_information).edges
        edges = Edges.join([tree, questioned.take(positions_in(questioned.pairs, tree.pairs) < 0)])

        # A pair with no law has the evidence that its MI suggests and no held-out gain, and no swap can replace it.
        fitted = positions_in(edges.pairs, trial.edges.pairs)
        has_law, suggested = fitted >= 0, len(rows) * (edges.weights - information.null) / information.attenuation
        sums = np.array([suggested, suggested, np.full(len(fitted), len(rows))])
        sums[:, has_law] = np.array(selected.fits.evidence(blocks))[:, fitted[has_law]]
        evidence, gains = Evidence(*sums), None if heldout_gains is None else np.append(heldout_gains, 0)[fitted]
        strengths = np.where(has_law, evidence.stack, 1e12)
        ranking = rank_by_evidence(Trial(edges, len(tree.pairs)), strengths, plan.variables)
        return edges.pairs[passing(training, scored, edges.pairs, ranking, evidence=evidence, heldout_gains=gains)]

    return share_of_resamples(kept.pairs, edges_of_resample, settings)


def _some_blocks(rows: int, groups: np.ndarray | None, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Marks for the blocks that a resample takes, and their rows."""
    sizes = np.diff(block_ends(rows, groups))
    blocks = rng.permutation(len(sizes)) < resampled_count(len(sizes))
    return blocks, np.flatnonzero(np.repeat(blocks, sizes))


def _within_reach(
    candidates: Edges, trial: Trial, kept: Edges, plan: Plan, independent_rows: float, null: float
) -> Edges:
    """Those that are close to the edges which they could replace. `null` is the MI of independence."""

    def root_of_gain(information: np.ndarray) -> np.ndarray:
        return np.sqrt(independent_rows * np.maximum(information - null, 0))

    tree = trial.edges.take(np.arange(trial.proposed))
    to_beat = np.maximum(Bottlenecks(tree, plan.variables).between(candidates.pairs), kept.weights.min(initial=np.inf))
    behind = root_of_gain(to_beat) - root_of_gain(candidates.weights)
    closest = np.argsort(behind, kind="stable")[: plan.contenders]
    return candidates.take(np.sort(closest[behind[closest] <= OUT_OF_REACH]))
