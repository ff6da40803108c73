"""Excel, Stata, SAS, SPSS, Parquet and R files."""

import datetime
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import fpm
from fpm.errors import FpmError, FpmWarning
from tests.io import writers
from tests.io.writers import r_frame, r_vector, write, write_xlsx

DATES = [datetime.date(2005, 3, 1), datetime.date(2006, 12, 31), None]
ROWS = [
    ["id", "dx", "age", "sex"],
    [1, DATES[0], 67.5, "Male"],
    [2, DATES[1], 80.0, "Female"],
    [3, None, None, "Male"],
]
SEXES = {1: "Male", 2: "Female"}


def patients():
    return pd.DataFrame(ROWS[1:], columns=ROWS[0])


def assert_patients(frame):
    assert list(frame) == ROWS[0]
    assert frame["id"].tolist() == [1, 2, 3]
    assert frame["sex"].tolist() == ["Male", "Female", "Male"]
    np.testing.assert_array_equal(frame["age"], [67.5, 80, np.nan])
    assert frame["dx"].dtype.kind == "M"
    np.testing.assert_array_equal(frame["dx"], np.array(DATES, dtype="datetime64[D]"))


def r_patients():
    return r_frame(
        id=r_vector([1, 2, 3]),
        dx=r_vector([12843.0, 13513.0, np.nan], class_=["Date"]),
        age=r_vector([67.5, 80.0, np.nan]),
        sex=r_vector([2, 1, 2], levels=["Female", "Male"], class_=["factor"]),
    )


def write_stata(path, version):
    frame = patients().astype({"dx": "datetime64[ns]", "age": "float32", "id": "int8"})
    frame.to_stata(path, write_index=False, convert_dates={"dx": "td"}, version=version)


WRITERS = {
    "old.dta": lambda path: write_stata(path, 114),
    "new.dta": lambda path: write_stata(path, 118),
    "a.sav": lambda path: pyreadstat.write_sav(patients(), str(path)),
    "a.zsav": lambda path: pyreadstat.write_sav(patients(), str(path), compress=True),
    "a.por": lambda path: pyreadstat.write_por(patients(), str(path)),
    "a.xpt": lambda path: pyreadstat.write_xport(patients(), str(path)),
    "a.parquet": lambda path: patients().set_index("id").to_parquet(path),
    "a.xlsx": lambda path: write_xlsx(path.parent, data=ROWS).rename(path),
    "a.xls": lambda path: writers.write_xls(path.parent, ROWS).rename(path),
    "a.rds": lambda path: writers.write_rds(path.parent, r_patients()).rename(path),
    "a.RData": lambda path: writers.write_rda(path.parent, x=r_patients()).rename(path),
    "really_text.xls": lambda path: patients().to_csv(path, sep="\t", index=False),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_patients(tmp_path, name):
    WRITERS[name](tmp_path / name)
    frame = fpm.read_data(tmp_path / name)
    assert_patients(frame.rename(columns=str.lower))
    assert all(dtype.itemsize == 8 for dtype in frame.dtypes if dtype.kind in "iuf")


def test_a_sas_data_set():
    # No Python library writes this format. The file holds ROWS, saved by R's haven::write_sas.
    assert_patients(fpm.read_data(Path(__file__).with_name("simulated.sas7bdat")))


@pytest.mark.parametrize("name", ["new.dta", "a.sav", "a.parquet", "a.xlsx", "a.xls", "a.rds"])
def test_a_file_cut_short_is_refused(tmp_path, name):
    path = tmp_path / name
    WRITERS[name](path)
    path.write_bytes(path.read_bytes()[:60])
    with pytest.raises(FpmError, match=f"{name} cannot be read as"):
        fpm.read_data(path)


@pytest.mark.parametrize(
    ("name", "library"),
    [("a.sav", "pyreadstat"), ("a.xpt", "pyreadstat"), ("a.rds", "rdata"), ("a.parquet", "pyarrow"),
     ("a.xls", "xlrd")],
)  # fmt: skip
def test_a_missing_library_gives_a_command_that_installs_from_the_folder(
    tmp_path, monkeypatch, name, library
):
    monkeypatch.setitem(sys.modules, library, None)
    path = write(tmp_path, b"\xd0\xcf\x11\xe0" if library == "xlrd" else b"any", name)
    with pytest.raises(FpmError, match=rf'needs {library}\..*pip install "\.\[files\]"'):
        fpm.read_data(path)


def test_coded_columns_keep_their_codes_and_carry_their_labels(tmp_path):
    frame = pd.DataFrame({"sex": [2, 1]})
    frame.to_stata(tmp_path / "a.dta", write_index=False, value_labels={"sex": SEXES})
    pyreadstat.write_sav(frame, str(tmp_path / "a.sav"), variable_value_labels={"sex": SEXES})
    fpm.read_data(tmp_path / "a.dta").to_parquet(tmp_path / "a.parquet")
    labels = r_vector([1.0, 2.0], names=["Male", "Female"])
    writers.write_rds(tmp_path, r_frame(sex=r_vector([2.0, 1.0], labels=labels)))
    for name in ("a.dta", "a.sav", "a.parquet", "file.rds"):
        read = fpm.read_data(tmp_path / name)
        assert (read["sex"].tolist(), read.attrs["value_labels"]) == ([2, 1], {"sex": SEXES})


def test_spss_codes_declared_missing_are_missing(tmp_path):
    path = str(tmp_path / "a.sav")
    pyreadstat.write_sav(pd.DataFrame({"age": [50, 999]}), path, missing_ranges={"age": [999]})
    np.testing.assert_array_equal(fpm.read_data(path)["age"], [50, np.nan])


def test_missing_values_reach_stored_dates_and_single_precision(tmp_path):
    frame = pd.DataFrame(
        {"birth": pd.to_datetime(["1900-01-01", "1950-02-13"]), "size": np.float32([99.9, 2.5])}
    )
    frame.to_stata(tmp_path / "a.dta", write_index=False, convert_dates={"birth": "td"})
    read = fpm.read_data(tmp_path / "a.dta", missing_values=["1900-01-01", 99.9])
    assert read.isna().to_numpy().tolist() == [[True, True], [False, False]]


def test_small_integers_with_gaps_are_widened(tmp_path):
    pd.DataFrame({"age": pd.array([90, None], "Int8")}).to_parquet(tmp_path / "a.parquet")
    assert (fpm.read_data(tmp_path / "a.parquet")["age"] ** 2)[0] == 8100


def test_a_stata_month_gets_no_invented_day(tmp_path):
    frame = pd.DataFrame({"dx": pd.to_datetime(["2005-03-21"])})
    frame.to_stata(tmp_path / "a.dta", write_index=False, convert_dates={"dx": "tm"})
    assert fpm.read_data(tmp_path / "a.dta")["dx"].tolist() == [pd.Period("2005-03")]


def test_a_workbook_with_notes_a_title_and_a_margin(tmp_path):
    rows = [["Registry extract"], [], *([None, *row] for row in ROWS)]
    assert_patients(fpm.read_data(write_xlsx(tmp_path, notes=[["Read me"], ["Later"]], data=rows)))


def test_numbers_dates_and_errors_stored_as_text_in_a_workbook(tmp_path):
    rows = [ROWS[0], ["1", "1 March 2005", " 67,5", "Male "], ROWS[2], [3, "", "#N/A", "Male"]]
    assert_patients(fpm.read_data(write_xlsx(tmp_path, data=rows)))


def test_several_sheets_need_a_choice(tmp_path):
    path = write_xlsx(tmp_path, lung=ROWS[:3], colon=ROWS)
    with pytest.raises(FpmError, match=r"'lung', 'colon'.*sheet="):
        fpm.read_data(path)
    with pytest.raises(FpmError, match="Did you mean 'colon'"):
        fpm.read_data(path, sheet="colons")
    assert_patients(fpm.read_data(path, sheet="Colon"))
    assert_patients(fpm.read_data(path, sheet=1))


def test_dates_half_converted_by_a_spreadsheet_are_refused(tmp_path):
    rows = [["id", "dx"], [1, datetime.date(2005, 1, 2)], [2, "21/03/2005"]]
    with pytest.raises(FpmError, match="swapped day and month"):
        fpm.read_data(write_xlsx(tmp_path, data=rows))


def test_a_total_below_a_sheet_is_no_patient(tmp_path):
    with pytest.warns(FpmWarning, match="totals or notes"):
        assert_patients(fpm.read_data(write_xlsx(tmp_path, data=[*ROWS, ["Total", None, 147.5]])))


def test_a_sheet_over_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("fpm.io.formats.excel.MOST_CELLS", 10)
    with pytest.raises(FpmError, match="more than 10 cells"):
        fpm.read_data(write_xlsx(tmp_path, data=ROWS))


def test_r_gaps_durations_and_local_times(tmp_path):
    value = r_frame(
        stage=r_vector([1, writers.R_MISSING_INTEGER], levels=["I"], class_=["factor"]),
        time=r_vector([2.0, 3.0], units=["weeks"], class_=["difftime"]),
        dx=r_vector([1117580400.0] * 2, tzone=["Europe/London"], class_=["POSIXct", "POSIXt"]),
    )
    frame = fpm.read_data(writers.write_rds(tmp_path, value))
    assert frame["stage"].isna().tolist() == [False, True]
    assert frame["time"].dt.days.tolist() == [14, 21]
    assert frame["dx"][0] == pd.Timestamp("2005-06-01")


def test_several_r_objects_need_a_choice(tmp_path):
    path = writers.write_rda(tmp_path, a=r_frame(x=r_vector([1])), b=r_patients(), c=[1.0])
    with pytest.raises(FpmError, match=r"'a', 'b'\. Choose one with sheet="):
        fpm.read_data(path)
    assert_patients(fpm.read_data(path, sheet="b"))


@pytest.mark.parametrize("marker", [254, 250, 252], ids=["plain", "base namespace", "unbound"])
def test_a_ratetable_of_daily_rates_and_irregular_years(tmp_path, marker):
    annual = [0.02, 0.03, 0.04, 0.05, 0.01, 0.015, 0.025, 0.035]
    names = [["70", "71"], ["2000", "2003"], ["male", "female"]]
    cuts = [r_vector([70 * 365.25, 71 * 365.25]), r_vector([10957.0, 12053.0], class_=["Date"])]
    value = r_vector(
        [rate / 365.25 for rate in annual],
        dim=[2, 2, 2],
        dimnames=r_vector([r_vector(n) for n in names], names=["age", "year", "sex"]),
        cutpoints=[*cuts, writers.R_NIL],
        type=[2.0, 3.0, 1.0],
        summary=marker.to_bytes(4, "big"),
        class_=["ratetable"],
    )
    table = fpm.LifeTable.read(writers.write_rda(tmp_path, rates=value))
    found = table.rates([71, 70, 70, 71], [2000, 2002, 2003, 2003], sex=["m", "m", "m", "f"])
    np.testing.assert_allclose(found, [0.03, 0.02, 0.04, 0.035], rtol=1e-12)
