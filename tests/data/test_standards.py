import numpy as np
import pandas as pd
import pytest

import fpm
from fpm.data.standards.shares import age_groups
from tests.support import simulated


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
