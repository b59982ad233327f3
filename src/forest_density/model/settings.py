"""What a user can set about a forest."""

from dataclasses import dataclass
from numbers import Real

from forest_density.support.errors import InputError, check_choice, check_count
from forest_density.support.parallel import count_workers


@dataclass(frozen=True)
class Settings:
    """The arguments of `ForestDensity` that shape a fit, checked; see there for their meaning."""

    density: str = "copula"
    selection: str = "prune"
    max_tree_edges: int | None = None
    heldout_fraction: float = 0.5
    mi_estimator: str = "medium"
    grid_size: int = 128
    bandwidth_scale: float = 1.0
    backend: str = "auto"
    n_jobs: int | None = None
    random_state: int = 0

    def __post_init__(self) -> None:
        check_choice("density", self.density, ("copula", "kde", "paper"))
        check_choice("selection", self.selection, ("prune", "heldout", "restricted"))
        check_choice("mi_estimator", self.mi_estimator, ("fast", "medium", "slow"))
        check_choice("backend", self.backend, ("auto", "cpu", "gpu"))
        check_count("grid_size", self.grid_size, 2)
        check_count("random_state", self.random_state, 0)
        count_workers(self.n_jobs)
        for name, top in (("heldout_fraction", 1), ("bandwidth_scale", 100)):
            if not isinstance(value := getattr(self, name), Real) or not 0 < float(value) < top:
                raise InputError(f"{name} must be a number between 0 and {top}; got {value!r}.")
        if self.max_tree_edges is not None:
            check_count("max_tree_edges", self.max_tree_edges, 0)
            if self.selection == "heldout":
                raise InputError("max_tree_edges cannot go with selection='heldout'. Use 'restricted'.")

    @property
    def rule(self) -> str:
        """The selection rule in force: a bound on tree size implies the restricted one."""
        return self.selection if self.max_tree_edges is None else "restricted"
