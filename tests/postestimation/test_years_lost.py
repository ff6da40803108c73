"""Lifetime measures, predictions at each row's own time, and the linear predictor."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import fpm
from tests.model.cases import life_table
from tests.support import simulated
from tests.support.marks import beyond_follow_up
from tests.support.numerical import numerical_delta_se, values
from tests.support.shared import read_case, read_stata

PATIENT = {"age": 64.3, "year": 2003.6, "sex": 1, "stage": "II"}
YEARS = ["population_life_expectancy", "life_expectancy", "life_years_lost"]


@beyond_follow_up
@pytest.mark.filterwarnings("ignore::fpm.NegativeHazardWarning")
def test_melanoma_years_lost():
    case = read_case("derived", "melanoma_years_lost")
    expected, data = case["expected"], read_stata("melanoma.dta")
    cohort = fpm.Cohort(
        data, life_table(), time="surv_mm", time_unit="months", year="yydx", age="age",
        event="status", died=[1, 2], max_time=120.5 / 12, add_half=[], rate_steps="yearly",
    )  # fmt: skip
    formula = "rcs(age, df=4) + rcs(yydx, df=4) + C(sex)"
    fit = fpm.Model(cohort, formula, tvc=formula).fit()
    assert fit.llf == pytest.approx(expected["log_likelihood"]["model"], abs=1e-3)
    rows = fpm.grid(age=[50, 60, 70, 80], sex=[1, 2], yydx=1994)
    # The case allows 0.02 years a patient, and 6 in all, for Stata's rule of integration.
    for measure, block, tolerance in (
        ("population_life_expectancy", "population_life_expectancy", 0.02),
        ("life_expectancy", "life_expectancy", 0.02),
        ("life_years_lost", "years_lost", 0.02),
        ("proportion_life_lost", "proportion_lost", 0.02 / 6.4),
    ):
        ours = values(fit.predict(rows, 80, measure))
        np.testing.assert_allclose(ours, list(expected[block].values()), atol=tolerance)
    accurate = case["derived"]["accurate_integration"]
    for given, block in ((None, "years_lost"), (5, "years_lost_given_5")):
        ours = values(fit.predict(rows, 80, "life_years_lost", given=given))
        np.testing.assert_allclose(ours, list(accurate[block].values()), atol=1e-4)
    as_women = {"at": {"sex": 2}, "keep_mortality": True}
    men = fit.standardize(80, "life_years_lost", by="age", over=rows[rows.sex == 1], **as_women)
    np.testing.assert_allclose(
        values(men), list(expected["years_lost_as_female"].values()), atol=0.02
    )
    recent = cohort.query("yydx == 1994")
    lost, spared = (
        fit.standardize(80, "total_life_years_lost", over=recent, **at) for at in ({}, as_women)
    )
    assert values(lost) == pytest.approx(expected["totals_1994"]["years_lost"], abs=6)
    assert values(lost.compare(spared)) == pytest.approx(
        expected["totals_1994"]["years_gained"], abs=1
    )
    assert values(fit.standardize(80, "proportion_life_lost", over=recent)) == pytest.approx(
        case["derived"]["cohort_1994_proportion_lost"]["ratio_of_totals"], abs=3e-4
    )


def test_the_lifetime_is_long_enough_for_the_youngest(fit):
    def alive(time):
        return np.exp(-simulated.walked_cumulative_hazard(64.3, 2003.6, 1, time))

    by_hand = integrate.simpson([alive(t) for t in np.linspace(0, 70, 2801)], dx=0.025)
    result = fit.predict(PATIENT, "lifetime", YEARS)
    population, own, lost = values(result)
    assert population == pytest.approx(by_hand, abs=1e-4)
    assert population - own == pytest.approx(lost)
    assert "over the rest of life" in result.title
    for keywords in ({}, {"at": {"age": [30, 70]}}, {"given": 3}):
        ends = [values(fit.standardize(end, YEARS, **keywords)) for end in ("lifetime", 200)]
        np.testing.assert_allclose(*ends, atol=1e-5)
    with pytest.raises(fpm.FpmError, match="read a life table"):
        fit.meansurv("lifetime")


def test_a_table_that_ends_young_has_no_lifetime(fit):
    young = simulated.rate_frame().query("age < 60")
    table = fpm.LifeTable(young, age="age", year="year", by="sex", rate="rate")
    with pytest.raises(fpm.FpmError, match="ends at age 59"):
        fit.predict(PATIENT, "lifetime", "life_expectancy", reference=table)


def test_totals_count_the_patients_and_under_given_the_survivors(fit, cohort):
    sizes = cohort.data.groupby("sex").size().to_numpy()
    alive = values(fit.standardize(2, "all_cause_survival", by="sex"))
    for given, number in ((None, sizes), (2, sizes * alive)):
        mean, total = (
            values(fit.standardize(9, measure, by="sex", given=given))
            for measure in ("life_years_lost", "total_life_years_lost")
        )
        np.testing.assert_allclose(total, number * mean)


def test_each_row_at_its_own_time(fit):
    rows = (
        simulated.patients(110, seed=4)
        .query("age < 85")
        .assign(when=lambda f: 1 + f.t.round(1) * 0.7)
    )
    measures = ["net_survival", "excess_hazard", "crude_other"]
    ours = fit.predict(rows, "when", measures, given=0.5).to_frame()
    some = [0, 17, len(rows) - 1]
    for row in some:
        alone = fit.predict(rows.iloc[[row]], rows.when.iloc[row], measures, given=0.5).to_frame()
        found = ours[3 * row : 3 * row + 3].reset_index(drop=True)
        pd.testing.assert_frame_equal(found, alone, rtol=1e-4)
    with pytest.raises(fpm.FpmError, match=r"'when' is not a time from 0 to 200.*divide days"):
        fit.predict(rows.assign(when=rows.when * 365), "when")
    with pytest.raises(fpm.FpmError, match="Did you mean 'when'"):
        fit.predict(rows, "wen")


@pytest.mark.parametrize(
    ("scale", "link"),
    [
        ("hazard", lambda s: np.log(-np.log(s))),
        ("odds", lambda s: np.log((1 - s) / s)),
        ("probit", lambda s: stats.norm.ppf(1 - s)),
    ],
)
def test_the_linear_predictor_is_the_link_of_survival(cohort, scale, link):
    fit = fpm.Model(cohort, "age", df=1, scale=scale, orthogonalize=False).fit()
    result, design = fit.predict({"age": 70}, 3, "linear_predictor"), np.array([1, 70, np.log(3)])
    assert values(result) == pytest.approx(design @ fit.params)
    assert values(result) == pytest.approx(link(values(fit.predict({"age": 70}, 3))))
    assert values(result, "se") ** 2 == pytest.approx(design @ fit.cov_params() @ design)


def test_avoidable_deaths_as_a_share(fit, cohort):
    def share(fit):
        return fit.avoidable_deaths(5, "sex", 2, share=True)

    deaths = (cohort.data.sex == 1).sum() * values(fit.standardize(5, "all_cause_death", by="sex"))[
        0
    ]
    assert values(share(fit)) == pytest.approx(values(fit.avoidable_deaths(5, "sex", 2)) / deaths)
    assert values(share(fit), "se") == pytest.approx(numerical_delta_se(fit, share), rel=1e-5)


def test_a_grid_crosses_its_values():
    frame = fpm.grid(age=range(50, 52), sex=["m", "f"], stage="I")
    assert frame.to_numpy().tolist() == [
        [50, "m", "I"],
        [50, "f", "I"],
        [51, "m", "I"],
        [51, "f", "I"],
    ]
    for columns in ({}, {"age": []}, {"a": range(10**6), "b": range(10**6)}):
        with pytest.raises(fpm.FpmError):
            fpm.grid(**columns)
