"""Patients get the rates of their own stratum, or an error: never another's."""

import pandas as pd
import pytest

import fpm
from fpm.errors import FpmError

MEN, WOMEN = 0.03, 0.02
BOOK = {1: "Male", 2: "Female"}


def table_of(levels, labels=None, name="sex"):
    frame = pd.DataFrame({name: levels, "age": 70, "rate": [MEN, WOMEN]})
    table = fpm.LifeTable(frame, age="age", year=None, by=name, rate="rate")
    return table.relabel(name, labels) if labels else table


def rates_of(values, table, labels=None, name="sex"):
    frame = pd.DataFrame({name: values}).assign(age=70.5, time=0.1, dead=1)
    frame.attrs["value_labels"] = {name: labels} if labels else {}
    return fpm.Cohort(frame, table, event="dead", time="time", age="age").expected_rate.tolist()


@pytest.mark.parametrize(
    ("values", "labels", "levels", "table_labels"),
    [
        (["M", "F"], None, ["Males", "Females"], None),
        ([" MAN", "women "], None, ["m", "f"], None),
        (pd.Categorical(["male", "female"]), None, [1, 2], BOOK),
        ([1, 2], BOOK, ["male", "female"], None),
        ([1.0, 2.0], None, [1, 2], None),
        (["1", "2"], None, [1, 2], BOOK),
        ([1, 2], BOOK, [1, 2], None),
        ([1, 2], BOOK, [1, 2], {0: "females", 1: "males"}),
        ([0, 1], {0: "Male", 1: "Female"}, [1, 2], BOOK),
        ([2, 1], {1: "Female", 2: "Male"}, [1, 2], BOOK),
    ],
)
def test_sexes_match_where_the_files_say_how(values, labels, levels, table_labels):
    assert rates_of(values, table_of(levels, table_labels), labels) == [MEN, WOMEN]


@pytest.mark.parametrize(
    ("values", "labels", "levels", "table_labels", "shown"),
    [
        ([0, 1], None, [1, 2], None, "0, 1; the life table has 1, 2"),
        ([1, 2], None, [0, 1], None, "1, 2; the life table has 0, 1"),
        ([True, False], None, [1, 2], None, "False, True; the life table has 1, 2"),
        ([1, 1], {0: "Male", 1: "Female"}, [1, 2], None, r"1 \(Female\); the life table has 1, 2"),
        (["M", "F"], None, [1, 2], None, "'F', 'M'; the life table has 1, 2"),
        ([1, 2], None, ["M", "F"], None, "1, 2; the life table has 'F', 'M'"),
        ([1, 2], {1: "Female", 2: "Male"}, [1, 2], {1: "males"}, r"has 1 \(males\), 2"),
        ([1, 9], None, [1, 2], None, "1, 9; the life table has 1, 2"),
    ],
)
def test_codes_are_never_guessed(values, labels, levels, table_labels, shown):
    with pytest.raises(FpmError, match=f"'sex' does not match.*{shown}"):
        rates_of(values, table_of(levels, table_labels), labels)


@pytest.mark.parametrize(("male", "female"), [(0, 1), (1, 2)])
def test_labels_that_reverse_the_bare_codes_of_a_table_are_caught_by_its_rates(male, female):
    table, reverse = table_of([male, female]), {male: "Female", female: "Male"}
    with pytest.raises(FpmError, match=f"sex={male} has the higher death rates.*relabel"):
        rates_of([female, male], table, reverse)
    named = table.relabel("sex", {male: "male", female: "female"})
    assert rates_of([female, male], named, reverse) == [MEN, WOMEN]


@pytest.mark.parametrize("name", ["SEX", "Gender"])
def test_the_column_of_sexes_goes_by_either_name(name):
    assert rates_of(["F", "M"], table_of(["male", "female"]), name=name) == [WOMEN, MEN]


def test_other_strata_match_by_label_before_code():
    table = table_of([1, 2], {1: "North", 2: "South"}, "region")
    assert rates_of([1, 2], table, {1: "south", 2: "NORTH"}, "region") == [WOMEN, MEN]
    with pytest.raises(FpmError, match="'region' does not match"):
        rates_of([1, 2], table, {1: "South", 2: "East"}, "region")


def test_a_stratum_that_the_patients_lack_is_named():
    with pytest.raises(FpmError, match="no column 'region', which the life table is stratified by"):
        rates_of([1, 2], table_of([1, 2], name="region"))
