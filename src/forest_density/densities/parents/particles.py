"""Summing out the gaps of a row under further parents, with a particle filter on the states of `states.py`.

The ratio to the forest's density is the mean, under the forest's law of the gaps, of the regressions' ratios. Gaps that
share no regression and no edge are independent, so they are taken a *tangle* at a time, in the law's order:

1. Every particle is extended by every state of the next gap. It is weighed by the forest's chance of that state, and by
   how the ratios change. A further parent that has no state yet stands in by its mean, and its variance widens the
   spread. Those stand-ins cancel in the end, and only guide the particles.
2. If that makes too many, they are thinned as by Fearnhead and Clifford (2003). So a small tangle is summed exactly.
3. Much thinning leaves the first gaps with few distinct states. Sweeps of Gibbs's sampler then mend that.

All rows share one table of random numbers, so a row's result does not depend on the others.
"""

import math
from typing import NamedTuple

import numpy as np

from forest_density.densities.parents.law_arrays import LawArrays
from forest_density.densities.parents.states import Tables
from forest_density.support.compiled import fast_exp, inlined, jit_in_place, long, truncated_normal

NONE = -1  # no state yet; the end of a list; and the feature that is one
UNIFORM_LINES = 61  # a prime, so that no regular pattern of gaps shares its random numbers
SWEEPING_NOISE = 0.3  # of the sum of the particles' squared weights. Where thinning has added less, there is no sweep.
_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
Two = tuple[np.ndarray, np.ndarray]  # of random numbers: for the particles, and for the draws


class Found(NamedTuple):
    """`log_ratios` is (rows,). `chances` has the posterior chance of each state, from `starts` (variables, rows),
    if there were sweeps. `draws` (variables, any number) are states of the first row."""

    log_ratios: np.ndarray
    chances: np.ndarray
    starts: np.ndarray
    draws: np.ndarray


class _Scratch(NamedTuple):
    heads: np.ndarray  # (variables,): a variable of the same tangle, as in union-find
    following: np.ndarray  # (variables,): the next gap of its tangle
    lasts: np.ndarray  # (variables,): the last so far of the tangle that it heads
    steps: np.ndarray  # (variables + 1,): a gap's position in the tangle at hand, or NONE
    states: np.ndarray  # (2, particles, gaps): now, and after the step
    weights: np.ndarray  # (particles,)
    log_scales: np.ndarray  # (particles,)
    extended: np.ndarray  # (particles * states,): the weights of the extended particles
    slopes: np.ndarray  # (a variable's features,)


def filter_rows(
    law: LawArrays, tables: Tables, *, particles: int, sweeps: int, draws: int, rng: np.random.Generator
) -> Found:
    d, rows = tables.chances_at.shape
    sizes = tables.sizes[:-1] * tables.drawn[:-1]
    found = Found(
        log_ratios=np.zeros(rows),
        chances=np.zeros(sizes.sum()),
        starts=sizes.cumsum().reshape(sizes.shape) - sizes,
        draws=np.zeros((d, draws), np.int16),
    )
    scratch = _Scratch(
        heads=np.empty(d, np.int64),
        following=np.empty(d, np.int64),
        lasts=np.empty(d, np.int64),
        steps=np.full(d + 1, NONE),
        states=np.empty((2, particles, tables.drawn.sum(axis=0).max()), np.int16),
        weights=np.empty(particles),
        log_scales=np.empty(particles),
        extended=np.empty(particles * sizes.max()),
        slopes=np.empty(np.diff(law.feature_starts).max()),
    )
    uniforms = _latin_hypercube(particles, rng), _latin_hypercube(draws, rng)
    _filter_rows(law, tables, sweeps, uniforms, scratch, found)
    return found


def _latin_hypercube(count: int, rng: np.random.Generator) -> np.ndarray:
    strata = rng.permuted(np.tile(np.arange(count), (UNIFORM_LINES, 1)), axis=1)
    return (strata + rng.random(strata.shape)) / max(count, 1)


@jit_in_place
def _filter_rows(law: LawArrays, tables: Tables, sweeps: int, uniforms: Two, scratch: _Scratch, found: Found) -> None:
    for row in range(len(found.log_ratios)):
        for regression in range(len(law.variables)):
            if tables.residuals_at[regression, row] >= 0:
                before = _ratio(law, tables, scratch, row, regression, scratch.states[0, 0], long(0))
                found.log_ratios[row] += math.log(before)
        _list_tangles(law, tables, row, scratch)
        for first in law.order:
            if tables.drawn[first, row] and _head(scratch.heads, first) == first:
                _filter_tangle(law, tables, row, first, sweeps, uniforms, scratch, found)


@jit_in_place
def _filter_tangle(
    law: LawArrays, tables: Tables, row: int, first: int, sweeps: int, uniforms: Two, scratch: _Scratch, found: Found
) -> None:
    node, gaps, count, noise = first, 0, 1, 0.0
    scratch.weights[0] = 1.0
    while node != NONE:
        scratch.steps[node], size = gaps, tables.sizes[node, row]
        found.log_ratios[row] += _extend(law, tables, scratch, row, node, count)
        if scratch.following[node] == NONE and noise <= SWEEPING_NOISE * _sum_of_squares(scratch.weights[:count]):
            _add_chances(scratch, row, first, count, size, found)
            sweeps = 0
        count, more_noise = _thin(scratch, count, size, gaps, uniforms[0][node % UNIFORM_LINES])
        node, gaps, noise = scratch.following[node], gaps + 1, noise + more_noise
    particles = scratch.states[gaps % 2, :count]
    for sweep in range(sweeps):
        node = first
        while node != NONE:
            line, chances = uniforms[0][(node + sweep + 1) % UNIFORM_LINES], found.chances[found.starts[node, row] :]
            _redraw(law, tables, scratch, row, node, particles, gaps, line, chances, 1 / sweeps)
            node = scratch.following[node]
    _pick_draws(scratch, first, particles, uniforms[1][first % UNIFORM_LINES], found.draws)
    node = first
    while node != NONE:
        scratch.steps[node], node = NONE, scratch.following[node]


@inlined
def _sum_of_squares(weights: np.ndarray) -> float:
    total = 0.0
    for weight in weights:
        total += weight * weight
    return total


@jit_in_place
def _add_chances(scratch: _Scratch, row: int, first: int, count: int, size: int, found: Found) -> None:
    """From the particles as they are extended by the tangle's last gap, which has `size` states."""
    last = first
    while scratch.following[last] != NONE:
        last = scratch.following[last]
    for particle in range(count):
        states, weight, node = scratch.states[scratch.steps[last] % 2, particle], 0.0, first
        for state in range(size):
            found.chances[found.starts[last, row] + state] += scratch.extended[particle * size + state]
            weight += scratch.extended[particle * size + state]
        while node != last:
            found.chances[found.starts[node, row] + states[scratch.steps[node]]] += weight
            node = scratch.following[node]


@inlined
def _head(heads: np.ndarray, node: int) -> int:
    while heads[node] != node:
        heads[node] = heads[heads[node]]
        node = heads[node]
    return node


@inlined
def _join(law: LawArrays, heads: np.ndarray, one: int, other: int) -> None:
    """The head of a tangle is its first gap."""
    one, other = _head(heads, one), _head(heads, other)
    if law.positions[one] < law.positions[other]:
        heads[other] = one
    else:
        heads[one] = other


@jit_in_place
def _list_tangles(law: LawArrays, tables: Tables, row: int, scratch: _Scratch) -> None:
    heads, following, lasts = scratch.heads, scratch.following, scratch.lasts
    for node in law.order:
        heads[node] = node
        if tables.drawn[node, row] and tables.drawn[law.parents[node], row]:
            _join(law, heads, node, law.parents[node])
    for regression in range(len(law.variables)):
        previous = NONE
        for at in range(law.family_starts[regression], law.family_starts[regression + 1]):
            if tables.residuals_at[regression, row] >= 0 and tables.drawn[law.families[at], row]:
                if previous != NONE:
                    _join(law, heads, previous, law.families[at])
                previous = law.families[at]
    for node in law.order:
        head, following[node] = _head(heads, node), NONE
        if head != node:
            following[lasts[head]] = node
        lasts[head] = node


@inlined
def _state(tables: Tables, steps: np.ndarray, row: int, node: int, states: np.ndarray, taken: int) -> int:
    """Of a particle that has `taken` this many steps. A known value has the state 0."""
    if not tables.drawn[node, row]:
        return 0
    return long(states[steps[node]]) if 0 <= steps[node] < taken else NONE


@jit_in_place
def _predict(
    law: LawArrays,
    tables: Tables,
    scratch: _Scratch,
    row: int,
    regression: int,
    states: np.ndarray,
    taken: int,
    free: int,
) -> tuple[float, float]:
    """The mean and the spread. The mean leaves out the features of the variable `free`, and their `slopes` are set."""
    mean, variance, first_free = law.intercepts[regression], law.spreads[regression] ** 2, law.feature_starts[free]
    for term in range(law.term_starts[regression], law.term_starts[regression + 1]):
        coefficient = product = law.coefficients[term]
        slope = NONE
        for feature in law.terms[term]:
            if feature == NONE:
                continue
            if law.owners[feature] == free:
                slope = feature - first_free
                continue
            state = _state(tables, scratch.steps, row, law.owners[feature], states, taken)
            if state == NONE or tables.features_at[feature, row] < 0:
                product *= tables.means[feature, row]
                variance += coefficient * coefficient * tables.variances[feature, row]
            else:
                product *= tables.features[tables.features_at[feature, row] + state]
        if slope == NONE:
            mean += product
        else:
            scratch.slopes[slope] += product
    return mean, math.sqrt(variance)


@inlined
def ratio_at(residuals: np.ndarray, at: int, mean: float, sharpness: float, fallback: float) -> float:
    low, high, log_mass = residuals[at, 0], residuals[at, 1], residuals[at, 2]
    if low != low:  # a question that is not reached
        return 1.0
    start = (low - mean) * sharpness
    if low < high:
        moved = fast_exp(min(truncated_normal(start, (high - mean) * sharpness)[0] - log_mass, 200.0))
    else:
        moved = sharpness * fast_exp(min(-0.5 * start * start - _LOG_ROOT_TWO_PI - log_mass, 200.0))
    return (1 - fallback) * moved + fallback


@jit_in_place
def _ratio(
    law: LawArrays, tables: Tables, scratch: _Scratch, row: int, regression: int, states: np.ndarray, taken: int
) -> float:
    """One, while the residual is not known."""
    node = law.variables[regression]
    own = _state(tables, scratch.steps, row, node, states, taken)
    above = _state(tables, scratch.steps, row, law.parents[node], states, taken)
    if own == NONE or above == NONE:
        return 1.0
    mean, spread = _predict(law, tables, scratch, row, regression, states, taken, long(NONE))
    at = tables.residuals_at[regression, row] + above * tables.sizes[node, row] + own
    return ratio_at(tables.residuals, at, mean, 1 / spread, law.fallbacks[regression])


@jit_in_place
def _weigh_states(
    law: LawArrays,
    tables: Tables,
    scratch: _Scratch,
    row: int,
    node: int,
    states: np.ndarray,
    taken: int,
    out: np.ndarray,
) -> float:
    """For each of the node's states: the forest's chance given its parent, times the ratios that it takes part in.
    They are given over a scale, whose log is returned."""
    size, first_feature, log_scale = len(out), law.feature_starts[node], 0.0
    features = law.feature_starts[node + 1] - first_feature
    line = tables.chances_at[node, row] + size * _state(tables, scratch.steps, row, law.parents[node], states, taken)
    for state in range(size):
        out[state] = tables.chances[line + state]
    for regression in law.touching[law.touching_starts[node] : law.touching_starts[node + 1]]:
        child = law.variables[regression]
        own = 0 if child == node else _state(tables, scratch.steps, row, child, states, taken)
        parent = law.parents[child]
        above = 0 if parent == node else _state(tables, scratch.steps, row, parent, states, taken)
        if tables.residuals_at[regression, row] < 0 or own == NONE or above == NONE:
            continue
        for at in range(features):
            scratch.slopes[at] = 0.0
        mean, spread = _predict(law, tables, scratch, row, regression, states, taken, node)
        start = tables.residuals_at[regression, row] + above * tables.sizes[child, row] + own
        stride, largest = 1 if child == node else tables.sizes[child, row] if parent == node else 0, 0.0
        for state in range(size):
            moved = mean
            for at in range(features):
                moved += scratch.slopes[at] * tables.features[tables.features_at[first_feature + at, row] + state]
            out[state] *= ratio_at(
                tables.residuals, start + stride * state, moved, 1 / spread, law.fallbacks[regression]
            )
            largest = max(largest, out[state])
        if not 1e-30 < largest < 1e30:
            log_scale += math.log(largest)
            for state in range(size):
                out[state] /= largest
    return log_scale


@jit_in_place
def _extend(law: LawArrays, tables: Tables, scratch: _Scratch, row: int, node: int, count: int) -> float:
    """Fill the `extended` weights, which add up to one. Returns the log of their sum before that."""
    step, size, top, total = scratch.steps[node], tables.sizes[node, row], -np.inf, 0.0
    for particle in range(count):
        states, out = scratch.states[step % 2, particle], scratch.extended[particle * size : (particle + 1) * size]
        log_scale = _weigh_states(law, tables, scratch, row, node, states, step, out)
        for regression in law.touching[law.touching_starts[node] : law.touching_starts[node + 1]]:
            if tables.residuals_at[regression, row] >= 0:
                log_scale -= math.log(_ratio(law, tables, scratch, row, regression, states, step))
        scratch.log_scales[particle], top = log_scale, max(top, log_scale)
    for particle in range(count):
        weight = scratch.weights[particle] * fast_exp(scratch.log_scales[particle] - top)
        for at in range(particle * size, (particle + 1) * size):
            scratch.extended[at] *= weight
            total += scratch.extended[at]
    for at in range(count * size):
        scratch.extended[at] /= total
    return top + math.log(total)


@jit_in_place
def _thin(scratch: _Scratch, count: int, size: int, step: int, uniforms: np.ndarray) -> tuple[int, float]:
    """Keep the extended particles whose weight passes a floor, and a stratified sample of the others with that weight.
    Returns how many there are, and the sum of the sampled ones' squared weights, which is the noise that it adds."""
    extended, room, floor, heavy = scratch.extended[: count * size], len(scratch.weights), 0.0, 0
    if len(extended) > room:
        floor, heavy = 1 / room, -1
        while True:  # each heavy one leaves the others a lower floor
            before, heavy, light = heavy, 0, 0.0
            for weight in extended:
                heavy, light = heavy + (weight > floor), light + (0.0 if weight > floor else weight)
            if heavy <= before or heavy >= room:
                break
            floor = light / (room - heavy)
    old, new, kept, sampled, reached, total = scratch.states[step % 2], scratch.states[1 - step % 2], 0, 0, 0.0, 0.0
    for at in range(len(extended)):
        copies = 1 if extended[at] > floor else 0
        reached += 0.0 if copies else extended[at]
        while not extended[at] > floor and sampled < room - heavy and (sampled + uniforms[sampled]) * floor < reached:
            copies, sampled = copies + 1, sampled + 1
        if copies and kept < room:
            for earlier in range(step):
                new[kept, earlier] = old[at // size, earlier]
            new[kept, step], scratch.weights[kept] = at % size, copies * max(extended[at], floor)
            kept, total = kept + 1, total + scratch.weights[kept]
    for particle in range(kept):
        scratch.weights[particle] /= total
    return kept, sampled * floor * floor


@jit_in_place
def _redraw(
    law: LawArrays,
    tables: Tables,
    scratch: _Scratch,
    row: int,
    node: int,
    particles: np.ndarray,
    gaps: int,
    uniforms: np.ndarray,
    chances: np.ndarray,
    share: float,
) -> None:
    """Draw the node's state given all the others, and add a `share` of its law to the `chances`."""
    out = scratch.extended[: tables.sizes[node, row]]
    for particle in range(len(particles)):
        states, total = particles[particle], 0.0
        _weigh_states(law, tables, scratch, row, node, states, gaps, out)
        for child in law.children[law.child_starts[node] : law.child_starts[node + 1]]:
            for state in range(len(out) if tables.drawn[child, row] else 0):
                at = tables.chances_at[child, row] + state * tables.sizes[child, row] + states[scratch.steps[child]]
                out[state] *= tables.chances[at]
        for state in range(len(out)):
            total += out[state]
        if not total > 0:  # the children's chances have underflowed
            out[states[scratch.steps[node]]] = total = 1.0
        left = uniforms[particle] * total
        for state in range(len(out)):
            chances[state] += share * scratch.weights[particle] * out[state] / total
            if left >= 0 and out[state] > 0:
                states[scratch.steps[node]] = state
            left -= out[state]


@jit_in_place
def _pick_draws(scratch: _Scratch, first: int, particles: np.ndarray, uniforms: np.ndarray, draws: np.ndarray) -> None:
    totals, running = scratch.log_scales, 0.0
    for particle in range(len(particles) if len(uniforms) else 0):
        running += scratch.weights[particle]
        totals[particle] = running
    for draw in range(len(uniforms)):
        low, high = 0, len(particles) - 1
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if totals[middle] < uniforms[draw] else (low, middle)
        node = first
        while node != NONE:
            draws[node, draw], node = particles[low, scratch.steps[node]], scratch.following[node]
