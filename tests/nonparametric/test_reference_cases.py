"""The published cases, and the size of each gap that a peer's convention opens."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fpm
from tests.nonparametric import cases
from tests.support.shared import shared_path


@pytest.mark.parametrize("name", cases.CASES)
def test_published_result(name):
    for block, ours, published, tolerance in cases.CASES[name]():
        assert np.shape(ours) == np.shape(published), block
        assert_allclose(ours, published, rtol=0, atol=tolerance, err_msg=block)


def test_no_published_case_is_left_out():
    folders = [shared_path("reference", name) for name in ("nonparametric", "stpp")]
    assert {path.stem for folder in folders for path in folder.glob("*.json")} == set(cases.CASES)


def stpp_steps(cohort, times):
    """Follow stpp: return its product, exp(-H), and the standard error of their logarithm."""
    deaths = np.unique(cohort.time[cohort.died])
    data, cumulative, steps = cohort.data, 0, []
    for start, end in zip([0, *deaths], deaths, strict=False):
        year = data.dx + np.timedelta64(int(start * 365.241), "D")
        expected = cohort.table.rates(
            cohort.age + start, year.dt.year.clip(upper=2000), sex=data.sex
        )
        cumulative += expected * (end - start)
        weight, dying = (
            np.exp(cumulative) * (cohort.time >= end),
            cohort.died & (cohort.time == end),
        )
        weight /= weight.sum()
        steps.append((weight @ (dying - expected * (end - start)), weight**2 @ dying))
    hazard, variance = np.array(steps).T
    at = np.searchsorted(deaths, times, side="right") - 1
    return (
        np.cumprod(1 - hazard)[at],
        np.exp(-np.cumsum(hazard))[at],
        np.sqrt(np.cumsum(variance))[at],
    )


@pytest.mark.parametrize(("block", "sexes"), [("all", [1, 2]), ("male", [1]), ("female", [2])])
def test_the_default_stays_near_stpp_on_monthly_times(block, sexes):
    cohort, published = (
        cases.stpp_cohort().query(f"sex in {sexes}"),
        cases.published("stpp_pohar_perme")[block],
    )
    product, _, se = stpp_steps(cohort, [1, 5, 10])
    stpp = product * np.exp(np.array([[0], [-1.959964], [1.959964]]) * se)
    printed = [published[field] for field in ("pohar_perme", "lower", "upper")]
    assert_allclose(stpp, printed, rtol=0, atol=1e-6 if block == "all" else 0.00051)
    deaths = np.unique(cohort.time[cohort.died])
    last_steps = deaths[np.searchsorted(deaths, [1, 5, 10], side="right") - 1]
    ours = fpm.estimate(cohort, last_steps).to_frame()
    assert_allclose(ours[["estimate", "lower", "upper"]].T, stpp, rtol=0, atol=cases.MONTHLY_TIMES)


def test_stpp_raises_its_traditional_standardisation_by_switching_to_exp():
    cohort, times = cases.stpp_cohort(), np.array([11.5, 59.5, 119.5]) / 12
    ages = ["age < 45", "45 <= age < 55", "55 <= age < 65", "65 <= age < 75", "age >= 75"]
    strata = [stpp_steps(cohort.query(query), times)[:2] for query in ages]
    product, switched = np.average(strata, axis=0, weights=[0.07, 0.12, 0.23, 0.29, 0.29])
    with pytest.warns(fpm.FpmWarning, match="includes 1 patient below that age"):
        ours = fpm.estimate(cohort, times, standard="icss1").to_frame().estimate
    assert_allclose(ours, product, rtol=0, atol=cases.MONTHLY_TIMES)
    with pytest.warns(fpm.FpmWarning, match="includes 1 patient below that age"):
        as_stpp = fpm.estimate(cohort, times, standard="icss1", convention="stpp").to_frame()
    assert_allclose(as_stpp.estimate, switched, rtol=0, atol=cases.SAME_STEPS)
    assert_allclose(switched - product, [0.0050, 0.0045, 0.0045], atol=cases.FOUR_DECIMALS)
    assert_allclose(switched - ours, [0.0061, 0.0060, 0.0056], atol=cases.FOUR_DECIMALS)


@pytest.mark.parametrize(("actuarial", "published"), [(False, 0.466), (True, 0.461)])
def test_yearly_intervals_lower_pohar_perme_by_a_percentage_point(actuarial, published):
    cohort = cases.colon_net().query("1980 <= yydx <= 1984")
    with pytest.warns(fpm.FpmWarning, match=r"by up to about 1\.\d"):
        yearly = fpm.estimate(cohort, 10, breaks=cases.YEARLY, actuarial=actuarial)
    assert yearly.to_frame().estimate[0] == pytest.approx(published, abs=0.0005)
    assert fpm.estimate(cohort, 10).to_frame().estimate[0] > published + 0.01
    assert "over six months" in yearly.notes[0]


def test_squaring_brenners_weights_moves_the_limits_of_2018():
    cohort = cases.strs_cohort(cases.recent_localised_melanoma(), in_months=True)
    standard = cases.by_stored_age_group(cases.MELANOMA_SHARES)
    ours = cases.actuarial(cohort, standard=standard, weighting="individual")
    published = cases.published("strs_standardised")["melanoma_brenner"]
    gap = np.abs(
        ours[["lower", "upper"]].T.to_numpy()
        - [published["ederer2_lower"], published["ederer2_upper"]]
    )
    assert gap.max() == pytest.approx(0.0006, abs=cases.FOUR_DECIMALS)


def test_the_usual_error_of_crude_other_is_too_small():
    cohort, usual = cases.relsurv_melanoma(), cases.published("relsurv_cmp_rel")["population"]
    times = np.array(usual["time_days"]) / cases.R_YEAR
    ours, bootstrap = (
        fpm.estimate(cohort, times, "crude_other", variance=variance).to_frame().se
        for variance in ("formula", "bootstrap")
    )
    # 200 replicates give a standard error to within 5%: this allows three times that.
    assert_allclose(ours, bootstrap, rtol=0.15)
    assert (np.sqrt(usual["var"]) / bootstrap < 0.4).all()
