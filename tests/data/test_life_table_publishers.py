"""Tables from many publishers, against values read off the files at age 70."""

import numpy as np
import pandas as pd
import pytest

import fpm
from fpm.errors import FpmError, FpmWarning
from tests.support.shared import shared_path

WORKBOOK = "statcan_2016-2018_Tbl-eng.xlsx"
SHEETS = ["Canada - Males", "Canada - Females"]
COUNTS = {"deaths": "dths", "population": "pop"}


def read(name, **options):
    return fpm.LifeTable.read(shared_path("files", "unread", name), **options)


def cohort_of(table, ages, **columns):
    frame = pd.DataFrame({"age": ages, "year": 2021.1, "time": 0.5, "dead": 1, **columns})
    return fpm.Cohort(frame, table, event="dead", time="time", age="age", year="year")


@pytest.mark.parametrize(
    ("name", "options", "year", "men", "women"),
    [
        ("PerLifeTables_M_Hist_TR2020.csv", {}, 2017, 0.022889, None),
        ("hesim_lifetable.csv", {"max_age": 99}, None, 0.023396, 0.015718),
        ("layout_pxweb.csv", {}, 2019, 0.02233, 0.01236),
        ("layout_pxweb.csv", {"values": "death", "per": 1000}, 2019, 0.02233, 0.01236),
        ("layout_statcan_long.csv", {}, 2019, 0.02233, 0.01236),
        (WORKBOOK, {"sheet": SHEETS, "max_age": 109}, 2017, 0.01807, 0.01183),
        ("destatis_2016-2018.csv", {}, 2017, 0.02230277, 0.01259879),
    ],
)  # fmt: skip
def test_probabilities_of_death(name, options, year, men, women):
    table = read(name, **options)
    assert table.by == ("sex",)
    assert -np.expm1(-table.rates(70, year, sex="male")) == pytest.approx(men, rel=1e-12)
    if women:
        assert -np.expm1(-table.rates(70, year, sex="female")) == pytest.approx(women, rel=1e-12)


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("layout_eurostat.tsv", {}, [0.02258, 0.01243]),
        ("layout_eurostat.tsv", {"where": {"indic_de": "DEATHRATE"}}, [0.02258, 0.01243]),
        ("layout_eurostat_sdmx.csv", {}, [0.02258, 0.01243]),
        ("gho_lifetables.rda", {}, [0.03698152, 0.024428084]),
        ("gho_lifetables.rda", {"where": {"indicator": "nMx"}}, [0.03698152, 0.024428084]),
    ],
)
def test_death_rates(name, options, expected):
    table = read(name, **options)
    assert table.ages == range(86)
    np.testing.assert_allclose(table.rates(70, 2019, sex=["M", "F"]), expected, rtol=1e-12)
    # The last band is open, so nobody is too old for it.
    old = cohort_of(table.at_year(2019), [97.5], sex="male")
    assert old.expected_rate == table.rates(85, 2019, sex="male")


def test_years_five_apart_are_interpolated_on_the_log_scale():
    table = read("gho_lifetables.rda")
    early, between, late = table.rates(70, [2010, 2012, 2015], sex="male")
    assert between == pytest.approx(early**0.6 * late**0.4, rel=1e-12)
    assert "15 years interpolated on the log scale" in table.source


def test_a_column_for_each_period():
    with pytest.raises(FpmError, match=r"Nothing says what its values are\. Set values="):
        read("wpp2019_mxM.txt")
    table = read("wpp2019_mxM.txt", values="rate", where={"name": "Germany"})
    assert table.years == range(1950, 2100)
    assert table.rates([70, 74], [2015, 2019]).tolist() == [0.026130132] * 2
    assert table.rates(70, 2020) != 0.026130132


def test_deaths_and_population():
    assert read("mse14.csv", max_age=104, **COUNTS).rates(70) == 976 / 55003
    for options in ({}, {"rate": "dths"}, {"rate": "dths", "per": 1000}, {"death": "dths"}):
        with pytest.raises(FpmError) as refusal:
            read("mse14.csv", **options)
        assert dict(refusal.value.remedies) == COUNTS


def test_survivors():
    with pytest.raises(FpmError, match="survivors in 'SIM2000', 'SIF2000'"):
        read("italy2000.xlsx")
    table = read("italy2000.xlsx", survivors="SIM2000")
    assert np.exp(-table.rates(70)) == pytest.approx(73930 / 75988, rel=1e-12)


@pytest.mark.parametrize("per", [None, 100, 1000, 100_000])
def test_an_actuarial_function_is_no_rate(per):
    with pytest.raises(FpmError, match="falls with age"):
        read("PerLifeTables_M_Hist_TR2020.csv", rate="M(x)", per=per)


def test_patients_past_a_closed_band_are_counted():
    table = read("istat_death_rate_22.csv", where={"Country": "Italy"})
    assert (table.years, table.by) == (range(2021, 2022), ())
    assert table.rates(22, 2021) == pytest.approx(0.0003)
    with pytest.warns(FpmWarning, match="closed band 65-69.* 2 patients"):
        cohort_of(table, [50.5, 69.8, 93.5])


def test_women_who_are_all_a_bare_m():
    patients = fpm.read_data(shared_path("files", "unread", "layout_spanish_breast.csv"))
    table = read("destatis_2016-2018.csv").at_year(2017)
    columns = {"diagnosis": "f_diag", "exit": "f_fin", "event": "exitus", "age": "edad", "died": 1}
    with pytest.warns(FpmWarning, match="Every patient has 'M' in column 'sexo'"):
        as_men = fpm.Cohort(patients, table, **columns)
    as_women = fpm.Cohort(patients.assign(sexo="mujer"), table, **columns)
    assert (as_women.expected_rate < as_men.expected_rate).all()


def test_a_workbook_of_many_tables_asks_for_its_sheets():
    with pytest.raises(FpmError) as refusal:
        read(WORKBOOK, sheet=["Canada - Males", "Canada - Both sexes"])
    assert "sheet" in dict(refusal.value.remedies)
