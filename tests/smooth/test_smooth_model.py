"""What is particular to `SmoothModel` and to the log-hazard scale: terms, guards and refusals."""

import numpy as np
import pytest

import fpm
from fpm.errors import collected
from tests.support import simulated
from tests.support.numerical import values


def without_deaths_in_stage_one(n=400):
    frame = simulated.patients(n)
    return simulated.cohort(frame.assign(dead=frame.dead * (frame.stage != "I")))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("s(time) + s(age, by=stage) + I(stage == 'I')", r"Write C\(stage\)"),
        ("s(time):sex", "term of its own"),
        ("I(s(age))", "term of its own"),
        ("time + s(age)", r"s\(time, k=2\)"),
        ("te(t, age)", "length of follow-up"),
        ("s(log(time))", "clock="),
        ("0 + s(time)", "intercept"),
        ("s(time, age)", "one variable"),
        ("te(time)", "2 to 4"),
        ("te(age, age)", "twice"),
        ("s(time, k=4) + s(time, k=5)", "twice"),
        ("s(time, df=4)", "k=, knots= and by="),
        ("s(time, k=1)", "whole number"),
        ("s(time, k=3, knots=[0, 1, 2])", "not both"),
        ("s(time, knots=[1, 1, 2])", "increasing"),
        ("s(time, knots=[-1, 1, 2])", "0 or more"),
        ("s(age, knots=[200, 300])", "do not suit"),
        ("te(time, age, k=[4])", "one entry for each"),
        ("te(time, age, knots=[1, 2])", "needs a list"),
        ("s(age, k=unknown)", "name of a variable"),
        ("s(sex, k=5)", "k=2 at most"),
        ("s(stage)", "column of numbers"),
        ("s(agee)", "Did you mean 'age'"),
        ("age + s(age)", "one place"),
        ("te(time, age) + te(time, year)", "one place"),
        ("te(time, age, year, k=20)", "limit is 1,000"),
        ("re(stage, k=3)", "no keywords"),
        ("s(time, by=age)", "continuous column"),
    ],
)
def test_a_bad_formula_is_refused(cohort, formula, message):
    with pytest.raises(fpm.FpmError, match=message):
        fpm.SmoothModel(cohort, formula)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"scale": "log_hazard", "cure": True}, "cure model needs"),
        ({"clock": "time"}, "needs scale='log_hazard'"),
        ({"scale": "log_hazard", "clock": "logg"}, "Did you mean 'log'"),
        ({"scale": "log_hazard", "knots": [0, 1, 5]}, "above 0"),
        ({"scale": "log_hazard", "clock": "time", "knots": [0, 20, 30]}, "20, 30 do not suit"),
    ],
)
def test_keywords_without_a_meaning_are_refused(cohort, keywords, message):
    with pytest.raises(fpm.FpmError, match=message):
        fpm.Model(cohort, **keywords)


def test_knots_may_be_named_and_columns_may_have_any_name():
    frame = simulated.patients(500).rename(columns={"stage": "TNM stage"})
    years = np.array([0, 1, 3, 10])
    formula = "s(time, by=`TNM stage`, knots=years) + s(log(age), k=4) + {sex - 1}"
    fit = fpm.SmoothModel(simulated.cohort(frame), formula).fit()
    assert fit.knots == pytest.approx(years)
    assert list(fit.smoothing.index[[0, -1]]) == ["s(time, by=TNM stage)[I]", "s(log(age))"]
    assert "s(log(age)): " in str(fit)
    assert "s(log(age)).1" not in str(fit)


def test_the_prior_holds_a_group_without_deaths():
    cohort = without_deaths_in_stage_one()
    held = fpm.SmoothModel(cohort, "C(stage) + s(time)").fit()
    assert held.converged
    assert held.bse["C(stage)[T.II]"] < 2
    with pytest.warns(fpm.ConvergenceWarning, match="prior=2.0"):
        assert not fpm.SmoothModel(cohort, "C(stage) + s(time)", prior=None).fit().converged


def test_an_indicator_has_the_stated_prior_in_any_coding():
    frame = simulated.patients(300)
    cohort = simulated.cohort(frame.assign(female=frame.sex - 1))
    models = [fpm.SmoothModel(cohort, f"{term} + s(time)") for term in ("female", "sex", "C(sex)")]
    assert np.linalg.inv(models[0]._prior.matrix[:2, :2])[1, 1] == pytest.approx(2**2)
    effects = [model.fit().params.iloc[1] for model in models]
    assert effects == pytest.approx([effects[0]] * 3, abs=1e-6)


@pytest.mark.parametrize("scale", ["hazard", "log_hazard"])
def test_a_model_without_a_maximum_offers_auto_fit(scale):
    with pytest.warns(fpm.ConvergenceWarning, match="auto_fit"):
        fit = fpm.Model(without_deaths_in_stage_one(), "C(stage)", df=2, scale=scale).fit()
    assert fit.unbounded


def test_thin_samples_settle_with_sound_degrees_of_freedom():
    fell_back = 0
    for seed in range(25):
        frame = simulated.patients(120, seed)
        cohort = simulated.cohort(frame, simulated.life_table(4.0))
        fit = fpm.SmoothModel(cohort, "te(time, age, k=5)").fit()
        assert fit.converged
        assert 1 < fit.edf < 25
        fell_back += any("information in the deaths" in note for note in fit.notes)
    assert 0 < fell_back < 25


def test_an_offset_is_a_known_coefficient():
    frame = simulated.patients(500)
    cohort = simulated.cohort(frame.assign(known=0.7 * frame.sex))
    for model in (
        lambda **more: fpm.Model(cohort, "sex", df=3, scale="log_hazard", **more),
        lambda **more: fpm.SmoothModel(cohort, "sex + s(time, k=4)", prior=None, **more),
    ):
        plain, offset = model().fit(), model(offset="known").fit()
        assert offset.params["sex"] == pytest.approx(plain.params["sex"] - 0.7, abs=1e-5)
        assert values(offset.meansurv(5)) == pytest.approx(values(plain.meansurv(5)), abs=1e-6)


def test_a_robust_variance_keeps_the_allowance_for_smoothing():
    frame = simulated.patients().assign(hospital=np.arange(1500) % 50)
    model = fpm.SmoothModel(simulated.cohort(frame), "te(time, age)")
    ratios = model.fit(cluster="hospital").bse / model.fit().bse
    assert ratios.between(0.7, 1.3).all()
    oldest = {"over": {"age": [95.5, 96.5], "sex": 1}, "measure": "excess_hazard"}
    delta, sandwich = (
        model.fit().standardize(1, variance=v, **oldest) for v in ("delta", "sandwich")
    )
    assert values(sandwich, "se") == pytest.approx(values(delta, "se"), rel=0.15)


def test_tests_of_likelihoods_and_of_df_need_an_unpenalised_fit(cohort):
    larger, smaller = (fpm.Model(cohort, f, df=3, scale="log_hazard").fit() for f in ("age", "1"))
    assert larger.lr_test(smaller).df == 1
    assert (larger.edf, larger.smoothing, larger.laml) == (5, None, None)
    table = fpm.sensitivity(larger, df=[2, 4], times=5).to_frame()
    assert fpm.Model(cohort, "age", df=4, scale="log_hazard").fit().aic in set(table["aic"])
    for fit in (fpm.SmoothModel(cohort).fit(), fpm.auto_fit(cohort)):
        with pytest.raises(fpm.FpmError, match="penalised"):
            fit.lr_test(smaller)
        with pytest.raises(fpm.FpmError, match="penalised"):
            fpm.sensitivity(fit)


def test_a_hazard_with_no_integral_is_warned_of():
    random = np.random.default_rng(0)
    # From year 1, the hazard is 2 / t ** 1.5.
    time = (1 - random.exponential(size=800) / 4).clip(1e-3) ** -2
    frame = simulated.patients(800).assign(t0=1.0, t=time.clip(max=10), dead=(time < 10) * 1)
    cohort = fpm.Cohort(frame, time="t", entry="t0", event="dead")
    with collected() as warned:
        fit = fpm.Model(cohort, df=1, scale="log_hazard").fit()
    assert fit.converged
    assert ["shifted_log" in str(warning) for warning in warned] == [True]


def test_simulated_patients_follow_the_fitted_curve(fit):
    patients = simulated.patients(4000).drop(columns=["t", "dead"])
    with collected():
        drawn = fpm.simulation.draw_cohort(patients, fit, max_time=5, seed=0)
    empirical = fpm.estimate(drawn, 4)
    truth = values(fit.standardize(4, over=patients))
    assert abs(values(empirical) - truth) < 3 * values(empirical, "se")


@pytest.mark.parametrize("clock", ["time", "shifted_log"])
def test_a_knot_at_diagnosis_is_kept_and_saved(cohort, clock, tmp_path):
    fit = fpm.Model(cohort, knots=[0, 1, 3, 10], scale="log_hazard", clock=clock).fit()
    fit.save(tmp_path / "model.json")
    assert fpm.load(tmp_path / "model.json").knots == pytest.approx([0, 1, 3, 10])


def test_a_coded_group_with_its_own_curves_cannot_be_a_straight_line():
    frame = simulated.patients(400)
    cohort = simulated.cohort(frame.assign(code=frame.stage.map({"I": 1, "II": 3, "III": 2})))
    with pytest.raises(fpm.FpmError, match=r"Write C\(code\)"):
        fpm.SmoothModel(cohort, "code + s(time, by=code)")
    # With two values, a straight line gives each its level.
    line, factor = (
        fpm.SmoothModel(cohort, f"{term} + s(time, by=sex, k=3)").fit()
        for term in ("sex", "C(sex)")
    )
    assert line.llf == pytest.approx(factor.llf)


@pytest.mark.parametrize("formula", ["C(stage) + s(age)", "age + ti(time, age, k=3)"])
def test_a_formula_without_a_baseline_is_warned_of(cohort, formula):
    with pytest.warns(fpm.FpmWarning, match=r"add s\(time\)"):
        fpm.SmoothModel(cohort, formula).fit()
