import pandas as pd
import pytest

import fpm
from fpm.errors import FpmError
from fpm.io import parse_dates
from tests.io.writers import write


def days(column):
    return [None if pd.isna(day) else f"{day:%Y-%m-%d}" for day in column]


@pytest.fixture
def read(tmp_path):
    return lambda content, **options: fpm.read_data(write(tmp_path, content), **options)


@pytest.mark.parametrize(
    "written",
    [
        "2005-03-21", "2005/3/21", "21/03/2005", "3/21/2005", "21.03.2005", "21. 3. 2005",
        "21-Mar-2005", "21mar2005", "21MAR2005:00:00:00", "21st March 2005", "March 21, 2005",
        "Mon, 21 Mar 2005", "3/21/2005 12:00:00 AM", "2005-03-21T00:00:00+01:00", "2005年3月21日",
    ],
)  # fmt: skip
def test_the_usual_spellings(read, written):
    assert read(f"id;dx\n1;{written}\n")["dx"][0] == pd.Timestamp("2005-03-21")


@pytest.mark.parametrize(
    ("exit", "dx"), [("13/01/2007", "2005-02-01"), ("01/13/2007", "2005-01-02")]
)
def test_one_date_anywhere_settles_the_order_for_the_whole_file(read, exit, dx):
    frame = read("dx,exit\n" + "01/02/2005,03/03/2006\n" * 400 + f"01/02/2005,{exit}\n")
    assert set(days(frame["dx"])) == {dx}


def test_an_open_order_needs_dayfirst(read):
    content = "id,dx\n1,01/02/2005\n"
    with pytest.raises(FpmError, match=r"'01/02/2005' in column 'dx'.*dayfirst="):
        read(content)
    assert days(read(content, dayfirst=True)["dx"]) == ["2005-02-01"]
    assert days(read(content, dayfirst=False)["dx"]) == ["2005-01-02"]


def test_contradictory_orders_are_refused(read):
    with pytest.raises(FpmError, match="mix two orders"):
        read("dx,exit\n13/01/2005,01/13/2006\n")
    with pytest.raises(FpmError, match="dayfirst=False does not fit"):
        read("id,dx\n1,13/01/2005\n", dayfirst=False)


def test_a_century_is_never_guessed(read):
    content = "birth,dx\n21/03/15,21/03/95\n21/03/45,21/03/15\n"
    with pytest.raises(FpmError, match="latest_year="):
        read(content)
    frame = read(content, latest_year={"birth": 2000, "dx": 2020})
    assert days(frame["birth"]) == ["1915-03-21", "1945-03-21"]
    assert days(frame["dx"]) == ["1995-03-21", "2015-03-21"]


@pytest.mark.parametrize("bad", ["2005-02-30", "99/99/9999", "2005-03"])
def test_an_impossible_or_partial_date_is_refused_when_used(read, bad):
    content = f"id,dx\n1,2005-03-21\n2,{bad}\n3,2006-01-01\n"
    with pytest.raises(FpmError, match=rf"'dx' is not a date in 1 row \(index 1\), such as '{bad}"):
        parse_dates(read(content)["dx"])
    assert days(read(content, missing_values=bad)["dx"]) == ["2005-03-21", None, "2006-01-01"]


def test_a_listed_date_is_missing_however_it_is_written(read):
    frame = read("id,birth\n1,01/01/1900\n2,13/02/1950\n", missing_values="1900-01-01")
    assert days(frame["birth"]) == [None, "1950-02-13"]


@pytest.mark.parametrize(
    ("count", "origin"), [(16516, "1960-01-01"), (12863, "1970-01-01"), (38432, "1899-12-30")]
)
def test_a_day_count_needs_its_origin(count, origin):
    column = pd.Series([count, None], name="dx", dtype="float32")
    with pytest.raises(FpmError, match=r"'dx'.*counts of days.*date_origin="):
        parse_dates(column)
    assert days(parse_dates(column, origin=origin)) == ["2005-03-21", None]


def test_an_origin_that_could_be_two_days_is_refused():
    with pytest.raises(FpmError, match="date_origin must be"):
        parse_dates(pd.Series([1]), origin="01/02/1960")


def test_eight_digit_numbers_are_dates_and_calendar_years_are_not():
    assert days(parse_dates(pd.Series([20050321, None]))) == ["2005-03-21", None]
    with pytest.raises(FpmError, match=r"'dx'.*calendar years"):
        parse_dates(pd.Series([2005, 2006], name="dx"))
