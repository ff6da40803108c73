"""Patients in several rows, landmarks, short life tables and coarsely recorded time."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fpm
from tests.nonparametric.samples import cohort, estimate, life_table, patients, two_ages
from tests.nonparametric.slow import Walk
from tests.support import simulated

MEASURES = ["net_survival", "all_cause_survival", "crude_disease", "crude_other"]
FORMS = pytest.mark.parametrize("form", [{}, {"breaks": "registry"}])
WEIGHTINGS = pytest.mark.parametrize("weighting", ["stratified", "individual"])


def split(frame, cuts):
    frame = frame.assign(id=np.arange(len(frame)))
    spans = [
        frame[frame.t > start].assign(
            entry=start, span=place, dead=lambda f, end=end: f.dead * (f.t <= end),
            t=lambda f, end=end: f.t.clip(upper=end),
        )
        for place, (start, end) in enumerate(zip([0, *cuts], [*cuts, np.inf], strict=True))
    ]  # fmt: skip
    return pd.concat(spans, ignore_index=True).sample(frac=1, random_state=0)


class TestSeveralRows:
    frame = patients(300, ties=True, weighted=True)
    rows = split(frame, [0.6, 0.7, 1, 2.25])

    @pytest.mark.parametrize(
        "keywords",
        [
            {},
            {"given": 1, "standard": two_ages(), "weighting": "individual", "shares_at": "given"},
            {"breaks": "registry"},
            {"breaks": "registry", "actuarial": True, "method": "ederer2"},
            {"breaks": "registry", "given": 1, "method": "ederer1", "standard": two_ages()},
            {"variance": "bootstrap", "n_boot": 3},
        ],
    )
    def test_weights_that_barely_change_give_the_unsplit_result(self, keywords):
        rows = self.rows.assign(w=self.rows.w * (1 + 1e-10 * self.rows.span)).sort_values("id")
        ours, whole = (
            fpm.estimate(each, [1, 2, 4], MEASURES, **keywords).to_frame()
            for each in (
                cohort(rows, id="id", weight_type="sampling"),
                cohort(self.frame, weight_type="sampling"),
            )
        )
        pd.testing.assert_frame_equal(ours, whole, rtol=1e-6)

    def test_and_the_unsplit_table(self):
        rows = self.rows.assign(w=self.rows.w * (1 + 1e-10 * self.rows.span))
        ours = fpm.survival_table(cohort(rows, id="id", weight_type="sampling"), np.arange(9) / 2)
        whole = fpm.survival_table(cohort(self.frame, weight_type="sampling"), np.arange(9) / 2)
        pd.testing.assert_frame_equal(ours, whole, rtol=1e-6)

    def test_a_patient_with_a_gap_counts_once(self):
        rows = self.rows.query("span != 1 or id % 2 == 0").assign(w=1)
        gapped = cohort(rows, id="id")
        ours = fpm.estimate(gapped, [0.65, 3]).to_frame()
        assert_allclose((ours.estimate, ours.se), Walk(rows, [0.65, 3]).net("pohar_perme"))
        table = fpm.survival_table(gapped, [0, 0.5, 1])
        assert table.at_risk.tolist() == [300, (self.frame.t >= 0.5).sum()]

    def test_a_life_table_stratum_that_changes(self):
        rows = self.rows.assign(sex=np.where(self.rows.span > 2, 1, self.rows.sex))
        moving = cohort(rows, id="id")
        ours = fpm.estimate(moving, 4, method="ederer2").to_frame()
        assert_allclose((ours.estimate, ours.se), Walk(rows, [4]).net("ederer2"))
        for call in (
            lambda: fpm.estimate(moving, 4),
            lambda: fpm.estimate(moving, 4, "expected_survival"),
            lambda: fpm.estimate(moving, 4, "crude_other", reference=life_table(2.5)),
            lambda: fpm.log_rank_test(moving, "stage"),
        ):
            with pytest.raises(fpm.FpmError, match="stratum of 'sex', but that changes"):
                call()

    def test_groups_go_by_the_first_row(self):
        rows = self.rows.assign(stage=self.rows.stage.where(self.rows.span == 0, "III"))
        ours = fpm.estimate(cohort(rows, id="id"), 3, by="stage")
        pd.testing.assert_frame_equal(ours.to_frame(), estimate(self.frame, 3, by="stage"))
        assert "first row's 'stage'" in ours.notes[0]

    @pytest.mark.parametrize(
        ("call", "argument"),
        [(fpm.estimate, 1), (fpm.survival_table, [0, 0.5]), (fpm.log_rank_test, "sex")],
    )
    def test_without_an_id(self, call, argument):
        with pytest.warns(fpm.FpmWarning, match="as if follow-up had been split.*id="):
            call(cohort(self.rows), argument)


class TestSurvivors:
    frame = patients(1500)
    landmark = frame.query("t > 3").assign(entry=3.0)

    @FORMS
    @WEIGHTINGS
    def test_shares_at_given_average_the_conditional_estimates(self, form, weighting):
        keywords = {"given": 3, **form}
        strata = estimate(
            self.frame.assign(old=self.frame.age >= 66), 5, MEASURES, by="old", **keywords
        )
        ours = estimate(
            self.frame, 5, MEASURES, standard=two_ages(), shares_at="given", weighting=weighting,
            **keywords,
        )  # fmt: skip
        value, se = (strata[name].to_numpy().reshape(2, -1) for name in ("estimate", "se"))
        exact = weighting == "stratified"
        assert_allclose(ours.estimate, [0.3, 0.7] @ value, atol=1e-12 if exact else 0.003)
        assert_allclose(ours.se, np.sqrt([0.09, 0.49] @ se**2), rtol=1e-9 if exact else 0.05)

    @pytest.mark.parametrize("keywords", [{}, {"reference": life_table(2.5)}])
    def test_without_censoring_both_weightings_agree(self, keywords):
        frame = self.frame.query("dead == 1 or t > 6")
        keywords = {"given": 3, "shares_at": "given", "standard": two_ages(), **keywords}
        stratified = estimate(frame, 6, MEASURES, **keywords)
        individual = estimate(frame, 6, MEASURES, weighting="individual", **keywords)
        assert_allclose(individual.estimate, stratified.estimate, atol=1e-9)

    @WEIGHTINGS
    def test_a_landmarks_own_mix_is_the_unstandardised_estimate(self, weighting):
        frame = self.landmark.query("dead == 1 or t > 6")
        ours = estimate(frame, 6, MEASURES, given=3, standard="internal", weighting=weighting)
        assert_allclose(ours.estimate, estimate(frame, 6, MEASURES, given=3).estimate, atol=1e-9)
        assert ours.reliable.all()

    @pytest.mark.parametrize("form", [{}, {"breaks": np.arange(501) / 100}])
    @pytest.mark.parametrize("method", ["ederer1", "hakulinen"])
    def test_a_landmark_expects_the_survival_of_its_survivors(self, method, form):
        frame = self.landmark.query("dead == 1 or t > 5")
        restarted = frame.assign(age=frame.age + 3, year=frame.year + 3, t=frame.t - 3, entry=0.0)
        measures, keywords = ["net_survival", "expected_survival"], {"method": method, **form}
        ours = estimate(frame, 5, measures, given=3, **keywords)
        theirs = estimate(restarted, 2, measures, **keywords)
        assert_allclose(ours[["estimate", "se"]], theirs[["estimate", "se"]], atol=1e-4)

    def test_results_say_where_the_shares_hold_and_who_was_averaged(self):
        keywords = {"given": 3, "standard": two_ages(), "weighting": "individual"}
        whole = fpm.estimate(cohort(self.frame), 5, **keywords)
        assert "at diagnosis" in whole.title
        assert "shares_at='given'" in whole.notes[0]
        ours = fpm.estimate(cohort(self.landmark), 5, **keywords)
        assert "among the survivors" in ours.title
        assert f"the {len(self.landmark)} patients at risk at 3 years" in ours.notes[0]


def test_a_mix_that_rests_on_few_patients_is_marked():
    frame = patients(900).query("t > 0.1")
    frame["entry"] = np.where((frame.sex == 1) & (frame.index > 34), 0.1, 0)
    with pytest.warns(fpm.FpmWarning, match="in sex=1 are followed from diagnosis"):
        ours = estimate(frame, 1, by="sex", method="ederer1")
    assert ours.reliable.tolist() == [False, True]
    assert estimate(frame, 1, by="sex").reliable.all()


def test_children_under_an_adult_standard():
    frame = patients(600)
    frame.loc[:4, "age"] = 6.5
    with pytest.warns(fpm.FpmWarning, match="includes 5 patients below that age"):
        estimate(frame, 1, standard="icss1")


class TestATableThatStartsAfterDiagnosis:
    frame = (
        patients(600).assign(entry=lambda f: (2005.02 - f.year).clip(lower=0)).query("t > entry")
    )

    def short(self):
        rates = simulated.rate_frame().query("year >= 2005")
        table = fpm.LifeTable(rates, age="age", year="year", by="sex", rate="rate")
        return simulated.cohort(self.frame, table, entry="entry")

    @pytest.mark.parametrize("method", ["ederer1", "ederer2"])
    def test_serves_what_needs_no_earlier_rate(self, method):
        ours = fpm.estimate(self.short(), [1, 5], MEASURES, method=method).to_frame()
        pd.testing.assert_frame_equal(ours, estimate(self.frame, [1, 5], MEASURES, method=method))

    def test_refuses_the_rest(self):
        for call in (
            lambda: fpm.estimate(self.short(), 5),
            lambda: fpm.estimate(self.short(), 5, "crude_other", reference=life_table()),
            lambda: fpm.log_rank_test(self.short(), "sex"),
        ):
            with pytest.raises(fpm.FpmError, match=r"from diagnosis.*starts at year 2005.*ederer2"):
                call()


@pytest.mark.parametrize(("form", "reliable"), [({}, True), ({"breaks": "registry"}, False)])
def test_follow_up_cut_on_the_fifth_anniversary(form, reliable):
    frame = patients(600)
    end = np.where(frame.index % 4, 1826, 1827) / 365.24
    frame = frame.assign(dead=frame.dead * (frame.t <= end), t=np.minimum(frame.t, end))
    with pytest.warns(fpm.FpmWarning, match="within 3 days before 5 years.*max_time="):
        ours = estimate(frame, [4, 5], **form)
    assert ours.reliable.tolist() == [True, reliable]


def test_only_the_group_that_was_cut_is_marked():
    frame = patients(1500).assign(cut=lambda f: f.index < 100)
    end = np.where(frame.cut, 365 / 365.24, np.inf)
    frame = frame.assign(dead=frame.dead * (frame.t <= end), t=np.minimum(frame.t, end))
    with pytest.warns(fpm.FpmWarning, match="before 1 years in cut=True"):
        assert estimate(frame, 1, by="cut", breaks="registry").reliable.tolist() == [True, False]


class TestCompletedUnits:
    frame = patients(20_000).assign(closing=np.random.default_rng(0).uniform(0, 10, 20_000))
    frame = frame.assign(
        dead=frame.dead * (frame.t < frame.closing), t=frame[["t", "closing"]].min(axis=1)
    )

    @pytest.mark.parametrize(
        ("unit", "per_year", "tolerance", "keywords"),
        [
            ("completed_years", 1, 0.005, {}),
            ("completed_years", 1, 0.005, {"standard": "icss1", "reference": life_table(1.5)}),
            ("completed_months", 12, 0.001, {}),
        ],
    )
    def test_agree_with_the_exact_times(self, unit, per_year, tolerance, keywords):
        whole = cohort(self.frame.assign(t=np.floor(self.frame.t * per_year)), time_unit=unit)
        ours = fpm.estimate(whole, [1, 3, 5], MEASURES, **keywords)
        exact = estimate(self.frame, [1, 3, 5], MEASURES, **keywords)
        assert_allclose(ours.to_frame().estimate, exact.estimate, atol=tolerance)
        assert "half at risk" in ours.notes[0]

    def test_a_monthly_table_of_completed_years(self):
        whole = cohort(self.frame.assign(t=np.floor(self.frame.t)), time_unit="completed_years")
        ours = fpm.estimate(whole, [1, 5], MEASURES[1], breaks="monthly").to_frame()
        assert_allclose(
            ours.estimate, estimate(self.frame, [1, 5], MEASURES[1]).estimate, atol=0.005
        )
        with pytest.warns(fpm.FpmWarning, match="Ask for whole years"):
            assert fpm.estimate(whole, [1, 1.25]).to_frame().reliable.tolist() == [True, False]


@FORMS
def test_net_death_is_one_minus_net_survival(form):
    ours = estimate(patients(300), 3, ["net_death", "net_survival"], standard=two_ages(), **form)
    assert_allclose([ours.estimate.sum(), ours.se[0]], [1, ours.se[1]])
    assert ours.lower[0] < ours.estimate[0] < ours.upper[0]


def test_the_table_and_the_test_name_their_patients():
    some = cohort(patients(400)).query("age > 50").period(years=(2005, 2009))
    table, test = fpm.survival_table(some, [0, 0.5]), fpm.log_rank_test(some, "sex")
    for title in (table.attrs["title"], test.title):
        assert "where age > 50" in title
        assert "2005" in title
    assert f"{len(some)} patients" in table.attrs["basis"]
    assert table.attrs["basis"] in repr(test)
