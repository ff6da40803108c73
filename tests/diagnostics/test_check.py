import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import fpm
from fpm.diagnostics.check.band import _from_normal, _to_normal
from fpm.diagnostics.check.difference import compare
from fpm.diagnostics.check.front import _patients_compared
from fpm.estimates.request import read_request
from tests.support import simulated
from tests.support.numerical import values
from tests.support.shared import data_path

pytestmark = pytest.mark.filterwarnings("ignore::fpm.NegativeHazardWarning")

TIMES = [0.5, 2, 6]
TRUE_FORMULA = "age + C(stage)"


def fitted(frame=None, formula=TRUE_FORMULA, **keywords):
    return fpm.Model(simulated.cohort(frame, **keywords), formula, df=1).fit()


@pytest.fixture(scope="module")
def fit():
    return fitted()


@pytest.mark.parametrize(
    "keywords",
    [
        {"by": "stage"},
        {"by": "age_group", "measure": "all_cause_survival"},
        {"by": "sex", "standard": "icss1", "measure": ["crude_disease", "crude_other"]},
        {"measure": "crude_disease", "reference": simulated.life_table(2)},
    ],
)
def test_the_two_sides_are_the_two_routes(fit, keywords):
    frame = fpm.check(fit, TIMES, **keywords).to_frame()
    assert frame.model.to_numpy() == pytest.approx(values(fit.standardize(TIMES, **keywords)))
    empirical = fpm.estimate(fit.model.cohort, TIMES, **keywords)
    assert frame.nonparametric.to_numpy() == pytest.approx(values(empirical))
    assert frame.difference.equals(frame.model - frame.nonparametric)


def test_columns_and_limits(fit):
    frame = fpm.check(fit, TIMES, by="sex", level=0.9).to_frame()
    expected = ["sex", "time", "model", "nonparametric", "difference", "se", "lower", "upper"]
    assert list(frame.columns) == [*expected, "band_lower", "band_upper", "tested"]
    assert (frame.upper - frame.difference).to_numpy() == pytest.approx(1.644854 * frame.se)
    assert (frame.band_lower < frame.lower).all() and (frame.upper < frame.band_upper).all()


def numerical_influences(frame, cohort_keywords, keywords):
    """Nudge each row's weight, and fit and estimate again."""

    def difference(weights):
        cohort = simulated.cohort(
            frame.assign(w=weights), weights="w", weight_type="frequency", **cohort_keywords
        )
        fit = fpm.Model(cohort, "age", df=1).fit()
        model = fit.standardize([1, 3], over=cohort.data[cohort.entry == 0], **keywords)
        return values(model) - values(fpm.estimate(cohort, [1, 3], **keywords))

    weights, step = frame.w.to_numpy(dtype=float), 1e-5
    centre = difference(weights)
    return (
        np.array([difference(weights + step * row) - centre for row in np.eye(len(frame))]) / step
    )


@pytest.mark.parametrize(
    ("cohort_keywords", "keywords"),
    [
        ({}, {"by": "sex"}),
        ({"entry": "late"}, {"standard": fpm.Standard([0.3, 0.7], age_breaks=[66])}),
        ({}, {"measure": ["crude_disease", "crude_other"], "reference": simulated.life_table(2)}),
    ],
)
@pytest.mark.filterwarnings("ignore:Column 'clinic' has only 7 clusters")
def test_standard_errors_equal_numerical_influence_functions(cohort_keywords, keywords):
    frame = simulated.patients(50, seed=4)
    frame["w"], frame["clinic"] = 3 + np.arange(50) % 3, np.arange(50) % 7
    frame["late"] = np.where(np.arange(50) % 4 == 0, frame.t / 3, 0)
    slopes, weights = numerical_influences(frame, cohort_keywords, keywords), frame.w.to_numpy()
    model = fpm.Model(simulated.cohort(frame, weights="w", **cohort_keywords), "age", df=1)

    def se(fit):
        return fpm.check(fit, [1, 3], **keywords).to_frame().se.to_numpy()

    assert se(model.fit()) == pytest.approx(np.sqrt(weights @ slopes**2), rel=1e-3)
    third = comparison(model.fit(), [1, 3], **keywords).third_moment.ravel()
    assert third == pytest.approx(weights @ slopes**3, rel=1e-2)
    totals = pd.DataFrame(slopes * weights[:, None]).groupby(frame.clinic).sum().to_numpy()
    assert se(model.fit(cluster="clinic")) == pytest.approx(np.hypot.reduce(totals), rel=1e-3)


def test_one_comparison_is_a_z_test(fit):
    check = fpm.check(fit, 2, measure="crude_disease")
    row = check.to_frame().iloc[0]
    assert check.pvalue == pytest.approx(2 * stats.norm.sf(abs(row.difference / row.se)), abs=0.01)


def comparison(fit, times, measure="net_survival", **keywords):
    request = read_request(times, measure, **keywords)
    cohort = _patients_compared(fit._training.records, request)
    return compare(fit._fitted, fit._training, cohort, request, "stratified")


def test_the_unseen_survival_is_that_of_patients_frailer_than_every_survivor(fit):
    cohort, found = fit.model.cohort, comparison(fit, 8)
    expected = np.sort(values(fit.predict(cohort.data, 8, "expected_survival")))
    survivors = (cohort.time >= 8).sum() * np.cumsum(expected) / expected.sum()
    assert found.unseen.item() == pytest.approx(found.model.item() * np.exp(-survivors).mean())


def test_the_band_of_a_skewed_mean_misses_equally_on_both_sides():
    draws = np.random.default_rng(0).exponential(size=(4000, 100))
    centred = (draws - draws.mean(axis=1, keepdims=True)) / 100
    se, third = np.hypot.reduce(centred, axis=1), (centred**3).sum(axis=1)
    skew, errors = third / se**3, (draws.mean(axis=1) - 1) / se
    assert (errors < -1.96).mean() > 2 * (errors > 1.96).mean()
    assert (errors < _from_normal(-1.96, skew)).mean() == pytest.approx(0.025, abs=0.008)
    assert (errors > _from_normal(1.96, skew)).mean() == pytest.approx(0.025, abs=0.008)
    assert _to_normal(_from_normal(3, skew), skew) == pytest.approx(3)


def test_the_band_and_the_test_agree_at_every_level(fit):
    pvalue = fpm.check(fit, by="stage").pvalue
    assert fpm.check(fit, by="stage", level=1 - pvalue - 0.002).rejected
    assert not fpm.check(fit, by="stage", level=1 - pvalue + 0.002).rejected


def test_the_seed_fixes_the_result_whatever_the_order_of_rows(fit):
    shuffled = simulated.patients().sample(frac=1, random_state=1).set_axis([0] * 1500)
    first, second = (fpm.check(each, TIMES, by="stage") for each in (fit, fitted(shuffled)))
    assert first.pvalue == pytest.approx(second.pvalue)
    pd.testing.assert_frame_equal(first.to_frame(), second.to_frame(), rtol=1e-6)
    assert fpm.check(fit, TIMES, by="stage", seed=1).pvalue != first.pvalue


@pytest.mark.parametrize("delayed", [False, True])
def test_p_values_are_uniform_under_the_true_model(delayed):
    def pvalue(seed):
        cohort = simulated.cohort(simulated.patients(1000, seed))
        cohort = cohort.period(years=(2005, 2011)) if delayed else cohort
        return fpm.check(fpm.Model(cohort, TRUE_FORMULA, df=1).fit(), TIMES, by="sex").pvalue

    assert stats.kstest([pvalue(seed) for seed in range(40)], "uniform").pvalue > 0.01


def test_an_omitted_covariate_is_found_and_placed():
    check = fpm.check(fitted(formula="age"), by="stage")
    frame = check.to_frame()
    worst = frame.loc[frame.difference[frame.tested].abs().idxmax()]
    assert check.rejected and check.pvalue < 1e-4
    assert f"{100 * abs(worst.difference):.1f} percentage points too" in check.verdict
    assert f"for stage {worst.stage}" in check.verdict and "miss" in repr(check)


def test_colon_rejects_proportional_age_effects_and_accepts_the_mended_model():
    cohort = fpm.Cohort(
        fpm.read_data(data_path("colon.dta")), fpm.LifeTable.read(data_path("popmort.dta")),
        diagnosis="dx", exit="exit", event="status", died=[1, 2], age="age", max_time=10,
        add_half=[],
    )  # fmt: skip
    formula = "rcs(age, df=3) + C(sex)"
    proportional = fpm.check(fpm.Model(cohort, formula).fit(), by="agegrp")
    assert proportional.pvalue < 1e-6 and "agegrp 75+" in proportional.verdict
    assert not fpm.check(
        fpm.Model(cohort, formula, tvc="rcs(age, df=3)").fit(), by="agegrp"
    ).rejected


def test_without_a_life_table_the_data_are_kaplan_meier():
    cohort = fpm.Cohort(simulated.patients(), time="t", event="dead")
    frame = fpm.check(fpm.Model(cohort, TRUE_FORMULA).fit(), TIMES).to_frame()
    sample = stats.CensoredData.right_censored(cohort.time, ~cohort.died)
    assert frame.nonparametric.to_numpy() == pytest.approx(stats.ecdf(sample).sf.evaluate(TIMES))


def test_rows_without_enough_data_are_shown_but_not_tested(fit):
    with pytest.warns(fpm.FpmWarning, match="No one is at risk after 10 years"):
        check = fpm.check(fit, [0, 2, 12])
    assert check.to_frame().tested.tolist() == [False, True, False]
    assert check.pvalue == pytest.approx(fpm.check(fit, 2).pvalue)
    assert "leaves out 2 rows" in check.notes[-1]


def test_a_missing_group_is_dropped_from_both_sides_with_one_warning():
    frame = simulated.patients()
    fit = fitted(frame.assign(ward=frame.sex.where(frame.index >= 100)))
    with pytest.warns(fpm.FpmWarning, match="ward") as caught:
        check = fpm.check(fit, TIMES, by="ward")
    assert len(caught) == 1
    model = fit.meansurv(TIMES, by="sex", over=frame[100:])
    assert check.to_frame().model.to_numpy() == pytest.approx(values(model))


def test_default_times_follow_the_data():
    frame = simulated.patients()
    assert fpm.check(fitted(frame, max_time=4.5)).to_frame().time.tolist() == [
        0.25,
        0.5,
        1,
        2,
        3,
        4,
    ]
    with pytest.warns(fpm.FpmWarning, match="completed years"):
        yearly = fitted(frame.assign(t=np.floor(frame.t)), time_unit="completed_years")
    assert fpm.check(yearly).to_frame().time.min() == 1
    with pytest.warns(fpm.FpmWarning, match="whole number of years"):
        rounded = fpm.check(fitted(frame.assign(t=np.ceil(frame.t))))
    assert "recorded at exactly a time" in " ".join(rounded.notes)


def test_what_cannot_be_checked_says_why(fit, tmp_path):
    frame = simulated.patients()
    fit.save(tmp_path / "model.json")
    ready = fpm.Cohort(frame.assign(r=0.01), time="t", event="dead", expected_rate="r")
    with pytest.warns(fpm.ConvergenceWarning):
        unfinished = fit.model.fit(max_iterations=1)
    for subject, keywords, message in [
        (fit.model, {}, "takes a Fit"),
        (fpm.load(tmp_path / "model.json"), {}, "holds no patients"),
        (unfinished, {}, "did not converge"),
        (fpm.Model(ready).fit(), {}, "Give the Cohort a LifeTable"),
        (fitted(frame.assign(e=frame.t / 2), entry="e"), {}, "followed from diagnosis"),
        (fit, {"times": 0}, "Nothing can be tested"),
        (fit, {"times": np.linspace(1, 5, 3000)}, "too many"),
        (fit, {"measure": "crude_desease"}, "Did you mean 'crude_disease'"),
        (fit, {"by": "stge"}, "Did you mean 'stage'"),
    ]:
        with pytest.raises(fpm.FpmError, match=message):
            fpm.check(subject, **keywords)


def test_the_plot_draws_the_numbers_and_keeps_labels_as_text():
    frame = simulated.patients()
    fit = fitted(frame.assign(ward=frame.sex.map({1: "$5$", 2: "<b>A</b>"})))
    check, ax = fpm.check(fit, TIMES, by="ward"), Figure().add_subplot()
    assert check.plot(ax) is ax
    ax.figure.draw_without_rendering()
    top, bottom, other, _ = ax.figure.axes
    first = check.to_frame()[:3]
    assert [line.get_ydata()[-1] for line in top.lines] == pytest.approx(
        [first.nonparametric[2], first.model[2]]
    )
    assert bottom.lines[1].get_ydata() == pytest.approx(100 * first.difference)
    assert (top.get_title(), other.get_title()) == (r"ward \$5\$", "ward <b>A</b>")
    assert "<b>A" not in check._repr_html_()
