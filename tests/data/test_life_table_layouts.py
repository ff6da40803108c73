"""`LifeTable.read` on simulated tables in the layouts that publishers use."""

import numpy as np
import pytest

import fpm
from fpm.errors import FpmError, FpmWarning
from tests.io.writers import write, write_xlsx

PLAIN = """sex,year,age,rate
Male,2000,70,0.03
Male,2000,71,0.033
Female,2000,70,0.015
Female,2000,71,0.017
"""


@pytest.fixture
def read(tmp_path):
    return lambda content, **options: fpm.LifeTable.read(write(tmp_path, content), **options)


def assert_plain(table):
    assert (table.ages, table.years, table.by) == (range(70, 72), range(2000, 2001), ("sex",))
    rates = table.rates([70, 71, 70, 71], 2000, sex=list("MMFF"))
    np.testing.assert_allclose(rates, [0.03, 0.033, 0.015, 0.017], rtol=1e-12)


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.replace(",", ";").replace(".", ",").encode("utf-16"),
        PLAIN.replace("sex,year,age,rate", "Gender, _YEAR ,Age (x),m(x)"),
        PLAIN.replace("sex,", "group,"),
        PLAIN.replace("Male,2000,71", "M,2000,71+").replace("Female,2000,71", "women,2000,71+"),
        "year,age,mx_male,mx_female\n2000,70,0.03,0.015\n2000,71,0.033,0.017\n",
        "year,age,Male rate per 1000,Female rate per 1000\n2000,70,30,15\n2000,71,33,17\n",
        "Death rates\nYear Age Female Male Total\n2000 70 .015 .03 .02\n2000 71 .017 .033 .03\n",
        "Life table 1999-2001\nMales,,,Females,\nage,mx,,age,mx\n70,.03,,70,.015\n71,.033,,71,.017",
    ],
)
def test_layouts_that_need_no_keyword(read, content):
    assert_plain(read(content))


def test_a_row_of_dashes_below_the_names(read):
    with pytest.warns(FpmWarning, match="row of units"):
        assert_plain(read(PLAIN.replace("rate\n", "rate\n,,-,-\n")))


def test_files_are_joined_with_the_sex_from_each_title(tmp_path):
    text = "Nowhere, Life tables (period 1x1), {}\n\n Year Age mx\n 2000 70 {}\n 2000 71+ {}\n"
    men = write(tmp_path, text.format("Males", 0.03, 0.033), "a.txt")
    women = write(tmp_path, text.format("Females", 0.015, 0.017), "b.txt")
    assert_plain(fpm.LifeTable.read([men, women]))
    both = write(tmp_path, text.format("Total", 0.02, 0.025), "c.txt")
    with pytest.raises(FpmError, match="give a sex and others do not"):
        fpm.LifeTable.read([men, both])
    with pytest.raises(FpmError, match="duplicate rows"):
        fpm.LifeTable.read([men, men])


def test_sheets_are_joined_with_the_sex_from_each_name(tmp_path):
    head = ["year", "age", "mx"]
    path = write_xlsx(
        tmp_path,
        Contents=[["table", "page"], ["one", 1], ["two", 2]],
        Males=[head, [2000, 70, 0.03], [2000, 71, 0.033]],
        Females=[head, [2000, 70, 0.015], [2000, 71, 0.017]],
    )
    assert_plain(fpm.LifeTable.read(path))


def test_further_strata_are_found_and_other_columns_are_not_taken_for_them(read):
    lines = [f"{a},{d},{'abc'[d]},{d * a},{d * a / 5000}" for d in (1, 2) for a in (70, 71)]
    table = read("\n".join(["age,dep,note,lx,rate", *lines]))
    assert table.by == ("dep",)
    assert table.rates(71, dep=2) == 142 / 5000


def test_years_under_an_unknown_name_do_not_become_a_stratum(read):
    content = "t,age,rate\n2000,70,0.03\n2000,71,0.033\n2001,70,0.029\n2001,71,0.032\n"
    with pytest.raises(FpmError, match="Set year='t'"):
        read(content)
    assert read(content, year="t").rates(70, 2001) == 0.029


@pytest.mark.parametrize(
    "ages",
    [
        ["0", "1-4", "5-9", "10-14", "15+"],
        ["<1 year", "1 to 4 years", "5\u20139", "10-14", "15 and over"],
        ["0-1", "1-5", "5-10", "10-15", "15+"],
        ["0", "1", "5", "10", "15"],
    ],
)
def test_a_band_gives_its_rate_to_all_its_ages(read, ages):
    rates = [0.004, 0.0003, 0.0001, 0.0002, 0.0005]
    table = read("age,mx\n" + "".join(f"{a},{r}\n" for a, r in zip(ages, rates, strict=True)))
    assert table.rates(range(17)).tolist() == np.repeat(rates, [1, 4, 5, 5, 2]).tolist()


def test_single_ages_written_as_intervals(read):
    table = read("age,qx\n70-71,0.02\n71-72,0.03\n72-73,0.04\n")
    np.testing.assert_allclose(table.rates([70, 71, 72]), -np.log([0.98, 0.97, 0.96]))


def test_the_probability_of_a_band_needs_its_span(read):
    content = "age,qx\n70-74,0.1\n75-79,0.2\n"
    with pytest.raises(FpmError, match="span="):
        read(content)
    with pytest.warns(FpmWarning, match="usual"):
        yearly = read(content, span="year")
    for table, years in (
        (read(content, span="band"), 5),
        (yearly, 1),
        (read(content.replace("qx", "nqx")), 5),
    ):
        np.testing.assert_allclose(table.rates([74, 75]), -np.log([0.9, 0.8]) / years)


def test_periods_fill_their_years_and_rolling_windows_give_their_middle(read):
    periods = read("year,age,mx\n2000-2004,70,0.03\n2005-09,70,0.02\n")
    assert periods.rates(70, [2000, 2004, 2005, 2009]).tolist() == [0.03, 0.03, 0.02, 0.02]
    windows = read("year,age,mx\n2000-2002,70,0.03\n2001-2003,70,0.02\n")
    assert (windows.years, windows.rates(70, 2002)[0]) == (range(2001, 2003), 0.02)


def test_the_rate_is_preferred_and_a_disagreement_is_reported(read):
    assert read("age,qx,mx\n70,0.0296,0.03\n71,0.0392,0.04\n").rates(70) == 0.03
    content = "age,prob,rate\n70,0.95,0.03\n71,0.9608,0.04\n"
    with pytest.warns(FpmWarning, match="disagree in 1 row.*'rate' was used"):
        assert read(content).rates(70) == 0.03
    assert read(content, survival="prob").rates(70)[0] == pytest.approx(-np.log(0.95))


@pytest.mark.parametrize("last", [".", "1"])
def test_a_gap_or_certain_death_at_the_end_lowers_max_age(read, last):
    content = f"age,qx\n98,0.3\n99,0.35\n100,{last}\n"
    with pytest.warns(FpmWarning, match="above 99"):
        assert read(content).rates(100)[0] == pytest.approx(-np.log(0.65))
    assert read(content, max_age=99).max_age == 99


def test_no_deaths_at_the_last_age_are_reported(read):
    content = "age,mx\n98,0.3\n99,0.35\n100,0\n"
    with pytest.warns(FpmWarning, match="rate is 0 at its last age, 100"):
        read(content)
    assert read(content, max_age=99).rates(100) == 0.35


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (PLAIN.replace("0.033", "."), {}, r"holes.*\(sex='male', year=2000, age=71\)"),
        (PLAIN.replace("0.033", "c. 0.033"), {}, r"'rate' is not a number.*'c\. 0\.033'"),
        (PLAIN.replace("2000", "19999", 1), {}, "not a whole calendar year.*19999"),
        (PLAIN.replace("rate", "value"), {}, "Found no death rates.*'value'"),
        (PLAIN.replace("age", "umri"), {}, "Found no ages.*age="),
        (PLAIN, {"by": "age"}, "by lists 'age'"),
        (PLAIN, {"by": "region"}, "no column 'region'"),
        (PLAIN, {"span": "bands"}, "Did you mean 'band'"),
        ("age,rate\n70,3\n71,3.3\n", {}, "per=100"),
        ("age,Age,rate\n70,1,0.03\n", {}, "Choose one with age="),
        ("Nowhere, Death rates (cohort 1x1)\n\nYear Age mx\n1930 70 0.03\n", {}, "years of birth"),
        ("Nowhere, Deaths (period 1x1)\n\nYear Age Female Male\n2000 70 2 3\n", {}, "no death r"),
    ],
)
def test_refusals_name_the_cause(read, content, options, message):
    with pytest.raises(FpmError, match=message):
        read(content, **options)


def test_bands_that_stand_for_too_many_cells_are_refused(read):
    with pytest.raises(FpmError, match="the limit is 10,000,000"):
        read("year,age,mx\n" + "1700-2200,0-150,0.01\n" * 200)
