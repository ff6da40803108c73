"""Each rule and fall-back, on rows few enough to work by hand.

Without a life table everyone is expected to survive other causes, and without censoring Kaplan
and Meier's estimate is the share alive.
"""

import functools

import numpy as np
import pandas as pd
import pytest

import fpm
from fpm.registry import cell

LAX = {"min_deaths": 0, "min_expected_survivors": 0}


tabulate = functools.partial(fpm.registry_tables, measure="all_cause_survival")


def cohort(groups, table=None, followed=None):
    """Each age has (patients, deaths). Deaths are at half a year, and the others live for two."""
    rows = [
        (age + 0.5, 0.5 if n < deaths else (followed or {}).get(age, 2.0), int(n < deaths))
        for age, (patients, deaths) in groups.items()
        for n in range(patients)
    ]
    frame = pd.DataFrame(rows, columns=["age", "t", "dead"])
    return fpm.Cohort(frame, table, time="t", event="dead", age="age", add_half=[])


def row(patients, **keywords):
    return tabulate(patients, 1, **keywords).to_frame().iloc[0]


FULL = {40: (10, 1), 50: (10, 2), 60: (10, 3), 70: (10, 4), 80: (10, 5)}


def test_a_cell_that_just_meets_the_uk_rules_is_reported():
    found = row(cohort(FULL))
    assert found.estimate == pytest.approx(0.07 * 0.9 + 0.12 * 0.8 + 0.23 * 0.7 + 0.29 * 1.1)
    assert (found.status, found.reason, found.standard) == ("reported", "", "ICSS 1")
    assert (found.patients, found.deaths, found.at_risk, found.reliable) == (50, 15, 35, True)


@pytest.mark.parametrize(("deaths", "status"), [(1, "suppressed"), (2, "reported")])
def test_the_uk_needs_ten_deaths(deaths, status):
    found = row(cohort(dict.fromkeys(FULL, (10, 2)) | {40: (10, deaths)}))
    assert found.status == status
    if status == "suppressed":
        assert found.reason == "Fewer than 10 deaths within 1 year."
        assert found[["estimate", "se", "lower", "upper"]].isna().all()
        assert not found.reliable


def test_a_thin_youngest_group_joins_the_next():
    found = row(cohort(FULL | {40: (2, 1)}))
    assert found.estimate == pytest.approx(0.19 * 9 / 12 + 0.23 * 0.7 + 0.29 * 1.1)
    assert (found.status, found.standard) == ("flagged", "ICSS 1, with age groups from 55, 65, 75")
    assert found.reason.startswith("Age group <45 has fewer than 10 patients expected to survive")


def test_a_thin_inner_group_joins_its_smaller_neighbour():
    found = row(cohort(FULL | {50: (20, 4), 60: (0, 0)}))
    assert found.estimate == pytest.approx(0.07 * 0.9 + 0.12 * 0.8 + 0.52 * 0.6 + 0.29 * 0.5)


@pytest.mark.parametrize(("oldest", "status"), [(11, "flagged"), (12, "reported")])
def test_expected_survivors_come_from_the_life_table(oldest, status):
    # At a rate of 0.1, 11 patients leave 9.95 after a year, and 12 leave 10.86.
    rates = pd.DataFrame({"age": range(106), "rate": 0.1 * np.exp(0.09 * (np.arange(106) - 80))})
    rates.loc[81, "rate"] = 0.1
    table = fpm.LifeTable(rates, age="age", year=None, rate="rate")
    groups = dict.fromkeys(FULL, (20, 3)) | {80: (oldest, 5)}
    assert row(cohort(groups, table), measure="net_survival").status == status


def test_a_group_that_is_not_followed_for_long_enough_is_merged():
    found = row(cohort(FULL, followed={80: 0.7}))
    assert found.estimate == pytest.approx(0.07 * 0.9 + 0.12 * 0.8 + 0.23 * 0.7 + 0.58 * 11 / 20)
    assert found.reason.startswith("Age group 75+ has too little follow-up for 1 year")


def test_individual_weights_follow_where_no_merger_is_thick_enough():
    # Eighteen patients cannot make two groups of ten.
    groups = {40: (3, 1), 50: (3, 2), 60: (4, 2), 70: (4, 3), 80: (4, 2)}
    found = row(cohort(groups))
    assert found.estimate == pytest.approx(0.07 * 2 / 3 + 0.12 / 3 + 0.23 / 2 + 0.29 * 0.75)
    assert (found.status, found.standard) == ("flagged", "ICSS 1, by individual weights")


def test_the_unstandardised_estimate_comes_last():
    found = row(cohort({70: (2, 2), 80: (18, 9)}))
    assert found.estimate == pytest.approx(9 / 20)
    assert (found.status, found.standard) == ("flagged", "none")
    assert found.reason.endswith("so the estimate is not standardised.")


def test_the_user_chooses_the_fallbacks_and_their_order():
    thin = cohort(FULL | {40: (4, 1)})
    assert row(thin, rules={"fallbacks": ["unstandardised", "merged"]}).estimate == pytest.approx(
        29 / 44
    )
    assert row(thin, rules={"fallbacks": []}).status == "suppressed"
    assert row(thin, rules={"min_expected_survivors": 4}).status == "reported"
    assert row(thin, rules={"min_patients": 45}).reason == "Fewer than 45 patients."


NORDIC = {40: (3, 0), 55: (6, 1), 65: (6, 2), 75: (10, 4), 85: (5, 1)}


def test_nordcan_reports_thirty_patients_with_three_in_each_group():
    found = row(cohort(NORDIC), rules="nordcan")
    assert found.estimate == pytest.approx(0.12 + 0.17 * 5 / 6 + 0.27 * 4 / 6 + 0.174 + 0.12)
    assert (found.status, found.standard) == ("reported", "NORDCAN 1")
    assert row(cohort(NORDIC | {75: (9, 4)}), rules="nordcan").reason == "Fewer than 30 patients."


def test_nordcan_falls_back_on_its_three_groups_and_then_suppresses():
    found = row(cohort(NORDIC | {40: (2, 0), 55: (7, 1)}), rules="nordcan")
    assert found.estimate == pytest.approx(0.29 * 8 / 9 + 0.27 * 4 / 6 + 0.44 * 10 / 15)
    assert found.status == "flagged"
    found = row(cohort({55: (2, 0), 65: (20, 5), 75: (20, 5)}), rules="nordcan")
    assert (found.status, found.reason) == (
        "suppressed",
        "Age group <50 has fewer than 3 patients.",
    )


def test_nordcans_age_specific_cells_need_more_than_thirty():
    patients = cohort({55: (30, 3), 65: (31, 4)})
    found = tabulate(patients, 1, by="age_group", rules="nordcan").to_frame()
    assert list(found.age_group) == ["50-59", "60-69"]
    assert list(found.status) == ["suppressed", "reported"]
    assert found.estimate[1] == pytest.approx(27 / 31)


def test_ages_that_nordcan_leaves_out_are_counted():
    notes = tabulate(cohort(NORDIC | {92: (2, 1)}), 1, rules="nordcan").notes
    assert "NORDCAN leaves out ages from 90, but this table includes 2 patients so old." in notes


def test_a_time_beyond_follow_up_has_a_reason():
    found = tabulate(cohort(FULL), [1, 3]).to_frame()
    assert list(found.reason) == ["", "Follow-up does not reach 3 years."]


def test_a_warning_becomes_the_reason_of_its_own_time(monkeypatch):
    def doubting(cohort, times, *others, **keywords):
        if 2 in times:
            fpm.errors.warn("Doubtful.")
        return fpm.estimate(cohort, times, *others, **keywords)

    monkeypatch.setattr(cell, "estimate", doubting)
    found = tabulate(cohort(FULL), [1, 2]).to_frame()
    assert list(zip(found.status, found.reason, strict=True)) == [
        ("reported", ""), ("flagged", "Doubtful.")
    ]  # fmt: skip


def test_one_bad_cell_does_not_stop_the_run(monkeypatch):
    def failing(cohort, *others, **keywords):
        return 1 / 0 if cohort.age.min() > 75 else fpm.estimate(cohort, *others, **keywords)

    monkeypatch.setattr(cell, "estimate", failing)
    with pytest.warns(fpm.FpmWarning, match="left 1 of") as said:
        found = tabulate(cohort(FULL), 1, by="age_group", rules=LAX).to_frame()
    assert len(said) == 1
    assert list(found.status) == ["reported"] * 4 + ["suppressed"]
    assert "ZeroDivisionError" in found.reason[4]
