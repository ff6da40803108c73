"""What statistical formats say besides their values: missing codes, time zones and encodings."""

import struct
import time

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import fpm
from fpm.errors import FpmError, FpmWarning
from fpm.io.formats.stata import StataFile
from tests.io import writers
from tests.io.writers import r_frame, r_native_text, r_vector, write_rds

TOWNS = ["Łódź", "Gdańsk"]
SPSS = ["haven_labelled_spss", "haven_labelled"]
# Midnight in Oslo on 1 January 2010, 1 July 2010 and 1 January 2011.
MIDNIGHTS = [1262300400.0, 1277935200.0, 1293836400.0]


def test_the_missing_codes_that_haven_keeps_from_spss_are_missing(tmp_path):
    value = r_frame(
        size=r_vector([997.0, 998.0, 999.0], na_range=[998.0, 999.0], class_=SPSS),
        grade=r_vector([1, 9, -1], na_values=[9], na_range=[-np.inf, 0.0], class_=SPSS),
        stage=r_vector(["I", "X", "II"], na_values=["X"], class_=SPSS),
    )
    frame = fpm.read_data(write_rds(tmp_path, value))
    assert frame.fillna({"size": 0, "grade": 0, "stage": ""}).to_dict("list") == {
        "size": [997, 0, 0],
        "grade": [1, 0, 0],
        "stage": ["I", "", "II"],
    }


def test_spss_ranges_and_text_codes_declared_missing_are_missing(tmp_path):
    frame = pd.DataFrame({"size": [997, 998, 999], "stage": ["I", "X", "II"]})
    missing = {"size": [{"lo": 998, "hi": 999}], "stage": ["X"]}
    pyreadstat.write_sav(frame, str(tmp_path / "a.sav"), missing_ranges=missing)
    assert fpm.read_data(tmp_path / "a.sav").isna().to_dict("list") == {
        "size": [False, True, True],
        "stage": [False, True, False],
    }


def test_tagged_missing_values_are_missing_and_their_labels_name_no_code(tmp_path):
    tagged = struct.unpack(">d", bytes.fromhex("7ff80061000007a2"))[0]
    labels = r_vector([1.0, tagged], names=["Local", "Refused"])
    write_rds(tmp_path, r_frame(stage=r_vector([1.0, tagged], labels=labels)))
    pyreadstat.write_dta(
        pd.DataFrame({"stage": [1, "a"]}),
        str(tmp_path / "a.dta"),
        missing_user_values={"stage": ["a"]},
        variable_value_labels={"stage": {1: "Local", "a": "Refused"}},
    )
    for name in ("file.rds", "a.dta"):
        frame = fpm.read_data(tmp_path / name)
        np.testing.assert_array_equal(frame["stage"], [1, np.nan])
        assert frame.attrs["value_labels"] == {"stage": {1: "Local"}}


def test_the_special_missing_values_of_sas_are_missing(tmp_path):
    path = tmp_path / "a.xpt"
    pyreadstat.write_xport(pd.DataFrame({"size": [2.5, np.nan, 4.0]}), str(path))
    assert path.read_bytes().count(b"." + bytes(7)) == 1
    path.write_bytes(path.read_bytes().replace(b"." + bytes(7), b"U" + bytes(7)))
    np.testing.assert_array_equal(fpm.read_data(path)["size"], [2.5, np.nan, 4])


@pytest.fixture
def in_oslo(monkeypatch):
    if not hasattr(time, "tzset"):
        pytest.skip("this system cannot change its time zone")
    monkeypatch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
    time.tzset()
    yield
    monkeypatch.undo()
    time.tzset()


@pytest.mark.parametrize("zone", [{}, {"tzone": [""]}, {"tzone": ["", "CET", "CEST"]}])
def test_r_times_without_a_zone_are_local_and_the_cohort_says_so(tmp_path, in_oslo, zone):
    dx = r_vector([*MIDNIGHTS, np.nan], class_=["POSIXct", "POSIXt"], **zone)
    frame = fpm.read_data(write_rds(tmp_path, r_frame(dx=dx)))
    expected = np.array(["2010-01-01", "2010-07-01", "2011-01-01", "NaT"], "datetime64[D]")
    np.testing.assert_array_equal(frame["dx"], expected)
    cohort = fpm.Cohort(frame[:3].assign(t=1, dead=1), diagnosis="dx", time="t", event="dead")
    assert "Note: Column 'dx' has no time zone" in cohort.summary()


def test_a_time_zone_in_parquet_gives_the_date_on_the_local_clock(tmp_path):
    dx = pd.to_datetime(MIDNIGHTS, unit="s", utc=True).tz_convert("Europe/Oslo")
    pd.DataFrame({"dx": dx, "t": 1, "dead": 1}).to_parquet(tmp_path / "a.parquet")
    frame = fpm.read_data(tmp_path / "a.parquet")
    assert fpm.Cohort(frame, diagnosis="dx", time="t", event="dead").year[0] == 2010


def stata_in(path, encoding, version):
    """pandas writes no code pages, so the words take the place of as many plain letters."""
    stand_ins = [
        letter * len(town.encode(encoding)) for letter, town in zip("XY", TOWNS, strict=True)
    ]
    pd.DataFrame({"town": stand_ins, "code": [1, 2]}).to_stata(
        path, version=version, write_index=False, value_labels={"code": {1: stand_ins[0]}}
    )
    data = path.read_bytes()
    for stand_in, town in zip(stand_ins, TOWNS, strict=True):
        data = data.replace(stand_in.encode(), town.encode(encoding))
    return writers.write(path.parent, data, path.name)


@pytest.mark.parametrize("version", [114, 117, 118])
@pytest.mark.parametrize(("written", "given"), [("cp1250", "cp1250"), ("utf-8", None)])
def test_stata_text_and_labels_follow_the_encoding(tmp_path, version, written, given):
    frame = fpm.read_data(stata_in(tmp_path / "a.dta", written, version), encoding=given)
    assert frame["town"].tolist() == TOWNS
    assert frame.attrs["value_labels"] == {"code": {1: TOWNS[0]}}


def test_a_code_page_that_had_to_be_assumed_gives_one_warning(tmp_path):
    in_r = write_rds(tmp_path, r_frame(town=r_native_text(TOWNS, "cp1250")))
    for path in (stata_in(tmp_path / "a.dta", "cp1250", 117), in_r):
        with pytest.warns(FpmWarning, match=r"cp1252.*encoding=") as caught:
            fpm.read_data(path)
        assert len(caught) == 1
        assert fpm.read_data(path, encoding="cp1250")["town"].tolist() == TOWNS
        with pytest.raises(FpmError, match=r"is not ascii.*encoding="):
            fpm.read_data(path, encoding="ascii")
        with pytest.raises(FpmError, match="'polish' is not known"):
            fpm.read_data(path, encoding="polish")


def test_text_that_r_marks_as_latin1_needs_no_encoding(tmp_path):
    path = write_rds(tmp_path, r_frame(town=r_native_text(["Šibenik", "Umeå"], "cp1252", flags=4)))
    assert fpm.read_data(path)["town"].tolist() == ["Šibenik", "Umeå"]


@pytest.mark.parametrize(("suffix", "writer"), [("xpt", "write_xport"), ("sav", "write_sav")])
@pytest.mark.parametrize("encoding", ["cp1250", "latin2"])
def test_sas_and_spss_text_follows_the_encoding(tmp_path, suffix, writer, encoding):
    path = tmp_path / f"a.{suffix}"
    getattr(pyreadstat, writer)(pd.DataFrame({"town": ["XXXXa"]}), str(path))
    path.write_bytes(path.read_bytes().replace(b"XXXX", TOWNS[0].encode(encoding)))
    assert fpm.read_data(path, encoding=encoding)["town"].tolist() == ["Łódźa"]
    with pytest.raises(FpmError, match="set encoding="):
        fpm.read_data(path)


@pytest.mark.parametrize("version", [114, 117, 118, 119])
def test_the_adapter_finds_what_pandas_keeps_private(tmp_path, version):
    pd.DataFrame({"dx": pd.to_datetime(["2005-03-21"]), "sex": [1], "town": ["å"]}).to_stata(
        tmp_path / "a.dta", version=version, write_index=False,
        convert_dates={"dx": "td"}, value_labels={"sex": {1: "Male"}},
    )  # fmt: skip
    with StataFile(tmp_path / "a.dta", convert_dates=False, convert_categoricals=False) as file:
        town = file.read()["town"][0]
        assert (file.layout()[0][0], file.layout()[1][1]) == ("%td", "sex")
        assert file.promises_unicode() == (version >= 118)
    assert town.encode("latin-1") == "å".encode("utf-8" if version >= 118 else "latin-1")


def test_the_adapter_passes_over_what_rdata_stops_at_and_keeps_later_references(tmp_path):
    namespace = struct.pack(">ii", 249, 0) + r_vector(["survival", "3.5"])[4:]
    raw = struct.pack(">ii", 24, 3) + b"abc"
    # The symbols 'a' and 'b' and the namespace come before 'c', which is the fourth reference.
    frame = r_vector([r_vector(["x", "y", "x"])], names=["v"], class_=["data.frame"])
    tagged = frame[:-4] + struct.pack(">ii", 2 | 1024, 4 << 8 | 255) + r_vector([1]) + frame[-4:]
    path = writers.write_rda(tmp_path, a=namespace, b=raw, c=tagged)
    assert fpm.read_data(path)["v"].tolist() == ["x", "y", "x"]


def test_numbers_that_r_has_yet_to_write_as_text_keep_their_gaps(tmp_path):
    def pair(first, rest):
        return struct.pack(">i", 2) + first + rest

    name = struct.pack(">iii", 1, 9, 15) + b"deferred_string"
    state = pair(r_vector([7, writers.R_MISSING_INTEGER, 7]), r_vector([0]))
    column = struct.pack(">i", 238) + pair(name, writers.R_NIL) + state + writers.R_NIL
    frame = fpm.read_data(write_rds(tmp_path, r_frame(code=column)))
    assert frame["code"].fillna("").tolist() == ["7", "", "7"]
