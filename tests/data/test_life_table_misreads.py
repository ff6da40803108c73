"""Simulated life tables that could be misread: each gives its true rates, a warning or an error."""

import numpy as np
import pandas as pd
import pytest

import fpm
from fpm import FpmError, FpmWarning
from tests.data.simulated_tables import (
    AGES,
    SEXES,
    YEARS,
    alive,
    assert_right,
    death,
    lines,
    long,
    people,
    rate,
)

KEYS = ["sex", "year", "age"]
PAIRS = [(sex, year) for sex in SEXES for year in YEARS]


@pytest.fixture
def read(tmp_path):
    def read(text, **keywords):
        (path := tmp_path / "table.csv").write_text(text, encoding="utf-8")
        return fpm.LifeTable.read(path, **keywords)

    return read


def of(value, name="mx"):
    return long([*KEYS, name], lambda s, y, a: [s, y, a, value(s, y, a)])


def by_sex(names, value, first=lambda y, a: []):
    rows = ([y, a, *first(y, a), *(value(s, y, a) for s in SEXES)] for y in YEARS for a in AGES)
    return lines(["year", "age", *names], *rows)


def total(year, age):
    return [(death("male", year, age) + death("female", year, age)) / 2]


def age_columns(name, value):
    rows = ([s, y, *(value(s, y, a) for a in AGES)] for s, y in PAIRS)
    return lines(["sex", "year", *map(name.format, AGES)], *rows)


def ages_of_each_sex(*header):
    return lines(*header, *([y, *(death(s, y, a) for s in SEXES for a in AGES)] for y in YEARS))


READ = {
    "bare ages as names": (age_columns("{}", rate), {"values": "rate"}),
    "ages in words as names": ("Death rates\n" + age_columns("{} years", rate), {}),
    "q and the age": (age_columns("q{}", death), {}),
    "survivors at each age": (age_columns("lx_{}", alive), {}),
    "ages under each sex": (
        ages_of_each_sex(["", "Men", *[""] * 99, "Women", *[""] * 99], ["year", *AGES, *AGES]),
        {"values": "death"},
    ),
    "sex and age in a name": (
        ages_of_each_sex(["year", *(f"{s}_{a}" for s in SEXES for a in AGES)]),
        {"values": "death"},
    ),
    "actuaries' x and y": (by_sex(["qx", "qy"], death), {}),
    "survivors x and y": (by_sex(["lx", "ly"], alive), {}),
    "capitals beside a total": (by_sex(["qx", "qxMale", "qxFemale"], death, total), {}),
    "initials first": (by_sex(["m_qx", "f_qx"], death), {}),
    "unit before the name": (of(lambda *key: 1000 * death(*key), "1000qx"), {}),
    "a rounded copy": (
        long(
            [*KEYS, "Indicator", "FactValueNumeric", "Value"],
            lambda s, y, a: [s, y, a, "nMx", rate(s, y, a), round(rate(s, y, a), 2)],
        ),
        {},
    ),
    "first and last year": (
        long(
            ["sex", "Start year", "End year", "age", "mx"],
            lambda s, y, a: [s, y - 1, y + 1, a, rate(s, y, a)],
        ),
        {},
    ),
    "all causes": (
        long([*KEYS, "cause", "mx"], lambda s, y, a: [s, y, a, "All causes", rate(s, y, a)]),
        {},
    ),
    "names above each block": (
        "".join(
            lines([s], ["year", "age", "mx"], *([y, a, rate(s, y, a)] for y in YEARS for a in AGES))
            for s in SEXES
        ),
        {},
    ),
}


@pytest.mark.parametrize("name", READ)
def test_true_rates_are_read_without_a_warning(read, name):
    text, keywords = READ[name]
    assert_right(read(text, **keywords))


def scaled(factor):
    return of(lambda s, y, a: rate(s, y, a) * factor(s, y, a))


def pooled(population, years):
    rows = (
        [a, "2017-2019", 3 * rate("male", 2018, a) * people(a), years * people(a)] for a in AGES
    )
    return lines(["age", "period", "deaths", population], *rows)


WARNED = {
    "0.078 times the usual": scaled(lambda s, y, a: 1 / 12),
    "9.4 times the usual": scaled(lambda s, y, a: 10),
    "such as 9999 at .*age=70": of(lambda s, y, a: 9999 if a == 70 else rate(s, y, a)),
    "year=2019.* times those of the year before": scaled(lambda s, y, a: 0.4 if y > 2018 else 1),
    "female.* times those of other strata": scaled(lambda s, y, a: 10 if s == "female" else 1),
    "0 at 5 or more adult ages": of(lambda *key: round(rate(*key), 2)),
    "women have higher": of(lambda s, y, a: rate(SEXES[s == "male"], y, a)),
    "other such values in 'A', 'B'": by_sex(["qx", "A", "B"], death, total),
    "'rate' was used, but 'mx' differs": long(
        [*KEYS, "rate", "mx"], lambda s, y, a: [s, y, a, rate(s, y, a) / 2, rate(s, y, a)]
    ),
    "says 'Neoplasms'": long(
        [*KEYS, "cause", "mx"], lambda s, y, a: [s, y, a, "Neoplasms", rate(s, y, a) / 3]
    ),
}


@pytest.mark.parametrize("message", WARNED)
def test_doubtful_rates_give_one_warning(read, message):
    with pytest.warns(FpmWarning, match=message) as given:
        read(WARNED[message])
    assert len(given) == 1


def in_fives(name, label):
    return lines([name, "mx"], *([label(a), rate("male", 2018, a + 2)] for a in range(0, 90, 5)))


REFUSED = {
    "980 times those of": scaled(lambda s, y, a: 1000 if (s, y) == PAIRS[-1] else 1),
    "numbers of age groups": in_fives("agegroup", lambda a: a // 5 + 1),
    "last age of each band": in_fives("Age end", lambda a: a + 5),
    "years of birth": "Cohort life table\n" + of(rate),
    "over five years": of(lambda s, y, a: 1 - alive(s, y, a + 5) / alive(s, y, a), "5qx"),
    "only one 'Population' for both": by_sex(
        ["Population", "Deaths male", "Deaths female"],
        lambda s, y, a: rate(s, y, a) * people(a),
        lambda y, a: [2 * people(a)],
    ),
    "each age, in more than one series": ages_of_each_sex(
        ["year", *(f"{series}{a}" for series in "ab" for a in AGES)]
    ),
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals_name_the_cause(read, message):
    with pytest.raises(FpmError, match=message):
        read(REFUSED[message])


def test_deaths_of_three_years_need_person_years(read):
    with pytest.warns(FpmWarning) as given:
        read(pooled("population", 1), deaths="deaths", population="population")
    assert "periods last up to 3 years" in str(given[0].message)
    table = read(pooled("person-years", 3), deaths="deaths", population="person-years")
    assert table.rates(70, 2018) == pytest.approx(rate("male", 2018, 70))


@pytest.mark.parametrize(("span", "other", "years"), [("band", "year", 5), ("year", "band", 1)])
def test_the_span_that_is_advised_gives_the_true_rate(read, span, other, years):
    rows = ([a, -np.expm1(-years * rate("male", 2018, a + 2))] for a in range(0, 100, 5))
    text = lines(["age", "qx"], *([f"{a}-{a + 4}", value] for a, value in rows))
    with pytest.raises(FpmError, match=f"Only span='{span}'"):
        read(text)
    assert read(text, span=span).rates(72) == pytest.approx(rate("male", 2018, 72))
    with pytest.warns(FpmWarning) as given:
        read(text, span=other)
    assert f"usual with span='{span}'" in str(given[0].message)


def workbook(path, sheets):
    with pd.ExcelWriter(path / "table.xlsx") as book:
        for name, (sex, column) in sheets.items():
            rows = [(y, a, rate(sex, y, a)) for y in YEARS for a in AGES]
            frame = pd.DataFrame(rows, columns=["year", "age", column])
            frame.to_excel(book, sheet_name=name, index=False)
    return fpm.LifeTable.read(path / "table.xlsx")


@pytest.mark.parametrize("names", [("M", "F"), ("H", "M"), ("Males", "Females", "Total")])
def test_sheets_for_the_sexes(tmp_path, names):
    sheets = {name: (sex, "mx") for name, sex in zip(names, [*SEXES, "male"], strict=False)}
    assert_right(workbook(tmp_path, sheets))


def test_unread_sheets_beside_a_total_are_named(tmp_path):
    with pytest.warns(FpmWarning, match="No rates were found in 'A'"):
        workbook(tmp_path, {"Total": ("male", "mx"), "A": ("female", "oran")})
