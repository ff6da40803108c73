import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fpm
from fpm.estimates.limits import CI_SCALES, confidence_limits
from tests.support import simulated
from tests.support.numerical import values

FRAME = simulated.patients(800)
FRAME.attrs["value_labels"] = {"sex": {1: "<b>Men</b>", 2: "Women"}}
COHORT = simulated.cohort(FRAME)


@pytest.fixture(scope="module")
def fit():
    return fpm.Model(COHORT, "C(sex) + stage", df=2).fit()


@given(st.floats(-2, 3), st.floats(0, 1), st.sampled_from(CI_SCALES), st.floats(0.5, 0.999))
def test_limits_are_never_nan_and_hold_the_estimate(estimate, se, scale, level):
    lower, upper = confidence_limits(np.array([estimate]), np.array([se]), level, scale)
    assert lower[0] <= estimate <= upper[0]


def test_a_hazard_ratio_from_a_contrast_is_that_of_the_coefficient(fit):
    hazards = fit.predict({"sex": [1, 2], "stage": "I"}, [1, 5], "excess_hazard", level=0.9)
    ratio = hazards.contrast("sex", 1, "ratio").to_frame()
    expected = np.exp([fit.params["C(sex)[T.2]"], *fit.conf_int(0.1).loc["C(sex)[T.2]"]])
    np.testing.assert_allclose(ratio[["estimate", "lower", "upper"]], [expected, expected])
    assert list(ratio.sex) == [2, 2]


def test_contrasts_are_made_within_the_other_groups_and_take_labels(fit):
    both = fit.meansurv([1, 5], by=["sex", "stage"])
    table = values(both).reshape(2, 3, 2)
    np.testing.assert_allclose(values(both.contrast("sex", "Women")), (table[0] - table[1]).ravel())
    np.testing.assert_allclose(
        values(both.contrast("stage", "II")), (table[:, [0, 2]] - table[:, [1]]).ravel()
    )


def test_two_fits_to_different_patients_are_compared_as_independent():
    men, women = (
        fpm.Model(COHORT.query(f"sex == {s}"), "age", df=2).fit().meansurv(5, over=COHORT)
        for s in (1, 2)
    )
    difference = men.compare(women)
    assert values(difference) == pytest.approx(values(men) - values(women))
    assert values(difference, "se") == pytest.approx(
        np.hypot(values(men, "se"), values(women, "se"))
    )


def test_two_results_of_one_fit_keep_their_covariance(fit):
    men, women = (fit.meansurv(5, over=FRAME[FRAME.sex == sex]) for sex in (1, 2))
    expected = fit.meansurv(5, by="sex").contrast("sex", 2, "ratio")
    assert values(men.compare(women, "ratio"), "se") == pytest.approx(values(expected, "se"))


def test_comparisons_that_would_be_wrong_are_refused(fit):
    by_sex = fit.meansurv(5, by="sex")
    with pytest.raises(fpm.FpmError, match="same patients"):
        by_sex.compare(fpm.Model(COHORT, df=1).fit().meansurv(5, by="sex"))
    with pytest.raises(fpm.FpmError, match="same groups"):
        by_sex.compare(fit.meansurv(1, by="sex"))
    with pytest.raises(fpm.FpmError, match="no value 3"):
        by_sex.contrast("sex", 3)
    with pytest.raises(fpm.FpmError, match="Did you mean 'sex'"):
        by_sex.contrast("sexx", 1)
    with pytest.raises(fpm.FpmError, match="agree in every other column"):
        fit.predict({"sex": [1, 2], "stage": ["I", "II"]}, 1).contrast("sex", 1)


def test_it_prints_labels_as_text_and_keeps_codes_in_its_frame(fit):
    result = fit.meansurv(5, by="sex", standard="icss1")
    assert repr(result).startswith("Net survival; standardised to ICSS 1; 95% limits")
    assert "&lt;b&gt;Men" in result._repr_html_()
    assert list(result.to_frame().sex) == [1, 2]
    assert list(result.to_frame(labels=True).sex) == ["<b>Men</b>", "Women"]


def test_a_contrast_is_reliable_only_where_both_estimates_are():
    frame = simulated.patients()
    frame["ward"] = np.where(frame.index < 60, "small", frame.sex.astype(str))
    net = fpm.estimate(simulated.cohort(frame), [0.1, 5], by="ward")
    assert net.to_frame().reliable.tolist() == [True] * 4 + [False, True]
    assert net.contrast("ward", "small").to_frame().reliable.tolist() == [False, True] * 2
    assert net.contrast("ward", "1").to_frame().reliable.tolist() == [True, True, False, True]
