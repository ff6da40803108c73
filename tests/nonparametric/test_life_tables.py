"""Life-table intervals against a slow walker and hand calculations."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fpm
from fpm.nonparametric.intervals import risk_sets
from tests.nonparametric import slow
from tests.nonparametric.samples import cohort, estimate, patients
from tests.nonparametric.test_continuous import flat_table

BREAKS = [0, 0.25, 0.5, 1, 2, 3.5, 5]
METHODS = ["pohar_perme", "ederer1", "ederer2", "hakulinen"]


def few(times, dead, rate=0.1, **keywords):
    frame = pd.DataFrame({"t": times, "dead": dead, "age": 60.5, "year": 2000.5})
    return fpm.Cohort(
        frame, flat_table(rate), time="t", event="dead", age="age", year="year", **keywords
    )


@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.parametrize(("actuarial", "late"), [(False, False), (False, True), (True, False)])
def test_against_the_walker(actuarial, late, ties, monkeypatch):
    monkeypatch.setattr(risk_sets, "_CELLS_PER_TILE", 100)
    frame = patients(80, ties=ties, late=late, weighted=True)
    net, se, relative = slow.life_table(frame, BREAKS, actuarial)
    ours = estimate(frame, BREAKS[1:], breaks=BREAKS, actuarial=actuarial)
    assert_allclose((ours.estimate, ours.se), (net, se), rtol=1e-11)
    ours = estimate(frame, BREAKS[1:], breaks=BREAKS, actuarial=actuarial, method="ederer2")
    assert_allclose(ours.estimate, relative, rtol=1e-11)


def test_seven_patients_by_hand():
    seven = few([0.5, 0.5, 1, 1.5, 1.5, 2, 2.5], [1, 0, 1, 1, 0, 1, 0])
    table = fpm.survival_table(seven, [0, 1, 2], method="ederer2", actuarial=True)
    assert table[["at_risk", "deaths", "censored"]].to_numpy().tolist() == [[7, 1, 1], [5, 2, 1]]
    p, e = np.array([1 - 1 / 6.5, 1 - 2 / 4.5]), np.exp(-0.1)
    assert_allclose(table.person_years, [6, 3])
    assert_allclose(table.net_survival, np.cumprod(p / e))
    assert_allclose(table.observed_se[0], p[0] * np.sqrt(1 / (6.5 * 5.5)))
    assert_allclose(table.crude_disease[0], (1 - p[0] / e) * (1 + e) / 2)
    assert_allclose(table.crude_other[0], (1 - e) * (1 + p[0] / e) / 2)
    # The limits are those of observed survival, divided by the expected.
    power = np.exp(1.959963985 * table.observed_se[0] / p[0] / -np.log(p[0]))
    assert_allclose([table.lower[0], table.upper[0]], [p[0] ** power / e, p[0] ** (1 / power) / e])
    hazard_form = fpm.survival_table(seven, [0, 1, 2])
    assert_allclose(hazard_form.interval_observed, np.exp([-1 / 6, -2 / 3]))
    assert_allclose(hazard_form.interval_net, np.exp([0.1 - 1 / 6, 0.1 - 2 / 3.5]))


@pytest.mark.parametrize("method", METHODS)
def test_fine_intervals_approach_continuous_time(method):
    frame, measures = (
        patients(600),
        ["net_survival", "expected_survival", "crude_disease", "crude_other"],
    )
    fine = estimate(frame, [1, 5], measures, method=method, breaks=np.linspace(0, 5, 1001))
    exact = estimate(frame, [1, 5], measures, method=method)
    assert_allclose(fine.estimate, exact.estimate, atol=3e-4)
    assert_allclose(fine.se, exact.se, rtol=0.01)


@pytest.mark.parametrize("actuarial", [False, True])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("times", [[0.5, 1.2, 1.7], [0.5, 1, 1]])
def test_an_interval_in_which_everyone_dies_is_finite(times, method, actuarial):
    table = fpm.survival_table(few(times, [0, 1, 1]), [0, 1, 2], method=method, actuarial=actuarial)
    assert table.deaths.tolist() == [0, 2]
    assert np.isfinite(table.to_numpy(dtype=float)).all()
    assert (table.lower <= table.upper).all()
    assert not actuarial or table.net_survival[1] == 0


@pytest.mark.parametrize(
    "breaks",
    [np.arange(0, 10.01, 1 / 12), np.cumsum([0] + [1 / 12] * 120), np.float32(np.arange(121) / 12)],
)
def test_rounding_in_breaks_moves_no_exit_and_no_rate(breaks):
    frame = patients(400, ties=True).assign(t=lambda f: np.ceil(f.t * 12) / 12)
    for actuarial in (False, True):
        ours = estimate(frame, [0.25, 1, 5, 10], breaks=breaks, actuarial=actuarial)
        monthly = estimate(frame, [0.25, 1, 5, 10], breaks="monthly", actuarial=actuarial)
        pd.testing.assert_frame_equal(ours, monthly, rtol=1e-6)


def test_the_registry_schedule():
    table = fpm.survival_table(cohort(patients(400)), "registry")
    months = [1, 2, 3, 4, 5, 6, 9, 12, 15, 18, 21, 24, 30, 36, 42, 48, 54, 60, 72, 84, 96, 108, 120]
    assert_allclose(table.end * 12, months)


@pytest.mark.parametrize("method", METHODS)
def test_the_table_holds_the_estimates(method):
    whole = cohort(patients(400))
    table = fpm.survival_table(whole, BREAKS, method=method, by="sex", level=0.9)
    ours = fpm.estimate(whole, BREAKS[1:], method=method, breaks=BREAKS, by="sex", level=0.9)
    ours, shared = ours.to_frame(), ["sex", "at_risk", "se", "lower", "upper"]
    assert_allclose(table[[*shared, "net_survival"]], ours[[*shared, "estimate"]])
    assert (table.groupby("sex").deaths.cumsum() == ours.deaths).all()


def test_late_entry_takes_the_hazard_form_as_in_strs():
    result = fpm.estimate(cohort(patients(late=True)), 2, breaks=[0, 1, 2], actuarial=True)
    assert "hazard form" in result.title
    assert_allclose(
        result.to_frame().estimate, slow.life_table(patients(late=True), [0, 1, 2], False)[0][1]
    )


@pytest.mark.parametrize("keywords", [{"max_time": 2}, {"max_time": 2.5}])
def test_no_estimate_for_an_interval_past_max_time(keywords):
    with pytest.warns(fpm.FpmWarning, match="No one is at risk after 2 years"):
        ours = fpm.estimate(few([0.5, 4, 4], [1, 0, 1], **keywords), [2, 3], breaks=range(5))
    assert ours.to_frame().estimate.isna().tolist() == [False, True]


def test_follow_up_that_ends_within_an_interval_is_pointed_out():
    early = few([0.5, 1.2, 1.4] * 20, [1, 0, 0] * 20)
    with pytest.warns(fpm.FpmWarning, match="Report earlier times"):
        ours = fpm.estimate(early, [1, 2], "all_cause_survival", breaks=range(3))
    assert "ends within an interval, at 1.4 years" in ours.notes[0]
    assert ours.to_frame().reliable.tolist() == [True, False]
    table = fpm.survival_table(early, range(3), method="ederer2")
    assert table.reliable.tolist() == [True, False]
    assert table.attrs["notes"] == ours.notes


def test_intervals_too_coarse_for_pohar_perme_are_pointed_out():
    def notes(time, **keywords):
        return fpm.estimate(cohort(patients(300)), time, breaks="registry", **keywords).notes

    assert "over six months, the first from 5 years" in notes(6)[0]
    assert notes(5) == notes(6, method="ederer2") == notes(6, measure="crude_disease") == ()


def test_the_cronin_feuer_variance_by_hand():
    seven = few([0.5, 0.5, 1, 1.5, 1.5, 2, 2.5], [1, 0, 1, 1, 0, 1, 0])
    ours = fpm.estimate(seven, 2, "crude_disease", breaks=[0, 1, 2], actuarial=True).to_frame()
    p, e = np.array([1 - 1 / 6.5, 1 - 2 / 4.5]), np.exp(-0.1)

    def disease(p):
        return (1 - p[0] / e + p[0] * (1 - p[1] / e)) * (1 + e) / 2

    # It is linear in each p, so these differences are its exact slopes in log p.
    slopes = np.array([disease(p * scale) - disease(p) for scale in ([2, 1], [1, 2])])
    greenwood = np.array([1 / (6.5 * 5.5), 2 / (4.5 * 2.5)])
    assert_allclose([ours.estimate[0], ours.se[0]], [disease(p), np.sqrt(slopes**2 @ greenwood)])


def test_survival_above_one_has_limits_around_it():
    with pytest.warns(fpm.FpmWarning, match="net survival will exceed 1"):
        healthy = few([0.5, *[2] * 30], [1, *[0] * 30], 0.3)
    ours = fpm.estimate(healthy, 1, breaks=[0, 1]).to_frame()
    assert 1 < ours.lower[0] < ours.estimate[0] < ours.upper[0]


def test_completed_units_exit_in_the_middle():
    table = fpm.survival_table(
        few([0, 0, 1, 2], [1, 0, 1, 0], time_unit="completed_years"), range(4)
    )
    assert_allclose(table.person_years, [3, 1.5, 0.5])


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"times": 1.5, "breaks": [0, 1, 2]}, "times 1.5 must be among the breaks.*are 1, 2"),
        ({"times": 3, "breaks": [0, 1, 2]}, "times 3 must be among the breaks.*is 2"),
        ({"times": 2, "breaks": [0, 1, 2], "given": 0.5}, "given 0.5 must be among the breaks"),
        ({"times": 2, "breaks": [1, 2]}, "must rise from 0"),
        ({"times": 2, "breaks": [0, 2, 1]}, "must rise from 0"),
        ({"times": 2, "breaks": [0, 365, 730]}, "Divide days"),
        ({"times": 2, "breaks": "montly"}, "Did you mean 'monthly'"),
        ({"times": 2, "actuarial": True}, "needs intervals"),
        ({"times": 2, "actuarial": np.True_}, "needs intervals"),
    ],
)
def test_bad_breaks(keywords, message):
    with pytest.raises(fpm.FpmError, match=message):
        fpm.estimate(cohort(patients()), **keywords)
