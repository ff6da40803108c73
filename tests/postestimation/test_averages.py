import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fpm
from fpm.measures import CURVES
from tests.support import simulated
from tests.support.marks import beyond_follow_up
from tests.support.numerical import values

MEASURES = [name for name in CURVES if name != "uncured_survival"]
PATIENT = {"age": 74.3, "year": 2003.6, "sex": 1, "stage": "II"}


def each(fit, data, times, measure="net_survival"):
    return values(fit.predict(data, times, measure)).reshape(len(data), -1)


def test_predictions_carry_their_columns_in_the_order_given(fit):
    frame = fit.predict(
        {"age": [80, 60], "sex": 1, "stage": "I", "time": "x"}, [5, 1, 5]
    ).to_frame()
    assert list(frame) == [
        "age",
        "sex",
        "stage",
        "time_data",
        "measure",
        "time",
        "estimate",
        "se",
        "lower",
        "upper",
        "reliable",
        "extrapolated",
    ]
    assert list(zip(frame.age, frame.time, strict=True)) == [
        (80, 5),
        (80, 1),
        (80, 5),
        (60, 5),
        (60, 1),
        (60, 5),
    ]
    assert frame.estimate[0] == frame.estimate[2] < frame.estimate[1]


def test_at_time_zero_everyone_is_alive_for_certain(fit):
    for ask in (fit.standardize, lambda *request: fit.predict(PATIENT, *request)):
        frame = ask([0, 1], ["net_survival", "all_cause_survival", "crude_other"]).to_frame()
        assert frame[frame.time == 0][["estimate", "lower", "upper"]].to_numpy().tolist() == [
            [1] * 3,
            [1] * 3,
            [0] * 3,
        ]
        assert values(ask(0, "life_years_lost")) == 0
        with pytest.warns(fpm.FpmWarning, match="no value at time 0"):
            assert np.isnan(values(ask([0, 1], "excess_hazard"))).tolist() == [True, False]


def test_extrapolation_is_linear_in_log_time_and_is_noted(fit):
    with pytest.warns(fpm.FpmWarning, match="Follow-up ends at 10 years"):
        beyond = fit.predict(PATIENT, [12, 24, 48], "cumulative_excess_hazard")
    assert np.diff(np.log(values(beyond)), 2) == pytest.approx(0, abs=1e-10)
    assert "extrapolated" in repr(beyond)


@pytest.mark.parametrize(
    ("survival", "hazard"),
    [("net_survival", "excess_hazard"), ("all_cause_survival", "all_cause_hazard")],
)
def test_hazards_are_the_slopes_of_log_survival(fit, survival, hazard):
    for ask in (fit.standardize, lambda *request: fit.predict(PATIENT, *request)):
        slope = np.diff(np.log(values(ask([2.5 - 1e-7, 2.5 + 1e-7], survival)))) / 2e-7
        assert values(ask(2.5, hazard)) == pytest.approx(-slope, rel=1e-6)
        assert values(ask(2.5, "cumulative_excess_hazard")) == pytest.approx(
            -np.log(values(ask(2.5)))
        )


def test_all_cause_survival_is_expected_times_net(fit):
    net, expected, both = values(
        fit.predict(PATIENT, 4, ["net_survival", "expected_survival", "all_cause_survival"])
    )
    assert expected == pytest.approx(
        np.exp(-simulated.walked_cumulative_hazard(74.3, 2003.6, 1, 4))
    )
    assert both == pytest.approx(net * expected)


@beyond_follow_up
def test_by_and_standard_weight_each_group_to_the_shares(fit, cohort):
    data = cohort.data.assign(net=each(fit, cohort.data, 5)[:, 0])
    bands = pd.cut(data.age, [0, 45, 55, 65, 75, 200], right=False)
    means = data.groupby(["sex", bands], observed=True).net.mean().unstack()
    ours = fit.meansurv(5, by="sex", standard="icss2")
    np.testing.assert_allclose(values(ours), means @ [0.28, 0.17, 0.21, 0.20, 0.14])
    np.testing.assert_allclose(values(fit.meansurv(5, by=["sex", "age_group"])), means.stack())
    assert values(fit.meansurv(5, standard="internal")) == pytest.approx(data.net.mean())


@beyond_follow_up
def test_a_joint_standard_from_a_cohort_gives_each_group_its_mix(fit, cohort):
    data = cohort.data.assign(
        old=cohort.age >= 65, dead=each(fit, cohort.data, 5, "all_cause_death")[:, 0]
    )
    means = data.groupby(["sex", "old", "stage"]).dead.mean().unstack([1, 2])
    shares = data.groupby(["old", "stage"]).size() / len(data)
    standard = fpm.Standard.from_cohort(cohort, "stage", age_breaks=[65])
    np.testing.assert_allclose(
        values(fit.standardize(5, "all_cause_death", by="sex", standard=standard)), means @ shares
    )


def test_at_sets_the_column_in_the_model_and_the_life_table(fit, cohort):
    result = fit.standardize(
        5, "all_cause_survival", by="stage", at={"sex": [2, 1], "age": 70}
    ).to_frame()
    assert list(zip(result.stage, result.sex, strict=True))[:3] == [("I", 1), ("I", 2), ("II", 1)]
    for row in result.itertuples():
        members = cohort.data.query("stage == @row.stage").assign(sex=row.sex, age=70)
        assert row.estimate == pytest.approx(each(fit, members, 5, "all_cause_survival").mean())


def test_over_keeps_the_fits_life_table_unless_a_reference_is_given(fit, cohort):
    others = simulated.patients(50, seed=5)
    doubled = simulated.life_table(2)
    own = fit.standardize(5, "expected_survival", over=simulated.cohort(others, doubled))
    expected = each(fit, others, 5, "expected_survival")
    assert values(own) == pytest.approx(expected.mean())
    replaced = fit.standardize(5, "expected_survival", over=others, reference=doubled)
    assert values(replaced) == pytest.approx((expected**2).mean())


def test_given_conditions_the_average_on_being_alive(fit):
    whole = fit.standardize([1, 6], MEASURES).to_frame().set_index(["measure", "time"]).estimate
    given = fit.standardize(6, MEASURES, given=1).to_frame().set_index("measure").estimate
    for name in ("net_survival", "all_cause_survival", "expected_survival"):
        assert given[name] == pytest.approx(whole[name, 6] / whole[name, 1])
    for name in ("crude_disease", "crude_other", "life_expectancy"):
        assert given[name] == pytest.approx(
            (whole[name, 6] - whole[name, 1]) / whole["all_cause_survival", 1]
        )
    assert given["excess_hazard"] == pytest.approx(whole["excess_hazard", 6])


def test_survivors_past_the_cure_point_lose_no_more_years(cure_fit):
    lost = cure_fit.standardize(20, ["life_years_lost", "crude_disease"], given=10)
    np.testing.assert_allclose(values(lost), 0, atol=1e-10)


def test_a_period_fit_averages_over_those_diagnosed_in_the_window(cohort):
    fit = fpm.Model(cohort.period(years=(2005, 2011)), "age", df=1).fit()
    recent = cohort.data.query("year >= 2005")
    for standard in (None, "icss1"):
        assert values(fit.meansurv(5, standard=standard)) == pytest.approx(
            values(fit.meansurv(5, standard=standard, over=recent))
        )


def test_identical_patients_are_merged_without_changing_the_result(fit, cohort):
    few = cohort.data[:7]
    many = few.loc[few.index.repeat(3000)]
    results = [fit.standardize([1, 5], "crude_other", over=data).to_frame() for data in (few, many)]
    pd.testing.assert_frame_equal(*results, rtol=1e-9)


def test_limits_use_the_stated_scales_and_level(fit):
    z = stats.norm.ppf(0.95)
    one = fit.predict(PATIENT, 5, level=0.9).to_frame().iloc[0]
    assert one.lower == pytest.approx(
        one.estimate ** np.exp(-z * one.se / one.estimate / np.log(one.estimate))
    )
    mean = fit.meansurv(5, standard="icss1", level=0.9).to_frame().iloc[0]
    assert mean.upper == pytest.approx(mean.estimate * np.exp(z * mean.se / mean.estimate))
    plain = fit.meansurv(5, standard="icss1", level=0.9, ci_scale="plain").to_frame().iloc[0]
    assert (plain.estimate, plain.upper) == pytest.approx(
        (mean.estimate, mean.estimate + z * mean.se)
    )


def test_centiles_are_where_the_curve_reaches_them(fit):
    for measure in ("net_survival", "all_cause_survival"):
        times = values(fit.centiles([10, 50], measure, data=PATIENT))
        np.testing.assert_allclose(values(fit.predict(PATIENT, times, measure)), [0.9, 0.5])
        keywords = {"standard": "icss1", "given": 1}
        times = values(fit.centiles([10, 50], measure, **keywords))
        np.testing.assert_allclose(values(fit.standardize(times, measure, **keywords)), [0.9, 0.5])


@beyond_follow_up
def test_cure_fraction_and_median_of_the_uncured(cure_fit):
    fraction, median = values(cure_fit.cure())
    assert values(cure_fit.meansurv([50, median])) == pytest.approx([fraction, (1 + fraction) / 2])
    assert values(cure_fit.standardize(median, "uncured_survival")) == pytest.approx(0.5)
    baseline = values(cure_fit.cure({"sex": 1, "stage": "I"}))[0]
    assert baseline == pytest.approx(np.exp(-np.exp(cure_fit.params["Intercept"])))
    with pytest.warns(fpm.FpmWarning, match="does not fall that far"):
        assert np.isnan(values(cure_fit.centiles(99)))


@beyond_follow_up
def test_avoidable_deaths_keep_the_groups_own_background_mortality(fit, cohort):
    men = cohort.data.query("sex == 1")
    gained = each(fit, men.assign(sex=2), [1, 5]) - each(fit, men, [1, 5])
    expected = (each(fit, men, [1, 5], "expected_survival") * gained).sum(axis=0)
    np.testing.assert_allclose(values(fit.avoidable_deaths([1, 5], "sex", 2)), expected)


def test_measures_that_need_a_life_table_say_what_to_supply(fit, cohort):
    frame = cohort.data.assign(rate=cohort.expected_rate)
    without = fpm.Model(fpm.Cohort(frame, time="t", event="dead"), df=1).fit()
    with pytest.raises(fpm.FpmError, match="Give the Cohort a LifeTable"):
        without.standardize(5, "crude_other")
    columns = {"time": "t", "event": "dead", "age": "age", "year": "year", "expected_rate": "rate"}
    ready = fpm.Model(fpm.Cohort(frame, **columns), df=1).fit()
    with pytest.raises(fpm.FpmError, match="reference="):
        ready.standardize(5, "crude_other")
    expected = values(fpm.Model(cohort, df=1).fit().standardize(5, "crude_other"))
    assert values(ready.standardize(5, "crude_other", reference=cohort.table)) == pytest.approx(
        expected
    )
    men_only = fpm.LifeTable(
        simulated.rate_frame().query("sex == 1"), age="age", year="year", by="sex", rate="rate"
    )
    with pytest.raises(fpm.FpmError, match=r"'sex'.*supply the reference table"):
        fit.standardize(5, "crude_other", reference=men_only)
    with pytest.raises(fpm.FpmError, match="no column 'year'"):
        fit.predict({"age": 70, "sex": 1, "stage": "I"}, 5, "crude_other")


def test_outrunning_the_life_table_gives_one_warning(fit):
    with pytest.warns(fpm.FpmWarning, match="ends in 2060.*1 patient") as caught:
        fit.predict({**PATIENT, "year": [2000, 2060]}, 5, "crude_other")
    assert len(caught) == 1
    assert "ends in 2060" in fit.predict({**PATIENT, "year": 2057}, 5, "crude_other").notes[0]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"measure": "net_survivl"}, "Did you mean 'net_survival'"),
        ({"measure": "uncured_survival"}, "cure=True"),
        ({"by": "stge"}, "Did you mean 'stage'"),
        ({"at": {"stge": "I"}}, "Did you mean 'stage'"),
        ({"at": {"stage": "IV"}}, "never saw"),
        ({"at": {"sex": 1}, "by": "sex"}, "both"),
        ({"standrd": "icss1"}, "Did you mean 'standard'"),
        (
            {"standard": "icss1", "by": "age_group"},
            "no patients with age_group=45-54.*Standard.merged",
        ),
        ({"times": 1826}, "Divide days"),
        ({"times": [-1, np.nan]}, "years since diagnosis"),
        ({"times": range(10**12)}, "limit"),
        ({"times": np.linspace(0, 9, 99_000), "by": "age"}, "limit"),
        ({"given": 6}, "count from diagnosis"),
        ({"level": 95}, "0.95"),
        ({"variance": "sandwhich"}, "Did you mean 'sandwich'"),
    ],
)
def test_bad_requests(fit, keywords, message):
    with pytest.raises(fpm.FpmError, match=message):
        fit.standardize(**{"times": 5, **keywords})


def test_an_enormous_prediction_is_refused_at_once(fit):
    with pytest.raises(fpm.FpmError, match="limit"):
        fit.predict({**PATIENT, "age": np.linspace(40, 90, 100_000)}, np.linspace(0, 10, 10_000))
