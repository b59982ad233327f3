"""The small compiled and memory-saving helpers, each against NumPy or SciPy."""

import numba
import numpy as np
import pandas as pd
from scipy.special import ndtri

from forest_density.cli import main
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
