import itertools

import numpy as np
import pytest

from forest_density.research.studies.binary_tables.run import chow_liu, run


def chain_of_bits(rng, n):
    return (np.cumsum(rng.random((n, 6)) < [0.5, 0.1, 0.2, 0.1, 0.3, 0.1], axis=1) % 2).astype(float)


def test_chow_liu_sums_to_one_and_finds_a_chain(rng):
    log_density, flips = chow_liu(chain_of_bits(rng, 100_000)), np.array([0.5, 0.1, 0.2, 0.1, 0.3, 0.1])
    every = np.array([*itertools.product([0, 1], repeat=6)])
    truth = np.where(np.diff(every, prepend=0), flips, 1 - flips).prod(axis=1)
    assert np.exp(log_density(every)).sum() == pytest.approx(1)
    np.testing.assert_allclose(np.exp(log_density(every)), truth, atol=0.005)


def test_published_figures_stand_only_beside_their_own_source(rng, tmp_path):
    for name in ("train", "test"):
        np.savetxt(tmp_path / f"{name}.csv", chain_of_bits(rng, 500), "%d", ",")
    entry = {"path": str(tmp_path / "train.csv"), "test": str(tmp_path / "test.csv"), "header": False}
    scores = run(tables=[entry | {"name": "dna"}, entry | {"name": "public", "source": "dna"}], n_jobs=1)["scores"]
    assert scores.groupby("data").size().to_dict() == {"dna": 2, "public": 5}
    assert np.ptp(scores["test_loglik"][:2]) < 0.05
