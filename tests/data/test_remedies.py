"""Following the advice of an error leads to the right patients, never to wrong ones."""

import inspect

import numpy as np
import pandas as pd
import pytest

import fpm
from fpm.errors import FpmError, FpmWarning, collected

RANDOM = np.random.default_rng(3)
DX = pd.Timestamp("2010-01-01") + pd.to_timedelta(RANDOM.integers(0, 1500, 60), unit="D")
LEFT = (pd.Timestamp("2018-12-31") - DX).days.to_numpy()
DAYS = np.minimum(RANDOM.integers(40, 4000, 60), LEFT)
TRUE = pd.DataFrame(
    {"id": np.arange(60) + 960, "age": np.arange(60) + 40, "dx": DX, "days": DAYS}
).assign(exit=DX + pd.to_timedelta(DAYS, unit="D"), dead=(DAYS < LEFT) * 1)
DATED = {"diagnosis": "dx", "exit": "exit", "event": "dead", "age": "age"}
TIMED = {"time": "days", "time_unit": "days", "event": "dead", "age": "age"}
BANDS = (TRUE.age // 5 * 5).map(lambda age: f"{age}-{age + 4}")


def first_is(value, column):
    return column.astype(object).mask(column.index == 0, value)


def followed(path, keywords, known):
    """Take each remedy's value; where it has none, take what the user `known`s."""
    reading = {}
    for _ in range(4):
        try:
            with collected():
                return fpm.Cohort(fpm.read_data(path, **reading), **keywords)
        except FpmError as error:
            offered = {k: known.get(k, ...) if v is ... else v for k, v in error.remedies}
            offered = {keyword: value for keyword, value in offered.items() if value is not ...}
            assert offered, error
            for keyword, value in offered.items():
                to_read = keyword in inspect.signature(fpm.read_data).parameters
                (reading if to_read else keywords)[keyword] = value
    raise AssertionError("the advice goes round in circles")


CASES = {
    "0 is dead": ({"dead": 1 - TRUE.dead}, DATED, {}, 60),
    "2 is dead": ({"dead": 1 + TRUE.dead}, DATED, {"died": 2}, 60),
    "words": ({"dead": TRUE.dead.map({0: "Alive", 1: "Dead"})}, DATED, {}, 60),
    "99999 days": ({"days": first_is(99999, TRUE.days)}, TIMED, {}, 59),
    "-9 days": ({"days": first_is(-9, TRUE.days)}, TIMED, {}, 59),
    "999 is also an id": ({"age": first_is(999, TRUE.age)}, {**DATED, "id": "id"}, {}, 59),
    "0 is also alive": ({"dx": first_is(0, TRUE.dx.dt.strftime("%Y%m%d"))}, DATED, {}, 59),
    "as text": ({"dx": first_is("99/99/9999", TRUE.dx.dt.strftime("%d/%m/%Y"))}, DATED, {}, 59),
    "no unit": ({}, {**TIMED, "time_unit": "years"}, {"time_unit": "days"}, 60),
    "a code and no unit": (
        {"days": first_is(99999, TRUE.days)}, {**TIMED, "time_unit": "years"},
        {"time_unit": "days"}, 59,
    ),
    "fractions of months": (
        {"days": TRUE.days / 365.24 * 12}, {**TIMED, "time_unit": "completed_months"}, {}, 60,
    ),
    "bands": ({"start": TRUE.age // 5 * 5, "single": TRUE.age, "age": BANDS}, DATED, {}, 60),
    "counts of days and a code": (
        {"dx": first_is(99999999, (TRUE.dx - pd.Timestamp("1960-01-01")).dt.days)}, DATED,
        {"date_origin": "1960-01-01"}, 59,
    ),
    "two-digit years": (
        {"dx": TRUE.dx.dt.strftime("%d %b %y")}, DATED, {"latest_year": 2020}, 60,
    ),
}  # fmt: skip


@pytest.mark.parametrize("case", CASES)
def test_the_advice_leads_to_the_true_patients(tmp_path, case):
    changes, keywords, known, kept = CASES[case]
    TRUE.assign(**changes).to_csv(tmp_path / "a.csv", index=False)
    with pytest.raises(FpmError):
        fpm.Cohort(fpm.read_data(tmp_path / "a.csv"), **keywords)
    cohort, true = followed(tmp_path / "a.csv", dict(keywords), known), TRUE[-kept:]
    assert cohort.time == pytest.approx(true.days.to_numpy() / 365.24)
    assert (list(cohort.died), list(cohort.age)) == (list(true.dead == 1), list(true.age))


def test_months_written_as_numbers_are_not_taken_for_counts_of_days(tmp_path):
    TRUE.assign(dx=TRUE.dx.dt.strftime("%Y%m")).to_csv(tmp_path / "a.csv", index=False)
    cohort = followed(tmp_path / "a.csv", dict(DATED), {"date_origin": "1960-01-01"})
    assert np.abs(cohort.time * 365.24 - TRUE.days).max() < 16


@pytest.mark.parametrize("spelling", ["%y%m%d", "%d%m%y", "%m%d%y"])
def test_dates_of_six_digits_are_not_taken_for_counts_of_days(spelling):
    frame = TRUE.assign(dx=TRUE.dx.dt.strftime(spelling).astype(int))
    with pytest.raises(FpmError, match="six digits") as caught:
        fpm.Cohort(frame, **DATED, date_origin="1899-12-30")
    assert not caught.value.remedies


@pytest.mark.parametrize("bands", [BANDS, pd.cut(TRUE.age, range(35, 105, 5)), "age " + BANDS])
def test_bands_without_single_ages_offer_no_column(bands):
    with pytest.raises(FpmError, match="bands of age") as caught:
        fpm.Cohort(TRUE.assign(age=bands, start=TRUE.age // 5 * 5), **DATED, add_half="age")
    assert dict(caught.value.remedies) == {"age": ..., "birth": ...}


def test_a_code_that_is_labelled_unknown_is_no_age():
    frame = TRUE.copy()
    frame.attrs["value_labels"] = {"age": {99: "Unknown"}}
    with pytest.raises(FpmError, match=r"'age' holds a code for unknown in 1 row.*=\[99\]"):
        fpm.Cohort(frame, **DATED)


def test_a_possible_time_that_looks_like_a_code_gives_a_warning():
    with pytest.warns(FpmWarning, match=r"9999 in 1 row.*missing_values=\[9999\]"):
        fpm.Cohort(TRUE.assign(days=first_is(9999, TRUE.days)), **TIMED)
    assert len(fpm.Cohort(TRUE.assign(days=np.arange(940, 1000)), **TIMED)) == 60
