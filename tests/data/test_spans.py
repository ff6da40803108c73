"""Cohorts of several rows for each patient, and the keywords that say what rows and ages mean."""

import numpy as np
import pandas as pd
import pytest

import fpm
from tests.support import simulated
from tests.support.numerical import values

SEVEN = pd.DataFrame(
    {
        "who": ["a", "a", "b", "b", "b", "c", "d"],
        "start": [0, 1, 0, 0.5, 3, 0, 2],
        "t": [1, 2.5, 0.5, 2, 4, 3, 5],
        "dead": [0, 1, 0, 0, 0, 1, 1],
        "age": [60.2, 60.2, 70.7, 70.7, 70.7, 80.1, 55.5],
        "year": 2001.3,
        "sex": 1,
    }
)


def spans(frame=SEVEN, **keywords):
    return simulated.cohort(frame, **{"id": "who", "entry": "start", **keywords})


def test_the_summary_counts_patients_and_not_rows():
    summary = spans().summary()
    assert "4 patients in 7 rows, 3 deaths, 12 person-years" in summary
    assert "Delayed entry: 1 patient" in summary


@pytest.mark.parametrize(
    ("row", "column", "value", "message"),
    [
        (1, "start", 0.9, r"'who' has spans of one patient that overlap in 1 row \(index 1\)"),
        (3, "dead", 1, r"'dead' is a death, though the patient has a later span.*index 3"),
        (1, "age", 61.2, r"'age' changes between the spans.*value at diagnosis"),
        (4, "year", 2004.3, r"'year' changes between the spans"),
    ],
)
def test_rows_that_cannot_be_one_patients_are_refused(row, column, value, message):
    frame = SEVEN.copy()
    frame.loc[row, column] = value
    with pytest.raises(fpm.FpmError, match=message):
        spans(frame)


def test_only_sampling_weights_may_change_within_a_patient():
    frame = SEVEN.assign(w=[1, 2, 1, 1, 1, 1, 1])
    with pytest.raises(fpm.FpmError, match="weight_type='sampling'"):
        spans(frame, weights="w")
    assert spans(frame, weights="w", weight_type="sampling").weights.sum() == 8


def test_only_the_last_span_in_completed_months_gains_half_a_month():
    frame = SEVEN[:2].assign(start=[0, 12], t=[12, 30])
    assert list(spans(frame, time_unit="completed_months").time) == [1, 30.5 / 12]


def test_a_span_that_begins_the_next_day_continues_the_one_before():
    cohort = spans(SEVEN[:2].assign(start=[0, 366], t=[365, 900]), time_unit="days")
    assert cohort.entry[1] == cohort.time[0]
    assert "1 span that began the day after" in cohort.summary()


def test_a_covariate_that_changes_is_fitted_by_span_and_averaged_by_first_row():
    frame = simulated.patients(600).assign(who=range(600), start=0.0, treated=0)
    change = np.random.default_rng(0).uniform(0.1, 4, 600)
    later = frame.assign(start=change, treated=1)[frame.t > change]
    first = frame.assign(t=np.minimum(frame.t, change), dead=frame.dead * (frame.t <= change))
    rows = pd.concat([later, first])
    fit = fpm.Model(spans(rows), "age + treated", df=1, orthogonalize=False).fit()
    constant, age, treated, shape = fit.params
    risk = np.exp(constant + age * rows.age + treated * rows.treated)
    rate = simulated.true_rate(rows.age + rows.t, rows.year + rows.t, rows.sex)
    hazard = rate + risk * shape * rows.t ** (shape - 1)
    by_hand = rows.dead * np.log(hazard) - risk * (rows.t**shape - rows.start**shape)
    assert fit.llf == pytest.approx(by_hand.sum())
    assert fit.nobs == 600
    untreated = np.exp(-np.exp(constant + age * frame.age) * 3**shape)
    assert values(fit.meansurv(3)) == pytest.approx(untreated.mean())
    assert "'treated' changes" in fit.meansurv(3).notes[0]
    assert list(fit.meansurv(3, by="treated").to_frame().treated) == [0]
    by_patient = fpm.Model(spans(rows, id=None), "age + treated", df=1, orthogonalize=False)
    np.testing.assert_allclose(fit.model.fit("robust").bse, by_patient.fit(cluster="who").bse)


def test_split_rows_without_an_id_average_as_unsplit_and_warn_where_rows_count():
    frame = simulated.patients(400)
    rows = pd.concat(
        frame[frame.t > k].assign(
            start=k,
            dead=lambda f, k=k: f.dead * (f.t <= k + 1),
            t=lambda f, k=k: f.t.clip(0, k + 1),
        )
        for k in range(10)
    )
    whole, split = (
        fpm.Model(cohort, "age + stage", df=3)
        for cohort in (simulated.cohort(frame), spans(rows, id=None))
    )
    for ask in (lambda fit: fit.meansurv(5), lambda fit: fit.avoidable_deaths(5, "stage", "I")):
        np.testing.assert_allclose(values(ask(split.fit())), values(ask(whole.fit())), rtol=1e-6)
    with pytest.warns(fpm.FpmWarning, match="id="):
        split.fit("robust")
    with pytest.warns(fpm.FpmWarning, match="id="):
        split.fit().meansurv(5, variance="sandwich")


def test_whole_ages_warn_unless_the_user_decides():
    frame = simulated.patients(300).assign(age=lambda f: f.age // 1, year=lambda f: f.year // 1)
    with pytest.warns(fpm.FpmWarning, match=r"whole numbers.*add_half=\['age', 'year'\]"):
        simulated.cohort(frame)
    assert np.array_equal(simulated.cohort(frame, add_half=[]).age, frame.age)
    by_hand = simulated.cohort(frame.assign(age=frame.age + 0.5, year=frame.year + 0.5))
    renamed = frame.rename(columns={"year": "yydx"})
    halved = simulated.cohort(renamed, year="yydx", add_half=["age", "year"])
    fits = [fpm.Model(cohort, "age", df=2).fit() for cohort in (by_hand, halved)]
    pd.testing.assert_series_equal(fits[0].params, fits[1].params)
    expected = values(fits[0].standardize(5, "crude_other"))
    for over in (None, renamed, halved.data):
        assert values(fits[1].standardize(5, "crude_other", over=over)) == pytest.approx(expected)
    with pytest.raises(fpm.FpmError, match="not a whole number"):
        simulated.cohort(by_hand.data, add_half="age")


def test_whole_years_include_the_last_in_any_cohort():
    patients, table = fpm.datasets.load_example(500)
    dated = fpm.Cohort(patients, table, diagnosis="diagnosis", exit="exit", event="dead", age="age")
    for window in ("period", "hybrid"):
        by_years = getattr(dated, window)(years=(2016, 2018))
        by_dates = getattr(dated, window)("2016-01-01", "2018-12-31")
        assert np.array_equal(by_years.time, by_dates.time)
        assert np.array_equal(by_years.entry, by_dates.entry)
    with pytest.raises(fpm.FpmError, match=r"years=\(2016, 2018\)"):
        dated.period(2016, 2018)
    undated = simulated.cohort()
    by_years = undated.period(years=(2006, 2008))
    assert (by_years.year + by_years.time).max() == pytest.approx(2009)
    with pytest.warns(fpm.FpmWarning, match=r"years=\(2006, 2008\)"):
        assert undated.period(2006, 2008).year.max() < 2008
    for keywords in ({}, {"start": 2006.5}, {"start": 2006, "end": 2008, "years": 2007}):
        with pytest.raises(fpm.FpmError, match="start and end, or else years="):
            undated.period(**keywords)


def test_a_life_table_need_cover_only_the_time_at_risk():
    frame = simulated.patients(600).assign(start=lambda f: np.maximum(2005 - f.year, 0))
    frame = frame[frame.t > frame.start]
    late = simulated.rate_frame().query("year >= 2005")
    short = fpm.LifeTable(late, age="age", year="year", by="sex", rate="rate")
    full, cut = (
        fpm.Model(simulated.cohort(frame, table, entry="start"), "age", df=2).fit()
        for table in (None, short)
    )
    assert cut.llf == full.llf
    assert values(cut.standardize(5, "crude_other")) == values(full.standardize(5, "crude_other"))
    with pytest.raises(fpm.FpmError, match="starts at year 2005"):
        cut.standardize(5, "crude_other", over=frame)


@pytest.mark.parametrize("entry", ["age", None])
def test_attained_age_as_the_time_scale_is_named(entry):
    frame = simulated.patients(100).assign(t=lambda f: f.age + f.t)
    with pytest.raises(fpm.FpmError, match="'t' holds attained ages"):
        simulated.cohort(frame, entry=entry)


def progressing():
    """Simulated patients of whom some move to stage III after a year."""
    frame = simulated.patients(1200).assign(who=range(1200), start=0.0, first=lambda f: f.stage)
    moves = (frame.t > 1) & (frame.index % 3 == 0)
    before = frame.assign(t=frame.t.where(~moves, 1), dead=frame.dead * ~moves)
    return spans(pd.concat([before, frame[moves].assign(start=1.0, stage="III")]))


def test_a_window_does_not_change_which_row_is_a_patients_first():
    cohort = progressing().period(years=(2006, 2009))
    fit = fpm.Model(cohort, "stage", df=2).fit()
    for ask in (
        lambda by: values(fpm.estimate(cohort, 4, by=by)),
        lambda by: values(fit.meansurv(4, by=by)),
        lambda by: fpm.check(fit, 4, by=by).to_frame().se,
    ):
        np.testing.assert_allclose(ask("stage"), ask("first"))


def test_a_query_that_parts_a_patients_spans_warns():
    with pytest.warns(fpm.FpmWarning, match="only some spans of .* patients"):
        progressing().query("stage == 'I'")
    assert "Note: The query keeps" not in progressing().query("first == 'I'").summary()


def test_a_query_sees_ages_and_years_as_they_were_written():
    frame = simulated.patients(300).assign(age=lambda f: f.age // 1, year=lambda f: f.year // 1)
    cohort = simulated.cohort(frame, add_half=["age", "year"])
    for text in ("year <= 2004", "year == 2004", "year != 2004", "age > 60"):
        assert np.array_equal(cohort.query(text).age, frame.query(text).age + 0.5)
    fit = fpm.Model(cohort, "age", df=1).fit()
    assert "values given here are exact" in fit.predict({"age": 60}, 1).notes[0]


def test_whole_years_keep_deaths_that_are_dated_to_the_first_of_the_month():
    patients, table = fpm.datasets.load_example(4000)
    dates = {
        name: patients[name].dt.to_period("M").dt.to_timestamp() for name in ("diagnosis", "exit")
    }
    frame = patients.assign(**dates).query("exit > diagnosis")
    cohort = fpm.Cohort(frame, table, diagnosis="diagnosis", exit="exit", event="dead", age="age")
    deaths = (frame.dead * (frame.exit.dt.year == 2016)).sum()
    assert cohort.period(years=2016).died.sum() == deaths
    with pytest.warns(fpm.FpmWarning, match="deaths on its first day"):
        assert cohort.period("2016-01-01", "2016-12-31").died.sum() < deaths


def test_a_window_on_completed_years_agrees_with_exact_times():
    frame = simulated.patients(30_000).assign(year=lambda f: f.year // 1 + 0.5)
    exact = simulated.cohort(frame, max_time=8)
    rounded = simulated.cohort(
        frame.assign(t=frame.t // 1), time_unit="completed_years", max_time=8
    )
    one, other = (values(fpm.estimate(c.period(years=2008), 5)) for c in (exact, rounded))
    # Half of the first year and of the last fall in other windows: a standard error of 0.01.
    assert other == pytest.approx(one, abs=0.025)
