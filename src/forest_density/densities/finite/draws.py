"""Drawing whole rows from `FiniteTables`."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from forest_density.densities.finite.tables import FiniteTables
from forest_density.densities.inference import FIRST_TERM, FOREST, GROWN
from forest_density.densities.parents.law import FurtherParents
from forest_density.densities.parents.law_arrays import LawArrays
from forest_density.densities.parents.particles import ratio_at
from forest_density.densities.parents.residuals import ONE
from forest_density.density.mixture.student import Conditional, Student, unstretch
from forest_density.margins.covariates.conditions import Conditions
from forest_density.support.compiled import jit_in_place

if TYPE_CHECKING:
    from forest_density.densities.copula import CopulaDensity


class _Chain(NamedTuple):
    """The forest, with the `chances` of the states that can be drawn."""

    order: np.ndarray
    parents: np.ndarray
    chances: np.ndarray


def draw_values(density: "CopulaDensity", tables: FiniteTables, count: int, rng: np.random.Generator) -> np.ndarray:
    """Shape (count, variables)."""
    forest, grown, d = density.forest, density.grown, len(density.margins)
    weights = [0.0 if grown is None else grown.weight, *(term.weight for term in density.residual)]
    chosen, draws = rng.choice(1 + len(weights), count, p=[1 - sum(weights), *weights]), np.empty((count, d))
    for part in np.unique(chosen).tolist():
        rows = int((chosen == part).sum())
        if part >= FIRST_TERM:
            draws[chosen == part] = _from_student(density, tables, density.residual[part - FIRST_TERM].law, rows, rng)
            continue
        chain = _Chain(np.array(forest.order), np.array(forest.parents), tables.chances * tables.can_be_drawn[:, None])
        states = np.zeros((rows, d + 1), np.int64)  # the last is that of a root's parent
        if part == FOREST:
            _walk_forest(chain, rng.random((rows, d)), states)
        else:
            assert part == GROWN and isinstance(grown, FurtherParents)
            residuals, features = tables.regressions.residuals.reshape(-1, 3), tables.regressions.features
            law, room = grown.arrays(forest), np.empty(tables.size)
            _walk_grown(chain, law, (residuals, features), rng.random((rows, d)), room, states)
        draws[chosen == part] = tables.values[np.arange(d), states[:, :-1]]
    return draws


def _from_student(
    density: "CopulaDensity", tables: FiniteTables, law: Student, count: int, rng: np.random.Generator
) -> np.ndarray:
    conditions, every = Conditions.none(count), np.arange(len(density.margins))
    answers = unstretch(Conditional(law, np.full((1, len(law.mean)), np.nan)).draw(rng, count), law.degrees)
    scores = density.questions.joined(answers.T, conditions, rng)
    states = every[:, None], tables.states_at(every, scores)
    draws, impossible = tables.values[states], ~tables.can_be_drawn[states]
    for variable in np.flatnonzero(impossible.any(axis=1)).tolist():
        rows = impossible[variable]
        draws[variable, rows] = density.margins.draw(variable, scores[variable, rows], conditions[rows])
    return draws.T


@jit_in_place
def _pick(weights: np.ndarray, uniform: float) -> int:
    left, picked = 0.0, 0
    for weight in weights:
        left += uniform * weight
    for state in range(len(weights)):
        if left >= 0 and weights[state] > 0:
            picked = state
        left -= weights[state]
    return picked


@jit_in_place
def _walk_forest(chain: _Chain, uniforms: np.ndarray, states: np.ndarray) -> None:
    for row in range(len(states)):
        for node in chain.order:
            states[row, node] = _pick(chain.chances[node, states[row, chain.parents[node]]], uniforms[row, node])


@jit_in_place
def _walk_grown(
    chain: _Chain,
    law: LawArrays,
    tables: tuple[np.ndarray, np.ndarray],
    uniforms: np.ndarray,
    weights: np.ndarray,
    states: np.ndarray,
) -> None:
    """Each state has the forest's chance, times the ratio of each of its variable's regressions."""
    (residuals, features), size = tables, len(weights)
    for row in range(len(states)):
        regression = 0  # they are in the order of their variables
        for node in law.order:
            above = states[row, chain.parents[node]]
            for state in range(size):
                weights[state] = chain.chances[node, above, state]
            while regression < len(law.variables) and law.variables[regression] == node:
                mean, sharpness = law.intercepts[regression], 1 / law.spreads[regression]
                for term in range(law.term_starts[regression], law.term_starts[regression + 1]):
                    product = law.coefficients[term]
                    for feature in law.terms[term]:
                        product *= 1.0 if feature == ONE else features[feature, states[row, law.owners[feature]]]
                    mean += product
                for state in range(size):
                    at = (regression * size + above) * size + state
                    weights[state] *= ratio_at(residuals, at, mean, sharpness, law.fallbacks[regression])
                regression += 1
            states[row, node] = _pick(weights, uniforms[row, node])
