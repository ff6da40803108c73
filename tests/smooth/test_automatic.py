"""What is particular to `auto_fit`."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad

import fpm
from fpm.errors import collected
from fpm.model.smooths.shifted import Shift
from tests.support import simulated
from tests.support.numerical import values
from tests.support.shared import data_path


def without_excess(n=2000, seed=0):
    """Simulate patients who die as the life table says."""
    patients = simulated.patients(n, seed).drop(columns=["t", "dead"])
    return fpm.simulation.draw_cohort(
        patients, lambda time, _: 0 * time, simulated.life_table(), max_time=10, seed=seed,
        age="age", year="year",
    )  # fmt: skip


@pytest.mark.parametrize("slope", [0.0, 0.1])
@pytest.mark.parametrize("age", [40.0, 96.0, 103.0])
def test_the_shift_has_the_right_integral(age, slope):
    shift = Shift(0.4, slope, 99.5)
    expected = quad(lambda time: shift.hazard(age, time), 0, 8, points=[3.5])[0]
    assert shift.cumulative(np.array([age]), np.array([8.0])) == pytest.approx(expected)


def test_each_group_and_sex_has_the_surface_of_its_own_patients(cohort):
    fit = fpm.auto_fit(cohort, by="stage")
    alone = fpm.auto_fit(cohort.query("stage == 'II' and sex == 2"))
    patients = {"age": [50.5, 70.5], "sex": 2, "stage": "II"}
    for column in ("estimate", "se"):
        together, apart = (values(f.predict(patients, [1, 5]), column) for f in (fit, alone))
        assert together == pytest.approx(apart, rel=1e-8)
    assert fit.model.by == ("stage", "sex")


def test_net_survival_is_not_too_low_without_excess_mortality():
    fits = [fpm.auto_fit(without_excess(seed=seed)) for seed in range(12)]
    with collected():
        survival = [values(f.predict({"age": 80, "sex": [1, 2]}, 5)).mean() for f in fits]
    assert np.mean(survival) == pytest.approx(1, abs=0.025)
    assert max(survival) > 1


def test_the_excess_hazard_is_constant_after_follow_up():
    fit = fpm.auto_fit(without_excess())
    patients = {"age": [45.5, 70.5, 90.5], "sex": 1, "year": 2005}
    with collected():
        hazard = values(fit.predict(patients, [10, 20, 60], "excess_hazard")).reshape(3, 3)
        lost = fit.predict(patients, 70, "life_years_lost")
    assert hazard == pytest.approx(np.repeat(hazard[:, :1], 3, axis=1))
    assert (np.abs(values(lost)) < 3 * values(lost, "se")).all()
    assert (np.abs(values(lost)) < 3).all()


@pytest.mark.parametrize("n", [1, 2, 3, 5, 12, 40])
def test_it_fits_a_handful_of_patients(n):
    for seed in range(5):
        frame = simulated.patients(n, seed)
        frame.loc[0, "dead"] = 1
        with collected():
            fit = fpm.auto_fit(simulated.cohort(frame))
            result = fit.meansurv(1)
        assert fit.converged
        assert np.isfinite([values(result), values(result, "se")]).all()


def test_a_group_without_deaths_is_named():
    frame = simulated.patients(200)
    with pytest.warns(fpm.FpmWarning, match=r"Nobody died in \(sex 2\)"):
        fpm.auto_fit(simulated.cohort(frame.assign(dead=frame.dead * (frame.sex == 1))))


def test_without_a_life_table_or_ages_it_follows_kaplan_meier():
    cohort = fpm.Cohort(simulated.patients(), time="t", event="dead")
    empirical = fpm.estimate(cohort, [1, 5], "all_cause_survival")
    model = fpm.auto_fit(cohort).standardize([1, 5], "all_cause_survival")
    assert (np.abs(values(model) - values(empirical)) < values(empirical, "se")).all()


def test_groups_that_cannot_be_fitted_or_were_not_are_refused(cohort):
    for by, message in [
        ("age", "already smooth"),
        ("year", "40 at most"),
        ("stag", "stage"),
        (3, "name"),
    ]:
        with pytest.raises(fpm.FpmError, match=message):
            fpm.auto_fit(cohort, by=by)
    fit = fpm.auto_fit(cohort.query("stage != 'I' or sex == 1"), by="stage")
    with pytest.raises(fpm.FpmError, match=r"no patients with \(stage 'I', sex 2"):
        fit.predict({"age": 60, "sex": 2, "stage": "I"}, 1)


def test_it_fits_the_48_cells_of_the_finnish_data():
    table, distances = fpm.LifeTable.read(data_path("popmort.dta")), []
    for site in ("colon", "melanoma"):
        data = pd.read_stata(data_path(f"{site}.dta"), convert_categoricals=False)
        for (_, cell), first in itertools.product(
            data.groupby(["sex", "stage"]), (1980, 1985, 1990)
        ):
            with collected():
                cohort = fpm.Cohort(
                    cell, table, diagnosis="dx", exit="exit", event="status", died=[1, 2],
                    age="age", max_time=10,
                ).period(f"{first}-01-01", f"{first + 4}-12-31")  # fmt: skip
            fit = fpm.auto_fit(cohort)
            with collected():
                model, empirical = fit.meansurv(5), fpm.estimate(cohort, 5)
            assert fit.converged
            distances.append(abs(values(model) - values(empirical)) / values(empirical, "se"))
    assert len(distances) == 48
    assert np.nanmedian(distances) < 0.4


def test_survival_above_one_by_chance_is_noted_and_not_capped():
    fit = fpm.auto_fit(without_excess())
    patients = {"age": [50.5, 60.5, 70.5] * 2, "sex": [1, 1, 1, 2, 2, 2]}
    result = fit.predict(patients, [1, 3])
    frame = result.to_frame()
    assert (frame["estimate"] > 1).any()
    assert frame["reliable"].all()
    assert any("by no more than chance" in note for note in result.notes)
    margin = np.exp(1.959964 * frame["se"] / frame["estimate"])
    assert frame["upper"].to_numpy() == pytest.approx(frame["estimate"] * margin)
    assert frame["lower"].to_numpy() == pytest.approx(frame["estimate"] / margin)
    hazard = fit.predict(patients, 3, "excess_hazard").to_frame()
    assert hazard["lower"].to_numpy() == pytest.approx(hazard["estimate"] - 1.959964 * hazard["se"])


def test_missed_deaths_are_marked_and_warned_of():
    with collected():
        data = without_excess(4000).data
        missed = data.assign(dead=data["dead"] * (np.arange(4000) % 2))
        fit = fpm.auto_fit(simulated.cohort(missed, time="time"))
    with pytest.warns(fpm.NegativeHazardWarning, match="missed deaths"):
        assert not fit.meansurv(5).to_frame()["reliable"].any()


def test_an_absurd_rise_in_a_small_sample_is_marked():
    frames = []
    for seed in range(4):
        with collected():
            fit = fpm.auto_fit(without_excess(150, seed))
            frames.append(fit.predict({"age": 85.5, "sex": [1, 2]}, [1, 5, 9]).to_frame())
    absurd = pd.concat(frames).query("estimate > 1.1")
    assert len(absurd)
    assert not absurd["reliable"].any()


def test_groups_that_the_model_cannot_tell_apart_are_pointed_out():
    patients = simulated.patients().assign(old=lambda frame: frame["age"] > 70)
    cohort = simulated.cohort(patients)
    fit = fpm.auto_fit(cohort)
    with pytest.warns(fpm.FpmWarning, match="does not use 'stage'"):
        fit.standardize(5, by="stage")
    assert not fit.standardize(5, by=["old", "sex"]).notes
    notes = fpm.Model(cohort, "age", df=3).fit().standardize(5, by="stage").notes
    assert any("does not use 'stage'" in note for note in notes)


@pytest.mark.parametrize("fit", [fpm.auto_fit, lambda cohort: fpm.Model(cohort, df=2).fit()])
def test_follow_up_rounded_to_whole_years_is_warned_of(fit):
    patients = simulated.patients().assign(t=lambda frame: np.ceil(frame["t"]))
    with collected() as caught:
        fit(simulated.cohort(patients))
    assert any("whole number of years" in str(warning) for warning in caught)


def test_a_late_estimate_from_few_patients_is_marked():
    fit = fpm.auto_fit(simulated.cohort(simulated.patients(80)))
    with pytest.warns(fpm.FpmWarning, match="tends to be too high"):
        frame = fit.meansurv([4, 7]).to_frame()
    assert (frame["se"] > 0.05).all()
    assert frame["reliable"].tolist() == [True, False]


def test_its_likelihood_is_that_of_the_hazard_it_predicts():
    frame = simulated.patients(120)
    frame = frame.assign(t0=frame.t / 2 * (frame.index % 3 == 0))
    fit = fpm.auto_fit(simulated.cohort(frame, entry="t0"))
    with collected():
        hazard, at_exit, at_entry = (
            values(fit.predict(frame, column, measure))
            for column, measure in [
                ("t", "excess_hazard"),
                ("t", "cumulative_excess_hazard"),
                ("t0", "cumulative_excess_hazard"),
            ]
        )
    expected = simulated.true_rate(frame.age + frame.t, frame.year + frame.t, frame.sex)
    at_deaths = np.log((expected + hazard)[frame.dead == 1]).sum()
    assert fit.llf == pytest.approx(at_deaths - (at_exit - at_entry).sum())


def test_the_sampling_weights_of_one_group_do_not_reach_another():
    frame = simulated.patients(400).assign(w=np.resize([1.0, 3.0], 400))
    even, uneven = (
        fpm.auto_fit(simulated.cohort(frame.assign(w=w), weights="w", weight_type="sampling"))
        for w in (frame.w, frame.w * np.where(frame.sex == 1, 1, 200))
    )
    for keywords in ({}, {"variance": "bootstrap", "n_boot": 3}):
        first, second = (fit.standardize([1, 5], by="sex", **keywords) for fit in (even, uneven))
        for column in ("estimate", "se"):
            assert values(second, column) == pytest.approx(values(first, column), rel=1e-6)


@pytest.mark.parametrize("kind", [str, "category"])
def test_ages_held_as_text_or_categories_are_numbers(kind):
    frame = simulated.patients(300)
    frame["age"] = frame.age // 10 * 10 + 5.5
    plain, held = (fpm.auto_fit(simulated.cohort(f)) for f in (frame, frame.astype({"age": kind})))
    assert values(held.standardize(5)) == pytest.approx(values(plain.standardize(5)))
    between = {"age": 61.0, "sex": 1}
    assert values(held.predict(between, 5)) == pytest.approx(values(plain.predict(between, 5)))


def test_a_lone_group_does_not_lend_its_curves_to_another(cohort, tmp_path):
    first_stage, patient = cohort.query("stage == 'I'"), {"age": 60, "sex": 1}
    fpm.auto_fit(first_stage, by="stage").save(tmp_path / "model.json")
    fit = fpm.load(tmp_path / "model.json")
    assert values(fit.predict({**patient, "stage": "I"}, 5)) == pytest.approx(
        values(fpm.auto_fit(first_stage).predict(patient, 5))
    )
    with pytest.raises(fpm.FpmError, match="never saw"):
        fit.predict({**patient, "stage": "III"}, 5)


def test_deaths_too_sudden_to_follow_are_warned_of():
    days = 4 * np.random.default_rng(0).exponential(size=500) ** 2
    cohort = fpm.Cohort(pd.DataFrame({"t": days / 365, "dead": 1}), time="t", event="dead")
    with pytest.warns(fpm.FpmWarning, match="in the cohort die within weeks"):
        fpm.auto_fit(cohort)
    advised = fpm.SmoothModel(cohort, "s(time)", clock="log").fit()
    survival = advised.standardize(4 / 365, "all_cause_survival")
    assert values(survival) == pytest.approx(np.mean(days > 4), abs=0.015)


def test_ignored_groups_are_warned_of_without_a_life_table_too():
    fit = fpm.auto_fit(fpm.Cohort(simulated.patients(400), time="t", event="dead", age="age"))
    with pytest.warns(fpm.FpmWarning, match="does not use 'stage'"):
        fit.standardize(2, by="stage")


def with_sexes_in_words(sexes):
    rates = simulated.rate_frame().assign(sex=lambda f: f["sex"].map({1: "male", 2: "female"}))
    table = fpm.LifeTable(rates, age="age", year="year", by="sex", rate="rate")
    return simulated.cohort(simulated.patients(600).assign(sex=sexes), table)


TIDY = np.where(simulated.patients(600)["sex"] == 1, "Male", "Female")
UNTIDY = [[sex, sex, sex.lower(), sex, f" {sex[0]}"][k % 5] for k, sex in enumerate(TIDY)]


@pytest.mark.parametrize("dtype", [object, "category", "string"])
def test_spellings_that_the_life_table_takes_as_one_share_a_surface(dtype, tmp_path):
    untidy = with_sexes_in_words(pd.Series(UNTIDY, dtype=dtype))
    fit, tidy = fpm.auto_fit(untidy), fpm.auto_fit(with_sexes_in_words(TIDY))
    assert "In column 'sex', 'male' is taken as 'Male', as in the life table." in fit.notes
    fit.save(tmp_path / "model.json")
    expected = tidy.standardize(3, "crude_disease", by="sex")
    for result in (
        fit.standardize(3, "crude_disease", by="sex"),
        fit.standardize(3, "crude_disease", by="sex", over=untidy),
        fpm.load(tmp_path / "model.json").standardize(3, "crude_disease", by="sex", over=untidy),
    ):
        assert list(values(result, "sex")) == ["Female", "Male"]
        np.testing.assert_allclose(values(result), values(expected))
        np.testing.assert_allclose(values(result, "se"), values(expected, "se"))
    men = fit.predict({"age": 70, "sex": ["male", "MALE", "M"]}, 3)
    np.testing.assert_allclose(values(men), values(tidy.predict({"age": 70, "sex": "Male"}, 3))[0])
    np.testing.assert_allclose(
        values(fit.standardize(3, at={"sex": "male"})),
        values(tidy.standardize(3, at={"sex": "Male"})),
    )
    np.testing.assert_allclose(
        values(fit.avoidable_deaths(3, "sex", "male")),
        values(tidy.avoidable_deaths(3, "sex", "Male")),
    )
    with pytest.raises(fpm.FpmError, match="'other'"):
        fit.predict({"age": 70, "sex": "other"}, 3)


def test_a_formula_that_parts_such_spellings_is_warned_of():
    cohort = with_sexes_in_words(UNTIDY)
    with pytest.warns(fpm.FpmWarning, match="'sex' has both.*takes them as two groups"):
        fpm.Model(cohort, "sex", df=1).fit()
    assert not fpm.Model(cohort, "age", df=1).fit().notes
