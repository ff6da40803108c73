import functools
import json

import numpy as np
import pandas as pd
import pytest

import fpm
from fpm.data.standards.published import PUBLISHED
from fpm.data.standards.shares import age_groups
from tests.support import shared, simulated


def test_icss_shares_are_those_of_lambert_2015_table_1():
    published = [[7, 12, 23, 29, 29], [28, 17, 21, 20, 14], [60, 10, 10, 10, 10]]
    ours = [100 * fpm.Standard.icss(number).to_frame().share for number in (1, 2, 3)]
    np.testing.assert_allclose(ours, published)


def test_outer_age_groups_are_open_and_a_break_opens_its_group():
    groups = age_groups(np.array([3, 44.999, 45, 74.999, 75, 104]))
    assert list(groups) == ["<45", "<45", "45-54", "65-74", "75+", "75+"]


def test_every_way_of_giving_joint_shares_agrees():
    shares = {(1, "I"): 10, (1, "II"): 40, (2, "I"): 20, (2, "II"): 30}
    series = pd.Series(shares).rename_axis(["sex", "stage"]) / 100
    expected = series.rename("share").reset_index()
    for standard in (
        fpm.Standard(shares, ["sex", "stage"]),
        fpm.Standard(series),
        fpm.Standard(expected),
    ):
        pd.testing.assert_frame_equal(standard.to_frame(), expected)


def test_shares_from_a_cohort_count_weights_and_only_those_diagnosed_in_its_window():
    frame = simulated.patients(400).assign(w=lambda rows: rows.sex)
    cohort = simulated.cohort(frame, weights="w").period(years=(2006, 2009))
    standard = fpm.Standard.from_cohort(cohort, "stage", age_breaks=[70])
    recent = frame[frame.year >= 2006]
    expected = recent.groupby([recent.age >= 70, "stage"]).w.sum() / recent.w.sum()
    np.testing.assert_allclose(standard.to_frame().share, expected)


@pytest.mark.parametrize(
    ("shares", "keywords", "message"),
    [
        ([0.5, 0.4], {"age_breaks": [60]}, "sum to 0.9"),
        ([1.5, -0.5], {"age_breaks": [60]}, "zero or more"),
        ([0.5, 0.5], {}, "needs age_breaks"),
        ([0.5, 0.2, 0.3], {"age_breaks": [70, 60]}, "increasing"),
        ({1: 0.5, 2: 0.5}, {}, "by="),
        (pd.DataFrame({"sex": [1, 1], "share": 0.5}), {}, "twice"),
    ],
)
def test_bad_shares(shares, keywords, message):
    with pytest.raises(fpm.FpmError, match=message):
        fpm.Standard(shares, **keywords)


def test_named_standards_are_the_recorded_ones():
    recorded = json.loads(shared.shared_path("reference/registries/age_standards.json").read_text())
    nordcan = {
        "nordcan1": "elderly", "nordcan2": "little_age_dependence", "nordcan3": "young_adults",
        "nordcan_bone": "bone", "nordcan_leukaemia": "acute_lymphatic_leukaemia",
    }  # fmt: skip
    pairs = [
        (fpm.Standard.named("prostate"), recorded["london_course"]["prostate"]),
        (fpm.Standard.named("childhood"), recorded["london_course"]["children"]),
    ]
    for name, kind in nordcan.items():
        five, groups = fpm.Standard.named(name), recorded["nordcan"][kind]
        three = five.merged(PUBLISHED[name].coarser)
        pairs += [(five, groups["five_groups"]), (three, groups["three_groups"])]
    for ours, theirs in pairs:
        assert list(ours.age_breaks) == theirs["ages_from"][1:]
        np.testing.assert_allclose(ours.to_frame().share, theirs["weights"])


def test_both_routes_take_the_standards_by_name():
    cohort = simulated.cohort()
    recent = fpm.Standard.from_cohort(cohort.query("year >= 2005"))
    routes = (functools.partial(fpm.estimate, cohort), fpm.Model(cohort, "age").fit().meansurv)
    for name, standard in {"recent": recent, "NORDCAN1": fpm.Standard.named("nordcan1")}.items():
        for route in routes:
            found, expected = (route(2, standard=each, by="sex") for each in (name, standard))
            pd.testing.assert_frame_equal(found.to_frame(), expected.to_frame())


def test_the_childhood_standard_warns_of_adults():
    frame = simulated.patients(300).assign(age=np.linspace(0.01, 14.99, 300))
    frame.loc[:1, "age"] = 15.5
    fit = fpm.Model(simulated.cohort(frame), "age", df=1).fit()
    with pytest.warns(fpm.FpmWarning, match="before age 15, yet includes 2 older patients"):
        fit.meansurv(1, standard="childhood")
