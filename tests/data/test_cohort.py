import numpy as np
import pandas as pd
import pytest

import fpm
from tests.support import simulated

TABLE = simulated.life_table()
DATES = {"diagnosis": "dx", "exit": "exit", "age": "age", "event": "status", "died": [1, 2]}


@pytest.fixture
def data():
    return pd.DataFrame(
        {
            "dx": pd.to_datetime(["2000-01-01", "2001-07-01", "2003-12-31", "2004-06-01"]),
            "exit": pd.to_datetime(["2000-12-31", "2006-01-01", "2004-01-01", "2012-06-01"]),
            "age": [70.5, 60.2, 81.0, 45.9],
            "sex": [1, 2, 2, 1],
            "status": [1, 2, 4, 0],
        },
        index=[10, 20, 30, 40],
    )


def dated(data, table=TABLE, **keywords):
    return fpm.Cohort(data, table, **{**DATES, **keywords})


def timed(times, **keywords):
    frame = pd.DataFrame({"t": times, "dead": 1, "age": 60.5, "year": 2000.5, "sex": 1})
    return simulated.cohort(frame, **keywords)


def test_dates_give_years_deaths_and_the_rate_in_the_calendar_year_of_exit(data):
    cohort = dated(data)
    assert cohort.time == pytest.approx(np.array([365, 1645, 1, 2922]) / 365.24)
    assert list(cohort.died) == [True, True, False, False]
    rates = simulated.true_rate([71, 64, 81, 53], [2000, 2006, 2004, 2012], data.sex)
    assert cohort.expected_rate == pytest.approx(rates)


def test_the_callers_frame_and_the_cohort_cannot_change_each_other(data):
    data["dx"] = data["dx"].astype(str)
    before = data.copy()
    cohort = dated(data)
    pd.testing.assert_frame_equal(data, before)
    data.loc[10, "age"] = 1
    kept = cohort.data
    kept.loc[20, "age"] = 1
    assert list(cohort.data.age) == list(before.age)
    with pytest.raises(ValueError, match="read-only"):
        cohort.time[0] = 5


@pytest.mark.parametrize(
    ("unit", "value", "years"),
    [
        ("months", 18, 1.5),
        ("days", 730.48, 2),
        ("completed_months", 0, 1 / 24),
        ("completed_years", 2, 2.5),
    ],
)
def test_time_units(unit, value, years):
    assert timed([value], time_unit=unit).time == pytest.approx([years])


def test_max_time_censors_later_deaths_but_not_one_on_the_day():
    cohort = timed([4.0, 5.0, 6.0], max_time=5)
    assert list(cohort.time) == [4, 5, 5]
    assert list(cohort.died) == [True, True, False]


def test_zero_follow_up_becomes_one_day_and_is_counted():
    cohort = timed([0.0, 0.0, 1.0])
    assert cohort.time[0] == 1 / 365.24
    assert "one day for 2 patients" in cohort.summary()


def test_summary_points_out_whole_numbers(data):
    assert "whole numbers" not in dated(data).summary()
    with pytest.warns(fpm.FpmWarning, match="ages are whole numbers"):
        assert "ages are whole numbers" in repr(dated(data.round({"age": 0})))
    assert list(dated(data.round({"age": 0}), add_half="age").age) == [70.5, 60.5, 81.5, 46.5]


def test_narrow_columns_are_widened_before_any_arithmetic():
    frame = pd.DataFrame({"age": np.int8([120]), "year": np.int16([2000]), "sex": np.int8([1])})
    frame = frame.assign(t=np.float32([16.5]), dead=True)
    cohort = simulated.cohort(frame, time_unit="months", add_half=[])
    assert cohort.time[0] == 16.5 / 12
    assert cohort.age.dtype == cohort.time.dtype == np.float64


def test_day_counts_need_an_origin(data):
    counts = data.assign(dx=(data.dx - pd.Timestamp("1960-01-01")).dt.days.astype("int16"))
    with pytest.raises(fpm.FpmError, match=r"'dx'.*date_origin"):
        dated(counts)
    assert dated(counts, date_origin="1960-01-01").time == pytest.approx(dated(data).time)


def test_birth_dates_give_an_age_column(data):
    born = data.drop(columns="age").assign(born=data.dx - pd.Timedelta(days=20_000))
    assert list(dated(born, age=None, birth="born").data.age) == [20_000 / 365.24] * 4


@pytest.mark.parametrize(
    ("changes", "keywords", "message"),
    [
        ({"dx": 2000}, {}, r"'dx'.*year"),
        ({"age": 25_000}, {}, r"'age'.*4 rows.*days"),
        ({"age": [70, -1, 50, 50]}, {}, r"'age'.*1 row \(index 20\)"),
        ({"age": ["70", "old", "50", "50"]}, {}, r"'age'.*index 20.*'old'"),
        ({"t": [300, 2000, 40, 900]}, {"exit": None, "time": "t"}, r"'t'.*like days"),
        ({"t": [30, 200, 40, 90]}, {"exit": None, "time": "t", "max_time": 5}, r"'t'.*like months"),
        ({"t": [1, -1, 1, 1]}, {"exit": None, "time": "t"}, r"'t' is a negative time"),
        ({"y": 14_610}, {"year": "y"}, r"'y' is not a calendar year"),
        ({"exit": pd.Timestamp("2002-01-01")}, {}, r"'exit' is before the diagnosis.*30, 40"),
        ({"dx": pd.Timestamp("1985-01-01")}, {}, r"starts at year 1990.*1985"),
        ({"sex": [0, 1, 1, 0]}, {}, r"'sex'.*0, 1.*1, 2"),
        ({"sex": ["Male", "Female"] * 2}, {}, r"'Female', 'Male'.*1, 2"),
        ({"w": [1, -1, 1, 1]}, {"weights": "w"}, r"'w' is negative"),
        ({"t0": 2}, {"entry": "t0"}, r"'t0' is not before the exit.*10, 30"),
        ({}, {"died": None}, r"'status' holds 0, 1, 2, 4.*died="),
        ({}, {"died": ["dead"]}, r"died= lists 'dead'"),
        ({}, {"event": "staus"}, r"Did you mean 'status'"),
        ({}, {"maxtime": 5}, r"Did you mean 'max_time'"),
        ({}, {"rate_steps": "year"}, r"Did you mean 'yearly'"),
        ({}, {"max_time": 3652}, r"in years"),
        ({}, {"age": None}, r"age= or birth="),
        ({}, {"time": "age"}, r"in one way"),
    ],
)
def test_bad_input_names_the_cause(data, changes, keywords, message):
    with pytest.raises(fpm.FpmError, match=message):
        dated(data.assign(**changes), **keywords)


def test_a_death_code_that_never_occurs_is_pointed_out(data):
    with pytest.warns(fpm.FpmWarning, match="died= lists 3"):
        assert dated(data, died=[1, 3]).died.sum() == 1


def test_deaths_may_be_named_by_label(data):
    data.attrs["value_labels"] = {"status": {0: "Alive", 1: "Cancer", 2: "Other", 4: "Lost"}}
    assert list(dated(data, died="Other").died) == [False, True, False, False]


def test_missing_values_give_one_warning_that_counts_them_by_column(data):
    gappy = data.assign(age=[50.5, 50.5, np.nan, np.nan], sex=[1, 2, np.nan, 1], unused=np.nan)
    with pytest.warns(fpm.FpmWarning, match=r"2 rows.*'age' in 2 rows.*'sex' in 1 row") as caught:
        cohort = dated(gappy)
    assert len(caught) == 1
    assert list(cohort.data.index) == [10, 20]
    assert "Dropped 2 rows" in cohort.summary()
    with pytest.raises(fpm.FpmError, match="missing"):
        dated(gappy, missing="raise")


def test_years_past_the_table_give_one_warning_that_counts_the_patients(data):
    rates = simulated.rate_frame().query("year <= 2005")
    table = fpm.LifeTable(rates, age="age", year="year", by="sex", rate="rate")
    with pytest.warns(fpm.FpmWarning, match="ends in 2005.*2 patients") as caught:
        cohort = dated(data.assign(exit=data.exit + pd.Timedelta(days=10)), table)
    assert len(caught) == 1
    assert cohort.expected_rate[3] == pytest.approx(simulated.true_rate(53, 2005, 1))


def test_follow_up_just_past_the_table_is_only_a_note(data):
    rates = simulated.rate_frame().query("year <= 2011")
    table = fpm.LifeTable(rates, age="age", year="year", by="sex", rate="rate")
    assert "Note: The life table ends in 2011" in dated(data, table).summary()


def test_query_returns_a_new_cohort_and_sees_local_names(data):
    cohort, oldest = dated(data), 65
    younger = cohort.query("age < @oldest")
    assert list(younger.time) == list(cohort.time[data.age < oldest])
    assert len(cohort) == 4
    with pytest.raises(fpm.FpmError, match="Did you mean 'status'"):
        cohort.query("statu == 1")
    with pytest.raises(fpm.FpmError, match="No patient"):
        cohort.query("sex == 3")


def test_period_delays_entry_and_censors_on_the_last_date(data):
    period = dated(data).period("2004-01-01", "2005-12-31")
    assert list(period.data.index) == [20, 40]
    assert period.entry * 365.24 == pytest.approx([914, 0])
    assert period.time * 365.24 == pytest.approx([1644, 578])
    assert not period.died.any()
    assert period.expected_rate[1] == pytest.approx(simulated.true_rate(47, 2005, 1))
    assert dated(data).period("2004-01-01", "2006-01-01").died[0]


def test_hybrid_follows_the_latest_diagnoses_from_the_start(data):
    hybrid = dated(data).hybrid("2004-07-01", "2005-12-31")
    assert list(hybrid.data.index) == [20, 30, 40]
    assert hybrid.entry * 365.24 == pytest.approx([1096, 0, 0])
    assert "diagnosed from 2003-07-01" in hybrid.summary()


def test_period_takes_decimal_years_where_there_are_no_dates():
    with pytest.warns(fpm.FpmWarning, match=r"years=\(2002, 2004\)"):
        period = timed([1.0, 5.0]).period(2002, 2004)
    assert (list(period.entry), list(period.time)) == ([1.5], [3.5])


@pytest.mark.parametrize(
    ("start", "end", "message"),
    [
        (2004, 2005, "bare calendar year"),
        ("2004", "2005", "not a full date"),
        ("2005-01-01", "2004-01-01", "out of order"),
        ("2030-01-01", "2031-01-01", "No follow-up"),
    ],
)
def test_bad_windows(data, start, end, message):
    with pytest.raises(fpm.FpmError, match=message):
        dated(data).period(start, end)


def test_an_age_column_that_contradicts_birth_is_pointed_out():
    frame = pd.DataFrame(
        {"born": ["1940-06-01"] * 2, "dx": ["2000-01-01"] * 2, "t": 1, "dead": 1, "age": [59, 71]}
    )
    with pytest.warns(fpm.FpmWarning, match=r"more than a year .* 1 row \(index 1\)"):
        cohort = fpm.Cohort(frame, time="t", event="dead", birth="born", diagnosis="dx")
    assert cohort.age == pytest.approx(59.58, abs=0.01)


def test_column_names_may_differ_in_case_and_spaces():
    frame = pd.DataFrame({" Time": [1.0, 2.0], "DEAD": [1, 0]})
    cohort = fpm.Cohort(frame, time="time", event="dead")
    assert cohort.time.tolist() == [1, 2] and list(frame.columns) == [" Time", "DEAD"]


def test_an_unknown_vital_status_is_not_silently_alive():
    frame = pd.DataFrame({"t": 1.0, "status": ["dead", "alive", "Unknown", ""]})
    with pytest.warns(fpm.FpmWarning, match=r"'Unknown', '' in 2 rows .* count as alive"):
        cohort = fpm.Cohort(frame, time="t", event="status", died="dead")
    assert "dead if 'dead'; censored if '', 'Unknown', 'alive'" in cohort.summary()


def test_day_and_month_have_one_order_in_all_date_columns():
    columns = {"diagnosis": "dx", "exit": "exit", "event": "dead"}
    frame = pd.DataFrame({"dx": ["25/01/2000"], "exit": ["01/02/2000"], "dead": [1]})
    assert fpm.Cohort(frame, **columns).time == pytest.approx(7 / 365.24)
    with pytest.raises(fpm.FpmError, match="02/25/2000"):
        fpm.Cohort(frame.assign(exit="02/25/2000"), **columns)
