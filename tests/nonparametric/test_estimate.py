"""Standardisation, conditioning, designs, counts and messages."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fpm
from tests.nonparametric.samples import cohort, estimate, life_table, patients, two_ages
from tests.nonparametric.slow import Walk
from tests.support import simulated
from tests.support.marks import early_entrants

MEASURES = ["net_survival", "all_cause_survival", "crude_disease", "crude_other"]
NUMBERS = ["estimate", "se", "lower", "upper", "at_risk", "deaths"]
FORMS = pytest.mark.parametrize(
    "form", [{}, {"breaks": "monthly"}, {"breaks": range(13), "actuarial": True}]
)
STANDARDS = pytest.mark.parametrize(
    "standard",
    [{}, {"standard": two_ages()}, {"standard": two_ages(), "weighting": "individual"}],
)


@FORMS
def test_stratified_standardisation_averages_the_strata(form):
    frame = patients(400)
    strata = estimate(frame.assign(old=frame.age >= 66), 3, MEASURES, by="old", **form)
    ours = estimate(frame, 3, MEASURES, standard=two_ages(), **form)
    shares = np.array([0.3, 0.7])
    assert_allclose(ours.estimate, shares @ strata.estimate.to_numpy().reshape(2, -1))
    assert_allclose(ours.se**2, shares**2 @ strata.se.to_numpy().reshape(2, -1) ** 2)


def test_internal_standardisation_uses_each_groups_own_shares():
    frame = patients(1500)
    strata = estimate(frame, [0, 2], by=["sex", "age_group"])
    sizes, values = (strata[name].to_numpy().reshape(2, 5, 2) for name in ("at_risk", "estimate"))
    ours = estimate(frame, 2, by="sex", standard="internal")
    assert_allclose(ours.estimate, np.average(values[..., 1], weights=sizes[..., 0], axis=1))
    individual = estimate(frame, 2, by="sex", standard="internal", weighting="individual")
    assert_allclose(individual[NUMBERS], estimate(frame, 2, by="sex")[NUMBERS])


@pytest.mark.parametrize("design", ["period", "hybrid"])
def test_individual_shares_come_from_those_diagnosed_in_the_window(design):
    frame = patients(200)
    ours = getattr(cohort(frame), design)(years=(2008, 2011))
    recent = frame.year >= (2008 if design == "period" else 2006)
    old, observed = frame.age >= 66, (frame.age[recent] >= 66).mean()
    frame = frame.assign(
        factor=np.where(old, 0.7 / observed, 0.3 / (1 - observed)),
        entry=np.where(recent, 0, 2008 - frame.year),
        dead=frame.dead * (frame.t <= 2012 - frame.year),
        t=np.minimum(frame.t, 2012 - frame.year),
    ).query("t > entry")
    ours = fpm.estimate(ours, [1, 4], standard=two_ages(), weighting="individual").to_frame()
    assert_allclose((ours.estimate, ours.se), Walk(frame, [1, 4]).net("pohar_perme"), atol=1e-9)
    assert ours.at_risk.tolist() == [((frame.entry < t) & (frame.t >= t)).sum() for t in (1, 4)]


@FORMS
@STANDARDS
@pytest.mark.parametrize("method", ["pohar_perme", "ederer1", "ederer2", "hakulinen"])
def test_given_divides_the_marginal_curve(form, standard, method):
    frame, keywords = patients(300, ties=True), {"method": method, **form, **standard}
    measures = [*MEASURES, "expected_survival"]
    whole = estimate(frame, [1, 4], measures, **keywords).estimate.to_numpy().reshape(-1, 2)
    ours = estimate(frame, [1, 4], measures, given=1, **keywords).estimate.to_numpy().reshape(-1, 2)
    assert_allclose(ours[[0, 1, 4]], whole[[0, 1, 4]] / whole[[0, 1, 4], :1])
    assert_allclose(ours[2:4], (whole[2:4] - whole[2:4, :1]) / whole[1, 0], atol=1e-12)


@FORMS
@STANDARDS
def test_given_where_everyone_enters_then(form, standard):
    survivors = patients(300).query("t > 1")
    form = {name: value for name, value in form.items() if name != "actuarial"}
    ours = estimate(survivors.assign(entry=1.0), [1, 4], MEASURES, given=1, **form, **standard)
    assert ours.estimate[::2].tolist() == [1, 1, 0, 0]
    if standard.get("weighting") or not standard:
        same = estimate(survivors, [1, 4], MEASURES, given=1, shares_at="given", **form, **standard)
        assert_allclose(ours[NUMBERS], same[NUMBERS], atol=1e-12)
    else:
        strata = estimate(survivors.assign(old=survivors.age >= 66), 4, given=1, by="old", **form)
        assert_allclose(ours.estimate[1], strata.estimate @ [0.3, 0.7])


@FORMS
@STANDARDS
def test_integer_weights_equal_repeated_rows(form, standard):
    frame = patients(200, late=True).assign(w=np.random.default_rng(0).integers(0, 4, 200))
    repeated = frame.loc[frame.index.repeat(frame.w)].assign(w=1)
    ours, theirs = (estimate(f, [1, 4], MEASURES, **form, **standard) for f in (frame, repeated))
    pd.testing.assert_frame_equal(ours, theirs, rtol=1e-9)


@FORMS
def test_order_of_rows_and_times_does_not_matter(form):
    frame = patients(300, ties=True, late=True)
    shuffled = frame.sample(frac=1, random_state=0).set_axis([7] * 300)
    ours = estimate(shuffled, [5, 1, 5, 0], ["crude_other", "net_survival"], by="sex", **form)
    tidy = estimate(frame, [0, 1, 5], MEASURES, by="sex", **form)
    assert ours.time[:4].tolist() == [5, 1, 5, 0]
    assert ours.columns.tolist() == ["sex", "measure", "time", *NUMBERS, "reliable"]
    pd.testing.assert_frame_equal(ours, ours.iloc[:, :3].merge(tidy, how="left"), rtol=1e-9)


@FORMS
@STANDARDS
def test_time_zero_and_levels(form, standard):
    frame = patients(300)
    usual, narrow = (
        estimate(frame, [0, 3], level=level, **form, **standard) for level in (0.95, 0.9)
    )
    assert usual.loc[0, NUMBERS].tolist() == [1, 0, 1, 1, 300, 0]
    assert estimate(frame, 0, MEASURES, **form, **standard).estimate.tolist() == [1, 1, 0, 0]
    assert usual.lower[1] < narrow.lower[1] < usual.estimate[1] < narrow.upper[1] < usual.upper[1]
    plain = estimate(frame, 3, ci_scale="plain", method="ederer2", **form, **standard)
    assert_allclose(plain.upper - plain.estimate, 1.959963985 * plain.se)


def test_times_that_miss_an_exit_by_rounding():
    frame = patients(300, ties=True)
    exact, rounded = estimate(frame, [0.75, 10]), estimate(frame, [0.75 - 1e-16, 10 + 2e-15])
    assert_allclose(rounded[NUMBERS], exact[NUMBERS])


def test_single_precision_and_small_integers_are_widened():
    frame = patients(300, ties=True).assign(age=lambda f: f.age.round())
    small = frame.astype({"age": "int8", "t": "float32", "dead": "int8"})
    pd.testing.assert_frame_equal(estimate(small, [1, 5]), estimate(frame, [1, 5]))


def test_kaplan_meier_needs_no_life_table():
    frame = patients()
    bare = fpm.Cohort(frame, time="t", event="dead")
    for form in ({}, {"breaks": "monthly"}):
        ours = fpm.estimate(bare, 2, "all_cause_survival", **form).to_frame()
        assert_allclose(ours[NUMBERS], estimate(frame, 2, "all_cause_survival", **form)[NUMBERS])
    with pytest.raises(fpm.FpmError, match="give the Cohort a life table"):
        fpm.estimate(bare, 2)


def test_a_ready_column_of_rates_at_exit_is_not_enough():
    bare = fpm.Cohort(patients().assign(rate=0.02), time="t", event="dead", expected_rate="rate")
    for call in (lambda: fpm.estimate(bare, 2), lambda: fpm.log_rank_test(bare, "sex")):
        with pytest.raises(fpm.FpmError, match="give the Cohort a life table"):
            call()


def test_ederer1_in_a_window_expects_the_survival_of_those_diagnosed_in_it():
    frame = patients(300)
    window = cohort(frame).period(years=(2008, 2011))
    ours = fpm.estimate(window, [1, 4], ["net_survival", "all_cause_survival"], method="ederer1")
    net, observed = ours.to_frame().estimate.to_numpy().reshape(2, 2)
    recent = Walk(frame[frame.year >= 2008], [1, 4])
    assert_allclose(observed / net, recent.mean_expected(recent.own), atol=1e-9)


def test_contrasts_between_groups():
    whole = cohort(patients(600))
    result = fpm.estimate(whole, 3, by="sex")
    groups, contrast = result.to_frame(), result.contrast("sex", 1).to_frame()
    assert_allclose(contrast.estimate, groups.estimate[1] - groups.estimate[0])
    assert_allclose(contrast.se, np.hypot(*groups.se))
    resampled = fpm.estimate(whole, 3, by="sex", variance="bootstrap", n_boot=100)
    assert_allclose(resampled.contrast("sex", 1).to_frame().se, contrast.se, rtol=0.2)
    with pytest.raises(fpm.FpmError, match="same patients"):
        result.compare(fpm.estimate(whole, 3, by="sex", method="ederer2"))


def test_the_bootstrap_is_seeded_whatever_the_workers():
    def se(**keywords):
        return estimate(patients(200), 2, variance="bootstrap", n_boot=6, **keywords).se[0]

    assert se(seed=1) == se(seed=1, n_jobs=2) != se(seed=2)


@early_entrants
@STANDARDS
def test_stpps_steps_under_late_entry_and_given(standard):
    frame, keywords = patients(1000, late=True), {"convention": "stpp", **standard}
    ours = estimate(frame, [1, 4], MEASURES[:3], **keywords).estimate
    assert_allclose(ours, estimate(frame, [1, 4], MEASURES[:3], **standard).estimate, atol=0.003)
    assert_allclose(estimate(frame, 4, given=1, **keywords).estimate, ours[1] / ours[0])
    with pytest.warns(fpm.FpmWarning, match="ages as fixed"):
        estimate(frame, [0, 1], "crude_other", **keywords)


class TestReliable:
    def test_needs_ten_deaths(self):
        frame = patients(300)
        deaths = np.sort(frame.t[frame.dead == 1])
        ours = estimate(frame, deaths[[8, 9]])
        assert ours.deaths.tolist() == [9, 10]
        assert ours.reliable.tolist() == [False, True]

    @pytest.mark.parametrize("weighting", ["stratified", "individual"])
    def test_needs_ten_expected_survivors_in_every_stratum(self, weighting):
        frame = patients(900)
        frame.loc[:13, ["age", "t", "dead"]] = 99.5, 10, 0
        times = [0.5, 1, 2]
        oldest = Walk(frame[frame.age >= 99], times)
        enough = 14 * oldest.mean_expected(oldest.own) >= 10
        standard = fpm.Standard([0.9, 0.1], age_breaks=[99])
        ours = estimate(frame, times, standard=standard, weighting=weighting)
        assert ours.reliable.tolist() == enough.tolist() == [True, False, False]
        assert estimate(frame, times).reliable.all()


def warned(pattern, *arguments, **keywords):
    with pytest.warns(fpm.FpmWarning, match=pattern) as caught:
        ours = estimate(*arguments, **keywords)
    assert len(caught) == 1
    return ours


class TestMessages:
    @FORMS
    def test_past_the_end_of_follow_up(self, form):
        ours = warned(
            "after 10 years in sex=1, 10 years in sex=2",
            patients(300),
            [5, 12],
            MEASURES,
            by="sex",
            **form,
        )
        assert ours[NUMBERS[:4]].isna().eq(ours.time == 12, axis=0).all(axis=None)
        assert not ours.reliable[ours.time == 12].any()

    @FORMS
    def test_given_past_the_end_of_follow_up(self, form):
        ours = warned("No one is at risk after", patients(), [11, 12], MEASURES, given=11, **form)
        assert ours.estimate.isna().all()

    @FORMS
    def test_a_stratum_that_runs_out(self, form):
        frame = patients(300).query("age < 66 or t < 3")
        pattern = r"age_group=66\+.*weighting='individual', or merge groups"
        ours = warned(pattern, frame, [2, 5], standard=two_ages(), **form)
        assert ours.estimate.isna().tolist() == [False, True]
        keywords = {"standard": two_ages(), "weighting": "individual", **form}
        assert estimate(frame, 5, **keywords).estimate.notna().all()
        frame.loc[frame.t[frame.age >= 66].idxmax(), "dead"] = 0
        pattern = r"Follow-up ends at 2.9\d* years in age_group=66\+.*rest on the other strata"
        assert warned(pattern, frame, [2, 5], **keywords).reliable.tolist() == [True, False]

    def test_an_empty_age_group(self):
        frame = patients(300).query("age >= 66 or sex == 2")
        pattern = "no patients in age_group=<66 of sex=1.*weighting='individual', or merge groups"
        ours = warned(pattern, frame, 2, by="sex", standard=two_ages())
        assert ours.estimate.isna().tolist() == [True, False]
        ours = warned("scaled up", frame, 2, by="sex", standard=two_ages(), weighting="individual")
        assert_allclose(ours.estimate[0], estimate(frame, 2, by="sex").estimate[0])
        assert ours.reliable.tolist() == [False, True]

    @pytest.mark.parametrize("form", [{}, {"breaks": "monthly"}])
    def test_a_stretch_with_no_one_at_risk(self, form):
        frame = patients(300).query("t < 2 or t > 3").assign(entry=lambda f: 3.0 * (f.t > 3))
        ours = warned("No one is at risk after", frame, [1, 5], **form)
        assert ours.estimate.isna().tolist() == [False, True]
        assert estimate(frame, 5, given=3, **form).estimate.notna().all()

    @pytest.mark.parametrize("form", [{}, {"breaks": "monthly"}])
    def test_no_one_at_risk_at_the_start(self, form):
        frame = patients(300).query("t > 1").assign(entry=1.0)
        ours = warned("before 1 years.*conditional.*given=", frame, [0.5, 3], **form)
        assert np.isnan(ours.estimate[0])
        assert_allclose(ours.estimate[1], estimate(frame, 3, given=1, **form).estimate[0])
        assert not ours.reliable.any()

    def test_missing_values_in_a_group_column(self):
        frame = patients(300).assign(stage=lambda f: f.stage.mask(f.index < 5))
        assert warned("Dropped 5 rows", frame, 0, by="stage").at_risk.sum() == 295

    def test_a_reference_that_changes_nothing(self):
        warned("no effect on net survival", patients(), 1, reference=life_table(2.5))

    def test_years_past_the_tables(self):
        rates = simulated.rate_frame().query("year < 2005")
        short = fpm.LifeTable(rates, age="age", year="year", by="sex", rate="rate")
        warned("reference table ends in 2004", patients(), 1, "crude_other", reference=short)
        warned("life table ends in 2060", patients(), 60, "expected_survival")

    @pytest.mark.parametrize(
        ("keywords", "message"),
        [
            ({"measure": "net_survial"}, "Did you mean 'net_survival'"),
            ({"measure": "excess_hazard"}, "cannot be estimated without a model"),
            ({"method": "pohar-perme"}, "Did you mean 'pohar_perme'"),
            ({"weighting": "individuals"}, "Did you mean 'individual'"),
            ({"variance": "delta"}, "'formula', 'bootstrap'"),
            ({"standart": "icss1"}, "Did you mean 'standard'"),
            ({"by": "stag"}, "Did you mean 'stage'"),
            ({"method": "sasieni_brentnall"}, "give reference="),
            ({"reference": life_table(), "breaks": "monthly"}, "leave out breaks="),
            ({"convention": "stp"}, "Did you mean 'stpp'"),
            ({"convention": "stpp", "breaks": "monthly"}, "no breaks="),
            ({"closing": 2020}, "method='hakulinen'"),
            ({"method": "hakulinen", "closing": 2005}, "ends after closing=2005.* rows"),
        ],
    )
    def test_bad_keywords(self, keywords, message):
        with pytest.raises(fpm.FpmError, match=message):
            estimate(patients(), 1, **keywords)

    def test_an_absurd_rate(self):
        rates = simulated.rate_frame().assign(rate=lambda f: f.rate.mask(f.age == 3, 99999))
        table = fpm.LifeTable(rates, age="age", year="year", by="sex", rate="rate", per=1)
        with pytest.raises(fpm.FpmError, match="rate of 99,999 deaths per person-year"):
            estimate(patients(), 1, "crude_other", reference=table)

    def test_bad_first_arguments(self):
        with pytest.raises(fpm.FpmError, match="takes a Cohort, not DataFrame"):
            fpm.estimate(patients(), 1)
        with pytest.raises(fpm.FpmError, match="Divide days"):
            estimate(patients(), 1826)
        with pytest.raises(fpm.FpmError, match="has delayed entry"):
            estimate(patients(late=True), 1, method="hakulinen")
