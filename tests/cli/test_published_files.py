"""The command reads the files of publishers and registries, and its remedies are flags."""

import shlex

import numpy as np
import pandas as pd
import pytest

from fpm.cli import main
from tests.cli.reading import Report, assert_the_script_repeats_the_files
from tests.support import simulated
from tests.support.shared import shared_path

pytestmark = [
    pytest.mark.filterwarnings("ignore::fpm.FpmWarning"),
    pytest.mark.usefixtures("no_pictures"),
]

SMALL = ["--formula", "1", "--df", "2", "--times", "1"]
NAACCR = (
    "--birth dateOfBirth --diagnosis dateOfDiagnosis --exit dateOfLastContact --event vitalStatus"
)
SEXES = "--table-labels sex:1=Male,2=Female"
CANREG = "--birth BIRTHD --diagnosis INCID --exit DLC --event STAT --died 2"
ENCR = "--birth YoB,MoB --diagnosis yoi,moi --exit YoF,MoF --event Vit_stat --died 2"
SEER = (
    "--year 'Year of diagnosis' --time 'Survival months' --time-unit completed_months --died Dead "
    "--event 'Vital status recode (study cutoff used)' --age 'Age recode with <1 year olds' "
    + SEXES
)  # fmt: skip


def published(name):
    return str(shared_path("files", "unread", name))


def rate_of(probability):
    return -np.log1p(-probability)


def write_men(year):
    frame = simulated.patients(300)
    frame.assign(sex="male", year=year + 0.1, t=frame.t.clip(upper=2)).to_csv(
        "men.csv", index=False
    )


@pytest.mark.parametrize(
    ("name", "flags", "year", "rate"),
    [
        ("PerLifeTables_M_Hist_TR2020.csv", "", 2017, rate_of(0.022889)),
        ("mse14.csv", "--table-deaths dths --table-population pop", 2014, 0.0177445),
        ("hesim_lifetable.csv", "", 2011, rate_of(0.023396)),
        ("wpp2019_mxM.txt", "--table-values rate --table-where name=Germany", 2016, 0.026130),
        ("layout_pxweb.csv", "--table-values death --table-per 1000", 2019, rate_of(0.02233)),
        ("layout_eurostat.tsv", "--table-where indic_de=DEATHRATE", 2019, 0.022579),
        ("layout_eurostat_sdmx.csv", "", 2019, 0.022579),
        ("layout_statcan_long.csv", "", 2019, rate_of(0.02233)),
        ("gho_lifetables.rda", "--table-where indicator=nMx", 2019, 0.036982),
        ("statcan_2016-2018_Tbl-eng.xlsx", "--table-sheet 'Canada - Males,Canada - Females'", 2017,
         rate_of(0.01807)),
        ("destatis_2016-2018.csv", "", 2017, rate_of(0.02230277)),
        ("italy2000.xlsx", "--table-survivors SIM2000", 2000, np.log(75988 / 73930)),
    ],
)  # fmt: skip
def test_life_tables(analyse, name, flags, year, rate):
    write_men(year)
    flags = "--life-table", published(name), *shlex.split(flags), *SMALL
    status, _, error = analyse(*flags, patients="men.csv")
    assert status == 0, error
    table = assert_the_script_repeats_the_files(Report())["table"]
    strata = dict.fromkeys(table.by, "male")
    assert table.rates(70, year, **strata) == pytest.approx(rate, abs=5e-6)


def test_a_reference_table_has_flags_of_its_own(analyse):
    flags = "--reference", published("mse14.csv"), *SMALL
    remedy = ["--reference-table-deaths dths", "--reference-table-population pop"]
    status, _, error = analyse(*flags)
    assert status == 1 and "In the reference table" in error and all(r in error for r in remedy)
    assert analyse(*flags, *" ".join(remedy).split())[0] == 0
    report = Report()
    assert assert_the_script_repeats_the_files(report)["reference"].rates(70) == 976 / 55003
    assert "reference table's rates were the deaths in 'dths'" in report.section("methods")


def test_patients_past_a_closed_band_are_warned_of(analyse):
    write_men(2021)
    table = "--life-table", published("istat_death_rate_22.csv"), "--table-where", "Country=Italy"
    status, _, warned = analyse(*table, *SMALL, patients="men.csv")
    assert status == 0 and "65-69" in warned
    assert "restricted to Country Italy" in Report().section("methods")


def test_a_name_with_a_comma_is_still_one_name(files, capsys):
    frame = simulated.patients(300)
    dates = pd.Timestamp("2005-01-01") + pd.to_timedelta(frame.index, "D")
    frame.assign(**{"Date, first": dates}).to_csv("p.csv", index=False)
    simulated.rate_frame().query("2005 <= year < 2017").to_excel(
        "t.xlsx", sheet_name="Both, all", index=False
    )
    flags = "--diagnosis 'Date, first' --table-sheet 'Both, all' --time t --event dead --age age"
    given = ["analyse", "p.csv", "--life-table", "t.xlsx", "--out", "out", *SMALL]
    assert main([*given, *shlex.split(flags)]) == 0, capsys.readouterr().err


@pytest.fixture
def registry(files, capsys):
    def run(name, flags):
        given = [published(name), "--life-table", "rates.csv", "--out", "out", "--force", *SMALL]
        status = main(["analyse", *given, *shlex.split(flags)])
        return status, *(" ".join(text.split()) for text in capsys.readouterr())

    return run


@pytest.mark.parametrize(
    ("name", "flags", "remedy", "deaths"),
    [
        ("layout_naaccr.csv", NAACCR, "--died 0", 155),
        ("layout_naaccr_labelled.dta", f"{NAACCR} {SEXES}", "--died 0", 155),
        ("layout_naaccr_partial.csv", f"{NAACCR} --died 0", "--partial-dates middle", 155),
        ("layout_canreg5.txt", f"{CANREG} --missing-values 99999999",
         "--partial-dates middle", 159),
        ("layout_encr.csv", ENCR, "--partial-dates middle", 158),
        ("layout_seer.csv", SEER, "--age 'Age recode with single ages and 85+'", 156),
    ],
)  # fmt: skip
def test_a_patient_file_is_read_with_the_flag_that_its_error_offers(
    registry, name, flags, remedy, deaths
):
    status, _, error = registry(name, flags)
    assert status == 1 and remedy in error
    status, _, error = registry(name, f"{flags} {remedy}")
    assert status == 0, error
    assert assert_the_script_repeats_the_files(Report())["cohort"].died.sum() == deaths


def test_prepare_takes_the_same_dates(registry):
    status, printed, _ = registry("layout_encr.csv", f"{ENCR} --prepare")
    assert status == 0 and "--partial-dates middle keeps them" in printed
    assert "--partial-dates middle keeps them" in Report().section("cohort")
    assert len(Report().repeated()["cohort"]) == 199
    assert registry("layout_encr.csv", f"{ENCR} --prepare --partial-dates middle")[0] == 0
    report = Report()
    assert len(assert_the_script_repeats_the_files(report)["cohort"]) == 200
    assert "date of diagnosis came from YoI and MoI" in report.section("methods")
    assert "without its day or month" in report.section("methods")


def test_women_who_are_all_a_bare_m_are_warned_of(registry):
    flags = "--diagnosis f_diag --exit f_fin --event exitus --died 1 --age edad"
    table = f"--table-rename sex=sexo {SEXES}"
    status, _, warned = registry("layout_spanish_breast.csv", f"{flags} {table}")
    assert status == 0 and warned.count("Every patient has 'M'") == 1


@pytest.mark.parametrize(
    ("name", "kind"), [("naaccr18.xml", "XML"), ("naaccr18.txt", "fixed-width")]
)
def test_exchange_files_are_named_for_what_they_are(registry, name, kind):
    status, _, error = registry(name, NAACCR)
    assert status == 1 and kind in error
