"""Requests that would otherwise give a plausible wrong number."""

import numpy as np
import pandas as pd
import patsy
import pytest

import fpm
from tests.support import simulated
from tests.support.numerical import values

pytestmark = pytest.mark.filterwarnings("ignore::fpm.NegativeHazardWarning")

FRAME = simulated.patients(800)
FRAME["grade"] = FRAME.stage.map({"I": 1, "II": 2, "III": 3}).astype(int)
FRAME.attrs["value_labels"] = {"grade": {1: "low", 2: "middle", 3: "high"}}
COHORT = simulated.cohort(FRAME)


def fitted(formula, cohort=COHORT, **keywords):
    return fpm.Model(cohort, formula, **{"df": 2, **keywords}).fit()


def test_new_patients_may_use_labels_but_not_other_codes():
    fit = fitted("C(grade)")
    by_label, by_code = (fit.predict({"grade": g}, 5) for g in (["high", "low"], [3, 1]))
    assert by_label.to_frame().equals(by_code.to_frame())
    assert "Codes of grade: 1 low, 2 middle, 3 high" in str(fit.summary())
    other = FRAME.assign(grade=4 - FRAME.grade)
    other.attrs["value_labels"] = {"grade": {3: "low", 2: "middle", 1: "high"}}
    for over in (other, simulated.cohort(other)):
        with pytest.raises(fpm.FpmError, match="'low' has the code 3 here but had 1"):
            fit.meansurv(5, over=over)


def test_an_edited_age_beside_the_date_of_birth_is_refused():
    patients, table = fpm.datasets.load_example(500)
    columns = {"birth": "birth", "diagnosis": "diagnosis", "exit": "exit", "event": "dead"}
    fit = fitted("age", fpm.Cohort(patients, table, **columns))
    with pytest.raises(fpm.FpmError, match="give different ages"):
        fit.predict(patients.head(1).assign(age=90), 5, "crude_other")


def test_extrapolation_in_covariates_is_noted_and_impossible_ages_are_refused():
    fit = fitted("age + sex")
    assert not fit.predict({"age": 60, "sex": 1}, 5).notes
    for ask in (
        lambda: fit.predict({"age": 60, "sex": 0}, 5),
        lambda: fit.meansurv(5, at={"sex": [0, 1]}),
        lambda: fit.meansurv(5, over=FRAME.assign(sex=0)),
    ):
        with pytest.warns(fpm.FpmWarning, match="within the fitted range"):
            result = ask()
        (note,) = result.notes
        assert note.startswith("The fit saw sex from 1 to 2, so it is extrapolated to 0.")
        assert not values(result, "reliable")[0]
    with pytest.raises(fpm.FpmError, match="If it is in days"):
        fit.predict({"age": 25000, "sex": 1}, 5)


def test_a_group_followed_for_less_than_the_time_asked_is_noted():
    short = simulated.cohort(FRAME[(FRAME.sex == 1) | (FRAME.t < 4)])
    fit = fitted("sex", short)
    with pytest.warns(fpm.FpmWarning, match="follow-up ends at"):
        assert "years in sex=2" in fit.meansurv(8, by="sex").notes[0]
    assert not fit.meansurv(3, by="sex").notes


def test_a_factor_that_is_a_number_in_tvc():
    with pytest.warns(fpm.FpmWarning, match=r"write C\(grade\) in tvc"):
        fpm.Model(COHORT, "C(grade, Treatment(2))", tvc="grade")


@pytest.mark.parametrize("formula", ["I(age > age.quantile(0.9))", "I(age >= age.median())"])
def test_a_centile_of_the_rows_in_a_formula_is_refused(formula):
    with pytest.raises(fpm.FpmError, match="depends on the other rows"):
        fpm.Model(COHORT, formula)


def test_formulas_may_use_plain_python_functions():
    formula = "I(abs(age - 70)) + I((age > 70).astype(int)) + C(grade, levels=range(1, 4))"
    columns = np.asarray(patsy.dmatrix(formula, FRAME))[:, 1:]
    frame = FRAME.assign(**dict(zip("abcd", columns.T, strict=True)))
    assert fitted(formula).llf == pytest.approx(fitted("a+b+c+d", simulated.cohort(frame)).llf)


def test_patsy_is_refused_the_dotted_name_that_it_would_not_remember():
    with pytest.raises(fpm.FpmError, match="from fpm import rcs"):
        try:
            patsy.dmatrix("fpm.rcs(age)", FRAME)
        except patsy.PatsyError as error:
            raise error.__cause__ from None


def test_a_likelihood_ratio_of_models_that_are_not_nested():
    assert fitted("rcs(age) + C(grade)", df=4).lr_test(fitted("age + grade", df=2)).df == 5
    for larger in (fitted("age", df=3), fitted("C(grade) + sex")):
        with pytest.warns(fpm.FpmWarning, match="not nested"):
            larger.lr_test(fitted("age"))


def test_a_misspelt_hypothesis_suggests_the_coefficient():
    with pytest.raises(fpm.FpmError, match="Did you mean 'sex'"):
        fitted("sex").t_test("sexx = 0")


def test_cohorts_that_overlap_are_not_silently_independent():
    whole = fitted("age").meansurv(5)
    with pytest.warns(fpm.FpmWarning, match="about 100% of their deaths"):
        whole.compare(fpm.estimate(simulated.cohort(FRAME[1:]), 5))
    men, women = (fitted("age", COHORT.query(f"sex == {sex}")) for sex in (1, 2))
    with pytest.warns(fpm.FpmWarning, match="deaths in common"):
        whole.compare(men.meansurv(5))
    assert not men.meansurv(5).compare(women.meansurv(5)).notes
    sampled = [fit.meansurv(5, over=COHORT, variance="sandwich") for fit in (men, women)]
    with pytest.raises(fpm.FpmError, match="same over= patients"):
        sampled[0].compare(sampled[1])


def test_without_covariates_the_clustered_sandwich_is_the_delta_method():
    cohort = simulated.cohort(FRAME.assign(clinic=np.arange(800) % 50))
    fit = fpm.Model(cohort, df=2).fit(cluster="clinic")
    for over in (None, FRAME[:50]):
        sandwich = values(fit.meansurv(5, over=over, variance="sandwich"), "se")
        assert sandwich == pytest.approx(values(fit.meansurv(5), "se"))


def test_merged_groups_add_their_shares():
    merged = fpm.Standard.icss(2).merged([55, 65]).to_frame()
    expected = pd.DataFrame({"age_group": ["<55", "55-64", "65+"], "share": [0.45, 0.21, 0.34]})
    pd.testing.assert_frame_equal(merged, expected, check_dtype=False)
    with pytest.raises(fpm.FpmError, match="45, 55, 65, 75"):
        fpm.Standard.icss(1).merged([50])


def test_an_unused_column_of_lists_leaves_the_sandwich_as_it_is():
    with_lists = simulated.cohort(FRAME.assign(codes=[["C18", "C20"]] * len(FRAME)))
    usual, other = (
        fitted("age", cohort).meansurv(5, variance="sandwich") for cohort in (COHORT, with_lists)
    )
    assert other.to_frame().equals(usual.to_frame())
