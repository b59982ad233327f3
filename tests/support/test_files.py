import errno
import os
import socket

import pandas as pd
import pytest

from forest_density.support.errors import InputError
from forest_density.support.files import atomic, read_csv, write_csv


def test_a_full_disk_keeps_the_old_file(tmp_path):
    target = tmp_path / "result.txt"
    target.write_text("old")
    with pytest.raises(InputError, match=r"result\.txt: No space"), atomic(target) as scratch:
        scratch.write_text("ne")
        raise OSError(errno.ENOSPC, "No space left on device")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_only_scratch_files_that_are_surely_abandoned_are_cleared(tmp_path, monkeypatch):
    def leave_scratch(host):
        with monkeypatch.context() as elsewhere:
            elsewhere.setattr(socket, "gethostname", lambda: host)
            elsewhere.setattr(os, "getpid", lambda: 999_999_999)
            with atomic(tmp_path / "result.txt", keep=False) as scratch:
                pass
        scratch.touch()
        return scratch

    old, of_another_node, own = map(leave_scratch, ["node 1", "node 2", socket.gethostname()])
    os.utime(old, (0, 0))
    with atomic(tmp_path / "result.txt") as first, atomic(tmp_path / "result.txt") as second:
        first.touch(exist_ok=False)
        second.touch(exist_ok=False)
    assert of_another_node.exists() and not own.exists() and not old.exists()


def test_names_stay_text_and_come_back_whole(tmp_path):
    names = ["=SUM(A1)", "+x", "-y", "@z", "'=already", "'plain", "NA", "007", "1-Mar", "-5", "基因", 'a,"b"']
    write_csv(pd.DataFrame({"source": names, "=head": -1.5}), tmp_path / "t.csv")
    lines = (tmp_path / "t.csv").read_text(encoding="utf-8").splitlines()
    assert lines[:5] == ["source,'=head", "'=SUM(A1),-1.5", "'+x,-1.5", "'-y,-1.5", "'@z,-1.5"]
    assert read_csv(tmp_path / "t.csv")["source"].tolist() == names
