import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, require


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def shared():
    folder = ROOT.parent / "shared"
    require((folder / "data").is_dir(), "shared", "the folder ../shared is not there")
    return folder


@pytest.fixture(scope="session")
def arabidopsis(shared):
    return np.log(pd.read_csv(shared / "data" / "arabidopsis_isoprenoid.csv"))


@pytest.fixture
def chain(rng):
    """Five named columns: a path a - b - c - d, and e alone."""
    values = rng.standard_normal((200, 5))
    for column in (1, 2, 3):
        values[:, column] = 0.8 * values[:, column - 1] + 0.6 * values[:, column]
    return pd.DataFrame(values, columns=list("abcde"))
