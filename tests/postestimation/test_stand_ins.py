"""Large cohorts are averaged through stand-ins, which must give what all the patients give."""

import numpy as np
import pandas as pd
import pytest

import fpm
from fpm.model.profiles import patterns
from fpm.postestimation import sources
from fpm.postestimation.condensing import Crowd
from tests.support import simulated

MEASURES = ["net_survival", "all_cause_survival", "crude_disease", "crude_other"]
TIMES = np.linspace(1, 3, 33)
BY_SEX = fpm.Standard(pd.DataFrame({"sex": [1, 2], "share": [0.3, 0.7]}), by="sex")


def population(size=24_000):
    random = np.random.default_rng(1)
    return pd.DataFrame(
        {
            "age": random.uniform(68, 76, size),
            "year": random.uniform(2004, 2006, size),
            "sex": random.integers(1, 3, size),
            "stage": "II",
        }
    )


@pytest.fixture
def used(monkeypatch):
    """Tells, for each curve that was offered to stand-ins, whether they took it."""
    answers, stand_ins = [], Crowd.stand_ins

    def recording(*args):
        answers.append((found := stand_ins(*args)) is not None)
        return found

    monkeypatch.setattr(Crowd, "stand_ins", recording)
    return answers


def assert_as_patient_by_patient(fit, measures=MEASURES, **keywords):
    quick = fit.standardize(TIMES, measures, **keywords).to_frame()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sources, "_LARGE_CELL", np.inf)
        exact = fit.standardize(TIMES, measures, **keywords).to_frame()
    for column in ("estimate", "se", "lower", "upper"):
        np.testing.assert_allclose(quick[column], exact[column], rtol=0, atol=1e-5)


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"given": 1, "standard": BY_SEX, "shares_at": "given"},
        {"reference": simulated.life_table().at_year(2000)},
    ],
)
def test_stand_ins_give_the_probabilities_of_all_the_patients(fit, used, keywords):
    assert_as_patient_by_patient(fit, over=population(), **keywords)
    assert any(used)


@pytest.mark.parametrize(
    "fitting",
    [
        lambda cohort: fpm.Model(cohort, "age + I(age > 71.3)", df=2, scale="log_hazard").fit(),
        fpm.auto_fit,
    ],
    ids=["a step in age", "penalised"],
)
def test_models_of_the_log_hazard(cohort, used, fitting):
    assert_as_patient_by_patient(fitting(cohort), over=population())
    assert any(used)


def test_a_wild_life_table_is_left_to_the_patients_themselves(fit, used):
    rates = simulated.rate_frame()
    rates["rate"] = np.where((rates.age == 73) & (rates.year % 2 == 0), 8.0, rates.rate)
    wild = fpm.LifeTable(rates, age="age", year="year", by="sex", rate="rate", per=1)
    assert_as_patient_by_patient(fit, ["all_cause_survival"], over=population(), reference=wild)
    assert used == [False]


@pytest.mark.parametrize("n_covariates", [1, 4])
def test_other_continuous_covariates_even_with_outliers(used, n_covariates):
    random, names = np.random.default_rng(2), [f"x{j}" for j in range(n_covariates)]
    fitted, others = (
        frame.assign(**{name: random.normal(size=len(frame)) for name in names})
        for frame in (simulated.patients(900), population())
    )
    fitted["x0"] -= np.log(fitted.t)
    others.loc[0, "x0"] = 1e5
    fit = fpm.Model(simulated.cohort(fitted), " + ".join(names), df=2).fit()
    assert_as_patient_by_patient(fit, ["net_survival", "all_cause_survival"], over=others)
    assert used


def test_the_order_of_the_rows_and_their_merging_do_not_matter(used):
    frame = simulated.patients(900).assign(n=1)
    cohort = simulated.cohort(frame, weights="n", weight_type="frequency")
    fit = fpm.Model(cohort, "age + C(sex)", df=2).fit()
    counted = population().assign(n=lambda rows: 1 + rows.index % 2)
    repeated = counted.loc[counted.index.repeat(counted.n)].assign(n=1)
    first, second = (
        fit.standardize(TIMES, MEASURES, over=over).to_frame()[["estimate", "se"]]
        for over in (counted, repeated.sample(frac=1, random_state=0, ignore_index=True))
    )
    np.testing.assert_allclose(first, second, rtol=0, atol=1e-12)
    assert any(used)


def test_rates_never_rest_on_stand_ins(fit, used):
    fit.standardize(TIMES, ["all_cause_survival", "all_cause_hazard"], over=population())
    assert not used


def test_patients_whom_at_makes_alike_are_merged_without_a_change(fit):
    keywords = {"by": "sex", "standard": fpm.Standard.icss(1).merged([55, 65, 75])}
    together = fit.meansurv([1, 5], at={"stage": ["I", "III"], "age": 60}, **keywords).to_frame()
    for stage, rows in together.groupby("stage"):
        alone = fit.meansurv([1, 5], at={"stage": stage, "age": 60}, **keywords).to_frame()
        np.testing.assert_allclose(rows[["estimate", "se"]], alone[["estimate", "se"]], rtol=1e-11)


def test_rows_that_differ_only_in_a_tiny_column_are_not_merged():
    large, tiny = np.full(8, 1e9), np.tile([0, 1e-20], 4)
    assert patterns([large, tiny]).tolist() == [0, 1] * 4
