"""Every variance of a model treats as sampled what the cohort and the keywords say."""

import numpy as np
import pandas as pd
import pytest

import fpm
from tests.support import simulated
from tests.support.numerical import jacobian, values

FRAME = simulated.patients(500).assign(w=np.random.default_rng(0).uniform(0.3, 6, 500))


def fitted(frame, weight_type, formula="age + stage", **keywords):
    cohort = simulated.cohort(frame, weights="w", weight_type=weight_type)
    return fpm.Model(cohort, formula, df=1).fit(**keywords)


def errors(fit):
    asked = (
        {"variance": variance, "n_boot": 10} for variance in ("delta", "sandwich", "bootstrap")
    )
    return [values(fit.standardize(3, "crude_other", **keywords), "se")[0] for keywords in asked]


def test_sampling_weights_give_the_infinitesimal_jackknife():
    few = FRAME[:40]
    influence = jacobian(
        lambda w: values(fitted(few.assign(w=w), "frequency", "age").meansurv(2)), few.w.to_numpy()
    )
    ours = values(fitted(few, "sampling", "age").meansurv(2, variance="sandwich"), "se")
    expected = np.linalg.norm(influence * few.w.to_numpy()) * np.sqrt(40 / 39)
    assert ours == pytest.approx(expected, rel=1e-3)


def test_the_scale_of_sampling_weights_does_not_matter():
    one, other = (fitted(FRAME.assign(w=FRAME.w * k), "sampling") for k in (1, 1000))
    assert errors(one) == pytest.approx(errors(other), rel=1e-5)
    assert one.nobs == other.nobs == 500
    assert "Variance: robust" in str(one.summary())


@pytest.mark.parametrize("cov", ["observed", "robust"])
def test_frequency_weights_stay_counts_when_one_is_not_whole(cov):
    whole = FRAME.assign(w=np.ceil(FRAME.w))
    nudged = whole.assign(w=whole.w + 1e-9 * (whole.index == 0))
    one, other = (fitted(frame, "frequency", cov=cov) for frame in (whole, nudged))
    assert errors(one) == pytest.approx(errors(other), rel=1e-6)


def test_weights_without_a_type_warn_where_the_type_matters():
    with pytest.warns(fpm.FpmWarning, match="fractional weights.*weight_type='sampling'"):
        untyped = fitted(FRAME, None)
    pd.testing.assert_series_equal(untyped.bse, fitted(FRAME, "frequency").bse)
    whole = FRAME.assign(w=np.ceil(FRAME.w))
    with pytest.warns(fpm.FpmWarning, match="each row counts as one patient"):
        untyped = fitted(whole, None, cov="robust")
    pd.testing.assert_series_equal(untyped.bse, fitted(whole, "sampling").bse)


@pytest.mark.parametrize(
    ("formula", "clusters", "message"),
    [
        ("C(clinic)", np.arange(500) % 5, "a factor of the model"),
        ("C(clinic)", np.arange(500) % 32, "a factor of the model"),
        ("age", np.arange(500) % 12, "only 12 clusters"),
        ("age", np.maximum(np.arange(500), 400), "100 clusters, as good as 2 of equal size"),
    ],
)
def test_clusters_that_cannot_give_a_variance(formula, clusters, message):
    with pytest.warns(fpm.FpmWarning, match=message):
        fitted(FRAME.assign(clinic=clusters, w=1), None, formula, cluster="clinic")


def test_the_bootstrap_resamples_the_patients_given_with_over(fit):
    others = simulated.patients(60, seed=3)
    spread = values(fit.predict(others, 3, "expected_survival")).std() / np.sqrt(60)
    result = fit.standardize(3, "expected_survival", over=others, variance="bootstrap")
    assert values(result, "se") == pytest.approx(spread, rel=0.15)


@pytest.mark.parametrize("coarse", [False, True])
def test_shared_patients_are_found_whatever_their_index(coarse):
    frame = simulated.patients(4000).assign(note=np.arange(4000) % 977)
    if coarse:
        frame = frame.assign(t=np.ceil(frame.t * 4) / 4, age=frame.age // 5 * 5 + 2.5, year=2005.5)

    def result(rows):
        return fpm.estimate(simulated.cohort(rows.reset_index(drop=True)), 3)

    with pytest.warns(fpm.FpmWarning, match="deaths in common"):
        result(frame[:3000]).compare(result(frame[1000:].sample(frac=1, random_state=0)))
    assert not result(frame[:2000]).compare(result(frame[2000:])).notes


@pytest.mark.parametrize(
    "keywords",
    [{"age": None}, {"age": None, "time": "months", "time_unit": "completed_months"}],
)
def test_shared_patients_are_found_whatever_their_ages_and_unit_of_time(keywords):
    frame = FRAME.assign(months=FRAME.t * 12 // 1, some=FRAME.dead * (FRAME.index % 5 > 0))
    one = fpm.Cohort(frame, time="t", event="some", age="age")
    other = fpm.Cohort(frame, **{"time": "t", "event": "dead", **keywords})
    with pytest.warns(fpm.FpmWarning, match="deaths in common"):
        fpm.estimate(one, 2, "all_cause_survival").compare(
            fpm.estimate(other, 2, "all_cause_survival")
        )
