"""Section 6.1: the forest against glasso and its refit, on a fresh graph for each seed."""

from forest_density.research.scores import Tables
from forest_density.research.synthetic import variable_names
from forest_density.research.trials import KINDS, Recorder, synthetic_split

METHODS = ("paper", "glasso", "refit_glasso", "kde_paper")


def run(*, seeds: int, rows: int, test_rows: int, variables: int, n_jobs: int) -> Tables:
    recorder = Recorder(variable_names(variables), n_jobs)
    for kind in KINDS:
        for seed in range(seeds):
            split, truth = synthetic_split(kind, (rows, rows, test_rows), variables, seed)
            recorder.run(METHODS, split, truth, drawn=seed == 0, data=kind, seed=seed)
    return recorder.tables()
