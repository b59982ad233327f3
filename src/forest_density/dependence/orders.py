"""The search for a network over orders of the variables, as in BOSS (Andrews and others, 2023) and FLOP (Wienöbst,
Henckel and Weichwald, 2025).

Given an order, each variable takes as its parents those earlier ones that raise its penalised likelihood. A parent
enters with its first feature, its first three, or all of them. Each variable in turn moves to its best place in the
order, until none moves. Only its few candidates matter to that, so a move costs the same at any width.
"""

from typing import NamedTuple

import numpy as np

from forest_density.dependence.regression import Matrix, Regression, extend, regress
from forest_density.support.compiled import inlined, jit_in_place, long

COEFFICIENT_COST = 2.0  # nats
SIMPLE_CURVE = 3  # features
REQUIRED_GAIN = 1e7  # nats; more than any data can say against a link
TOLERANCE = 0.3  # nats; a smaller gain is not worth a move
MAX_SWEEPS = 30


class Candidates(NamedTuple):
    """The possible `parents` (variables, k) of each variable, padded with -1, and what each costs.

    A parent costs `weights * (cost + COEFFICIENT_COST * coefficients)` nats a row, less its `rewards`.
    It is tried as a curve once it is a parent, or from the start if it `looks_curved` alone, and then
    also has its `curve_costs`.
    """

    parents: np.ndarray
    weights: np.ndarray
    rewards: np.ndarray
    looks_curved: np.ndarray
    curve_costs: np.ndarray
    cost: float


class Order(NamedTuple):
    """What the search has found.

    Attributes
    ----------
    positions : (variables,)
        Numbers that sort the variables into their order.
    taken : (variables, k)
        How many features each takes of each candidate; a parent has some.
    scores : (variables,)
        Their penalised log-likelihoods a row.
    margins : (2, variables, k)
        The least loss of score if a variable moved before that candidate, or the candidate moved after it.
    """

    positions: np.ndarray
    taken: np.ndarray
    scores: np.ndarray
    margins: np.ndarray


class _Job(NamedTuple):
    matrix: Matrix
    candidates: Candidates
    pointers: np.ndarray  # variable v is a candidate of the `children` from `pointers[v]` to `pointers[v + 1]`
    children: np.ndarray
    order: Order
    fit: Regression
    trials: np.ndarray  # (2, k): what the moving variable takes, and what one that it passes does
    passed: np.ndarray  # the variables that it passes, and its `gains` after each
    gains: np.ndarray
    unsettled: np.ndarray  # marks the variables whose surroundings have changed since they last moved
    tolerance: float


class OrderSearch:
    """It starts from the order of these `positions`."""

    def __init__(self, matrix: Matrix, candidates: Candidates, positions: np.ndarray, rows: int) -> None:
        d, k = candidates.parents.shape
        children, slots = np.nonzero(candidates.parents >= 0)
        parents = candidates.parents[children, slots]
        by_parent = np.argsort(parents, kind="stable")
        pointers = np.searchsorted(parents[by_parent], np.arange(d + 1))
        self.matrix = matrix
        self.order = Order(positions.astype(float), np.zeros((d, k), np.int8), np.zeros(d), np.full((2, d, k), np.inf))
        room = np.zeros((2, k), np.int8), np.empty(d, np.int64), np.empty(d), np.ones(d, bool)
        self._job = _Job(
            matrix,
            candidates,
            pointers,
            children[by_parent],
            self.order,
            Regression.empty(),
            *room,
            tolerance=TOLERANCE / rows,
        )
        self._renumber()
        _choose_all(self._job)

    def settle(self, sweeps: int | None = None) -> None:
        """Move each variable to its best place, until none moves or for so many `sweeps`."""
        for _ in range(sweeps or MAX_SWEEPS):
            if self._job.unsettled.any():
                _sweep(self._job, self._renumber())

    def kick(self, times: int) -> None:
        """Turn a random link round and let its surroundings settle; and undo that unless the score has risen."""
        job, order, rng = self._job, self.order, np.random.default_rng(0)
        for _ in range(times if order.taken.any() else 0):
            before, in_order = [*map(np.copy, order)], self._renumber()
            children, slots = np.nonzero(order.taken[in_order])
            link = rng.integers(len(children))
            ends = in_order[children[link]], job.candidates.parents[in_order[children[link]], slots[link]]
            mover = int(rng.integers(2))
            if ends[0] not in job.candidates.parents[ends[1]]:
                continue  # the link cannot point the other way
            _slide(job, ends[mover], 2 * mover - 1, ends[1 - mover])
            job.unsettled[list(ends)] = False  # or they would go straight back
            self.settle()
            job.unsettled[list(ends)] = True
            self.settle()
            if order.scores.sum() <= before[2].sum() + job.tolerance:
                for now, then in zip(order, before, strict=True):
                    now[:] = then
        job.unsettled[:] = True  # a margin also depends on changes further off, so all are noted again
        self.settle(sweeps=2)

    def _renumber(self) -> np.ndarray:
        in_order = np.argsort(self.order.positions, kind="stable")
        self.order.positions[in_order] = np.arange(len(in_order))
        # Those that can be nobody's parent go so far back that no run of moves can pass them.
        self.order.positions[np.diff(self._job.pointers) == 0] += 2 * len(in_order)
        return in_order


@inlined
def _cost(job: _Job, child: int, slot: int, count: int) -> float:
    """Of so many features of a candidate."""
    candidates, straight = job.candidates, job.matrix.features.straight
    of_terms = candidates.weights[child, slot] * (candidates.cost + COEFFICIENT_COST * count * straight[child])
    is_curve = count > straight[candidates.parents[child, slot]]
    return of_terms + is_curve * candidates.curve_costs[child, slot] - candidates.rewards[child, slot]


@jit_in_place
def _best_entry(job: _Job, child: int, slot: int, size: int, is_parent: bool) -> int:
    """How many of its features a candidate had best add to the first `size` lines of the regression."""
    features, candidates, parent = job.matrix.features, job.candidates, job.candidates.parents[child, slot]
    straight = features.straight[parent]
    offered = features.widths[parent] if is_parent or candidates.looks_curved[child, slot] else straight
    offered = min(offered, job.matrix.room + features.straight[child] - size - 1)
    added = extend(job.matrix, job.fit, size, parent, offered) - size if offered >= straight else 0
    total, best, best_count = 0.0, 0.0, 0
    for count in range(1, added + 1):
        total += job.fit.gains[size + count - 1]
        if count in (straight, added) or (count == SIMPLE_CURVE and straight == 1):
            gain = total - _cost(job, child, slot, count)
            if gain > best:
                best, best_count = gain, count
    return best_count


@jit_in_place
def _choose(job: _Job, child: int, taken: np.ndarray) -> float:
    """Add to the parents that a child has `taken`, and then weigh each of them again. Returns its score."""
    matrix, candidates, positions = job.matrix, job.candidates, job.order.positions
    parents = candidates.parents[child]
    size = regress(matrix, job.fit, child, parents, taken)
    for slot in range(len(parents) if size else 0):
        if parents[slot] >= 0 and not taken[slot] and positions[parents[slot]] < positions[child]:
            taken[slot] = _best_entry(job, child, slot, size, taken[slot] > 0)
            size += taken[slot]
    for slot in range(len(parents) - 1, -1, -1):
        is_parent = taken[slot] > 0
        if is_parent:
            taken[slot] = 0
            taken[slot] = _best_entry(job, child, slot, regress(matrix, job.fit, child, parents, taken), is_parent)
    score = 0.0
    for line in range(regress(matrix, job.fit, child, parents, taken)):
        score += job.fit.gains[line]
    for slot in range(len(parents)):
        if taken[slot]:
            score -= _cost(job, child, slot, long(taken[slot]))
    return score


@jit_in_place
def _choose_all(job: _Job) -> None:
    for child in range(len(job.order.scores)):
        for _ in range(3):
            job.order.scores[child] = _choose(job, child, job.order.taken[child])


@jit_in_place
def _slot_of(parents: np.ndarray, parent: int) -> int:
    for slot in range(len(parents)):
        if parents[slot] == parent:
            return slot
    return -1


@jit_in_place
def _after_swap(job: _Job, child: int, other: int, taken: np.ndarray, score: float) -> float:
    """The child's score, now that the `other` has just come before it or gone after it. `taken` is kept up."""
    parents, positions = job.candidates.parents[child], job.order.positions
    slot = _slot_of(parents, other)
    if slot < 0:
        return score
    if positions[other] < positions[child]:
        taken[slot] = _best_entry(
            job, child, slot, regress(job.matrix, job.fit, child, parents, taken), taken[slot] > 0
        )
        return _choose(job, child, taken) if taken[slot] else score
    if not taken[slot]:
        return score
    taken[slot] = 0
    return _choose(job, child, taken)


@jit_in_place
def _line_up(job: _Job, variable: int, step: int) -> int:
    """List as `passed` its candidates and those whose candidate it is, on one side of it, the nearest first."""
    positions, pointers, passed = job.order.positions, job.pointers, job.passed
    parents, children = job.candidates.parents[variable], job.children[pointers[variable] : pointers[variable + 1]]
    count = 0
    for at in range(len(parents) + len(children)):
        other = parents[at] if at < len(parents) else children[at - len(parents)]
        if other < 0 or step * positions[other] < step * positions[variable]:
            continue
        if at >= len(parents) and _slot_of(parents, other) >= 0:
            continue
        if step > 0 and pointers[other] == pointers[other + 1]:  # it can be nobody's parent, so it is best left last
            continue
        place, count = count, count + 1
        while place and step * positions[passed[place - 1]] > step * positions[other]:
            passed[place], place = passed[place - 1], place - 1
        passed[place] = other
    return count


@jit_in_place
def _slide(job: _Job, variable: int, step: int, target: int) -> tuple[float, int]:
    """Take a variable past the related ones on one side, as far as the `target`, and leave it there.

    With no target (-1) it goes all the way and comes back, and the margins are noted. Then the result is the best gain,
    and the variable that it had just passed.
    """
    order, own, others, parents = job.order, job.trials[0], job.trials[1], job.candidates.parents
    home, score, count = order.positions[variable], order.scores[variable], _line_up(job, variable, step)
    for slot in range(len(own)):
        own[slot] = order.taken[variable, slot]
    gain, best, best_target = 0.0, 0.0, -1
    for at in range(count):
        other = job.passed[at]
        beyond = order.positions[job.passed[at + 1]] if at + 1 < count else order.positions[other] + step
        order.positions[variable] = 0.51 * order.positions[other] + 0.49 * beyond  # so that no two positions tie
        for slot in range(len(others)):
            others[slot] = order.taken[other, slot]
        other_score = _after_swap(job, other, variable, others, order.scores[other])
        new_score = _after_swap(job, variable, other, own, score)
        gain += other_score - order.scores[other] + new_score - score
        job.gains[at], score = gain, new_score
        if gain > best + job.tolerance:
            best, best_target = gain, other
        if target >= 0:
            _keep(job, other, others, other_score)
            _keep(job, variable, own, score)
            if other == target:
                return best, best_target
    order.positions[variable], loss = home, np.inf
    for at in range(count - 1, -1, -1):
        child, parent = (job.passed[at], variable) if step > 0 else (variable, job.passed[at])
        slot, loss = _slot_of(parents[child], parent), min(loss, -job.gains[at])
        if slot >= 0:
            order.margins[int(step > 0), child, slot] = loss
    return best, best_target


@jit_in_place
def _keep(job: _Job, child: int, taken: np.ndarray, score: float) -> None:
    """If its parents have changed, the child and all of them, old and new, may now have better places."""
    if score != job.order.scores[child]:
        job.order.scores[child], job.unsettled[child] = score, True
        for slot in range(len(taken)):
            if taken[slot] or job.order.taken[child, slot]:
                job.unsettled[job.candidates.parents[child, slot]] = True
            job.order.taken[child, slot] = taken[slot]


@jit_in_place
def _sweep(job: _Job, in_order: np.ndarray) -> None:
    for variable in in_order:
        if job.unsettled[variable]:
            best, best_step, best_target = 0.0, 0, long(-1)
            for step in range(-1, 2, 2):
                gain, target = _slide(job, variable, step, long(-1))
                if gain > best + job.tolerance:
                    best, best_step, best_target = gain, step, target
            if best_step:
                _slide(job, variable, best_step, best_target)
            job.unsettled[variable] = best_step != 0  # its margins are then noted again
