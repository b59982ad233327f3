"""The steps of a fit, so that a cluster can run each as jobs of its own.

The fit is written once, from top to bottom. A job runs that same code with `Steps` that skip what earlier jobs have
done, and that stop after its own step. A step's result must not depend on how it is cut into shards.
"""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

from forest_density.support.errors import warn, withheld_warnings
from forest_density.support.parallel import thread_map

Task = TypeVar("Task")
Result = TypeVar("Result")

# In their order. A step in the plural can be cut into shards, and the next one joins those.
STEPS = ("describe", "margins", "score", "tiles", "propose", "edges")
DESCRIBE, MARGINS, SCORE, TILES, PROPOSE, EDGES = STEPS


class Shard(NamedTuple):
    """Part `number`, from 0, of `parts` parts of equal work."""

    number: int = 0
    parts: int = 1

    def of(self, tasks: Sequence[Task]) -> Sequence[Task]:
        return tasks[self.number :: self.parts]


EVERYTHING = Shard()


class Done(NamedTuple):
    """What one shard of a step gave."""

    result: Any
    warnings: Sequence[str] = ()
    seconds: float = 0.0


class Stop(Exception):
    """Leaves the fit when a job's own step is `done`."""

    def __init__(self, done: Done) -> None:
        self.done = done


@dataclass(frozen=True)
class Steps:
    """`earlier` has the shards of each step that is done. The fit stops after this `shard` of the step `last`."""

    earlier: Mapping[str, Sequence[Done]] = field(default_factory=dict)
    last: str | None = None
    shard: Shard = EVERYTHING

    def in_shards(self, step: str, compute: Callable[[Shard], Result]) -> list[Result]:
        if step in self.earlier:
            for message in dict.fromkeys(message for done in self.earlier[step] for message in done.warnings):
                warn(message)
            return [done.result for done in self.earlier[step]]
        if step == self.last:
            with withheld_warnings() as warnings:
                start = time.perf_counter()
                raise Stop(Done(compute(self.shard), warnings, seconds=time.perf_counter() - start))
        return [compute(EVERYTHING)]

    def once(self, step: str, compute: Callable[[], Result]) -> Result:
        return self.in_shards(step, lambda _: compute())[0]

    def map(
        self, step: str, function: Callable[[Task], Result], tasks: Sequence[Task], n_jobs: int | None
    ) -> Iterator[Result]:
        """`thread_map`, with the tasks dealt out among the shards."""
        if step not in self.earlier and step != self.last:
            return thread_map(function, tasks, n_jobs, step.capitalize())
        shards = self.in_shards(step, lambda shard: [*thread_map(function, shard.of(tasks), n_jobs, step.capitalize())])
        return (shards[at % len(shards)][at // len(shards)] for at in range(len(tasks)))

    def run(self, fit: Callable[["Steps"], object]) -> Done:
        """The `last` step of this `fit`. Only the fit that runs to its end gives any warnings."""
        try:
            with withheld_warnings():
                fit(self)
        except Stop as stop:
            return stop.done
        raise AssertionError(f"The fit has no step {self.last!r}.")


ALL_AT_ONCE = Steps()
