"""Integrals against adaptive quadrature done patient by patient, and their identities."""

import itertools
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad_vec

import fpm
from tests.support import simulated
from tests.support.marks import beyond_follow_up
from tests.support.numerical import values, with_coefficients

INTEGRALS = [
    "crude_disease",
    "crude_other",
    "restricted_mean",
    "life_expectancy",
    "life_years_lost",
]


def by_quadrature(net, patient, time, factor=1.0, knots=()):
    """`net` gives R and its hazard at a time. Integrate in ln(t), between the changes of rate."""
    age, year, sex = patient["age"], patient["year"], patient["sex"]

    def integrands(log_time):
        t = np.exp(log_time)
        survival, hazard = net(t)
        expected = np.exp(-simulated.walked_cumulative_hazard(age, year, sex, t, factor))
        rate = simulated.true_rate(age + t, year + t, sex, factor)
        alive = expected * survival
        return t * np.array([alive * hazard, alive * rate, survival, alive, expected - alive])

    changes = [k - start % 1 for start in (age, year) for k in range(1, int(time) + 2)]
    edges = np.log(sorted({1e-90, 1e-9, time, *(t for t in (*changes, *knots) if t < time)}))
    pieces = [
        quad_vec(integrands, a, b, epsabs=1e-9, quadrature="gk15")[0]
        for a, b in itertools.pairwise(edges)
    ]
    return np.sum(pieces, axis=0)


def weibull(cohort, shape, rate):
    """A fit whose net cumulative hazard is exactly rate * exp(0.02 (age - 70)) * t ** shape."""
    fit = fpm.Model(cohort, "I(age - 70)", df=1, orthogonalize=False).fit()

    def net_of(patient):
        size = rate * np.exp(0.02 * (patient["age"] - 70))
        return lambda t: (np.exp(-size * t**shape), shape * size * t ** (shape - 1))

    return with_coefficients(fit, [np.log(rate), 0.02, shape]), net_of


@pytest.mark.parametrize(
    ("shape", "rate", "factor"),
    [(0.8, 0.3, 1), (0.15, 1.5, 1), (1, 40, 1), (6, 3, 1), (0.8, 0.3, 100)],
    ids=["usual", "steep near zero", "lethal", "steep later", "huge reference rates"],
)
@beyond_follow_up
def test_one_95_year_old(cohort, shape, rate, factor):
    fit, net_of = weibull(cohort, shape, rate)
    patient = {"age": 95.37, "year": 2004.81, "sex": 1}
    for time in (0.01, 4.4):
        ours = fit.predict(patient, time, INTEGRALS, reference=simulated.life_table(factor))
        expected = by_quadrature(net_of(patient), patient, time, factor)
        np.testing.assert_allclose(values(ours), expected, rtol=0, atol=1e-6)


@beyond_follow_up
def test_many_old_patients_row_by_row_and_on_average(cohort):
    fit, net_of = weibull(cohort, 0.5, 0.6)
    patients = cohort.data[:25].assign(age=np.linspace(80.1, 99.3, 25))
    expected = np.array([by_quadrature(net_of(row), row, 3) for row in patients.to_dict("records")])
    rows = values(fit.predict(patients, 3, INTEGRALS)).reshape(expected.shape)
    np.testing.assert_allclose(rows, expected, rtol=0, atol=1e-6)
    average = values(fit.standardize(3, INTEGRALS, over=patients))
    np.testing.assert_allclose(average, expected.mean(axis=0), rtol=0, atol=1e-6)


@pytest.mark.parametrize("scale", ["hazard", "odds", "probit"])
def test_a_spline_model_on_every_scale(cohort, scale):
    fit = fpm.Model(cohort, "age", df=3, scale=scale).fit()
    patient = {"age": 83.6, "year": 2001.25, "sex": 2}
    design, coefficients = fit._fitted.predictor.design, fit.params.to_numpy()
    covariates = np.array([1, patient["age"]])[design.covariate_of]
    derivatives = fpm.model.scales.SCALES[scale].derivatives

    def cumulative(t):
        return derivatives(coefficients * covariates @ design.time_functions(np.log([t])))[0][0]

    def net(t):
        return np.exp(-cumulative(t)), (cumulative(t * 1.0001) - cumulative(t * 0.9999)) / (
            2e-4 * t
        )

    expected = by_quadrature(net, patient, 2.5, knots=fit.knots)
    np.testing.assert_allclose(
        values(fit.predict(patient, 2.5, INTEGRALS)), expected, rtol=0, atol=1e-6
    )


@beyond_follow_up
def test_a_large_average_equals_the_mean_of_its_rows(fit, cohort):
    rows = values(fit.predict(cohort.data, [1, 5], INTEGRALS[:2])).reshape(len(cohort), -1)
    np.testing.assert_allclose(
        values(fit.standardize([1, 5], INTEGRALS[:2])), rows.mean(axis=0), rtol=0, atol=1e-7
    )


@settings(max_examples=15)
@given(
    st.lists(st.floats(1, 12), min_size=1, max_size=6),
    st.sampled_from([None, 0.7]),
    st.integers(1, 40),
)
@beyond_follow_up
def test_outcomes_sum_to_one_and_no_time_depends_on_the_others(fit, cohort, times, given, size):
    keywords = {"over": cohort.data[:size], "given": given}
    outcomes = ["all_cause_survival", "crude_disease", "crude_other"]
    together = values(fit.standardize(times, outcomes, **keywords)).reshape(3, -1)
    np.testing.assert_allclose(together.sum(axis=0), 1, atol=1e-12)
    alone = values(fit.standardize(times[0], outcomes, **keywords))
    np.testing.assert_allclose(together[:, 0], alone, rtol=0, atol=1e-6)


def test_the_own_table_as_reference_changes_nothing(fit):
    results = [
        fit.standardize([1, 5], INTEGRALS, reference=r) for r in (None, simulated.life_table())
    ]
    pd.testing.assert_frame_equal(*(result.to_frame() for result in results))


def test_a_reference_of_zero_rates_leaves_only_the_disease(fit):
    nobody_dies = pd.DataFrame({"age": [0], "rate": [0.0]})
    reference = fpm.LifeTable(nobody_dies, age="age", year=None, rate="rate")
    crude = fit.standardize([1, 5], ["crude_disease", "crude_other"], reference=reference)
    net = fit.meansurv([1, 5])
    np.testing.assert_allclose(values(crude), [*(1 - values(net)), 0, 0], atol=1e-14)
    np.testing.assert_allclose(values(crude, "se")[:2], values(net, "se"))


def test_yearly_steps_equal_exact_steps_from_whole_ages_and_years(cohort):
    fit = fpm.Model(simulated.cohort(cohort.data, rate_steps="yearly"), df=1).fit()
    exact = fpm.Model(cohort, df=1).fit()
    whole = cohort.data.assign(age=np.floor(cohort.age), year=np.floor(cohort.year))
    expected = values(exact.standardize(5, INTEGRALS, over=whole))
    np.testing.assert_allclose(values(fit.standardize(5, INTEGRALS)), expected)


def test_memory_does_not_grow_as_patients_by_times():
    fit = fpm.Model(simulated.cohort(), "age", df=2).fit()
    patients, times = simulated.patients(20_000), np.linspace(0.02, 2, 400)
    tracemalloc.start()
    try:
        fit.standardize(times, "crude_disease", over=patients)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * len(patients) * len(times) / 4
