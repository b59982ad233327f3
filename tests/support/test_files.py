import errno

import pandas as pd
import pytest

from forest_density.research.job_files import read_csv
from forest_density.support.errors import InputError
from forest_density.support.files import atomic, write_csv


def test_a_full_disk_keeps_the_old_file(tmp_path):
    target = tmp_path / "result.txt"
    target.write_text("old")
    with pytest.raises(InputError, match=r"result\.txt: No space"), atomic(target) as scratch:
        scratch.write_text("ne")
        raise OSError(errno.ENOSPC, "No space left on device")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_folder_is_replaced_whole_and_two_writers_share_no_scratch(tmp_path):
    (tmp_path / "tables").mkdir()
    (tmp_path / "tables/old.csv").touch()
    with atomic(tmp_path / "tables") as last, atomic(tmp_path / "tables") as first:
        for scratch, name in ((first, "first.csv"), (last, "last.csv")):
            scratch.mkdir()
            (scratch / name).touch()
    assert [path.name for path in sorted(tmp_path.rglob("*"))] == ["tables", "last.csv"]


def test_names_stay_text_and_come_back_whole(tmp_path):
    names = ["=SUM(A1)", "+x", "-y", "@z", "'=already", "'plain", "NA", "007", "1-Mar", "-5", "基因", 'a,"b"']
    write_csv(pd.DataFrame({"source": names, "=head": -1.5}), tmp_path / "t.csv")
    lines = (tmp_path / "t.csv").read_text(encoding="utf-8").splitlines()
    assert lines[:5] == ["source,'=head", "'=SUM(A1),-1.5", "'+x,-1.5", "'-y,-1.5", "'@z,-1.5"]
    assert read_csv(tmp_path / "t.csv")["source"].tolist() == names
