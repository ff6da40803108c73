"""A group that the model gives its own effects is judged by its own patients."""

import numpy as np
import pandas as pd
import pytest

import fpm
from fpm.errors import collected
from tests.support import simulated
from tests.support.numerical import values

FRAME = simulated.patients(900).assign(first=lambda frame: (frame.stage == "I").astype(int))
SPARED = FRAME.index < 40
# Young and followed briefly, so that net survival above 1 is not what marks them.
DEATHLESS = FRAME.assign(
    stage=FRAME.stage.mask(SPARED, "0"),
    spared=SPARED.astype(int),
    age=FRAME.age.mask(SPARED, FRAME.age / 2 + 10),
    dead=FRAME.dead.mask(SPARED, 0),
)
OLD_AT_FIRST = FRAME[(FRAME.stage != "I") | (FRAME.age > 68)]


def fitted(frame, formula, **keywords):
    cohort = simulated.cohort(frame)
    if formula == "auto":
        return fpm.auto_fit(cohort, by="stage")
    if "time" in formula:
        return fpm.SmoothModel(cohort, formula).fit()
    return fpm.Model(cohort, formula, df=2, **keywords).fit()


def reloaded(fit, tmp_path):
    fit.save(tmp_path / "model.json")
    return fpm.load(tmp_path / "model.json")


def marks(ask, warning):
    with collected() as caught:
        result = ask()
    assert sum(warning in str(each) for each in caught) == 1
    return values(result, "reliable").tolist()


@pytest.mark.parametrize(
    ("formula", "keywords"),
    [
        ("age + stage", {}),
        ("age + stage", {"scale": "log_hazard"}),
        ("age + spared", {}),
        ("age + I(stage == '0')", {}),
        ("s(time) + age + stage", {}),
        ("s(time) + age + spared", {}),
        ("auto", {}),
    ],
)
def test_a_group_with_no_deaths_is_not_reliable(formula, keywords, tmp_path):
    with collected():
        fit = fitted(DEATHLESS, formula, **keywords)
    rows = {"age": 45, "sex": 1, "stage": ["0", "I"], "spared": [1, 0]}
    column, settings = ("spared", [0, 1]) if "spared" in formula else ("stage", ["0", "I"])
    for each in (fit, reloaded(fit, tmp_path)):
        assert marks(lambda: each.predict(rows, 1), "no excess deaths") == [False, True]  # noqa: B023
    by_stage = marks(lambda: fit.standardize(1, by="stage"), "patients like (stage=0), so")
    assert by_stage == [False, True, True, True]
    set_for_all = marks(lambda: fit.standardize(1, at={column: settings}), "no excess deaths")
    assert set_for_all == [column == "spared", column == "stage"]
    assert values(fit.standardize(1), "reliable").all()


@pytest.mark.parametrize("formula", ["age + stage", "age + one + two + three"])
def test_nor_is_one_whose_deaths_the_life_table_explains(formula):
    dummies = {"one": "I", "two": "II", "three": "III"}
    frame = DEATHLESS.assign(
        age=FRAME.age, **{n: (DEATHLESS.stage == s) * 1 for n, s in dummies.items()}
    )
    frame.loc[frame[SPARED].age.idxmax(), "dead"] = 1
    with pytest.warns(fpm.ConvergenceWarning, match="unbounded"):
        fit = fitted(frame, formula)
    assert marks(lambda: fit.standardize(1, by="stage"), "no excess") == [False, True, True, True]


def test_a_comparison_with_a_group_without_deaths_is_not_reliable():
    with collected():
        fit = fitted(DEATHLESS, "age + stage")
    assert not any(marks(lambda: fit.avoidable_deaths(1, "stage", "0"), "no excess deaths"))


def test_a_cluster_with_no_deaths_borrows_from_the_others():
    frame = DEATHLESS.assign(hospital=np.where(FRAME.index < 3, 0, 1 + FRAME.index % 9))
    fit = fitted(frame, "s(time) + re(hospital)")
    assert values(fit.predict({"hospital": 0}, 0.1), "reliable").all()


def test_a_value_without_deaths_within_a_group_that_has_some():
    frame = DEATHLESS.assign(grade=np.where(SPARED, 0, 1 + FRAME.index % 3))
    assert values(fitted(frame, "C(grade > 1)").predict({"grade": 0}, 1), "reliable").all()


@pytest.mark.parametrize(
    "formula",
    [
        "stage * rcs(age, df=2)",
        "first * age",
        "s(time) + s(age, by=stage, k=4)",
        "te(time, age, by=stage, k=3)",
        "auto",
    ],
)
def test_a_group_with_its_own_age_curve_is_judged_at_its_own_ages(formula, tmp_path):
    fit = fitted(OLD_AT_FIRST, formula)
    rows = {"age": [45, 75, 45], "sex": 1, "stage": ["I", "I", "II"], "first": [1, 1, 0]}
    for each in (fit, reloaded(fit, tmp_path)):
        with pytest.warns(fpm.FpmWarning, match=r"=(I|1)\b.* saw age from 68.* to 45\."):
            frame = each.predict(rows, 1).to_frame()
        assert list(frame.reliable) == list(~frame.extrapolated) == [False, True, True]
    at = {"first": 1} if "first" in formula else {"stage": "I"}
    assert marks(lambda: fit.standardize(1, at=at), "own curve is extrapolated") == [False]
    assert values(fit.standardize(1, at=at, over=FRAME[FRAME.age > 68]), "reliable").all()
    assert values(fit.standardize([1, 3], by="stage"), "reliable").all()


def test_groups_that_share_an_age_curve_lend_each_other_their_ages():
    fit = fitted(OLD_AT_FIRST, "stage + rcs(age, df=2)")
    assert values(fit.predict({"age": 45, "stage": "I"}, 1), "reliable").all()


@pytest.mark.parametrize(("young", "reliable"), [(20, True), (30, False)])
def test_an_average_is_marked_once_a_quarter_of_it_is_outside(young, reliable):
    over = pd.DataFrame({"age": [45] * young + [75] * (100 - young), "stage": "I"})
    with collected() as caught:
        result = fitted(OLD_AT_FIRST, "stage * age").standardize(1, over=over)
    assert values(result, "reliable").tolist() == [reliable] == [not caught]
    assert any("own curve is extrapolated" in note for note in result.notes)


@pytest.mark.parametrize("formula", ["stage * C(sex)", "stage * age"])
def test_follow_up_is_judged_within_each_combination(formula):
    brief = (FRAME.stage == "I") & (FRAME.sex == 1 if "sex" in formula else FRAME.age < 60)
    end = np.where(brief, 1, 10)
    frame = FRAME.assign(t=np.minimum(FRAME.t, end), dead=FRAME.dead * (FRAME.t <= end))
    fit, rows = fitted(frame, formula), {"age": 50, "sex": 1, "stage": ["I", "II"]}
    assert marks(lambda: fit.predict(rows, [1, 5]), "ends at 1 years") == [True, False, True, True]


def test_a_column_that_does_not_apply_to_a_group_is_not_outside_its_range():
    frame = FRAME.assign(dose=FRAME["first"] * (1 + FRAME.index % 7))
    fit = fitted(frame, "first + first:dose")
    assert values(fit.predict({"first": 0, "dose": 5}, 1), "reliable").all()


def test_each_group_is_marked_as_if_it_were_fitted_alone():
    rows = {"age": np.arange(20, 101, 4), "sex": 2, "stage": "I"}
    with collected():
        fits = [fitted(f, "auto") for f in (OLD_AT_FIRST, OLD_AT_FIRST.query("first & sex == 2"))]
        together, alone = (fit.predict(rows, [1, 4, 8]).to_frame() for fit in fits)
    assert 0 < alone.reliable.sum() < len(alone)
    for column in ("reliable", "extrapolated"):
        np.testing.assert_array_equal(together[column], alone[column])


def test_competing_causes_keep_the_groups_of_every_model():
    frame = OLD_AT_FIRST.assign(cause=OLD_AT_FIRST.dead * (1 + OLD_AT_FIRST.index % 2))
    fits = {
        str(cause): fpm.Model(
            fpm.Cohort(frame, time="t", event="cause", died=[cause]),
            formula,
            df=2,
        ).fit()
        for cause, formula in ((1, "age"), (2, "stage * age"))
    }
    risks, rows = fpm.CompetingRisks(fits), {"age": [45, 75], "stage": "I"}
    assert marks(lambda: risks.predict(rows, 1), "own curve") == [False, False, True, True]


def test_the_piecewise_model_judges_each_group_too():
    fit = fpm.PiecewiseModel(simulated.cohort(OLD_AT_FIRST), "stage * age", breaks=[0, 2]).fit()
    rows = {"age": [45, 75], "stage": "I"}
    assert marks(lambda: fit.hazard(rows), "own curve") == [False, False, True, True]
