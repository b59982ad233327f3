import pytest

from forest_density.research.methods.fitted import measure
from forest_density.research.methods.running import fit_method
from forest_density.research.studies.heldout_size import run as heldout_size
from forest_density.research.trials import synthetic_split


def test_shared_work_gives_the_scores_of_separate_fits():
    scores = heldout_size.run(seeds=1, rows=120, sizes=[30, 90], test_rows=100, variables=12, n_jobs=1)["scores"]
    assert len(scores) == 16
    for row in scores.itertuples():
        split, truth = synthetic_split(row.data, (120, 90, 100), 12, heldout_size._FIRST_SEED)
        split = split._replace(heldout=split.heldout[: row.heldout_rows])
        alone = measure(fit_method(row.method, split, 1), split, truth)
        assert (row.edges, row.f1, row.test_loglik) == pytest.approx(
            (alone["edges"], alone["f1"], alone["test_loglik"])
        )
