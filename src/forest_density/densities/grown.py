"""What inference needs of a law that grows out of the forest: its density is the forest's times a ratio."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Any, ClassVar, NamedTuple

import numpy as np

from forest_density.densities.message_passing import MessagePassing
from forest_density.densities.outcomes import Outcomes, Values
from forest_density.densities.score_forest import ScoreForest
from forest_density.margins.blocks import Margins
from forest_density.margins.covariates.conditions import Conditions
from forest_density.margins.scores.intervals import Intervals


class GrownPosterior(NamedTuple):
    """For a batch of rows. `log_ratio` (rows,) is the law's density of their known values over the forest's.
    `outcomes` has those of their gaps, and is asked with the margins' values and a mask of the rows that matter."""

    log_ratio: np.ndarray
    outcomes: Callable[[Values, np.ndarray], Iterable[Outcomes]]


class GrownLaw(ABC):
    weight: float  # in the mixture
    explains: ClassVar[bool] = False  # whether `explain` asks it which value of a row fits worst

    @abstractmethod
    def to_record(self) -> dict[str, Any]: ...

    @abstractmethod
    def given(self, messages: MessagePassing, for_means: bool, others: np.ndarray) -> GrownPosterior:
        """`others` (rows,) is the log ratio at which the law would be level with the best other part of the mixture."""

    @abstractmethod
    def sample(self, messages: MessagePassing, conditions: Conditions, rng: np.random.Generator) -> np.ndarray:
        """As `MessagePassing.sample`."""

    @abstractmethod
    def numbers_a_row(self, gaps: int) -> int:
        """About how many floats `given` holds for a row with this many gaps."""

    def precisions(self) -> np.ndarray | float:
        """Roughly, that of each score given all the others, which its grid must resolve."""
        return 0.0

    def value_ratios(
        self, forest: ScoreForest, margins: Margins, intervals: Intervals, rows: Conditions
    ) -> tuple[np.ndarray, np.ndarray]:
        """Of a law that `explains`: each row's log ratio, and how much of that it would lose without each of its values
        (variables, rows)."""
        raise NotImplementedError
