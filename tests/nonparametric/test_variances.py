"""Sandwich variances against numerical derivatives, and errors against known answers."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fpm
from fpm.data.cohort import records_of
from fpm.estimates.request import read_request
from fpm.nonparametric.continuous import rate_walk
from fpm.nonparametric.influence import influence
from fpm.nonparametric.study_design import prepare
from tests.nonparametric.samples import cohort, estimate, life_table, patients, two_ages
from tests.nonparametric.slow import Walk

MEASURES = ["net_survival", "all_cause_survival", "crude_disease", "crude_other"]
TIMES, BREAKS = [1, 3], [0, 0.5, 1, 2, 3]
INDIVIDUAL = {"standard": two_ages(), "weighting": "individual"}
ROUTE = ("method", "breaks", "actuarial", "weighting")


def small(late=True):
    frame = patients(20, 1, ties=True, late=late, weighted=True)
    frame.loc[:4, ["entry", "t", "age"]] = [[0, 5, age] for age in (40, 50, 60, 70, 80)]
    return frame.assign(id=np.arange(len(frame)))


def in_two_rows(frame):
    """Cut each longer follow-up at one year, where the sampling weight doubles."""
    cut = (frame.entry < 1) & (frame.t > 1)
    later = frame[cut].assign(entry=1.0, w=2 * frame.w)
    return pd.concat([frame.assign(t=frame.t.mask(cut, 1.0), dead=frame.dead * ~cut), later])


def jackknife(whole, measures, keywords):
    """Return the root of the summed squares of each patient's numerical influence."""
    shared = {name: value for name, value in keywords.items() if name not in ROUTE}
    own = {name: value for name, value in keywords.items() if name in ROUTE}
    ready = prepare(records_of(whole), read_request(TIMES, measures, **shared), **own)
    weights, ids, values = ready.cohort.weights, ready.cohort.data.id, ready.analysis.values
    steps = [1e-7 * weights * (ids == one).to_numpy() for one in ids.unique()]
    centre = values(weights)
    return np.sqrt(sum(((values(weights + step) - centre) / 1e-7) ** 2 for step in steps)).ravel()


@pytest.mark.parametrize("split", [False, True])
@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"method": "sasieni_brentnall", "reference": life_table(2.5), "given": 0.5},
        {"standard": two_ages(), "given": 0.5},
        {"standard": "internal"},
        {**INDIVIDUAL, "given": 0.5, "shares_at": "given"},
        {"breaks": BREAKS, "given": 0.5, "standard": two_ages()},
        {"breaks": BREAKS, "actuarial": True, **INDIVIDUAL},
    ],
)
def test_sampling_weights_take_the_infinitesimal_jackknife(keywords, split):
    frame = small(late="actuarial" not in keywords)
    whole = cohort(in_two_rows(frame) if split else frame, weight_type="sampling", id="id")
    ours = fpm.estimate(whole, TIMES, MEASURES, **keywords).to_frame()
    assert_allclose(ours.se, jackknife(whole, MEASURES, keywords), rtol=1e-4)


def test_the_halves_of_a_patient_censored_in_a_completed_year_are_one_unit():
    frame = small(late=False).assign(t=lambda f: np.floor(f.t))
    whole = cohort(frame, weight_type="sampling", time_unit="completed_years")
    ours = fpm.estimate(whole, TIMES, MEASURES, **INDIVIDUAL).to_frame()
    assert_allclose(ours.se, jackknife(whole, MEASURES, INDIVIDUAL), rtol=1e-4)


@pytest.mark.parametrize("form", [{}, {"breaks": BREAKS}])
@pytest.mark.parametrize("method", ["ederer1", "ederer2", "hakulinen"])
def test_a_ratio_has_the_relative_error_of_observed_survival(method, form):
    whole = cohort(small(late=False), weight_type="sampling")
    ours = fpm.estimate(whole, 3, MEASURES[:2], method=method, **form).to_frame()
    assert_allclose(*(ours.se / ours.estimate))


@pytest.mark.parametrize("factor", [0.25, 1.5, 4])
def test_reference_adjusted_survival_without_censoring_has_the_error_of_a_mean(factor):
    frame = patients(1500).query("t >= 10 or dead == 1")
    hazard = records_of(cohort(frame)).place(records_of(cohort(frame)).table)
    each = (frame.t > 8) * np.exp((1 - factor) * hazard.cumulative_hazard(np.full(len(frame), 8.0)))
    ours = estimate(frame, 8, "all_cause_survival", reference=life_table(factor))
    assert_allclose(ours.estimate, each.mean())
    assert_allclose(ours.se, each.std(ddof=0) / np.sqrt(len(each)), rtol=0.0201)


@pytest.mark.parametrize("year", [1, 3])
def test_heavy_ties_keep_the_binomial_error(year):
    frame = patients(1000).assign(t=lambda f: np.ceil(f.t))
    ours, alive = estimate(frame, year, "all_cause_survival"), (frame.t > year).mean()
    assert_allclose(ours.se, np.sqrt(alive * (1 - alive) / len(frame)), rtol=0.002)


def test_an_internal_standard_has_the_error_of_the_whole_group():
    frame = patients(1500).assign(dead=lambda f: f.dead | (f.age > 70))
    frame["t"] = np.where((frame.age > 70) & (frame.index % 20 > 0), frame.t / 20, frame.t)
    frame["dead"] *= frame.t < 10
    whole, internal = (
        estimate(frame, 2, "all_cause_survival", standard=each) for each in (None, "internal")
    )
    assert_allclose(internal.se, whole.se, rtol=0.02)


class TestWeightType:
    frame = patients(300, weighted=True)

    @pytest.mark.parametrize(
        "keywords",
        [{}, {"breaks": "monthly"}, INDIVIDUAL, {"variance": "bootstrap", "n_boot": 3}],
    )
    def test_the_scale_of_sampling_weights_changes_nothing(self, keywords):
        small, large = (
            fpm.estimate(self.scaled(scale), TIMES, MEASURES, **keywords).to_frame()
            for scale in (1e-8, 1e4)
        )
        pd.testing.assert_frame_equal(small, large, rtol=1e-7)
        assert small.deaths[1] == self.frame.query("t <= 3").dead.sum()
        assert small.reliable.all()

    def test_nor_in_the_table_and_the_test(self):
        small, large = (fpm.survival_table(self.scaled(scale), BREAKS[:3]) for scale in (1e-8, 1e4))
        pd.testing.assert_frame_equal(small, large, rtol=1e-7)
        assert small.at_risk[0] == 300
        assert_allclose(small.se[1], fpm.estimate(self.scaled(1), 1, breaks=BREAKS).to_frame().se)
        small, large = (fpm.log_rank_test(self.scaled(scale), "stage") for scale in (1e-8, 1e4))
        assert_allclose(small.statistic, large.statistic)

    @pytest.mark.parametrize("keywords", [{}, {"variance": "bootstrap", "n_boot": 5}])
    def test_a_frequency_that_moves_by_rounding_changes_nothing(self, keywords):
        frame = self.frame.assign(w=np.ceil(self.frame.w))
        nudged = frame.assign(w=frame.w + 1e-9 * (frame.index == 0))
        ours, same = (estimate(each, TIMES, MEASURES, **keywords) for each in (frame, nudged))
        pd.testing.assert_frame_equal(ours, same, rtol=1e-6, check_dtype=False)

    def scaled(self, scale):
        return cohort(self.frame.assign(w=self.frame.w * scale), weight_type="sampling")


def test_the_log_rank_sandwich_is_that_of_the_scores_derivatives():
    frame = in_two_rows(small()).reset_index(drop=True)
    frame["w"] /= frame.w[:20].mean()
    ours = fpm.log_rank_test(cohort(frame, weight_type="sampling", id="id"), "sex")
    walk, weights = Walk(frame, [frame.t.max()]), frame.w.to_numpy()

    def score(step):
        walk.cases = weights * (1 + step)
        return walk.log_rank(frame.sex.to_numpy())[0][0]

    changes = [score(1e-6 * (frame.id == one).to_numpy()) - score(0) for one in range(20)]
    assert_allclose(ours.groups.score[0], score(0), atol=1e-8)
    assert_allclose(ours.cov[0, 0], np.sum(np.square(changes)) / 1e-12, rtol=1e-3)


@pytest.mark.parametrize("given", [None, 0.6, 1])
@pytest.mark.parametrize("kind", [{}, {"late": True}, {"late": True, "ties": True}])
def test_running_products_give_the_squared_influences_of_other_causes(kind, given, monkeypatch):
    monkeypatch.setattr(rate_walk, "ROWS_PER_CHUNK", 40)
    whole, times = cohort(patients(300, weighted=True, **kind)), (given or 0) + np.arange(36) / 4
    slopes = influence(records_of(whole), read_request(times, "crude_other", given=given)).values[0]
    ours = fpm.estimate(whole, times, "crude_other", given=given).to_frame()
    assert_allclose(ours.se**2, whole.weights @ slopes**2, rtol=1e-9, atol=1e-18)


@pytest.mark.parametrize(
    "keywords",
    [
        {"method": "sasieni_brentnall", "reference": life_table(100)},
        {"standard": fpm.Standard([0.98, 0.02], age_breaks=[55]), "weighting": "individual"},
    ],
)
def test_the_usual_errors_are_brought_near_the_sandwich(keywords):
    whole, measures = cohort(small().assign(w=1.0)), MEASURES[:3]
    ours = fpm.estimate(whole, TIMES, measures, **keywords).to_frame()
    assert_allclose(ours.se, jackknife(whole, measures, keywords), rtol=0.0202, atol=1e-7)
