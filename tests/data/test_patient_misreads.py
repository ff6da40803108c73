"""Simulated patients whose status or dates could be misread."""

import numpy as np
import pandas as pd
import pytest

import fpm
from fpm import FpmError, FpmWarning
from fpm.io.dates import parse_dates
from tests.data.simulated_tables import AGES, SEXES, rate

TABLE = fpm.LifeTable(
    pd.DataFrame({"sex": s, "age": a, "rate": rate(s, 2018, a)} for s in SEXES for a in AGES),
    age="age",
    year=None,
    by="sex",
    rate="rate",
)


def simulated(n=400):
    random = np.random.default_rng(1)
    start = pd.Timestamp("2010-01-01") + pd.to_timedelta(random.integers(0, 1826, n), "D")
    to_death, to_close = random.exponential(1600, n), (pd.Timestamp("2018-12-31") - start).days
    days = np.ceil(np.minimum(to_death, to_close))
    return pd.DataFrame(
        {
            "sex": random.choice(SEXES, n),
            "age": random.uniform(45, 85, n),
            "start": start,
            "time": days / 365.24,
            "dead": (to_death < to_close).astype(int),
        }
    )


PATIENTS = simulated()
SOME = np.arange(len(PATIENTS)) % 3 == 0


def cohort(status, name="status", **keywords):
    data = PATIENTS.assign(**{name: status})
    return fpm.Cohort(data, TABLE, time="time", age="age", event=name, **keywords)


def deaths_in(found):
    return f"{PATIENTS['dead'].sum()} deaths" in repr(found)


@pytest.mark.parametrize("name", ["vital_status", "censor", "survival"])
def test_a_reversed_status_is_refused_without_any_date(name):
    with pytest.raises(FpmError, match="1 may mean alive"):
        cohort(1 - PATIENTS["dead"], name)
    assert deaths_in(cohort(1 - PATIENTS["dead"], name, died=0))
    assert deaths_in(cohort(PATIENTS["dead"], name))


def test_under_any_other_name_it_is_warned_of():
    with pytest.warns(FpmWarning, match="1 may mean alive"):
        cohort(1 - PATIENTS["dead"], "vs")


@pytest.mark.parametrize("label", ["Not known to be dead", "No record of death"])
def test_the_deaths_that_are_advised_are_not_negated_ones(label):
    status = np.where(PATIENTS["dead"], "Dead", np.where(SOME, label, "Alive"))
    with pytest.raises(FpmError, match=r"died=\['Dead'\]"):
        cohort(status)
    assert deaths_in(cohort(status, died=["Dead"]))


def test_no_deaths_are_advised_where_a_label_is_unclear():
    with pytest.raises(FpmError, match=r"with died=\.$"):
        cohort(np.where(PATIENTS["dead"], "Dead", "Death not recorded"))


@pytest.mark.parametrize("label", ["Alive or dead of other cause", "Other cause", "DOC"])
def test_censored_deaths_of_other_causes_are_warned_of(label):
    status = np.where(PATIENTS["dead"], np.where(SOME, label, "Dead"), "Alive")
    with pytest.warns(FpmWarning, match=f"goes against the meaning of '{label}'"):
        cohort(status, died="Dead")


def test_a_column_named_for_one_cause_is_warned_of():
    with pytest.warns(FpmWarning, match="deaths from one cause"):
        cohort(PATIENTS["dead"], "cancer_death")


def test_a_censored_nine_is_warned_of():
    with pytest.warns(FpmWarning, match="is 9 in"):
        cohort(np.where(SOME, 9, PATIENTS["dead"] + 1), died=2)


def test_a_cohort_of_bare_ms_is_warned_of_under_any_name():
    with pytest.warns(FpmWarning, match="Every patient has 'M' in column 'sex'") as given:
        fpm.Cohort(PATIENTS.assign(sex="M"), TABLE, time="time", age="age", event="dead")
    assert len(given) == 1


@pytest.mark.parametrize("spelling", ["%d%m%Y", "%m%d%Y"])
def test_numbers_that_end_in_the_year(spelling):
    numbers = PATIENTS["start"].dt.strftime(spelling).astype(int)
    assert (parse_dates(numbers) == PATIENTS["start"]).all()


def test_a_month_and_a_year_as_one_number():
    data = PATIENTS.assign(start=PATIENTS["start"].dt.strftime("%m%Y").astype(int))
    found = fpm.Cohort(data, time="time", event="dead", diagnosis="start", partial_dates="middle")
    assert found.data["start"].dt.to_period("M").equals(PATIENTS["start"].dt.to_period("M"))


def test_day_counts_that_end_like_years_stay_counts():
    counts = pd.Series([11_900, 12_000, 21_950, 22_010])
    expected = pd.Timestamp("1960-01-01") + pd.to_timedelta(counts, "D")
    assert (parse_dates(counts, origin="1960-01-01") == expected).all()


@pytest.mark.parametrize("cell", ["1e999", np.inf])
def test_an_infinite_date_is_refused(cell):
    with pytest.raises(FpmError, match="infinite in 1 row"):
        parse_dates(pd.Series([cell]), origin="1960-01-01")


def in_parts(month):
    data = PATIENTS.drop(columns="start").assign(y=PATIENTS["start"].dt.year, m=month)
    return data, {"time": "time", "event": "dead", "age": "age", "diagnosis": ("y", "m")}


@pytest.mark.parametrize(
    ("month", "message"),
    [(PATIENTS["start"].dt.quarter, "quarters"), (PATIENTS["start"].dt.month - 1, "0 to 11")],
)
def test_other_numbers_do_not_pass_for_months(month, message):
    data, keywords = in_parts(month)
    with pytest.raises(FpmError, match=message):
        fpm.Cohort(data, **keywords)


def test_a_draw_takes_dates_in_parts_as_the_fit_did():
    data, keywords = in_parts(PATIENTS["start"].dt.month)
    fitted = fpm.Cohort(data, TABLE, **keywords)
    fit = fpm.Model(fitted, df=1).fit()
    raw, whole = (
        fpm.simulation.draw_cohort(frame, fit, max_time=5, seed=1, end="2015-12-31").data
        for frame in (data, fitted.data.drop(columns=["y", "m"]))
    )
    assert raw["diagnosis"].equals(whole["diagnosis"])
    assert raw["time"].equals(whole["time"])
