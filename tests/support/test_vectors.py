"""The small compiled and memory-saving helpers, each against NumPy or SciPy."""

import numba
import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtri

from forest_density.cli import main
from forest_density.densities.pairs.distinct_pairs import DistinctPairs
from forest_density.density.mixture.inverse_roots import inverse_roots
from forest_density.dependence.vectors import BLOCK, CACHE_LINE, add_rows, aligned_zeros
from forest_density.research.studies.benchmark.atlas import generate_atlas
from forest_density.support import parking
from forest_density.support.compiled import double_log, score_with_tail


def test_the_logarithm_and_the_quantile_are_as_accurate_as_they_say():
    numbers, tails = np.geomspace(1e-300, 1e300, 2001), np.geomspace(1e-130, 0.5, 2001)
    np.testing.assert_allclose([*map(double_log, numbers)], np.log(numbers), rtol=1e-14, atol=2e-14)
    np.testing.assert_allclose([*map(score_with_tail, tails)], -ndtri(tails), atol=1e-6, rtol=0)


def test_adding_rows_is_a_product(rng):
    table, factors = rng.random((30, BLOCK), np.float32), rng.random(9, np.float32)
    rows, sums = rng.integers(30, size=9, dtype=np.uint32), aligned_zeros((BLOCK,))
    numba.njit(lambda a, b, c, d: add_rows(a, b, c, d, 7))(sums, table, rows, factors)
    np.testing.assert_allclose(sums, factors[:7] @ table[rows[:7]], rtol=1e-5)
    assert sums.ctypes.data % CACHE_LINE == 0


def test_distinct_pairs_are_those_of_each_list_in_order(rng):
    (first, second), starts = rng.choice([-np.inf, 0.5, 1, 2], (2, 90)), np.array([0, 40, 40, 41, 90])
    found = DistinctPairs.of(first, second, starts)
    assert np.array_equal(found.first[found.where], first) and np.array_equal(found.second[found.where], second)
    for at in range(len(starts) - 1):
        given, own = slice(*starts[at : at + 2]), slice(*found.starts[at : at + 2])
        literal = list(dict.fromkeys(zip(first[given], second[given], strict=True)))
        assert list(zip(found.first[own], found.second[own], strict=True)) == literal


def test_a_parked_array_keeps_its_content_and_needs_no_room(monkeypatch, tmp_path):
    monkeypatch.setattr(parking, "LEAST_PARKED_BYTES", 100)
    array = np.arange(10_000)
    moved = parking.parked(array)
    moved[5] = -1
    parking.release_parked()
    assert not np.shares_memory(moved, array) and np.flatnonzero(moved != array).tolist() == [5]
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "absent"))
    assert parking.parked(array) is array


def test_parking_changes_no_result(monkeypatch, tmp_path):
    generate_atlas(500, 30, 3).write(tmp_path)

    def rows_of(name):
        flags = ["--transform", "counts", "--resamples", "0", "--out", str(tmp_path / name)]
        assert main(["fit", str(tmp_path / "atlas.h5ad"), *flags]) == 0
        return pd.read_csv(tmp_path / name / "row_scores.csv")

    plain = rows_of("plain")
    monkeypatch.setattr(parking, "LEAST_PARKED_BYTES", 100)
    monkeypatch.setattr("forest_density.tables.sparse.BLOCK_ENTRIES", 500)
    pd.testing.assert_frame_equal(rows_of("parked"), plain, check_exact=True)


@pytest.mark.parametrize("size", [0, 1, 13])
def test_inverse_roots_match_numpy(size, rng):
    factors = rng.standard_normal((4, size, 2 * size))
    matrices = np.eye(size) + factors @ factors.transpose(0, 2, 1)
    roots, log_determinants = inverse_roots(matrices)
    np.testing.assert_allclose(roots, np.linalg.inv(np.linalg.cholesky(matrices)), atol=1e-12)
    np.testing.assert_allclose(log_determinants, np.linalg.slogdet(matrices)[1])
