"""Who is averaged, what `at` moves and where shares hold: each result answers its own question."""

import numpy as np
import pandas as pd
import pytest

import fpm
from tests.support import simulated
from tests.support.numerical import numerical_delta_se, values

FRAME = simulated.patients(900)


def fitted(frame=FRAME, formula="age + C(sex) + stage", **keywords):
    return fpm.Model(simulated.cohort(frame, **keywords), formula, df=2).fit()


def entering_in(year):
    frame = FRAME.assign(start=np.maximum(year - FRAME.year, 0))
    return frame[frame.t > frame.start]


def test_late_entrants_are_fitted_but_not_averaged():
    frame = entering_in(2005)
    fit, recent = fitted(frame, entry="start"), frame[frame.start == 0]
    result = fit.meansurv(2)
    assert values(result) == pytest.approx(values(fit.predict(recent, 2)).mean())
    assert result.notes == (f"Averaged over the {len(recent)} patients followed from diagnosis.",)
    shares = fpm.Standard.from_cohort(fit.model.cohort, "stage").to_frame().share
    assert list(shares) == pytest.approx(list(recent.groupby("stage").size() / len(recent)))


def test_a_group_with_only_late_entrants_is_kept_marked_and_explained():
    frame = entering_in(2005).assign(era=lambda f: np.where(f.start > 0, "early", "late"))
    fit = fitted(frame, entry="start")
    with pytest.warns(fpm.FpmWarning, match="No patient is followed from diagnosis in era=early"):
        result = fit.meansurv(2, by="era")
    early = values(fit.meansurv(2, over=frame[frame.era == "early"]))
    assert values(result)[0] == pytest.approx(early[0])
    assert list(values(result, "reliable")) == [False, True]


def test_a_handful_followed_from_diagnosis_is_no_mix_to_rest_on():
    frame = FRAME.assign(start=np.where(FRAME.index < 5, 0, FRAME.t / 50))
    with pytest.warns(fpm.FpmWarning, match="Only 5 of 900 patients"):
        fitted(frame, entry="start").meansurv(2)


def test_children_in_an_adult_standard_are_counted():
    frame = FRAME.assign(age=np.where(FRAME.index < 12, 6.5, FRAME.age))
    fit = fitted(frame, "stage")
    with pytest.warns(fpm.FpmWarning, match="ICSS 1 is for ages 15 and over.*12 patients"):
        result = fit.meansurv(2, standard="icss1")
    own = fpm.Standard([0.07, 0.12, 0.23, 0.29, 0.29], age_breaks=[45, 55, 65, 75])
    assert values(result) == pytest.approx(values(fit.meansurv(2, standard=own)))


@pytest.mark.parametrize(
    "measure",
    ["net_survival", "net_death", "crude_disease", "life_expectancy", "expected_survival"],
)
def test_shares_at_given_average_the_conditional_results_of_the_strata(fit, measure):
    standard = fpm.Standard({"I": 0.2, "II": 0.3, "III": 0.5}, by="stage")
    keywords = {"standard": standard, "given": 1, "shares_at": "given"}
    strata = values(fit.standardize(5, measure, by="stage", given=1))
    result = fit.standardize(5, measure, **keywords)
    assert values(result) == pytest.approx(strata @ [0.2, 0.3, 0.5], rel=1e-5)
    expected = numerical_delta_se(fit, lambda moved: moved.standardize(5, measure, **keywords))
    assert values(result, "se") == pytest.approx(expected, rel=1e-4, abs=1e-9)
    assert "among the survivors" in result.title
    assert "shares_at='given'" in fit.standardize(5, measure, standard=standard, given=1).notes[-1]


def test_centiles_and_the_sandwich_follow_shares_at_given(fit):
    keywords = {"standard": "icss1", "given": 2, "shares_at": "given"}
    median = values(fit.centiles(25, **keywords))
    assert values(fit.meansurv(median, **keywords)) == pytest.approx(0.75)
    sandwich, bootstrap = (
        values(
            fit.standardize(5, "expected_survival", variance=variance, n_boot=300, **keywords), "se"
        )
        for variance in ("sandwich", "bootstrap")
    )
    assert sandwich == pytest.approx(bootstrap, rel=0.15)


@pytest.mark.parametrize(("column", "key"), [("sex", "Sex"), ("SEX", "sex"), ("gender", "sex")])
@pytest.mark.parametrize("measure", ["net_survival", "crude_disease"])
def test_any_spelling_of_a_stratum_moves_the_model_and_the_table(column, key, measure):
    expected = fitted().standardize(5, measure, at={"sex": [1, 2]}).contrast("sex", 1)
    fit = fitted(FRAME.rename(columns={"sex": column}), f"age + C({column}) + stage")
    result = fit.standardize(5, measure, at={key: [1, 2]}).contrast(key, 1)
    assert values(result) == pytest.approx(values(expected))


@pytest.mark.parametrize(
    ("measure", "keywords"),
    [
        ("net_survival", {"at": {"sex": 2}}),
        ("net_survival", {"at": {"year": 2005}}),
        ("expected_survival", {"at": {"stage": "I"}}),
        ("crude_other", {"at": {"sex": 2}, "keep_mortality": True}),
        ("crude_other", {"at": {"year": 2005}, "reference": simulated.life_table().at_year(2000)}),
    ],
)
def test_a_setting_that_reaches_nothing_is_refused(measure, keywords):
    with pytest.raises(fpm.FpmError, match="leave it out of at="):
        fitted(formula="stage").standardize(5, measure, **keywords)


def test_keep_mortality_changes_the_model_alone():
    fit, men = fitted(), FRAME[(FRAME.sex == 1) & (FRAME.age < 85)]
    net = values(fit.predict(men.assign(sex=2), 2))
    own = values(fit.predict(men, 2, "expected_survival"))
    result = fit.standardize(2, "all_cause_survival", over=men, at={"sex": 2}, keep_mortality=True)
    assert values(result) == pytest.approx((net * own).mean())
    assert "keeps each patient's own 'age', 'year', 'sex'" in result.notes[0]
    assert "sex set for everyone, each patient's own life table" in result.title


def test_a_year_that_the_life_table_does_not_read_is_said_to_stay():
    patients, table = fpm.datasets.load_example(1500)
    patients["yydx"] = patients.diagnosis.dt.year
    columns = {"diagnosis": "diagnosis", "exit": "exit", "event": "dead", "age": "age"}
    notes = [
        fpm.Model(fpm.Cohort(patients, table, **columns, **extra), "yydx", df=2)
        .fit()
        .standardize(2, "crude_other", at={"yydx": 2012})
        .notes[0]
        for extra in ({}, {"year": "yydx"})
    ]
    assert "sets 'yydx' in the model. The life table keeps each patient's own" in notes[0]
    assert "'diagnosis'" in notes[0]
    assert "'yydx' in the model, and 'yydx' in the life table" in notes[1]


@pytest.mark.parametrize(
    "made", [(FRAME.age - 66) ** 2, FRAME.age >= 75, pd.cut(FRAME.age, [0, 55, 70, 99]).astype(str)]
)
def test_a_column_made_from_the_one_that_is_set_is_not_left_behind_silently(made):
    with pytest.warns(fpm.FpmWarning, match="also uses 'made', which follows from it"):
        fitted(FRAME.assign(made=made), "age + made").meansurv(2, at={"age": 60})


def test_titles_name_the_selection_and_the_restriction():
    cohort = simulated.cohort(FRAME).query("sex == 1").period(years=(2004, 2012))
    result = fpm.Model(cohort, df=2).fit().standardize(5, "life_expectancy", given=1)
    assert result.title == (
        "Life expectancy; where sex == 1; period window 2004-01-01 to 2012-12-31; given alive at "
        "1 year; restricted to 5 years; 95% limits"
    )
    assert "patients of the fit; life table: column 'rate'" in repr(result)


def test_a_fit_without_a_life_table_gives_all_cause_survival():
    fit = fpm.Model(fpm.Cohort(FRAME, time="t", event="dead"), "stage", df=2).fit()
    survival, alive, dead = values(
        fit.standardize(5, ["net_survival", "all_cause_survival", "all_cause_death"])
    )
    assert survival == alive == pytest.approx(1 - dead)
    assert fit.meansurv(5).title.startswith("Survival; no expected rates")
    assert "Net" not in fit.predict({"stage": "I"}, 5).title
    frame = fpm.check(fit, 5, measure="all_cause_death").to_frame()
    assert frame.model[0] == pytest.approx(dead)
    assert frame.nonparametric[0] == pytest.approx(dead, abs=0.03)


def test_net_death_is_the_complement_of_net_survival(fit):
    both = fit.standardize(5, ["net_survival", "net_death"], given=1).to_frame()
    assert both.estimate.sum() == pytest.approx(1)
    assert both.se[0] == pytest.approx(both.se[1])


@pytest.mark.parametrize(
    ("formula", "at"),
    [
        ("two + three", {"three": 1}),
        ("female + stage", {"sex": 1}),
        ("old", {"age": 60}),
        ("female + three + both", {"three": 1}),
        ("age + three + slope", {"three": 1}),
        ("age + three + slope", {"age": 60}),
    ],
)
def test_dummies_and_products_made_by_hand_are_not_left_behind_silently(formula, at):
    three, female = (FRAME.stage == "III") * 1, FRAME.sex - 1
    frame = FRAME.assign(
        two=(FRAME.stage == "II") * 1, three=three, female=female, old=FRAME.age > 70,
        both=female * three, slope=FRAME.age * three,
    )  # fmt: skip
    with pytest.warns(fpm.FpmWarning, match="which follows from it"):
        fitted(frame, formula).standardize(2, "crude_disease", at=at)


def test_patients_who_enter_a_day_late_do_not_leave_the_mix_silently():
    frame = FRAME.assign(start=(FRAME.age > 78) / 365).query("t > start")
    with pytest.warns(fpm.FpmWarning, match="patients in the cohort enter within three months"):
        fitted(frame, entry="start").meansurv(2)
    assert len(fitted(entering_in(2009), entry="start").meansurv(0.5).notes) == 1
