"""Patient files in the layouts of registries. Expected values come from the files' own text."""

import csv
import datetime

import numpy as np
import pytest

import fpm
from fpm.advice import Option
from fpm.errors import FpmError, FpmWarning
from tests.support.shared import shared_path

NAACCR = {
    "birth": "dateOfBirth", "diagnosis": "dateOfDiagnosis", "exit": "dateOfLastContact",
    "event": "vitalStatus",
}  # fmt: skip
CANREG = {"birth": "BIRTHD", "diagnosis": "INCID", "exit": "DLC", "event": "STAT"}
ENCR = {"birth": ("YoB", "MoB"), "diagnosis": ("YoI", "MoI"), "event": "Vit_stat"}
SEER = {
    "year": "Year of diagnosis", "time": "Survival months", "time_unit": "completed_months",
    "event": "Vital status recode (study cutoff used)", "died": "Dead",
}  # fmt: skip


def read(name, **keywords):
    return fpm.read_data(shared_path("files", "unread", name), **keywords)


def text_of(name, delimiter=","):
    with shared_path("files", "unread", name).open(newline="") as file:
        return list(csv.DictReader(file, delimiter=delimiter))


def years_between(rows, start, end, completed=()):
    def day(text):
        return datetime.datetime.strptime(dict(completed).get(text, text), "%Y%m%d")

    return np.array([(day(row[end]) - day(row[start])).days for row in rows]) / 365.24


def refusal(frame, **keywords):
    with pytest.raises(FpmError) as caught:
        fpm.Cohort(frame, **keywords)
    return caught.value


@pytest.mark.parametrize(
    ("name", "cause"),
    [("layout_naaccr.csv", "on the closing date"), ("layout_naaccr_labelled.dta", "by its labels")],
)
def test_naaccr_vital_status_is_not_read_backwards(name, cause):
    error = refusal(read(name), **NAACCR)
    assert cause in str(error) and error.remedies == (Option("died", [0]),)
    cohort = fpm.Cohort(read(name), **NAACCR, **dict(error.remedies))
    rows = text_of("layout_naaccr.csv")
    assert (len(cohort), cohort.died.sum()) == (195, 155)
    assert cohort.time == pytest.approx(years_between(rows, NAACCR["diagnosis"], NAACCR["exit"]))
    assert "Status in 'vitalStatus': dead if 0" in cohort.summary()


def test_naaccr_dates_without_a_day_or_a_month():
    frame = read("layout_naaccr_partial.csv")
    error = refusal(frame, **NAACCR, died=0)
    assert "such as 201212" in str(error)
    assert error.remedies == (Option("partial_dates", "middle"),)
    cohort = fpm.Cohort(frame, **NAACCR, died=0, partial_dates="middle")
    rows, middles = text_of("layout_naaccr_partial.csv"), {"201212": "20121216", "2011": "20110702"}
    expected = years_between(rows, NAACCR["diagnosis"], NAACCR["exit"], middles)
    assert cohort.time == pytest.approx(expected) and cohort.died.sum() == 155
    assert "1 without the day, 1 without the month" in cohort.summary()

    kept, exclusions = fpm.prepare(frame, **NAACCR)
    undated = exclusions.set_index("reason").loc["date of diagnosis missing"]
    assert (len(kept), undated["excluded"]) == (193, 2)
    assert "partial_dates='middle' keeps them" in undated["note"]
    kept = fpm.prepare(frame, **NAACCR, partial_dates="middle").data
    assert fpm.Cohort(kept, **NAACCR, died=0).time == pytest.approx(expected)


def test_canreg_dates_with_nines():
    frame = read("layout_canreg5.txt")
    error = refusal(frame, **CANREG, died=2)
    assert error.remedies == (Option("missing_values", [99999999]),)
    frame = read("layout_canreg5.txt", **dict(error.remedies))
    assert refusal(frame, **CANREG, died=2).remedies == (Option("partial_dates", "middle"),)
    with pytest.warns(FpmWarning, match="Dropped 1 row .*'BIRTHD'"):
        cohort = fpm.Cohort(read("layout_canreg5.txt"), **CANREG, died=2, partial_dates="middle")
    rows = [row for row in text_of("layout_canreg5.txt", "\t") if row["BIRTHD"] != "99999999"]
    middles = {"20100299": "20100214", "20129999": "20120701"}
    assert cohort.time == pytest.approx(years_between(rows, "INCID", "DLC", middles))
    assert cohort.age == pytest.approx(years_between(rows, "BIRTHD", "INCID", middles))
    assert (len(cohort), cohort.died.sum()) == (199, 159)

    excluded = fpm.prepare(read("layout_canreg5.txt"), **CANREG).exclusions.query("excluded > 0")
    assert dict(zip(excluded["reason"], excluded["excluded"], strict=True)) == {
        "date of diagnosis missing": 2,
        "date of birth or age missing": 1,
    }


def test_encr_months_and_years_in_columns_of_their_own():
    frame, keywords = read("layout_encr.csv"), {**ENCR, "exit": ("YoF", "MoF"), "died": 2}
    assert refusal(frame, **keywords).remedies == (Option("partial_dates", "middle"),)
    with pytest.warns(FpmWarning, match="'Vit_stat' is 9 in 1 row"):
        cohort = fpm.Cohort(frame, **keywords, partial_dates="middle")
    known = ((frame["MoI"] != 99) & (frame["Surv_time"] != 99999)).to_numpy()
    assert (len(cohort), cohort.died.sum(), known.sum()) == (200, 158, 198)
    assert np.abs(cohort.time * 365.24 - frame["Surv_time"])[known].max() < 31
    assert np.abs(cohort.age - frame["Age"] - 0.5)[known].max() < 0.6
    assert cohort.data["diagnosis"][0] == datetime.datetime(2011, 9, 15)
    prepared = fpm.prepare(frame, **ENCR, time="Surv_time").exclusions.set_index("reason")
    assert prepared["excluded"].sum() == 2
    assert "99999, coded as unknown" in prepared["note"]["vital status or follow-up missing"]


@pytest.mark.parametrize("more", [{}, {"max_time": 5}])
def test_encr_survival_of_99999_days(more):
    keywords = {"time": "Surv_time", "time_unit": "days", "event": "Vit_stat", "died": 2, **more}
    error = refusal(read("layout_encr.csv"), **keywords)
    assert "months" not in str(error) and error.remedies == (Option("missing_values", [99999]),)
    with pytest.warns(FpmWarning) as given:
        cohort = fpm.Cohort(read("layout_encr.csv", **dict(error.remedies)), **keywords)
    dropped, unknown = (str(warning.message) for warning in given)
    assert "Dropped 1 row" in dropped and "'Vit_stat' is 9 in 1 row" in unknown
    days = [int(row["Surv_time"]) for row in text_of("layout_encr.csv", ";")]
    expected = [min(day / 365.24, more.get("max_time", 99)) for day in days if day != 99999]
    assert cohort.time == pytest.approx(expected)


def test_seer_age_bands_point_to_the_single_ages():
    with pytest.warns(FpmWarning, match=r"'85\+ years' in 35 rows"):
        frame = read("layout_seer.csv")
    single = "Age recode with single ages and 85+"
    error = refusal(frame, **SEER, age="Age recode with <1 year olds")
    assert "holds bands of age, such as '80-84 years'" in str(error)
    assert error.remedies == (Option("age", single),)
    with pytest.raises(FpmError, match="bands of age"):
        fpm.prepare(frame, age="Age recode with <1 year olds")
    with pytest.warns(FpmWarning, match="Dropped 3 rows"):
        cohort = fpm.Cohort(frame, **SEER, **dict(error.remedies))
    rows = [row for row in text_of("layout_seer.csv") if row["Survival months"] != "Unknown"]
    assert list(cohort.age) == [int(row[single][:2]) for row in rows]
    assert cohort.time == pytest.approx([(int(row["Survival months"]) + 0.5) / 12 for row in rows])


@pytest.mark.parametrize(
    ("name", "kind"), [("naaccr18.xml", "XML"), ("naaccr18.txt", "fixed-width")]
)
def test_naaccr_exchange_files_are_named_for_what_they_are(name, kind):
    with pytest.raises(FpmError, match=f"{kind}.*Export it as CSV"):
        read(name)
