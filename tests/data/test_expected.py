import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fpm
from fpm.data.calendar import day_counts, decimal_years
from fpm.data.cohort import records_of
from fpm.data.expected import Background
from fpm.data.life_table import mortality_of
from tests.support import simulated

TABLE = simulated.life_table()


def one_patient(age, year, sex=1):
    return Background(mortality_of(TABLE), np.array([sex - 1]), np.array([age]), np.array([year]))


@given(st.floats(0, 110), st.floats(1990, 2070), st.integers(1, 2), st.floats(0.001, 40))
def test_cumulative_hazard_equals_a_walk_from_change_to_change(age, year, sex, time):
    patient, times = one_patient(age, year, sex), np.array([time])
    walked = simulated.walked_cumulative_hazard(age, year, sex, time)
    assert patient.cumulative_hazard(times)[0] == pytest.approx(walked, rel=1e-9)
    assert patient.steps(time).cumulative_hazard(times)[0, 0] == pytest.approx(walked, rel=1e-9)


def test_expected_survival_equals_a_day_by_day_walk_through_the_calendar():
    random = np.random.default_rng(0)
    born = pd.Timestamp("1915-01-01") + pd.to_timedelta(random.integers(0, 15_000, 12), unit="D")
    found = pd.Timestamp("2000-01-01") + pd.to_timedelta(random.integers(0, 3_000, 12), unit="D")
    frame = pd.DataFrame({"born": born, "found": found, "sex": [1, 2] * 6, "dead": 1, "days": 3000})
    cohort = fpm.Cohort(
        frame, TABLE, event="dead", time="days", time_unit="days", diagnosis="found", birth="born"
    )
    ours = records_of(cohort).place(mortality_of(TABLE)).cumulative_hazard(cohort.time)
    for row, patient in enumerate(frame.itertuples()):
        days = pd.date_range(patient.found, periods=patient.days + 1)
        before_birthday = days.strftime("%m%d") < patient.born.strftime("%m%d")
        ages = days.year - patient.born.year - before_birthday
        rates = simulated.true_rate(ages.to_numpy(), days.year.to_numpy(), patient.sex)
        # Years of equal length put each change within two days of its date in the calendar.
        slack = 2 * np.abs(np.diff(rates)).sum() / 365.24
        assert ours[row] == pytest.approx(rates[:-1].sum() / 365.24, abs=slack)
        assert slack < 1e-3 * ours[row]
        assert cohort.expected_rate[row] == pytest.approx(rates[-1])


def test_yearly_steps_hold_the_rate_for_whole_years_but_leave_the_rate_at_exit():
    frame = pd.DataFrame({"age": [70.9], "year": [2000.8], "sex": 1, "t": 2.5, "dead": 1})
    yearly = simulated.cohort(frame, rate_steps="yearly")
    rates = simulated.true_rate(np.array([70, 71, 72]), np.array([2000, 2001, 2002]), 1)
    assert records_of(yearly).place(mortality_of(TABLE)).cumulative_hazard(
        yearly.time
    ) == pytest.approx(rates @ [1, 1, 0.5])
    assert yearly.expected_rate == simulated.cohort(frame).expected_rate
    assert yearly.expected_rate == pytest.approx(simulated.true_rate(73, 2003, 1))


@given(st.dates(datetime.date(1800, 1, 1), datetime.date(2200, 1, 1)))
def test_decimal_years_follow_the_calendar(date):
    start, end = datetime.date(date.year, 1, 1), datetime.date(date.year + 1, 1, 1)
    days = np.array([float((date - datetime.date(1970, 1, 1)).days)])
    assert decimal_years(days)[0] == pytest.approx(
        date.year + (date - start) / (end - start), abs=1e-9
    )


@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
def test_every_day_of_five_centuries_falls_in_its_own_year(unit):
    dates = pd.Series(pd.date_range("1700-01-01", "2259-12-31", unit=unit))
    days = day_counts(dates)
    np.testing.assert_array_equal(days, np.arange(len(dates)) - 98_615)
    passed = (dates.dt.day_of_year - 1) / (365 + dates.dt.is_leap_year)
    np.testing.assert_allclose(decimal_years(days), dates.dt.year + passed, rtol=0, atol=1e-12)
    assert np.isnan(day_counts(dates.shift()[:2])).tolist() == [True, False]
