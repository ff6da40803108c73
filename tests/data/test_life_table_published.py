"""Life tables as their publishers ship them, against rates read off the files."""

import contextlib

import numpy as np
import pytest

import fpm
from fpm.errors import FpmError, FpmWarning
from tests.support.shared import data_path, read_stata, shared_path


def read(name, **options):
    return fpm.LifeTable.read(shared_path("files", name), **options)


def test_a_human_mortality_database_life_table():
    table = read("GBR_fltper_1x1_2016on.txt")
    assert (table.ages, table.years, table.by) == (range(111), range(2016, 2019), ("sex",))
    rates = table.rates([70, 70, 0, 115], [2016, 2018, 2016, 2017], sex="F")
    assert rates.tolist() == [0.01268, 0.01303, 0.00356, 0.75385]
    with pytest.raises(FpmError, match=r"The data have 'male'; the life table has 'female'"):
        table.rates(70, 2016, sex="male")


def test_a_file_of_death_rates_with_gaps_at_the_oldest_ages():
    with pytest.warns(FpmWarning, match="above 104"), pytest.warns(FpmWarning, match="rate is 0"):
        table = read("JMD_Mx_1x1_1947_1949.txt")
    rates = table.rates(70, [1947, 1947, 1949], sex=["female", "male", "male"])
    assert rates.tolist() == [0.054276, 0.079882, 0.064106]
    table = read("JMD_Mx_1x1_1947_1949.txt", max_age=100)
    assert table.rates(108, 1947, sex="male") == 1.355402


def test_the_ons_workbook():
    table = read("nationallifetables3yruk.xlsx")
    assert (table.ages, table.years) == (range(101), range(1981, 2020))
    assert table.rates(70, 2019, sex=["men", "women"]).tolist() == [0.019424, 0.012979]
    assert table.rates([0, 100], 1981, sex=["men", "women"]).tolist() == [0.012898, 0.439885]
    assert "middle year" in repr(table)


def test_an_r_ratetable():
    rates = read("slopop.rda").rates(70, [2010, 2010, 1930, 1947, 1948], sex=list("MFMMM"))
    expected = [0.02935834214, 0.01316196194, 0.06072712707, 0.06072712707, 0.05381225378]
    np.testing.assert_allclose(rates, expected, rtol=1e-9)


def test_the_long_form_of_popepi():
    table = read("popEpi_popmort.rdata")
    np.testing.assert_allclose(
        table.rates(70, 2010, sex=[0, 1]), [0.02483587285, 0.01235602221], rtol=1e-9
    )
    with pytest.raises(FpmError, match="never guessed"):
        table.rates(70, 2010, sex="male")


def test_the_patients_of_popepi():
    frame = fpm.read_data(shared_path("files", "popEpi_sire.rdata"))
    assert frame.shape == (8243, 6)
    dates = [f"{frame[name][0]:%Y-%m-%d}" for name in ("bi_date", "dg_date", "ex_date")]
    assert dates == ["1952-05-27", "1994-02-03", "2012-12-31"]
    assert frame["dg_age"][0] == pytest.approx(41.68877161, abs=1e-8)
    with pytest.raises(FpmError, match="Found no ages"):
        read("popEpi_sire.rdata")


@pytest.mark.parametrize(
    ("path", "max_age", "years", "strata", "expected"),
    [
        ("files/popmort_NW.dta", 99, [1971, 1995], {"sex": ["M", "F"], "dep": [1, 5]},
         [0.042517, 0.031054]),
        ("files/popmort_sweden_2011.dta", 99, [1950, 2011], {"sex": [1, 2]}, [0.044464, 0.011607]),
        ("reference/data/popmort.dta", 105, [1951, 2000], {"sex": [1, 2]},
         [0.064410545, 0.016027777]),
        ("reference/data/popmortA.dta", 103, [1950, 2100], {"sex": [1, 2]}, [0.044491, 0.011381]),
        ("reference/data/popmortB.dta", 105, [1846, 2022], {"sex": [1, 2]},
         [0.050283278, 0.010283696]),
        ("reference/data/popmort_uk_2017.dta", 100, [2002, 2016],
         {"sex": ["male", "female"], "dep": [5, 1]}, [0.0413627, 0.0088476]),
    ],
)  # fmt: skip
def test_stata_tables(path, max_age, years, strata, expected):
    with contextlib.ExitStack() as stack:
        if path.endswith(("A.dta", "B.dta")):
            stack.enter_context(pytest.warns(FpmWarning, match=f"above {max_age}"))
            stack.enter_context(pytest.warns(FpmWarning, match="rate is 0"))
        table = fpm.LifeTable.read(shared_path(path))
    assert (table.max_age, table.by) == (max_age, tuple(strata))
    assert [table.years[0], table.years[-1]] == years
    # The files hold single precision.
    np.testing.assert_allclose(table.rates(70, years, **strata), expected, rtol=1e-7)


def test_a_half_labelled_table_matches_only_where_the_files_say_how():
    table = fpm.LifeTable.read(data_path("popmortB.dta"), max_age=99)
    assert table.rates(70, 1846, sex="male") == table.rates(70, 1846, sex=1)
    with pytest.raises(FpmError, match=r"have 'female'; the life table has 1 \(males\), 2\."):
        table.rates(70, 1846, sex="female")
    named = table.relabel("sex", {1: "male", 2: "female"})
    assert named.rates(70, 1846, sex="female") == table.rates(70, 1846, sex=2)


def test_labelled_patients_against_coded_tables():
    colon = fpm.read_data(data_path("colon.dta"))
    columns = {"diagnosis": "dx", "exit": "exit", "event": "status", "died": [1, 2], "age": "age"}
    columns["add_half"] = []
    table = fpm.LifeTable.read(data_path("popmort.dta"))
    labelled = fpm.Cohort(colon, table, **columns)
    bare = fpm.Cohort(read_stata("colon.dta"), table, **columns)
    np.testing.assert_array_equal(labelled.expected_rate, bare.expected_rate)
    with pytest.raises(FpmError, match=r"1 \(Male\), 2 \(Female\); the life table has 0, 1"):
        fpm.Cohort(colon, read("popEpi_popmort.rdata"), **columns)


def test_births_stored_as_day_counts_need_an_origin():
    colon = fpm.read_data(data_path("colon_net.dta"))
    columns = {"diagnosis": "dx", "exit": "exit", "event": "status", "birth": "birthdate"}
    with pytest.raises(FpmError, match=r"'birthdate'.*date_origin="):
        fpm.Cohort(colon, **columns)
    cohort = fpm.Cohort(colon.drop(columns="age"), date_origin="1960-01-01", **columns)
    raw = read_stata("colon_net.dta", convert_dates=False).astype({"dx": float, "birthdate": float})
    np.testing.assert_allclose(cohort.age, (raw["dx"] - raw["birthdate"]) / 365.24, rtol=1e-12)
