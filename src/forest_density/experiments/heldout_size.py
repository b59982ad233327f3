"""The three ways to select a forest, and refit glasso, as the held-out set grows."""

from forest_density.data.synthetic import variable_names
from forest_density.experiments.fitted import Tables
from forest_density.experiments.trials import KINDS, Recorder, synthetic_split

METHODS = ("paper", "heldout", "restricted", "refit_glasso")
_FIRST_SEED = 1000  # the paper uses other graphs here than in its first experiment


def run(*, seeds: int, rows: int, sizes: list[int], test_rows: int, variables: int, n_jobs: int) -> Tables:
    """The graphs are kept for the held-out size nearest to the number of training rows."""
    recorder = Recorder(variable_names(variables), n_jobs)
    balanced = min(sizes, key=lambda size: abs(size - rows))
    for kind in KINDS:
        for seed in range(seeds):
            split, truth = synthetic_split(kind, (rows, max(sizes), test_rows), variables, _FIRST_SEED + seed)
            for size in sizes:
                drawn = (kind, seed, size) == ("non_gaussian", 0, balanced)
                keys = {"data": kind, "seed": seed, "heldout_rows": size, "balanced": size == balanced}
                recorder.run(METHODS, split._replace(heldout=split.heldout[:size]), truth, drawn, **keys)
    return {name: table for name, table in recorder.tables().items() if name != "curves"}
