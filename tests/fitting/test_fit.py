import dataclasses
import pickle
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fpm
from tests.support import simulated
from tests.support.numerical import jacobian, values

pytestmark = pytest.mark.filterwarnings("ignore::fpm.NegativeHazardWarning")

FRAME = simulated.patients()
COHORT = simulated.cohort(FRAME)


@pytest.fixture(scope="module")
def fit():
    return fpm.Model(COHORT, "age + stage", df=3).fit()


def flexible(frame, **keywords):
    return fpm.Model(simulated.cohort(frame, **keywords), "rcs(age) + stage", tvc="rcs(age)").fit()


def test_it_behaves_as_a_statsmodels_result(fit):
    z = fit.params / fit.bse
    np.testing.assert_allclose(fit.pvalues, 2 * stats.norm.sf(abs(z)))
    np.testing.assert_allclose(fit.conf_int(0.1)[1], fit.params + stats.norm.ppf(0.95) * fit.bse)
    assert fit.t_test("age = 0").tvalue.item() == pytest.approx(z["age"])
    stages = ["stage[T.II]", "stage[T.III]"]
    wald = fit.params[stages] @ np.linalg.solve(
        fit.cov_params().loc[stages, stages], fit.params[stages]
    )
    assert fit.wald_test("stage[T.II] = 0, stage[T.III] = 0").statistic == pytest.approx(wald)
    assert fit.aic == -2 * fit.llf + 14
    assert fit.bic == pytest.approx(-2 * fit.llf + 7 * np.log(FRAME.dead.sum()))


def test_it_is_immutable(fit):
    with pytest.raises(dataclasses.FrozenInstanceError):
        fit.params = 0
    changed = fit.params
    changed.iloc[0] = 99
    assert fit.params.iloc[0] != 99


def test_it_pickles_after_use(fit):
    again = pickle.loads(pickle.dumps((fit.pvalues, fit)))[1]
    pd.testing.assert_frame_equal(again.meansurv(5).to_frame(), fit.meansurv(5).to_frame())


def test_summary_shows_excess_hazard_ratios(fit):
    row = fit.summary(level=0.9).to_frame().loc["stage[T.III]"]
    np.testing.assert_allclose(
        row[["lower", "upper"]], np.exp(fit.conf_int(0.1).loc["stage[T.III]"])
    )
    assert "excess hazard ratio" in str(fit.summary())
    assert f"{row.ratio:.4f}" in repr(fit)


def test_summary_gives_no_ratio_for_an_effect_that_varies_and_keeps_labels_as_text():
    cohort = simulated.cohort(FRAME.assign(stage=FRAME.stage.replace("II", "x<b>")))
    summary = fpm.Model(cohort, "age + stage", tvc="age", df_tvc=1).fit().summary()
    assert list(summary.to_frame().dropna().index) == ["stage[T.III]", "stage[T.x<b>]"]
    assert "x&lt;b&gt;" in summary._repr_html_()


def test_likelihood_ratio_test(fit):
    smaller = fpm.Model(COHORT, "age", df=3).fit()
    test = fit.lr_test(smaller)
    assert (test.statistic, test.df) == (2 * (fit.llf - smaller.llf), 2)
    assert test.pvalue == pytest.approx(stats.chi2.sf(test.statistic, 2), rel=1e-9, abs=0)
    with pytest.raises(fpm.FpmError, match="fewer coefficients"):
        smaller.lr_test(fit)
    with pytest.raises(fpm.FpmError, match="different patients"):
        fit.lr_test(fpm.Model(COHORT.query("age > 40"), "age", df=3).fit())


def test_integer_weights_equal_repeated_rows():
    frame = FRAME[:700].assign(w=np.random.default_rng(0).integers(0, 4, 700))
    weighted, repeated = (
        flexible(frame, weights="w"),
        flexible(frame.loc[frame.index.repeat(frame.w)]),
    )
    np.testing.assert_allclose(weighted.knots, repeated.knots)
    assert (weighted.llf, weighted.bic) == pytest.approx((repeated.llf, repeated.bic))
    np.testing.assert_allclose(weighted.params, repeated.params, atol=1e-8)
    for variance in ("delta", "sandwich"):
        keywords = {"by": "sex", "standard": "icss1", "variance": variance}
        results = [f.standardize([1, 5], "crude_other", **keywords) for f in (weighted, repeated)]
        pd.testing.assert_frame_equal(*(result.to_frame() for result in results), atol=1e-6)


def test_row_order_and_a_duplicated_index_change_nothing():
    shuffled = FRAME.sample(frac=1, random_state=0).set_axis([7] * len(FRAME))
    results = [flexible(frame).meansurv([1, 5], by="sex").to_frame() for frame in (FRAME, shuffled)]
    pd.testing.assert_frame_equal(*results, rtol=1e-9)


def test_knots_come_from_the_fitted_rows_and_are_kept():
    old = FRAME[FRAME.age > 70]
    fit = fpm.Model(COHORT.query("age > 70"), "rcs(age, df=2)", df=2).fit()
    np.testing.assert_allclose(
        fit.knots, np.exp(np.log(old.t[old.dead == 1]).quantile([0, 0.5, 1]))
    )
    np.testing.assert_allclose(*fit.covariate_knots.values(), old.age.quantile([0, 0.5, 1]))
    with pytest.warns(fpm.FpmWarning, match="extrapolated to 30"):
        both = fit.predict({"age": [30, 80]}, 1)
    assert values(both)[1] == pytest.approx(values(fit.predict({"age": 80}, 1))[0])
    assert fpm.Model(
        fit.model.cohort, "rcs(age, df=2)", knots=fit.knots
    ).fit().llf == pytest.approx(fit.llf)


@pytest.mark.parametrize("cluster", [None, "clinic"])
def test_robust_variance_equals_a_numerical_sandwich(cluster):
    frame = FRAME[:400].assign(clinic=np.arange(400) % 40, w=1 + np.arange(400) % 3)
    cohort = simulated.cohort(frame, weights="w", weight_type="sampling")
    fit = fpm.Model(cohort, "sex", df=1, orthogonalize=False).fit("robust", cluster)

    def rows(b):
        cumulative = np.exp(b[0] + b[1] * frame.sex) * frame.t ** b[2]
        hazard = cohort.expected_rate + b[2] * cumulative / frame.t
        return (frame.w * (frame.dead * np.log(hazard) - cumulative)).to_numpy()

    point = fit.params.to_numpy()
    bread = np.linalg.inv(jacobian(lambda b: jacobian(rows, b).sum(axis=0), point, 1e-4))
    scores = (
        pd.DataFrame(jacobian(rows, point))
        .groupby(frame[cluster] if cluster else frame.index)
        .sum()
    )
    expected = bread @ (scores.T @ scores).to_numpy() @ bread * len(scores) / (len(scores) - 1)
    np.testing.assert_allclose(fit.cov_params(), expected, rtol=1e-4)


def test_a_dozen_event_times_say_which_df_they_can_carry():
    cohort = simulated.cohort(FRAME.assign(t=np.ceil(FRAME.t * 1.2) / 1.2))
    with pytest.raises(fpm.FpmError, match=r"12 distinct.*can carry df=\d") as refusal:
        fpm.Model(cohort, df=10)
    assert fpm.Model(cohort, df=int(str(refusal.value)[-2])).fit().converged


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        (
            "age + sex + I(2 * age - 1)",
            r"collinear: I\(2 \* age - 1\) is a combination of Intercept, age\.",
        ),
        ("age + rcs(age)", r"collinear: rcs\(age\)\[1\] is a combination"),
        ("I(age * 0)", "zero for every patient"),
    ],
)
def test_collinear_columns_are_named(formula, message):
    with pytest.raises(fpm.FpmError, match=message):
        fpm.Model(COHORT, formula).fit()


def test_the_units_of_a_covariate_do_not_matter():
    raw = fpm.Model(COHORT, "year + I(year ** 2) + I(age * 1e6)", tvc="I(age * 1e6)").fit()
    tidy = fpm.Model(COHORT, "center(year) + I(center(year) ** 2) + age", tvc="age").fit()
    assert raw.llf == pytest.approx(tidy.llf, abs=1e-6)
    pd.testing.assert_frame_equal(
        raw.meansurv(5).to_frame(), tidy.meansurv(5).to_frame(), rtol=1e-6
    )


def test_a_fit_cut_short_says_so_everywhere():
    with pytest.warns(fpm.ConvergenceWarning, match="did not converge.*max_iterations"):
        fit = fpm.Model(COHORT, "age").fit(max_iterations=1)
    assert not fit.converged
    assert fit.bse.isna().all()
    assert "DID NOT CONVERGE" in str(fit.summary())
    with pytest.warns(fpm.ConvergenceWarning, match="not estimates"):
        assert "did not converge" in repr(fit.meansurv(1))


def test_a_group_without_excess_deaths_is_named_and_predictions_stand():
    spared = FRAME[:60].assign(stage="benign", dead=0)
    with pytest.warns(
        fpm.ConvergenceWarning, match=r"stage\[T.benign\] are unbounded.*stage benign"
    ):
        fit = fpm.Model(simulated.cohort(pd.concat([FRAME, spared])), "stage", df=1).fit()
    assert fit.unbounded == ("stage[T.benign]",)
    with pytest.warns(fpm.FpmWarning, match="no excess deaths"):
        assert values(fit.predict({"stage": "benign"}, 5)) == pytest.approx(1)
    without = fpm.Model(COHORT, "stage", df=1).fit()
    results = [f.predict({"stage": "II"}, 5).to_frame() for f in (fit, without)]
    pd.testing.assert_frame_equal(*results, rtol=1e-6)


def test_an_unbounded_likelihood_is_explained_with_a_model_that_works():
    cohort = simulated.cohort(simulated.patients(250, seed=3)).period(years=(2009, 2011))
    with pytest.warns(
        fpm.ConvergenceWarning, match="unbounded.*delayed entry.*simpler model"
    ) as caught:
        fit = fpm.Model(cohort, "rcs(age)", tvc="rcs(age)").fit()
    assert not fit.converged
    advice = str(caught[0].message).split("simpler model: ")[1].split(" reaches")[0]
    changes = eval(f"dict({advice})")
    assert fpm.Model(cohort, "rcs(age)", **{"tvc": "rcs(age)", **changes}).fit().converged


@pytest.mark.parametrize("seed", range(12))
def test_small_samples_end_at_a_true_maximum_or_warn(seed):
    cohort = simulated.cohort(simulated.patients(70, seed))
    model = fpm.Model(cohort, "rcs(age) + C(sex)", tvc="rcs(age)")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", fpm.ConvergenceWarning)
        fit = model.fit()
    assert bool(caught) == (not fit.converged or bool(fit.unbounded))
    if not caught:
        likelihood, search = model._setup.search()
        moves = 1e-4 * np.random.default_rng(seed).normal(size=(50, len(search.working)))
        assert max(likelihood.value(search.working + move) for move in moves) < fit.llf


def test_a_rising_curve_is_allowed_and_reported_with_where():
    immortal = FRAME.assign(dead=FRAME.dead * ((FRAME.t < 3) | (FRAME.index % 8 == 0)))
    fit = fpm.Model(simulated.cohort(immortal)).fit()
    assert re.search(r"for \d+ patients when they died, .* years", fit.notes[0])
    assert fit.converged
    assert "negative" in str(fit.summary())
    with pytest.warns(fpm.NegativeHazardWarning, match="at times 8"):
        hazard = fit.predict({}, [1, 8], "excess_hazard").to_frame().iloc[1]
    assert hazard.lower < hazard.estimate < min(hazard.upper, 0)
