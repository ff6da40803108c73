"""Influence functions against perturbed case weights, and standard errors against resampling."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fpm
from fpm.data.cohort import cohort_of, records_of
from fpm.estimates.request import read_request
from fpm.nonparametric.continuous import derivatives, rate_walk
from fpm.nonparametric.influence import influence
from tests.nonparametric.samples import cohort, life_table, patients, two_ages
from tests.support.marks import early_entrants

TIMES = [3, 1, 1.3, 1.6, 2, 1.3]
MEASURES = ["net_survival", "all_cause_survival", "all_cause_death", "crude_disease", "crude_other"]
DESIGNS = {
    "plain": {},
    "groups": {"by": "sex"},
    "reference": {"reference": life_table(2.5)},
    "huge reference": {"reference": life_table(100)},
    "given": {"given": 1},
    "stratified": {"standard": two_ages(), "by": "sex"},
    "stratified given": {"standard": two_ages(), "given": 0.6, "reference": life_table(2.5)},
    "individual": {"standard": two_ages(), "weighting": "individual", "given": 0.6},
    "shares at given": {"standard": two_ages(), "given": 0.6, "shares_at": "given"},
    "individual shares at given": {
        "standard": two_ages(),
        "weighting": "individual",
        "given": 0.6,
        "shares_at": "given",
        "reference": life_table(2.5),
    },
    "internal": {"standard": "internal", "given": 0.6},
    "internal individual": {"standard": "internal", "weighting": "individual"},
}


def derivative(whole, direction, times, measure, keywords):
    def values(step):
        moved = cohort_of(
            records_of(whole).changed(weights=whole.weights + step * direction), whole.table
        )
        return fpm.estimate(moved, times, measure, **keywords).to_frame().estimate.to_numpy()

    return (values(1e-5) - values(-1e-5)) / 2e-5


def influence_of(whole, times, measure, keywords):
    shared = {name: value for name, value in keywords.items() if name != "weighting"}
    request = read_request(times, measure, **shared)
    return influence(records_of(whole), request, keywords.get("weighting", "stratified"))


@early_entrants
@pytest.mark.parametrize("period", [False, True])
@pytest.mark.parametrize("design", DESIGNS)
def test_influence_is_the_derivative_in_the_case_weights(design, period):
    whole = cohort(patients(400, ties=period, late=not period, weighted=True))
    whole, keywords = whole.period(years=(2004, 2010)) if period else whole, DESIGNS[design]
    direction = np.random.default_rng(0).normal(size=len(whole))
    numerical = derivative(whole, direction, TIMES, MEASURES, keywords)
    numerical = numerical.reshape(-1, len(MEASURES), len(TIMES))
    for place, measure in enumerate(MEASURES):
        if measure == "net_survival":
            keywords_used = {name: keywords[name] for name in keywords.keys() - {"reference"}}
        else:
            keywords_used = keywords
        ours = influence_of(whole, TIMES, measure, keywords_used)
        along = [
            direction[rows] @ each for rows, each in zip(ours.groups.rows, ours.values, strict=True)
        ]
        assert_allclose(along, numerical[:, place], rtol=1e-6, atol=1e-9)


def test_each_patient_alone_and_in_small_chunks(monkeypatch):
    monkeypatch.setattr(derivatives, "ROWS_PER_CHUNK", 5)
    monkeypatch.setattr(rate_walk, "ROWS_PER_CHUNK", 5)
    whole, times = cohort(patients(16, 3, ties=True, late=True, weighted=True)), [0, 0.5, 1, 2.2]
    keywords = {"reference": life_table(2.5)}
    ours = influence_of(whole, times, "crude_disease", keywords)
    numerical = [derivative(whole, one, times, "crude_disease", keywords) for one in np.eye(16)]
    assert_allclose(ours.values[0], numerical, atol=1e-9)
    direct = fpm.estimate(whole, times, "crude_disease", **keywords).to_frame()
    assert_allclose(ours.estimate[0], direct.estimate)


def test_influence_is_nan_with_the_estimate():
    ours = influence_of(cohort(patients()), [1, 11], "net_survival", {})
    assert np.isfinite(ours.values[0][:, 0]).all()
    assert np.isnan(ours.values[0][:, 1]).all()
    assert "No one is at risk after" in ours.notes[0]


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"given": 1, "reference": life_table(2.5)},
        {"standard": two_ages(), "weighting": "individual", "given": 1},
        {"standard": two_ages()},
        {"breaks": [0, 0.5, 1, 2, 3], "given": 0.5},
        {"breaks": [0, 0.5, 1, 2, 3], "actuarial": True},
        {"breaks": [0, 1, 2, 3], "standard": two_ages(), "weighting": "individual"},
    ],
)
def test_the_error_of_crude_other_is_that_of_its_influences(keywords):
    frame = patients(24, 1, ties=True, late="actuarial" not in keywords, weighted=True)
    frame.loc[:3, ["entry", "t", "age"]] = [[0, 5, age] for age in (50, 60, 70, 80)]
    whole, times = cohort(frame), [1, 3]
    numerical = np.array(
        [derivative(whole, one, times, "crude_other", keywords) for one in np.eye(24)]
    )
    ours = fpm.estimate(whole, times, "crude_other", **keywords).to_frame()
    assert_allclose(ours.se, np.sqrt(whole.weights @ numerical**2), rtol=1e-6, atol=1e-10)


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"standard": "internal"},
        {"standard": two_ages(), "given": 1, "breaks": "registry"},
        {"standard": two_ages(), "weighting": "individual", "reference": life_table(2.5)},
    ],
)
def test_formulas_agree_with_the_bootstrap(keywords):
    whole, measures = cohort(patients(1000)), ["net_survival", "crude_disease", "crude_other"]
    formula, bootstrap = (
        fpm.estimate(whole, [2, 3], measures, variance=variance, **keywords).to_frame()
        for variance in ("formula", "bootstrap")
    )
    assert (formula.estimate == bootstrap.estimate).all()
    # 200 replicates give a standard error to within 5%: this allows three times that.
    assert_allclose(formula.se, bootstrap.se, rtol=0.15)
