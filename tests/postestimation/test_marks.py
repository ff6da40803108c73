"""Results that are impossible, or that no patient supports, are marked and explained."""

import numpy as np
import pandas as pd
import pytest

import fpm
from tests.support import simulated
from tests.support.numerical import values

FRAME = simulated.patients(1500)
CLOSED = FRAME.assign(
    t=np.minimum(FRAME.t, 2011.5 - FRAME.year), dead=FRAME.dead * (FRAME.t <= 2011.5 - FRAME.year)
)


@pytest.fixture(scope="module")
def trend():
    return fpm.Model(simulated.cohort(CLOSED), "age + rcs(year)", df=3, tvc="rcs(year)").fit()


@pytest.fixture(scope="module")
def rising():
    spared = FRAME.assign(dead=FRAME.dead * ((FRAME.t < 3) | (FRAME.index % 12 == 0)))
    return fpm.Model(simulated.cohort(spared, simulated.life_table(2))).fit()


@pytest.mark.filterwarnings("ignore::fpm.NegativeHazardWarning")
@pytest.mark.parametrize("measure", ["net_survival", "crude_disease", "life_expectancy"])
def test_times_beyond_the_follow_up_of_like_patients(trend, measure, tmp_path):
    trend.save(tmp_path / "model.json")
    recent = CLOSED[CLOSED.year > 2009.6]
    for ask in (
        lambda: trend.standardize([1, 9], measure, over=recent),
        lambda: trend.standardize([1, 9], measure, at={"year": 2009.9}),
        lambda: trend.predict({"age": 50, "year": 2009.9, "sex": 1}, [1, 9], measure),
        lambda: fpm.load(tmp_path / "model.json").standardize([1, 9], measure, over=recent),
    ):
        with pytest.warns(fpm.FpmWarning, match=r"like those asked about, follow-up ends at 1\.9"):
            frame = ask().to_frame()
        assert list(frame.reliable) == [True, False]
        assert list(frame.extrapolated) == [False, True]
        assert (frame.lower >= 0).all()
        assert (frame.upper <= (frame.time if measure == "life_expectancy" else 1)).all()


def test_a_centile_beyond_follow_up_is_marked():
    fit = fpm.Model(simulated.cohort(FRAME, max_time=2), "age", df=2).fit()
    with pytest.warns(fpm.FpmWarning, match="Follow-up ends at 2 years"):
        assert list(values(fit.centiles([20, 80]), "reliable")) == [True, False]


def test_life_expectancy_extrapolates_by_design_at_every_age(fit):
    patients = {"age": [50, 70, 85], "sex": 1, "stage": "III", "year": 2001}
    result = fit.predict(patients, 55, "life_expectancy")
    assert values(result, "reliable").all()
    assert values(result, "extrapolated").all()
    assert "extrapolated" in result.notes[0]


def test_survival_from_diagnosis_needs_someone_at_risk_from_then():
    late = simulated.cohort(FRAME[FRAME.t > 1].assign(start=1.0), entry="start")
    fit, patient = fpm.Model(late, "age", df=2).fit(), {"age": 60}
    with pytest.warns(fpm.FpmWarning, match=r"at risk before 1 years.*given=1\.0"):
        assert not values(fit.predict(patient, 5), "reliable").any()
    assert values(fit.predict(patient, 5, given=1), "reliable").all()
    assert values(fit.predict(patient, 5, "excess_hazard"), "reliable").all()


def test_a_negative_hazard_warns_only_where_it_reaches_a_result(rising):
    assert "negative" in rising.notes[0]
    assert not rising.meansurv([1, 2]).notes
    for measure in ("net_survival", "crude_other", "life_years_lost", "excess_hazard"):
        with pytest.warns(fpm.NegativeHazardWarning, match="at times 9") as caught:
            result = rising.standardize([1, 9], measure, by="sex")
        assert len(caught) == 1
        assert list(values(result, "reliable")) == [True, False] * 2
        assert list(values(result.contrast("sex", 1), "reliable")) == [True, False]


def test_an_impossible_average_keeps_its_value_within_its_limits(rising):
    with pytest.warns(fpm.NegativeHazardWarning):
        row = rising.meansurv(9, given=5).to_frame().iloc[0]
    assert row.lower < row.estimate < row.upper
    assert row.estimate > 1
    assert not row.reliable


@pytest.mark.parametrize("ci_scale", [None, "log", "loglog", "plain"])
def test_limits_stay_within_what_each_measure_can_be(ci_scale):
    fit = fpm.Model(simulated.cohort(FRAME[:30]), "age", df=1).fit()
    measures = ["net_survival", "net_death", "crude_disease", "restricted_mean"]
    frame = fit.standardize([0.01, 4], measures, ci_scale=ci_scale, level=0.9999).to_frame()
    highest = np.where(frame.measure == "restricted_mean", frame.time, 1)
    assert ((frame.lower >= 0) & (frame.upper <= highest) & (frame.lower < frame.upper)).all()


def test_a_stretch_with_nobody_at_risk_is_not_bridged_silently():
    early = FRAME[:700].assign(start=0.0, t=FRAME.t.clip(upper=1), dead=FRAME.dead * (FRAME.t <= 1))
    rows = pd.concat([early, FRAME[700:].query("t > 4").assign(start=4.0)])
    fit = fpm.Model(simulated.cohort(rows, entry="start"), df=2).fit()
    with pytest.warns(fpm.FpmWarning, match="Nobody is at risk from 1 to 4 years"):
        assert list(values(fit.predict({}, [1, 2, 6]), "reliable")) == [True, False, False]
    assert values(fit.predict({}, 6, given=4), "reliable").all()


def test_a_large_stratum_of_the_standard_needs_follow_up_of_its_own():
    end = np.where(FRAME.age >= 75, 1, 10)
    cut = FRAME.assign(t=np.minimum(FRAME.t, end), dead=FRAME.dead * (FRAME.t <= end))
    fit = fpm.Model(simulated.cohort(cut), "age", df=2).fit()
    with pytest.warns(fpm.FpmWarning, match="follow-up ends at 1 years"):
        assert list(values(fit.meansurv([1, 8], standard="icss1"), "reliable")) == [True, False]


def test_patients_followed_briefly_lend_only_their_covariates():
    cohort = simulated.cohort(CLOSED)
    fit, recent = fpm.Model(cohort, "age + stage", df=3).fit(), cohort.query("year > 2009.6")
    result = fit.standardize([1, 5], over=recent)
    assert values(result, "reliable").all()
    assert "ends at 1.89 years. Later values are predictions" in " ".join(result.notes)
    # The simulation has no trend, so the prediction is of these patients' true net survival.
    rows = CLOSED[CLOSED.year > 2009.6]
    log_risk = 0.02 * (rows.age - 66) + rows.stage.map({"I": 0, "II": 0.4, "III": 0.9})
    truth = np.exp(-0.2 * np.exp(log_risk.astype(float)) * 5**0.8).mean()
    assert values(result, "lower")[1] < truth < values(result, "upper")[1]
    np.testing.assert_allclose(values(result), values(fit.standardize([1, 5], over=rows)))
    assert not fit.standardize(1, over=recent).notes
    assert "years in (stage=I)" in fit.standardize(5, by="stage", over=recent).notes[0]
    assert "predictions" in " ".join(fit.avoidable_deaths(5, "stage", "I", over=recent).notes)


def test_where_follow_up_is_warned_of_it_is_not_noted_too(trend):
    recent = simulated.cohort(CLOSED).query("year > 2009.6")
    with pytest.warns(fpm.FpmWarning, match="follow-up ends at"):
        assert "predictions" not in " ".join(trend.standardize(4, over=recent).notes)
