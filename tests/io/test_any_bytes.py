"""Whatever a file holds, the parsers give a result or an FpmError. Anything else fails a test."""

import contextlib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fpm
from fpm.errors import FpmError
from fpm.io import parse_dates
from tests.io.test_seer import CODED, DICTIONARY, FORMATS
from tests.io.writers import write

pytestmark = pytest.mark.filterwarnings("ignore::fpm.errors.FpmWarning")

TABLE = "sex,year,age,rate,qx\n" + "".join(
    f"{sex},{year},{age},0.02,0.0198\n" for sex in "MF" for year in (2000, 2001) for age in (70, 71)
)
WORDS = st.sampled_from(
    [
        "age", "year", "sex", "rate", "qx", "Male", "Total", "0", "70", "2000", "19999", "0.01",
        "0,02", "1.234", "110+", "<1", "1-4", "", "NA", "-", "inf", "1e999", '"', "\n", "\0", "²",
        "01/02/2003", "13/02/03", "2005-02-30", "0001-01-01", "67 years", "9" * 25, "TRUE",
    ]
)  # fmt: skip
GRIDS = st.builds(
    lambda rows, mark: "\n".join(mark.join(row) for row in rows).encode(),
    st.lists(st.lists(WORDS, max_size=5), max_size=6),
    st.sampled_from(",;\t "),
)


@st.composite
def damaged(draw, text):
    data = text.encode()
    for _ in range(draw(st.integers(1, 3))):
        start = draw(st.integers(0, len(data)))
        patch = draw(WORDS.map(str.encode) | st.binary(max_size=3))
        data = data[:start] + patch + data[start + draw(st.integers(0, 6)) :]
    return data


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("bytes")


@pytest.mark.parametrize(
    "contents", [st.binary(), GRIDS, damaged(TABLE)], ids=["bytes", "cells", "damaged"]
)
@given(data=st.data())
def test_text_files(folder, contents, data):
    path = write(folder, data.draw(contents))
    with contextlib.suppress(FpmError):
        assert fpm.read_data(path).columns.is_unique
    with contextlib.suppress(FpmError):
        rates = fpm.LifeTable.read(path).to_frame()["rate"]
        assert (np.isfinite(rates) & (rates >= 0)).all()


@given(
    dictionary=damaged(DICTIONARY.format(style="numeric", names="false") + FORMATS) | st.binary(),
    body=damaged(CODED) | st.just(CODED),
)
def test_seer_exports(folder, dictionary, body):
    write(folder, body, "cases.txt")
    with contextlib.suppress(FpmError):
        assert fpm.read_data(write(folder, dictionary, "cases.dic")).columns.is_unique


@given(st.lists(WORDS | st.text() | st.floats() | st.dates() | st.none(), min_size=1, max_size=4))
def test_columns_of_dates(cells):
    with contextlib.suppress(FpmError):
        dates = parse_dates(pd.Series(cells), origin="1960-01-01")
        assert (dates.dtype.kind, len(dates)) == ("M", len(cells))


@given(st.dates(), st.sampled_from(["%Y-%m-%d", "%d/%m/%Y", "%d%b%Y", "%B %d, %Y"]))
def test_any_written_date_is_read_back(day, spelling):
    day = day.replace(year=1804 + day.year % 96 if day.day < 29 else 2004)
    assert parse_dates(pd.Series([day.strftime(spelling)]), dayfirst=True)[0].date() == day
