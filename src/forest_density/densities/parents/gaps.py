"""What rows with gaps say under further parents: their density, the laws of their gaps, and draws."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from forest_density.densities.grown import GrownPosterior
from forest_density.densities.message_passing import MessagePassing, Posterior
from forest_density.densities.outcomes import Outcomes, Values
from forest_density.densities.parents.law_arrays import LawArrays
from forest_density.densities.parents.particles import Found, filter_rows
from forest_density.densities.parents.states import StateTables

if TYPE_CHECKING:
    from forest_density.densities.parents.law import FurtherParents


class Effort(NamedTuple):
    states: int  # of a gap, as a rule
    particles: int
    sweeps: int


FOR_SCORES = Effort(states=48, particles=256, sweeps=0)
FOR_MEANS = Effort(states=20, particles=40, sweeps=1)  # twice as much changed no error of imputation
FOR_DRAWS = Effort(states=64, particles=256, sweeps=1)  # the particles are the fewest
DRAWING_STEPS = 2**27  # ratios that the particles of one call may take, where there are more draws than the fewest


def gaps_with_states(arrays: LawArrays, unknown: np.ndarray, for_means: bool) -> tuple[np.ndarray, np.ndarray]:
    """Marks the gaps (variables, rows) that get states, and the regressions (regressions, rows) that count.

    A gap with nothing known below it integrates out, so a score needs no states for it. Nor does a gap that no edge
    and no regression joins to a regression's family: the forest's law of it stands.
    """
    needed = unknown if for_means else _informed(arrays, unknown)
    active = (needed | ~unknown)[arrays.variables]
    drawn = needed & (arrays.membership.T @ active.astype(np.float32) > 0)
    children = [node for node in arrays.order.tolist() if arrays.parents[node] >= 0 and needed[node].any()]
    for node in reversed(children):
        drawn[arrays.parents[node]] |= drawn[node] & needed[arrays.parents[node]]
    for node in children if for_means else ():
        drawn[node] |= needed[node] & drawn[arrays.parents[node]]
    return drawn, active


def posterior_given(law: "FurtherParents", messages: MessagePassing, for_means: bool) -> GrownPosterior:
    arrays = law.arrays(messages.forest)
    drawn, active = gaps_with_states(arrays, messages.unknown[:-1], for_means)
    effort = FOR_MEANS if for_means else FOR_SCORES
    states = StateTables(law, messages, drawn, active, effort.states)
    rng = np.random.default_rng(0)
    found = filter_rows(arrays, states.tables, particles=effort.particles, sweeps=effort.sweeps, draws=0, rng=rng)

    def outcomes(values: Values, wanted: np.ndarray) -> Iterator[Outcomes]:
        for posterior in messages.posteriors:
            yield values.on_grid(_moved(posterior, states, found))

    return GrownPosterior(found.log_ratios, outcomes)


def _moved(posterior: Posterior, states: StateTables, found: Found) -> Posterior:
    """The forest's `posterior`, with each state's chance set to that which the particles give it."""
    node, unknown, chances = posterior
    if node not in states.kept:
        return posterior
    kept, moved = states.kept[node], chances * ~states.tables.drawn[node, unknown, None]
    lengths = kept.stops - kept.firsts
    owners = np.repeat(np.arange(len(lengths)), lengths)
    points = np.arange(lengths.sum()) + (kept.firsts - (lengths.cumsum() - lengths))[owners]
    within = chances.ravel()[points]
    of_states = found.chances[found.starts[node, 0] :][: len(lengths)]
    moved.ravel()[points] = within * (of_states / np.bincount(owners, within))[owners]
    return Posterior(node, unknown, moved)


def _informed(law: LawArrays, unknown: np.ndarray) -> np.ndarray:
    """Marks the gaps (variables, rows) that have a known value among their descendants."""
    matters = ~unknown
    for node in law.order[np.any(unknown[law.order], axis=1)][::-1].tolist():
        regressions = law.touching[law.touching_starts[node] : law.touching_starts[node + 1]]
        children = law.children[law.child_starts[node] : law.child_starts[node + 1]]
        matters[node] |= matters[children].any(axis=0) | matters[law.variables[regressions]].any(axis=0)
    return matters & unknown


def draw_informed(law: "FurtherParents", messages: MessagePassing, count: int, rng: np.random.Generator) -> np.ndarray:
    """Scores (variables, count) of the only row's informed gaps. The other variables have NaN."""
    arrays, unknown = law.arrays(messages.forest), messages.unknown[:-1]
    drawn, scores = _informed(arrays, unknown), np.full((len(unknown), count), np.nan)
    if not drawn.any():
        return scores
    states = StateTables(law, messages, drawn, (drawn | ~unknown)[arrays.variables], FOR_DRAWS.states)
    steps_each = (states.tables.sizes[:-1, 0] * (1 + np.diff(arrays.touching_starts)))[drawn[:, 0]].sum()
    particles = max(FOR_DRAWS.particles, min(2 * count, DRAWING_STEPS // steps_each))
    found = filter_rows(arrays, states.tables, particles=particles, sweeps=FOR_DRAWS.sweeps, draws=count, rng=rng)
    for node, kept in states.kept.items():
        scores[node] = kept.bounds[found.draws[node]].at(rng.random(count))
    return scores
