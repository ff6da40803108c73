"""Dates that lack a part, and dates whose parts have columns of their own."""

import pickle

import numpy as np
import pandas as pd
import pytest

import fpm
from fpm.errors import FpmError, FpmWarning
from tests.support import simulated

DATES = {"diagnosis": "dx", "exit": "exit", "event": "dead"}
PARTS = {"birth": ("by", "bm"), "diagnosis": ("dy", "dm"), "exit": ("ey", "em"), "event": "dead"}


def completed(keywords=(), **columns):
    frame = pd.DataFrame({"exit": "2020-01-01", "dead": 0, **columns})
    return fpm.Cohort(frame, **DATES, partial_dates="middle", **dict(keywords))


def days(column):
    return column.dt.strftime("%Y-%m-%d").tolist()


@pytest.mark.parametrize(
    ("middle", "spellings"),
    [
        (
            "2011-03-16",
            [201103, 20110399, 20110300, "201103  ", "2011-03", "2011-3", "2011-03-99", "2011-03-",
             "2011-03-XX", "201103UN", "03/2011", "3.2011", 3.2011, "99/03/2011", "03/99/2011",
             "00.03.2011", "Mar 2011", "March, 2011", "UNMAR2011", "xx-Mar-2011", "2011m3",
             "2011年3月", pd.Period("2011-03")],
        ),
        (
            "2011-07-02",
            [2011, "2011", 201199, 20119999, 20110000, 20119915, "2011-99-99", "2011-00-00",
             "99/99/2011", "2011-??-??"],
        ),
        ("2011-02-14", ["2011q1", "2011-Q1", pd.Period("2011Q1"), "2011-02"]),
        ("2011-01-11", ["2011w2"]),
        ("2011-09-30", ["2011h2"]),
    ],
)  # fmt: skip
def test_the_spellings_of_an_incomplete_date(middle, spellings):
    for cell in spellings:
        assert days(completed(dx=[cell]).data.dx) == [middle], cell
        with pytest.raises(FpmError) as caught:
            fpm.Cohort(pd.DataFrame({"dx": [cell], "exit": "2020-01-01", "dead": 0}), **DATES)
        assert ("partial_dates", "middle") in caught.value.remedies, cell


@pytest.mark.parametrize("cell", ["2011-02-30", "2011-13", 20111301, "13/2011", "soon", "2011h3"])
def test_a_wrong_date_is_not_an_incomplete_one(cell):
    with pytest.raises(FpmError, match=r"'dx' is not a date in 1 row \(index 1\)"):
        completed(dx=[20110101, cell])


@pytest.mark.parametrize("cell", [99999999, 0, "0000-00-00", "99/99/9999", "9999-99-99"])
def test_a_date_without_a_year_is_missing(cell):
    with pytest.warns(FpmWarning, match="Dropped 1 row"):
        assert len(completed(dx=[20110101, cell])) == 1


@pytest.mark.parametrize(
    ("dx", "exit", "expected"),
    [
        ("2011-03", "2011-03-09", ["2011-03-05", "2011-03-09"]),
        ("2011-03-21", "2011-03", ["2011-03-21", "2011-03-26"]),
        ("2011", "2011-01-31", ["2011-01-16", "2011-01-31"]),
        ("2011-03", "2011-03", ["2011-03-16", "2011-03-23"]),
        ("2011-03-31T14:00:00", "2011-03", ["2011-03-31", "2011-03-31"]),
    ],
)
def test_the_middle_is_that_of_what_the_other_dates_allow(dx, exit, expected):
    data = completed(dx=[dx], exit=[exit]).data
    assert days(data.dx) + days(data.exit) == expected


def test_dates_that_contradict_each_other_are_not_reconciled():
    with pytest.raises(FpmError, match="before the diagnosis"):
        completed(dx=["2011-03"], exit=["2011-02-27"])


def test_completed_dates_stay_in_their_ranges_and_in_order():
    random = np.random.default_rng(0)
    true = np.datetime64("2010-12-01") + np.sort(random.integers(0, 70, (3, 500)), axis=0)
    cut = random.choice([4, 7, 10], true.shape, p=[0.05, 0.5, 0.45])
    written = np.vectorize(lambda day, length: day[:length])(true.astype(str), cut)
    data = completed({"birth": "born"}, born=written[0], dx=written[1], exit=written[2]).data
    assert ((data.born <= data.dx) & (data.dx <= data.exit)).all()
    for name, cells in zip(("born", "dx", "exit"), written, strict=True):
        assert all(day.startswith(cell) for day, cell in zip(days(data[name]), cells, strict=True))


def test_the_spans_of_a_patient_share_one_diagnosis_and_the_first_enters_on_it():
    cohort = completed(
        {"id": "id", "entry": "start"},
        id=1, dx="2011-03", start=["2011-03", "2011-03-09"], exit=["2011-03-09", "2012-01-01"],
    )  # fmt: skip
    assert days(cohort.data.dx) == ["2011-03-05"] * 2
    assert cohort.entry * 365.24 == pytest.approx([0, 4])


def test_follow_up_known_only_to_the_year_gives_a_warning():
    with pytest.warns(FpmWarning, match="no month in 20 rows"):
        completed(dx=[2011] * 20)


def test_midnights_of_another_time_zone_give_a_warning():
    dx = ["2009-12-31T23:00:00Z", "2010-06-30T22:00:00Z", "2010-12-31T23:00:00Z"]
    with pytest.warns(FpmWarning, match="such as 23:00, look like midnights"):
        completed(dx=dx)


def in_parts(**columns):
    frame = pd.DataFrame({"t": 1, "dead": 0, **columns})
    return frame, {"diagnosis": tuple(columns), "time": "t", "event": "dead"}


def test_year_month_and_day_in_any_type():
    frame, keywords = in_parts(y=[2011.0, 2012.0], m=["03", "Feb"], d=pd.array([9, 29], "Int8"))
    assert days(fpm.Cohort(frame, **keywords).data.diagnosis) == ["2011-03-09", "2012-02-29"]
    assert days(fpm.prepare(frame, **keywords).data.diagnosis) == ["2011-03-09", "2012-02-29"]
    data = fpm.Cohort(frame.assign(diagnosis="C18"), **keywords).data
    assert (data.diagnosis[0], days(data.diagnosis_date)[0]) == ("C18", "2011-03-09")


@pytest.mark.parametrize("unknown", [99, 0, np.nan, -9])
def test_only_a_part_that_was_named_and_is_unknown_needs_the_keyword(unknown):
    frame, keywords = in_parts(y=[2011, 2011], m=[3, unknown])
    assert "1 without the day" in fpm.Cohort(frame[:1], **keywords).summary()
    with pytest.raises(FpmError, match=r"'y/m'.*index 1.*partial_dates='middle'"):
        fpm.Cohort(frame, **keywords)
    data = fpm.Cohort(frame, **keywords, partial_dates="middle").data
    assert days(data.diagnosis) == ["2011-03-16", "2011-07-02"]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"m": [3], "y": [2011]}, "order year, month, day"),
        ({"y": [2011], "d": [25], "m": [3]}, "order year, month, day"),
        ({"y": [11], "m": [3]}, "four-digit years"),
        ({"y": [2011]}, "columns of the year, the month"),
        ({"y": [2011, 2011], "m": [3, 13]}, "is not a date in 1 row"),
    ],
)
def test_parts_that_make_no_date(columns, message):
    frame, keywords = in_parts(**columns)
    with pytest.raises(FpmError, match=message):
        fpm.Cohort(frame, **keywords, partial_dates="middle")


@pytest.fixture(scope="module")
def fitted():
    frame = simulated.patients(300)
    for letter, years in zip("bde", [-frame.age, 0, frame.t], strict=True):
        frame[f"{letter}y"], frame[f"{letter}m"] = np.divmod((frame.year + years) * 12 // 1, 12)
        frame[f"{letter}m"] += 1
    frame = frame.drop(columns=["age", "year", "t"])
    frame.loc[:4, "dm"] = 99
    cohort = fpm.Cohort(frame, simulated.life_table(), **PARTS, partial_dates="middle")
    return frame, cohort, fpm.Model(cohort, "age", df=2).fit()


def test_new_patients_are_dated_as_the_cohort_was(fitted, tmp_path):
    frame, cohort, fit = fitted
    fit.save(tmp_path / "fit.json")

    def average(fit, **over):
        return fit.standardize([5], "all_cause_survival", **over).to_frame()["estimate"][0]

    for each in (fit, fpm.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit))):
        assert average(each, over=frame) == pytest.approx(average(fit), rel=1e-12)
        assert average(each, over=cohort.data) == pytest.approx(average(fit), rel=1e-12)
        parts = {"by": 1940, "bm": 1, "dy": 2005, "dm": 3, "sex": 1}
        whole = {"birth": "1940-01-16", "diagnosis": "2005-03-16", "sex": 1}
        one, other = (each.predict(data, [5], "all_cause_survival") for data in (parts, whole))
        assert one.to_frame()["estimate"][0] == other.to_frame()["estimate"][0]


def test_new_patients_whose_dates_are_absent_or_disagree(fitted):
    _, cohort, fit = fitted
    with pytest.raises(FpmError, match="'dy', 'dm'"):
        fit.predict({"age": 60.5, "dy": 2005, "sex": 1}, [5], "all_cause_survival")
    with pytest.raises(FpmError, match="give different dates"):
        fit.predict(cohort.data.assign(dy=2015), [5], "all_cause_survival")
