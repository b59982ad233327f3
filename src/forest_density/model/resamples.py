"""The default model's edge confidence. A resample is some of the blocks of rows, and fits no law again.

It weighs the pairs on its own rows and builds its own forest. An edge's evidence is the sum over its blocks.
"""

import numpy as np

from forest_density.densities.pairs.fit import Evidence
from forest_density.graphs.edges import Edges, positions_in
from forest_density.graphs.shortlist import shortlist_of
from forest_density.graphs.spanning import Bottlenecks
from forest_density.model.confidence import share_of_votes
from forest_density.model.evidence import Selected, Trial, calibrated_evidence, rank_by_evidence, significant
from forest_density.model.links import Links
from forest_density.model.pair_information import PARTNERS, CellTable, PairInformation
from forest_density.model.selection import kept_on_heldout, propose
from forest_density.model.training import Training, resampled_count
from forest_density.tables.groups import block_ends

# The root of a pair's gain in nats moves by about a half from one resample to the next. A pair that is this far behind
# the edges that it could replace is not weighed again...
OUT_OF_REACH = 3.0
# ...and of a large table only the closest are: this many for each variable, or this many pairs times rows if more.
CONTENDERS_A_VARIABLE = 2
CONTENDING_PAIR_ROWS = 10**7
_UNBEATEN = 1e12  # nats


def edge_confidence(training: Training, table: CellTable, links: Links, trial: Trial, selected: Selected) -> np.ndarray:
    rule, kept = training.settings.rule, trial.edges.take(selected.kept)
    candidates = shortlist_of(Edges(links.pairs, links.weights), training.size, PARTNERS[rule])
    if rule == "prune" and table.heldout is None:
        candidates = _within_reach(candidates, trial, kept, PairInformation(training, table), training.size)
    ends = block_ends(len(training.row_order), training.groups)
    questioned = trial.edges.take(np.flatnonzero(np.isin(trial.edges.pairs, trial.swaps.pairs).any(axis=1)))

    def edges_of_resample(rng: np.random.Generator) -> np.ndarray:
        blocks, heldout_blocks = _some_blocks(len(ends) - 1, rng), None
        rows = np.flatnonzero(np.repeat(blocks, np.diff(ends)))
        other, part = (
            training.on_rows(rows, int(rng.integers(2**31))),
            table._replace(cells=table.cells.take_rows(rows)),
        )
        if table.heldout is not None:
            sizes = np.diff(block_ends(table.heldout.shape[1], None))
            heldout_blocks = _some_blocks(len(sizes), rng)
            part = part._replace(heldout=table.heldout.take_rows(np.flatnonzero(np.repeat(heldout_blocks, sizes))))
        information = PairInformation(other, part)
        weighed = information.weigh(candidates.pairs, cross=rule == "heldout")
        tree = propose(weighed, training.size, other.settings, information.cross_information).edges
        edges = Edges.join([tree, questioned.take(positions_in(questioned.pairs, tree.pairs) < 0)])
        fitted = positions_in(edges.pairs, trial.edges.pairs)
        # A pair with no law has the evidence that its MI suggests, and no swap can judge it.
        suggested = len(rows) * (edges.weights - information.null) / information.fading
        known = np.pad(selected.fits.evidence(blocks), ((0, 0), (0, 1)))[:, fitted]
        found = Evidence(*np.where(fitted < 0, [suggested, suggested, np.full(len(fitted), len(rows))], known))
        ranking = rank_by_evidence(
            edges.pairs, np.where(fitted < 0, _UNBEATEN, found.stack), len(tree.pairs), training.size
        )
        if selected.heldout_gains is None:
            evidence = calibrated_evidence(
                found,
                np.append(trial.repeats, trial.repeats.max())[fitted],
                table.degrees_used,
                training.feigned_correlations(edges.pairs),
            )
            return edges.pairs[significant(ranking, evidence, training.pair_count)]
        gains = np.append(selected.heldout_gains[:, heldout_blocks].sum(axis=1), 0)[fitted]
        return edges.pairs[ranking[: kept_on_heldout(gains[ranking], rule)[1]]]

    return share_of_votes(kept.pairs, edges_of_resample, training.settings)


def _some_blocks(count: int, rng: np.random.Generator) -> np.ndarray:
    return rng.permutation(count) < resampled_count(count)


def _within_reach(candidates: Edges, trial: Trial, kept: Edges, information: PairInformation, size: int) -> Edges:
    def roots(weights: np.ndarray) -> np.ndarray:
        return np.sqrt(np.maximum(weights - information.null, 0) * information.rows / trial.repeats.max(initial=1))

    tree = trial.edges.take(np.arange(trial.proposed))
    to_beat = np.maximum(Bottlenecks(tree, size).between(candidates.pairs), kept.weights.min(initial=np.inf))
    behind = roots(to_beat) - roots(candidates.weights)
    closest = np.argsort(behind, kind="stable")[
        : max(CONTENDERS_A_VARIABLE * size, CONTENDING_PAIR_ROWS // information.rows)
    ]
    return candidates.take(np.sort(closest[behind[closest] <= OUT_OF_REACH]))
