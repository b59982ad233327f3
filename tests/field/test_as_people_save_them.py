"""A table that is mostly text, and a sample sheet, under the separators, quoting, dates and accents that people use."""

import csv
import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from as_a_user import labelled, linked, said

from forest_density import ForestDensity, read_table

DATES = ["%Y-%m-%d", "%d/%m/%Y", "%d.%m.%Y", "%d %b %Y", "%B %d, %Y", "%Y-%m-%d %H:%M"]
ENCODINGS = ["utf-8", "utf-8-sig", "cp1252", "utf-16"]
QUOTINGS = [csv.QUOTE_MINIMAL, csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC]
# Every separator meets every quoting and every form of date; the encodings and the line ends take turns.
WAYS = [
    pytest.param(
        sep, quoting, date, ENCODINGS[at % 4], ["\n", "\r\n", "\r"][at % 5 % 3], id=f"{sep!r}-{quoting}-{date}"
    )
    for at, (sep, quoting, date) in enumerate(itertools.product(",;\t| ", QUOTINGS, DATES))
]


def survey(date):
    rng = np.random.default_rng(0)
    return labelled(
        pd.DataFrame(
            {
                "métier": rng.choice(["cook", "chef de gare", "élève"], 40),
                "home town": rng.choice(["Köln", "Paris, Texas", 'the "Hub"', "a;b"], 40),
                "pay": rng.uniform(1000, 3000, 40).round(2),
                "first seen": (pd.Timestamp("2021-03-04") + pd.to_timedelta(rng.integers(9, size=40), "D")).strftime(
                    date
                ),
            }
        )
    )


def save(table, path, sep, quoting, encoding, line_end):
    decimal = "," if sep == ";" and quoting != csv.QUOTE_NONNUMERIC else "."
    table.to_csv(path, sep=sep, quoting=quoting, encoding=encoding, lineterminator=line_end, decimal=decimal)


@pytest.mark.parametrize(("sep", "quoting", "date", "encoding", "line_end"), WAYS)
@pytest.mark.filterwarnings("ignore:The file is not UTF-8")
def test_a_table_of_text_and_a_sheet(sep, quoting, date, encoding, line_end):
    table = survey(date)
    save(table, "in.txt", sep, quoting, encoding, line_end)
    pd.testing.assert_frame_equal(read_table("in.txt", categorical="auto"), table, check_dtype=False)

    words, numbers = table.drop(columns="pay"), labelled(linked(40, 3))
    save(words[::-1], "sheet.txt", sep, quoting, encoding, line_end)
    found = read_table(numbers, sample_sheet="sheet.txt", covariates=list(words))
    pd.testing.assert_frame_equal(found, numbers.join(words), check_dtype=False)


@pytest.mark.parametrize("date", DATES)
def test_dates_are_no_category_however_they_are_written(date):
    with said() as messages:
        model = ForestDensity(residual=False).fit(survey(date))
    assert "first seen" not in model.feature_names_in_ and any("'first seen' (dates)" in text for text in messages)


def test_a_sheet_may_have_the_tables_encoding_or_be_unicode():
    table = linked(4, 3).set_axis(pd.Index(["мышь 1", "мышь 2", "кот 1", "кот 2"], name="sample"))
    table.to_csv("in.csv", encoding="cp1251")
    for encoding in ("cp1251", "utf-8"):
        Path("sheet.csv").write_text(
            "sample,batch\n" + "".join(f"{name},{name[0]}\n" for name in table.index), encoding
        )
        found = read_table("in.csv", encoding="cp1251", sample_sheet="sheet.csv", covariates="batch")
        assert found["batch"].tolist() == [*"ммкк"]
