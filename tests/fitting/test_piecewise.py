"""The piecewise model against its likelihood, written out on person-time split by hand."""

import itertools
import pickle
import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import chi2

import fpm
from tests.support import simulated

BREAKS = [0, 0.5, 1, 2, 5]
FORMULA = "C(stage) + age"
TABLE = simulated.life_table()


def patients(n=800, *, ties=False, late=False, weighted=False):
    frame, random = simulated.patients(n), np.random.default_rng(7)
    if ties:
        frame["t"] = np.ceil(frame.t * 4) / 4
    entry = frame.t * random.uniform(size=n) * (random.uniform(size=n) < 0.5) * late
    return frame.assign(
        entry=np.floor(entry * 4) / 4 if ties else entry,
        w=random.uniform(0.2, 3, n) if weighted else 1.0,
    )


def cohort(frame, weight_type="frequency", **keywords):
    return simulated.cohort(
        frame, TABLE, entry="entry", weights="w", weight_type=weight_type, **keywords
    )


def fitted(frame, formula=FORMULA, breaks=BREAKS, **keywords):
    return fpm.PiecewiseModel(cohort(frame), formula, breaks, **keywords).fit()


def split_by_hand(frame, breaks):
    """Return the design, years, deaths, expected rates and weights of each patient-interval."""
    design, rest = [], []
    for one in frame.itertuples():
        rate = simulated.true_rate(one.age + one.t, one.year + one.t, one.sex)
        for place, (start, end) in enumerate(itertools.pairwise(breaks)):
            years = max(min(one.t, end) - max(one.entry, start), 0)
            died = one.dead and (start <= one.t < end or one.t == end == breaks[-1])
            if years or died:
                steps = np.arange(len(breaks) - 1) == place
                design.append([*steps, one.stage == "II", one.stage == "III", one.age])
                rest.append([years, died, rate, one.w])
    return np.array(design, dtype=float), *np.array(rest, dtype=float).T


def direct(split, coefficients):
    """Return Estève's log-likelihood, its gradient and the observed information."""
    design, years, died, rate, weights = split
    hazard = np.exp(design @ coefficients)
    share = hazard / (rate + hazard)
    return (
        weights @ (died * np.log(rate + hazard) - hazard * years),
        design.T @ (weights * (died * share - hazard * years)),
        (design.T * weights * (hazard * years - died * share * (1 - share))) @ design,
    )


@pytest.mark.parametrize(
    "kind",
    [
        {},
        {"ties": True},
        {"late": True},
        {"weighted": True},
        dict.fromkeys(("ties", "late", "weighted"), True),
    ],
    ids=str,
)
def test_the_fit_maximises_the_direct_likelihood(kind):
    frame = patients(**kind)
    fit, split = fitted(frame), split_by_hand(frame, BREAKS)
    llf, gradient, information = direct(split, fit.params.to_numpy())
    cov = np.linalg.inv(information)
    assert fit.converged
    assert (np.linalg.eigvalsh(information) > 0).all()
    assert_allclose(cov @ gradient / fit.bse, 0, atol=1e-5)
    assert_allclose(fit.llf, llf, rtol=1e-11)
    assert_allclose(fit.cov_params(), cov, rtol=1e-7)
    assert_allclose(fit.aic, 14 - 2 * llf)
    assert_allclose(fit.bic, 7 * np.log(split[2] @ split[4]) - 2 * llf)


def test_without_expected_rates_it_is_a_poisson_regression():
    frame = patients(late=True)
    design, years, died, _, _ = split_by_hand(frame, BREAKS)
    theirs = sm.GLM(died, design, sm.families.Poisson(), exposure=years).fit(tol=1e-13)
    bare = fpm.Cohort(frame, time="t", event="dead", entry="entry")
    ours = fpm.PiecewiseModel(bare, FORMULA, BREAKS).fit()
    assert_allclose(ours.params, theirs.params, atol=1e-6)
    assert_allclose(ours.conf_int(0.1), theirs.conf_int(0.1), atol=1e-6)
    assert_allclose(ours.pvalues, theirs.pvalues, atol=1e-6)
    assert "excess" not in repr(ours)


def constant_rate(times, dead, rate=0.1, **columns):
    frame = pd.DataFrame({"t": times, "dead": dead, "rate": rate, **columns})
    return fpm.Cohort(frame, time="t", event="dead", expected_rate="rate")


def test_seven_patients_by_hand():
    seven = constant_rate([0.5, 0.5, 1, 1.5, 1.5, 2, 2.5], [1, 0, 1, 1, 0, 1, 1])
    fit = fpm.PiecewiseModel(seven, breaks=[0, 1, 2], min_deaths=1).fit()
    # The death at 1 is in the second interval, as is that at 2; the one at 2.5 is censored.
    rows = fit.hazard().to_frame()
    assert_allclose(rows.estimate, [1 / 6 - 0.1, 3 / 3 - 0.1, 3 / 3 - 0.1], atol=1e-6)
    assert_allclose(rows.se, [1 / 6, np.sqrt(3) / 3, np.sqrt(3) / 3], atol=1e-6)
    assert rows[["start", "end"]].to_numpy().tolist() == [[0, 1], [1, 2], [1, 2]]
    assert "leaves out 1 later death" in fit.notes[0]


def test_integer_weights_equal_repeated_rows():
    frame = patients(400, late=True).assign(w=np.random.default_rng(0).integers(1, 4, 400))
    repeated = frame.loc[frame.index.repeat(frame.w)].assign(w=1)
    ours, theirs = (fitted(each, "rcs(age, df=2)") for each in (frame, repeated))
    assert_allclose(ours.params, theirs.params, atol=1e-6)
    assert_allclose(ours.bse, theirs.bse, rtol=1e-6)


def test_it_agrees_with_the_spline_model_on_hazard_ratios():
    whole = cohort(patients())
    steps = fpm.PiecewiseModel(whole, FORMULA, [*BREAKS, 10]).fit()
    smooth, effects = fpm.Model(whole, FORMULA, df=3).fit(), steps.params.index[-3:]
    assert_allclose((steps.params - smooth.params)[effects] / steps.bse[effects], 0, atol=0.25)


def test_hazards_their_ratios_and_the_summary():
    fit = fitted(patients())
    result = fit.hazard({"stage": ["I", "III"], "age": 70}, level=0.9)
    design = np.column_stack([np.eye(4)[[0, 1, 2, 3, 3]], np.tile([0, 1, 70], (5, 1))])
    hazard = np.exp(design @ fit.params)
    se = np.sqrt(np.diag(design @ fit.cov_params().to_numpy() @ design.T))
    rows = result.to_frame().query("stage == 'III'")
    assert_allclose((rows.estimate, rows.upper), (hazard, hazard * np.exp(1.644853627 * se)))
    ratio = result.contrast("stage", "I", "ratio").to_frame()[["estimate", "lower", "upper"]]
    summary = fit.summary(0.9).to_frame()[["ratio", "lower", "upper"]]
    assert_allclose(ratio, np.tile(summary.loc["C(stage)[T.III]"], (5, 1)))
    assert summary.ratio.notna().tolist() == [False] * 4 + [True] * 3
    line = result.plot(Figure().subplots()).lines[1]
    assert line.get_drawstyle() == "steps-post"
    assert_allclose(line.get_xydata(), np.column_stack([BREAKS, hazard]))


def test_labels_stay_text_in_html():
    frame = patients().assign(stage=lambda f: f.stage.replace("III", "z<b>A</b>"))
    assert "z&lt;b&gt;A&lt;/b&gt;" in fitted(frame)._repr_html_()


class TestMerging:
    def test_sparse_intervals_are_merged_but_not_across_one_and_five_years(self):
        frame = patients(300)
        fit = fitted(frame, breaks=np.arange(121) / 12)
        assert re.search("fewer than 10 deaths.*merged", fit.notes[0])
        assert "were merged" in repr(fit)
        assert {0, 1, 5, 10} <= set(fit.breaks)
        assert 5 < len(fit.breaks) < 30
        assert np.histogram(frame.t[frame.dead == 1], fit.breaks)[0].min() >= 10
        _, gradient, information = direct(split_by_hand(frame, fit.breaks), fit.params.to_numpy())
        assert_allclose(np.linalg.solve(information, gradient) / fit.bse, 0, atol=1e-5)

    def test_a_sparse_interval_joins_its_smaller_neighbour(self):
        times = np.repeat([0.1, 0.3, 0.5], [30, 2, 12])
        model = fpm.PiecewiseModel(constant_rate(times, 1), breaks=[0, 0.2, 0.4, 0.6])
        assert "giving [0.2, 0.6] years" in model.fit().notes[0]
        assert_array_equal(model.fit().breaks, [0, 0.2, 0.6])

    def test_an_interval_without_excess_deaths_is_merged_and_a_lost_year_is_named(self):
        times, dead = np.repeat([0.5, 1.5, 2], [60, 10, 200]), np.repeat([1, 1, 0], [60, 10, 200])
        model = fpm.PiecewiseModel(constant_rate(times, dead), breaks=[0, 1, 2])
        fit = model.fit()
        assert re.search("no excess deaths.*break at 1 could not be kept", fit.notes[0])
        assert_allclose(np.exp(fit.params), 70 / times.sum() - 0.1, atol=1e-7)

    def test_intervals_that_no_one_is_seen_in_are_left_out(self):
        fit = fitted(patients().query("t > 1").assign(entry=1.0), breaks=[0, 1, 3, 10, 15])
        assert_array_equal(fit.breaks, [1, 3, 10])
        assert "before 1 years" in fit.notes[0]
        assert "after 10 years" in fit.notes[1]

    def test_too_few_deaths_in_all(self):
        model = fpm.PiecewiseModel(constant_rate([0.2, 0.4, 1], [1, 1, 0]), breaks=[0, 1])
        with pytest.warns(fpm.FpmWarning, match="2 deaths in all"):
            fit = model.fit()
        assert_allclose(np.exp(fit.params), 2 / 1.6 - 0.1, atol=1e-6)
        assert not fit.hazard().to_frame().reliable.any()


def test_a_group_without_excess_deaths_is_named_and_has_no_limits():
    frame = patients()
    spared = patients(30).assign(stage="IV", dead=0)
    with pytest.warns(fpm.ConvergenceWarning, match=r"C\(stage\)\[T.IV\] are unbounded"):
        fit = fitted(pd.concat([frame, spared]))
    others = fitted(frame)
    assert fit.unbounded == ("C(stage)[T.IV]",)
    assert_allclose(fit.params[others.params.index], others.params, atol=1e-5)
    assert_allclose(fit.bse.dropna(), others.bse, rtol=1e-4)
    with pytest.warns(fpm.ConvergenceWarning, match=r"\(stage=IV, age=70\) rest on an unbounded"):
        rows = fit.hazard({"stage": ["I", "IV"], "age": 70}).to_frame()
    assert (rows.upper.isna() == (rows.stage == "IV")).all()
    assert (rows.reliable == (rows.stage == "I")).all()


def test_a_fit_cut_short_gives_no_likelihood_or_limits():
    with pytest.warns(fpm.ConvergenceWarning, match="did not converge after 1 iteration"):
        fit = fpm.PiecewiseModel(cohort(patients()), "1", BREAKS).fit(max_iterations=1)
    assert not fit.converged
    assert np.isnan([fit.llf, fit.aic, *fit.bse]).all()
    assert "DID NOT CONVERGE" in repr(fit)
    with pytest.warns(fpm.ConvergenceWarning):
        rows = fit.hazard().to_frame()
    assert rows.upper.isna().all()
    assert not rows.reliable.any()


def test_rows_with_a_missing_covariate_are_dropped_with_a_warning():
    frame = patients()
    with pytest.warns(fpm.FpmWarning, match="Dropped 5 rows"):
        fit = fitted(frame.assign(stage=frame.stage.mask(frame.index < 5)))
    assert_allclose(fit.params, fitted(frame[5:]).params)


def cut_at_random(frame):
    """Write each patient as two rows, in no order."""
    random, frame = np.random.default_rng(3), frame.assign(who=np.arange(len(frame)))
    cut = random.uniform(frame.entry, frame.t)
    halves = pd.concat([frame.assign(t=cut, dead=0), frame.assign(entry=cut)], ignore_index=True)
    return halves.sample(frac=1, random_state=1)


@pytest.mark.parametrize("weight_type", ["frequency", "sampling"])
def test_split_rows_give_the_unsplit_fit_and_count_patients(weight_type):
    frame = patients(late=True, weighted=True)
    cohorts = cohort(frame, weight_type), cohort(cut_at_random(frame), weight_type, id="who")
    models = [fpm.PiecewiseModel(c, "rcs(age, df=2)", BREAKS, tvc="sex") for c in cohorts]
    whole, split = (model.fit() for model in models)
    assert_allclose(split.summary().to_frame(), whole.summary().to_frame(), rtol=1e-7)
    assert_allclose([split.llf, split.bic, split.nobs], [whole.llf, whole.bic, whole.nobs])
    assert (repr(split), repr(models[1])) == (repr(whole), repr(models[0]))
    heads = frame.w if weight_type == "frequency" else frame.w**0
    assert_allclose(split.nobs, heads[frame.entry < 5].sum())
    assert f"{heads @ (frame.dead * (frame.t <= 5)):,.0f} deaths" in repr(split)


def by_interval(split, columns, first=0):
    """Replace some columns of a design by their products with the four intervals."""
    design, *rest = split
    products = [design[:, first:4] * design[:, [column]] for column in columns]
    return np.hstack([np.delete(design, [] if first else columns, axis=1), *products]), *rest


@pytest.mark.parametrize("tvc", [None, "C(stage)"])
def test_sampling_weights_give_the_sandwich_over_patients(tvc):
    frame = patients(600, ties=True, weighted=True)
    # A stage that changes during follow-up leaves two rows of one patient in the fit.
    rows = cut_at_random(frame).assign(
        stage=lambda f: f.stage.mask((f.entry > 0) & (f.who < 99), "II")
    )
    fit = fpm.PiecewiseModel(cohort(rows, "sampling", id="who"), FORMULA, BREAKS, tvc=tvc).fit()
    parts = [
        direct(
            by_interval(split_by_hand(own, BREAKS), [4, 5] if tvc else []), fit.params.to_numpy()
        )
        for _, own in rows.groupby("who")
    ]
    scores, bread = np.array([part[1] for part in parts]), np.linalg.inv(sum(p[2] for p in parts))
    assert_allclose(bread @ scores.sum(axis=0) / fit.bse, 0, atol=1e-5)
    assert_allclose(fit.cov_params(), bread @ scores.T @ scores @ bread * 600 / 599, rtol=1e-6)
    assert "Variance: robust" in repr(fit)


def test_the_unit_of_sampling_weights_does_not_matter():
    frame = patients(weighted=True)
    one, other = (
        fpm.PiecewiseModel(cohort(frame.assign(w=frame.w * unit), "sampling"), FORMULA).fit()
        for unit in (1, 1000)
    )
    assert_array_equal(one.breaks, other.breaks)
    assert_allclose([one.params, one.bse], [other.params, other.bse], rtol=1e-6)


class TestEffectsByInterval:
    @pytest.mark.parametrize("formula", [FORMULA, "age"])
    def test_the_fit_maximises_the_direct_likelihood(self, formula):
        frame = patients(1500, ties=True, late=True, weighted=True)
        fit = fitted(frame, formula, tvc="C(stage)")
        split = by_interval(split_by_hand(frame, BREAKS), [4, 5])
        llf, gradient, information = direct(split, fit.params.to_numpy())
        assert_allclose(np.linalg.solve(information, gradient) / fit.bse, 0, atol=1e-5)
        assert_allclose(fit.llf, llf, rtol=1e-11)
        assert_allclose(fit.cov_params(), np.linalg.inv(information), rtol=1e-7)
        names = [f"C(stage)[T.III]:{span}" for span in fit.params.index[:4]]
        ratios = fit.hazard({"stage": ["I", "III"], "age": 70}).contrast("stage", "I", "ratio")
        assert_allclose(
            ratios.to_frame()[["estimate", "lower", "upper"]][:4],
            fit.summary().to_frame().loc[names, ["ratio", "lower", "upper"]],
        )

    def test_it_and_its_test_are_a_poisson_regressions_without_expected_rates(self):
        frame = patients(late=True)
        split = split_by_hand(frame, BREAKS)
        small, large = (
            sm.GLM(died, design, sm.families.Poisson(), exposure=years).fit(tol=1e-13)
            for design, years, died, _, _ in (split, by_interval(split, [4, 5, 6]))
        )
        bare = fpm.Cohort(frame, time="t", event="dead", entry="entry")
        ours = fpm.PiecewiseModel(bare, FORMULA, BREAKS, tvc=FORMULA).fit()
        assert_allclose([ours.params, ours.bse], [large.params, large.bse], atol=1e-6)
        gain = small.deviance - large.deviance
        test = ours.lr_test(fpm.PiecewiseModel(bare, FORMULA, BREAKS).fit())
        assert_allclose(test, (gain, chi2.sf(gain, 9), 9), rtol=1e-7)

    def test_a_column_that_the_formula_holds_changes_from_the_first_interval(self):
        frame = patients()
        fit = fitted(frame, "C(stage) + I(age + 0)", tvc="age")
        split = by_interval(split_by_hand(frame, BREAKS), [6], first=1)
        llf, gradient, information = direct(split, fit.params.to_numpy())
        assert_allclose(np.linalg.solve(information, gradient) / fit.bse, 0, atol=1e-5)
        assert_allclose([fit.llf, fitted(frame, tvc="age").llf], llf, rtol=1e-11)
        assert fit.summary().to_frame().ratio.notna().tolist() == [0] * 4 + [1, 1] + [0] * 4
        assert "changes from that" in fit.notes[-1]
        spline = fitted(frame, "rcs(age, df=3)", tvc="age")
        assert spline.lr_test(fitted(frame, "rcs(age, df=3)")).df == 3

    def test_a_group_without_deaths_in_one_interval_loses_only_that_hazard(self):
        frame = patients()
        frame["dead"] *= (frame.stage != "III") | (frame.t < 2)
        with pytest.warns(fpm.ConvergenceWarning, match=r"\(stage III\) has no excess deaths in"):
            fit = fitted(frame, tvc="C(stage)")
        assert fit.unbounded == ("C(stage)[T.III]:years [2, 5]",)
        with pytest.warns(fpm.ConvergenceWarning):
            rows = fit.hazard({"stage": "III", "age": 70}).to_frame()
        assert rows.reliable.tolist() == rows.se.notna().tolist() == [1, 1, 1, 0, 0]

    def test_a_group_with_no_one_at_risk_in_an_interval_is_named(self):
        with pytest.raises(fpm.FpmError, match=r"T.III\]:years \[2, 5\].*use fewer breaks"):
            fitted(patients().query("stage != 'III' or t < 2"), tvc="C(stage)")


class TestLikelihoodRatio:
    def test_fewer_breaks_and_fewer_terms_are_nested(self):
        frame = patients()
        large, small = fitted(frame), fitted(frame, "age", [0, 1, 5])
        design, *rest = split_by_hand(frame, [0, 1, 5])
        gain = 2 * direct(split_by_hand(frame, BREAKS), large.params.to_numpy())[0]
        gain -= 2 * direct((design[:, [0, 1, 4]], *rest), small.params.to_numpy())[0]
        assert_allclose(large.lr_test(small), (gain, chi2.sf(gain, 4), 4))
        with pytest.warns(fpm.FpmWarning, match="not nested"):
            large.lr_test(fitted(frame, "sex"))

    @pytest.mark.parametrize(
        ("smaller", "message"),
        [
            (lambda f: fitted(f, "age", [0, 3, 5]), "breaks at 3 that this one lacks"),
            (lambda f: fitted(f, "age", [0, 1, 2]), "different times"),
            (lambda f: fitted(f[1:], "age"), "different patients"),
            (lambda f: fitted(f, tvc="age"), "fewer coefficients"),
            (lambda f: fpm.PiecewiseModel(cohort(f, "sampling"), "1", BREAKS).fit(), "robust"),
            (lambda f: fpm.Model(cohort(f), df=1).fit(), "another PiecewiseFit, not Fit"),
        ],
    )
    def test_an_invalid_test_is_refused(self, smaller, message):
        with pytest.raises(fpm.FpmError, match=message):
            fitted(patients()).lr_test(smaller(patients()))


def test_a_files_labels_are_taken_and_shown(tmp_path):
    frame, path = patients(), tmp_path / "patients.dta"
    frame.to_stata(path, value_labels={"sex": {1: "men", 2: "women"}})
    data = fpm.read_data(path)
    result = fitted(data, "C(sex)").hazard({"sex": "women"})
    assert_allclose(
        result.to_frame().estimate, fitted(frame, "C(sex)").hazard({"sex": 2}).to_frame().estimate
    )
    assert set(result.to_frame(labels=True).sex) == {"women"}
    with pytest.warns(fpm.ConvergenceWarning, match=r"\(sex women\) has no excess deaths"):
        fitted(data.assign(dead=data.dead * (data.sex == 1)), "C(sex)")


def test_hazards_say_what_they_are_of():
    bare = fpm.Cohort(patients(), time="t", event="dead").query("sex == 1")
    title = fpm.PiecewiseModel(bare, breaks=BREAKS).fit().hazard().title
    assert title.startswith("Hazard; piecewise constant")
    assert "where sex == 1" in title


def test_hazards_beyond_the_data_are_marked():
    fit = fitted(patients().query("stage != 'III' or t < 2"))
    with pytest.warns(fpm.FpmWarning, match=r"no patient like \(stage=III, age=70\) was at risk"):
        rows = fit.hazard({"stage": ["I", "III"], "age": 70}).to_frame()
    assert rows.reliable.tolist() == (~rows.extrapolated).tolist() == [True] * 8 + [False] * 2
    with pytest.warns(fpm.FpmWarning, match="extrapolated to 5"):
        assert not fit.hazard({"stage": "I", "age": 5}).to_frame().reliable.any()


def test_a_fit_passes_between_processes():
    fit = fitted(patients(), tvc="age")
    assert repr(pickle.loads(pickle.dumps(fit))) == repr(fit)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fpm.PiecewiseModel(patients()), "takes a Cohort, not DataFrame"),
        (lambda: fitted(patients(), "stag"), "Did you mean 'stage'"),
        (lambda: fitted(patients(), breaks=[1, 2]), "must rise from 0"),
        (lambda: fitted(patients(), breaks=[0, 365, 1826]), "Divide days"),
        (lambda: fitted(patients(), min_deaths=0), "min_deaths must be"),
        (lambda: fitted(patients()[:30].assign(dead=0)), "no deaths"),
        (lambda: fitted(patients(), "age + I(2 * age)"), "collinear"),
        (lambda: fitted(patients(), "0 + C(stage)"), "intercept"),
        (lambda: fitted(patients()).hazard(), "Say for whom"),
        (lambda: fitted(patients()).hazard({"age": 70}), "stage"),
        (lambda: fitted(patients()).hazard({"age": 70, "stage": "V"}), "'V'"),
        (
            lambda: fpm.PiecewiseModel(constant_rate([4] * 20, 1, 0.5), breaks=[0, 4]).fit(),
            "no excess deaths to model",
        ),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(fpm.FpmError, match=message):
        call()
