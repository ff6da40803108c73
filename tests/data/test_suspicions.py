"""Input that can be read, but is probably a mistake."""

import numpy as np
import pytest

import fpm
from tests.support import simulated

FRAME = simulated.patients(300)
RATES = simulated.cohort(FRAME).expected_rate


def labelled(frame, **labels):
    frame.attrs["value_labels"] = labels
    return frame


@pytest.mark.parametrize(
    ("rates", "likely"),
    [(np.exp(-RATES), "survival"), (1000 * RATES, "per 1,000"), (RATES / 365, "daily")],
)
def test_expected_rates_in_another_unit(rates, likely):
    with pytest.warns(fpm.FpmWarning, match=likely):
        simulated.cohort(FRAME.assign(r=rates), expected_rate="r")


def test_codes_of_age_groups_as_ages():
    frame = labelled(FRAME.assign(age=(FRAME.age > 65) * 1), age={0: "young", 1: "old"})
    with pytest.warns(fpm.FpmWarning, match="holds codes"):
        simulated.cohort(frame, add_half=[])


def test_a_death_left_out_of_died_matters_only_against_a_life_table():
    meanings = {0: "Alive", 1: "Dead: cancer", 2: "Dead: other"}
    frame = labelled(FRAME.assign(dead=FRAME.dead * FRAME.sex), dead=meanings)
    with pytest.warns(fpm.FpmWarning, match=r"against the meaning of 2 \(Dead: other\)"):
        simulated.cohort(frame, died=1)
    cause_specific = fpm.Cohort(frame, time="t", event="dead", died=1)
    assert "censored if 0 (Alive), 2 (Dead: other)" in cause_specific.summary()


def test_follow_up_that_is_missing_for_all_the_living():
    with pytest.warns(fpm.FpmWarning) as caught:
        simulated.cohort(FRAME.assign(t=FRAME.t.where(FRAME.dead == 1)))
    assert "dropping them biases survival" in str(caught[-1].message)


def test_a_life_table_labelled_the_wrong_way_round():
    with pytest.warns(fpm.FpmWarning, match="right way round"):
        simulated.life_table().relabel("sex", {1: "Female", 2: "Male"})


def test_the_starts_of_age_bands_are_not_mended_by_half_a_year():
    with pytest.warns(fpm.FpmWarning, match="stood for a band") as caught:
        simulated.cohort(FRAME.assign(age=FRAME.age // 5 * 5))
    assert "add_half=['age']" not in str(caught[0].message)
