"""Continuous time against the definitions, written out over patients x times."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fpm
from fpm.nonparametric.analysis import Analysis
from fpm.nonparametric.continuous import rate_walk, risk_sets
from fpm.nonparametric.continuous.locator import Locator
from tests.nonparametric.samples import (
    cohort,
    estimate,
    life_table,
    patients,
    two_ages,
    with_brenner_weights,
)
from tests.nonparametric.slow import Walk
from tests.support import simulated

TIMES = [0, 0.3, 1, 2.5, 4.1]
KINDS = {
    "plain": {},
    "ties": {"ties": True},
    "late": {"late": True},
    "weighted": {"weighted": True},
    "all": {"ties": True, "late": True, "weighted": True},
}
ADJUSTED = ["net_survival", "all_cause_survival", "crude_disease", "crude_other"]


@pytest.fixture(autouse=True, scope="module")
def _sums_over_deaths():
    """Show the usual variances here. test_variances.py has the sandwich that bounds them."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Analysis, "takes_sandwich", lambda _, name, __: name == "crude_other")
        yield


def assert_exact(ours, slow):
    assert_allclose(ours, slow, rtol=0, atol=1e-9)


def assert_adjusted_measures_exact(frame, factor, times, slow_frame=None, step=0.25, **keywords):
    walk = Walk(frame if slow_frame is None else slow_frame, times, reference=factor, step=step)
    ours = estimate(
        frame, times, ADJUSTED, method="sasieni_brentnall", reference=life_table(factor), **keywords
    )
    value, se = (ours[name].to_numpy().reshape(4, -1) for name in ("estimate", "se"))
    assert_exact((value[0], se[0]), walk.net("sasieni_brentnall"))
    assert_exact((value[1], se[1]), walk.all_cause())
    assert_exact((value[2], se[2], value[3]), walk.crude())


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("method", ["pohar_perme", "ederer1", "ederer2"])
def test_net_survival(kind, method):
    frame = patients(**KINDS[kind])
    ours = estimate(frame, TIMES, method=method)
    assert_exact((ours.estimate, ours.se), Walk(frame, TIMES).net(method))


@pytest.mark.parametrize("ties", [False, True])
def test_hakulinen_keeps_the_dead_until_the_closing_date(ties):
    frame = patients(ties=ties, weighted=True)
    frame = frame.assign(dead=frame.dead * (frame.t <= 2011 - frame.year))
    frame = frame.assign(t=np.minimum(frame.t, 2011 - frame.year))
    potential = np.where(frame.dead, 2011 - frame.year, frame.t)
    slow = Walk(frame, TIMES, extra=potential).net("hakulinen", potential)
    for closing in (2011, None):
        ours = estimate(frame, TIMES, method="hakulinen", closing=closing)
        assert_exact((ours.estimate, ours.se), slow)


@pytest.mark.parametrize("kind", KINDS)
def test_observed_measures(kind):
    frame = patients(**KINDS[kind])
    walk = Walk(frame, TIMES)
    measures = ["all_cause_survival", "crude_disease", "crude_other", "expected_survival"]
    ours = estimate(frame, TIMES, [*measures, "all_cause_death"])
    value, se = (ours[name].to_numpy().reshape(5, -1) for name in ("estimate", "se"))
    assert_exact((value[0], se[0]), walk.all_cause())
    assert_exact((value[1], se[1], value[2]), walk.crude())
    assert_exact(value[3], walk.mean_expected(walk.own))
    assert_exact((1 - value[4], se[4]), walk.all_cause())


@pytest.mark.parametrize("kind", KINDS)
def test_reference_adjusted_measures(kind):
    assert_adjusted_measures_exact(patients(40, **KINDS[kind]), 2.5, TIMES)


@pytest.mark.parametrize("kind", ["plain", "all"])
def test_reference_rates_100_times_the_usual(kind):
    assert_adjusted_measures_exact(patients(30, **KINDS[kind]), 100, [0.02, 0.3, 1, 3], step=0.01)


def test_weights_too_small_for_a_float():
    frame = patients(12, ties=True).assign(
        age=np.linspace(97, 104, 12), t=np.arange(1.0, 13), dead=0
    )
    frame.loc[0, ["age", "t"]] = 30, 11.51
    with pytest.warns(fpm.FpmWarning, match="gives 0 deaths"):
        assert_adjusted_measures_exact(frame, 100, [0.01, 12], step=0.01)


@pytest.mark.parametrize("kind", ["plain", "all"])
def test_individual_weights_are_squared(kind):
    frame = patients(40, **KINDS[kind])
    weighted = with_brenner_weights(frame)
    assert_adjusted_measures_exact(frame, 2.5, TIMES, weighted, standard=two_ages())
    for method in ("pohar_perme", "ederer1", "ederer2"):
        ours = estimate(frame, TIMES, method=method, standard=two_ages(), weighting="individual")
        assert_exact((ours.estimate, ours.se), Walk(weighted, TIMES).net(method))


@pytest.mark.parametrize("ties", [False, True])
def test_ratio_index_has_bootstrap_limits(ties):
    frame, times = patients(80, ties=ties, weighted=True), [0.3, 1.1, 4.1]
    ours = estimate(
        frame, times, method="sasieni_brentnall_ratio", reference=life_table(2.5),
        standard=two_ages(), n_boot=10,
    )  # fmt: skip
    assert_exact(
        ours.estimate, Walk(with_brenner_weights(frame), times, reference=2.5).ratio_index()
    )
    assert ((ours.lower < ours.estimate) & (ours.estimate < ours.upper)).all()


def test_a_light_patient_at_risk_before_heavy_ones_enter():
    frame = patients(40, weighted=True).assign(entry=0.6, t=lambda f: f.t + 0.7)
    frame.loc[:2, ["entry", "t", "dead", "w"]] = [
        [0, 0.3, 1, 1e-9],
        [0, 2, 0, 1e-9],
        [0, 3, 1, 1e-9],
    ]
    ours = estimate(frame, TIMES)
    walk = Walk(frame, TIMES)
    assert_exact(ours.estimate, walk.net("pohar_perme")[0])
    crude = estimate(frame, TIMES, ["crude_disease", "crude_other"]).estimate.to_numpy()
    assert_exact(crude.reshape(2, -1), walk.crude()[::2])


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.booleans(), st.booleans(), st.floats(0.01, 3))
def test_any_small_cohort(seed, ties, late, time):
    frame = patients(12, seed, ties=ties, late=late, weighted=True)
    frame.loc[0, ["entry", "t"]] = 0, 4
    assert_adjusted_measures_exact(frame, 0.4, [time])


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.booleans(), st.booleans(), st.sampled_from([0, 0.5, 1, 1.7]))
def test_fixed_weights_agree_with_the_series_for_a_reference_equal_to_the_table(
    seed, ties, late, origin
):
    frame = patients(25, seed, ties=ties, late=late, weighted=True)
    frame.loc[0, ["entry", "t"]] = 0, 5
    times, measures = origin + np.array([0, 0.2, 1, 2, 2.3]), ADJUSTED[1:]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(rate_walk, "ROWS_PER_CHUNK", 7)
        patch.setattr(rate_walk, "MOST_YEARS_KEPT", 1000 * (seed % 2))
        fixed = estimate(frame, times, measures, given=origin or None)
    series = estimate(frame, times, measures, given=origin or None, reference=life_table(1))
    assert_exact((fixed.estimate, fixed.se**2), (series.estimate, series.se**2))


def test_rates_that_change_at_whole_years_of_follow_up():
    frame = patients()
    ours = fpm.estimate(cohort(frame, rate_steps="yearly"), TIMES).to_frame()
    whole = frame.assign(age=np.floor(frame.age), year=np.floor(frame.year))
    assert_exact(ours.estimate, Walk(whole, TIMES).net("pohar_perme")[0])


def test_chunks_and_shared_switches_leave_large_cohorts_exact(monkeypatch):
    frame = patients(1500, late=True, weighted=True)
    frame = pd.concat([frame.assign(t=frame.t + copy / 7919) for copy in range(90)])
    large = cohort(frame.assign(t=frame.t / 3, entry=frame.entry / 3))
    assert len(np.unique(large.time[large.time < 1])) > 2 * risk_sets.MOST_SWITCHES

    def values():
        return fpm.estimate(large, [0.4, 1], ["net_survival", "crude_disease"]).to_frame().estimate

    usual = values()
    monkeypatch.setattr(risk_sets, "MOST_SWITCHES", 10**9)
    monkeypatch.setattr(risk_sets, "ROWS_PER_CHUNK", 10**9)
    monkeypatch.setattr(risk_sets, "_GAPS_PER_CHUNK", 10**9)
    assert_exact(usual, values())


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("harshness", [2.5, 40])
def test_all_blocks_at_once_give_the_sums_of_one_at_a_time(monkeypatch, kind, harshness):
    frame, reference = patients(60, **KINDS[kind]), life_table(harshness)
    monkeypatch.setattr(risk_sets, "ROWS_PER_CHUNK", 50)
    together = estimate(frame, TIMES[1:], ADJUSTED, reference=reference)
    monkeypatch.setattr(risk_sets, "MOST_AT_ONCE", 0)
    apart = estimate(frame, TIMES[1:], ADJUSTED, reference=reference)
    assert_exact((together.estimate, together.se**2), (apart.estimate, apart.se**2))


def test_shared_quadrature_nodes_leave_large_cohorts_exact(monkeypatch):
    frame, reference = patients(5000, late=True), life_table(2.5)

    def index():
        return estimate(frame, [1, 5], method="sasieni_brentnall", reference=reference).estimate

    usual = index()
    monkeypatch.setattr("fpm.nonparametric.continuous.quadrature._PATIENTS_WITH_OWN_NODES", 10**9)
    assert_exact(usual, index())


@given(st.lists(st.floats(0, 1), min_size=2, max_size=40, unique=True), st.integers(0, 100))
def test_the_locator_is_a_binary_search(nodes, seed):
    nodes = np.sort(nodes)
    times = np.append(nodes, np.random.default_rng(seed).uniform(nodes[0], nodes[-1], 50))
    assert (Locator(nodes)(times) == np.searchsorted(nodes, times)).all()


def flat_table(rate):
    frame = pd.DataFrame({"age": range(111), "rate": rate})
    return fpm.LifeTable(frame, age="age", year=None, rate="rate")


def test_five_patients_by_hand():
    frame = pd.DataFrame({"t": [1, 2, 2, 3, 4], "dead": [1, 1, 0, 1, 0], "age": 60.5})
    five = fpm.Cohort(frame, flat_table(0.1), time="t", event="dead", age="age")
    net, other = np.split(fpm.estimate(five, [2, 3.5], ADJUSTED[::3]).to_frame().to_numpy(), 2)
    observed = np.array([4 / 5 * 3 / 4, 4 / 5 * 3 / 4 * 1 / 2])
    assert_exact(net[:, 2].astype(float), observed * np.exp([0.2, 0.35]))
    assert_exact(net[0, 3], net[0, 2] * np.sqrt(1 / 25 + 1 / 16))
    assert_exact(other[:, 2].astype(float), [0.18, 0.18 + 0.06 + 0.015])
    assert net[:, 6:].tolist() == [[4, 2, False], [1, 3, False]]


class TestIdentities:
    frame = patients(300, ties=True, late=True, weighted=True)

    def values(self, measure="net_survival", factor=1.0, **keywords):
        result = fpm.estimate(cohort(self.frame, factor), TIMES, measure, **keywords)
        return result.to_frame()[["estimate", "se"]].to_numpy()

    def test_own_table_as_reference_gives_kaplan_meier_and_ederer2(self):
        own = simulated.life_table()
        for measure in ("all_cause_survival", "crude_disease", "crude_other"):
            assert_exact(self.values(measure, reference=own), self.values(measure))
        index = self.values(method="sasieni_brentnall", reference=own)
        assert_exact(index, self.values(method="ederer2"))

    def test_own_table_as_reference_makes_the_ratio_index_ederer1(self):
        frame = patients(300, ties=True)
        keywords = {"method": "sasieni_brentnall_ratio", "reference": life_table(), "n_boot": 2}
        for condition in (None, 1):
            ratio = estimate(frame, [1, 5, 10], given=condition, **keywords)
            ederer1 = estimate(frame, [1, 5, 10], given=condition, method="ederer1")
            assert_exact(ratio.estimate, ederer1.estimate)

    def test_reference_rates_of_zero_give_pohar_perme(self):
        assert_exact(self.values("all_cause_survival", reference=flat_table(0)), self.values())
        assert_exact(
            self.values(method="sasieni_brentnall", reference=flat_table(0)), self.values()
        )

    def test_pohar_perme_on_the_difference_is_reference_adjusted_survival(self):
        adjusted = self.values("all_cause_survival", reference=life_table(0.25))
        assert_exact(adjusted, self.values(factor=0.75))

    @pytest.mark.parametrize("keywords", [{}, {"breaks": [*TIMES, 5]}, {"standard": two_ages()}])
    def test_the_three_probabilities_sum_to_one(self, keywords):
        parts = self.values(ADJUSTED[1:], **keywords)[:, 0]
        assert_exact(parts.reshape(3, -1).sum(axis=0), 1)

    def test_a_reference_with_years_beside_an_own_table_without(self):
        rates = simulated.rate_frame().merge(
            life_table().at_year(2000).to_frame(), on=["sex", "age"]
        )
        constant = fpm.LifeTable(rates, age="age", year="year", by="sex", rate="rate_y")
        first, second = (
            fpm.estimate(
                simulated.cohort(self.frame, own), TIMES, "crude_other", reference=life_table(2.5)
            ).to_frame()
            for own in (constant, life_table().at_year(2000))
        )
        assert_exact(first[["estimate", "se"]], second[["estimate", "se"]])
