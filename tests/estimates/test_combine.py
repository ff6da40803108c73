import numpy as np
import pandas as pd
import pytest

import fpm
from tests.support import simulated
from tests.support.numerical import numerical_delta_se, values

COHORT = simulated.cohort(simulated.patients(1200))


@pytest.fixture(scope="module")
def fit():
    return fpm.Model(COHORT, "age + stage + sex", df=2).fit()


def fraction(fit, **keywords):
    seen, spared = (
        fit.standardize([1, 5], "all_cause_death", by="sex", at=at, **keywords)
        for at in (None, {"stage": "I"})
    )
    return fpm.combine(lambda a, b: 1 - b / a, seen, spared, name="attributable fraction")


@pytest.mark.parametrize(
    ("kind", "function", "scale"),
    [("difference", np.subtract, "plain"), ("ratio", np.divide, "log")],
)
@pytest.mark.parametrize("variance", ["delta", "bootstrap"])
def test_combine_and_compare_equal_contrast(fit, kind, function, scale, variance):
    def under(stage):
        return fit.meansurv([1, 5], at={"stage": stage}, variance=variance, n_boot=10)

    columns = ["estimate", "se", "lower", "upper"]
    expected = under(["I", "III"]).contrast("stage", "I", kind).to_frame()[columns]
    for result in (
        fpm.combine(function, under("III"), under("I"), ci_scale=scale),
        under("III").compare(under("I"), kind),
    ):
        pd.testing.assert_frame_equal(result.to_frame()[columns], expected, rtol=1e-7)


def test_an_attributable_fraction_agrees_with_refitting_resampled_patients(fit):
    result = fraction(fit)
    np.testing.assert_allclose(values(result, "se"), numerical_delta_se(fit, fraction), rtol=1e-5)
    random, rows = np.random.default_rng(0), COHORT.data
    draws = [
        values(fraction(fpm.Model(cohort, "age + stage + sex", df=2).fit(), over=rows))
        for cohort in (
            simulated.cohort(rows.iloc[random.integers(1200, size=1200)]) for _ in range(100)
        )
    ]
    # A hundred replicates give a standard error to 7%.
    np.testing.assert_allclose(values(result, "se"), np.std(draws, axis=0, ddof=1), rtol=0.2)
    assert result.title == "attributable fraction; 95% limits"
    assert len(result.contrast("sex", 1)) == 2
    assert result.plot().lines


def test_the_observed_serves_each_counterfactual(fit):
    seen, moved = fit.meansurv(5), fit.meansurv(5, at={"stage": ["I", "II"]})
    result = seen.compare(moved)
    assert list(result.to_frame().stage) == ["I", "II"]
    np.testing.assert_allclose(values(result), values(seen) - values(moved))
    assert "the baseline (stage set for everyone)" in result.title


def test_other_measures_and_times_of_one_fit_keep_their_covariance(fit):
    ratio = fpm.combine(np.divide, fit.meansurv([3, 5]), fit.meansurv(1))
    for column in ("estimate", "se"):
        np.testing.assert_allclose(
            values(ratio, column), values(fit.meansurv([3, 5], given=1), column)
        )
    parts = (
        fit.standardize(5, name) for name in ("crude_disease", "crude_other", "all_cause_survival")
    )
    whole = fpm.combine(lambda *shares: sum(shares), *parts)
    assert (*values(whole), *values(whole, "se")) == pytest.approx((1, 0), abs=1e-9)


def test_independent_results_add_their_variances_and_one_result_does_not():
    men, women = (fpm.estimate(COHORT.query(f"sex == {sex}"), [1, 5]) for sex in (1, 2))
    mean = fpm.combine(lambda a, b: (a + b) / 2, men, women)
    np.testing.assert_allclose(
        values(mean, "se"), np.hypot(values(men, "se"), values(women, "se")) / 2
    )
    np.testing.assert_allclose(values(fpm.combine(np.add, men, men), "se"), 2 * values(men, "se"))
    with pytest.raises(fpm.FpmError, match="same patients"):
        fpm.combine(np.subtract, mean, men)


def test_what_would_give_wrong_limits_is_refused(fit):
    curve = fit.meansurv([1, 3, 5])
    for arguments, message in (
        ((lambda a: a / a[0], curve), "depends on the other rows"),
        ((np.cumsum, curve), "depends on the other rows"),
        ((np.sum, curve), "one value for each row"),
        ((np.add, curve, fit.meansurv([1, 4])), "same groups, measures and times"),
        ((np.add, curve, fit.meansurv([1, 3, 5], variance="sandwich")), "same patients"),
        ((np.add, curve, fpm.estimate(COHORT, [1, 3, 5])), "same patients"),
        ((curve, np.log), "takes a function and then"),
    ):
        with pytest.raises(fpm.FpmError, match=message):
            fpm.combine(*arguments)
    with pytest.warns(fpm.FpmWarning, match="no value, or no slope, in 1 row"):
        logit = fpm.combine(lambda s: np.log(s / (1 - s)), fit.meansurv([0, 1]))
    assert list(values(logit, "reliable")) == [False, True]
