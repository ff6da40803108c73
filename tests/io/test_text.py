"""A text file gives the same frame however it was saved, or says why it cannot."""

import gzip

import numpy as np
import pandas as pd
import pytest

import fpm
from fpm.errors import FpmError, FpmWarning
from tests.io.writers import write

CLEAN = """id,sex,dx,age,town
1,Male,2005-03-01,67.5,Zürich
2,Female,2006-12-31,80.25,Genève
3,Male,2007-01-02,55.0,St Gallen
4,Female,2008-02-29,71.75,Zürich
"""
HEADER, _, ROWS = CLEAN.partition("\n")
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def assert_clean(frame):
    assert frame.to_dict("list") == {
        "id": [1, 2, 3, 4],
        "sex": ["Male", "Female", "Male", "Female"],
        "dx": list(pd.to_datetime(["2005-03-01", "2006-12-31", "2007-01-02", "2008-02-29"])),
        "age": [67.5, 80.25, 55.0, 71.75],
        "town": ["Zürich", "Genève", "St Gallen", "Zürich"],
    }


@pytest.fixture
def read(tmp_path):
    return lambda content, **options: fpm.read_data(write(tmp_path, content), **options)


SAVED = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "gzip": gzip.compress(CLEAN.encode()),
    "windows": CLEAN.replace("\n", "\r\n") + "\x1a",
    "old mac": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace("St Gallen", '"St Gallen"').replace(",", "   "),
    "decimal commas": EUROPEAN,
    "separator hint": "sep=;\n" + EUROPEAN,
    "quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.splitlines()),
    "title": "Registry extract, 2020\n\n" + CLEAN,
    "padded title": "Registry extract,,,,\n,,,,\n" + CLEAN,
    "comment as wide as the table": "# a,b,c,d,e\n" + CLEAN,
    "empty rows": "\n" + CLEAN.replace("\n", "\n\n,,,,\n"),
    "stray spaces": CLEAN.replace(",", " , ").replace("\n", "\u00a0\n"),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "decomposed accents": CLEAN.replace("ü", "u\u0308"),
}


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_every_way_of_saving_gives_the_same_frame(read, content):
    assert_clean(read(content))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.encode("cp1252"), "read as Western European"),
        (f"{HEADER}\n,,,years,\n{ROWS}", "row of units"),
        (f"{HEADER}\n,,-,-,\n{ROWS}", "row of units"),
        (f"{HEADER}\n--,---,--,---,----\n{ROWS}", "row of units"),
        (CLEAN + "Total,,,274.5,\n", "1 row of totals or notes"),
        (CLEAN + "Mean,,,68.6,\n", "1 row of totals or notes"),
        (CLEAN + "\nSource: the registry\n", "1 row of totals or notes"),
        (CLEAN.replace("\n3,", f"\n{HEADER.upper()}\n3,"), "1 row repeating the column names"),
    ],
)
def test_what_is_assumed_or_left_out_is_reported(read, content, message):
    with pytest.warns(FpmWarning, match=message):
        assert_clean(read(content))


def test_a_stated_code_page_is_used(read):
    assert read("id,town\n1,Łódź\n".encode("cp1250"), encoding="cp1250")["town"][0] == "Łódź"


def test_a_first_patient_without_numbers_is_not_the_header(read):
    frame = read(",sex,age\nA,m,NA\nB,f,50\nC,f,51\n")
    assert frame["sex"].tolist() == ["m", "f", "f"]


def test_a_last_patient_whose_category_is_total_is_kept(read):
    assert read("id,surgery\n1,Partial\n2,Partial\n3,Total\n")["id"].tolist() == [1, 2, 3]


def test_header_settles_a_title_that_looks_like_data(read):
    content = "Rows:,3\nid,age\n1,50\n2,60\n3,70\n"
    with pytest.raises(FpmError, match="header="):
        read(content)
    assert read(content, header=2)["age"].tolist() == [50, 60, 70]


def test_row_names_written_by_r_do_not_shift_the_columns(read):
    frame = read('"age" "time"\n"1" 50 2.5\n"2" 60 0.5\n')
    assert frame[["age", "time"]].to_dict("list") == {"age": [50, 60], "time": [2.5, 0.5]}


def test_a_mark_that_could_separate_thousands_needs_decimal(read):
    content = "id\tdays\n1\t1.234\n2\t2.500\n"
    with pytest.raises(FpmError, match=r"'1\.234' in column 'days'.*decimal="):
        read(content)
    assert read(content, decimal=".")["days"].tolist() == [1.234, 2.5]
    assert read(content, decimal=",")["days"].tolist() == [1234, 2500]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("age;x\n67,5;1.234\n80,25;2.500\n", [1234, 2500]),
        ('age,x\n67.5,"1,234"\n80.25,"2,500"\n', [1234, 2500]),
        ('"id","x"\n"a",1.234\n"b",2.500\n', [1.234, 2.5]),
        ("id;x\n1;1 234,5\n2;\u22123\n", [1234.5, -3]),
        ("id,x\n1,0.00012345678901234567\n2,1e-5\n", [0.00012345678901234567, 1e-5]),
    ],
)
def test_the_rest_of_the_file_settles_the_decimal_mark(read, content, expected):
    assert read(content)["x"].tolist() == expected


@pytest.mark.parametrize("gap", ["", ".", "NA", "#N/A", "NULL", "Unknown", "Blank(s)", "-"])
def test_a_gap_among_numbers_is_missing(read, gap):
    np.testing.assert_array_equal(read(f"id,age\n1,50\n2,{gap}\n3,70\n")["age"], [50, np.nan, 70])


def test_unknown_and_none_stay_categories_among_words(read):
    assert read("id,x\n1,II\n2,Unknown\n3,None\n")["x"].tolist() == ["II", "Unknown", "None"]


@pytest.mark.parametrize("code", ["999", "999.0", "0999"])
@pytest.mark.parametrize("other", ["", "Unknown"])
def test_a_listed_code_is_missing_however_it_is_written(read, code, other):
    frame = read(f"id,age\n1,{code}\n2,{other}\n3,50.5\n", missing_values=999)
    np.testing.assert_array_equal(frame["age"], [np.nan, np.nan, 50.5])


def test_one_word_among_numbers_is_named_and_never_becomes_missing(read):
    content = "id,age\n" + "".join(f"{i},{50 + i}\n" for i in range(12)) + "12,about 60\n"
    with pytest.warns(FpmWarning, match=r"'age'.*index 12.*'about 60'"):
        assert read(content)["age"].iloc[-1] == "about 60"


def test_identifiers_keep_their_digits(read):
    long = ["9007199254740993", "9007199254740992"]
    assert read(f"id,x\n{long[0]},1\n{long[1]},2\n,3\n")["id"].tolist()[:2] == long
    assert read("id,x\n007,1\n07,2\n", text="ID")["id"].tolist() == ["007", "07"]


def test_codes_that_differ_in_letter_case_are_one_code(read):
    content = "id,status\n1,Dead\n2,Dead\n3,DEAD\n4,Alive\n"
    with pytest.warns(FpmWarning, match="'DEAD' as 'Dead'"):
        assert read(content)["status"].tolist() == ["Dead", "Dead", "Dead", "Alive"]
    assert read(content, text="status")["status"][2] == "DEAD"


def test_neither_of_two_columns_of_one_name_is_taken_for_it(read):
    assert list(read("id,age,age\n1,50,51\n")) == ["id", "age (column 2)", "age (column 3)"]


@pytest.mark.parametrize("above", ["", ",,,years,\n", f"{HEADER}\n"])
def test_a_short_last_row_is_reported(read, above):
    with pytest.warns(FpmWarning) as caught:
        read(f"{HEADER}\n{above}{ROWS}5,Male,2009-01-01,60\n", header=1)
    assert any("fewer fields" in str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "is empty"),
        (HEADER, {}, "no rows of data"),
        (ROWS, {}, "no row of column names"),
        (CLEAN.replace("St Gallen", "St, Gallen"), {}, "Line 4 .* 6 fields"),
        (CLEAN.replace("Genève", '"Genève').replace("Gallen", 'Gallen"'), {}, "not closed"),
        ("a b c\n1 2 3\n4 5\n6 7 8\n", {}, "fewer fields"),
        (bytes(range(1, 9)) * 20, {}, "neither text nor"),
        ("id,x\n1,、\n".encode("shift_jis"), {}, "line 2: set encoding="),
        (CLEAN, {"encoding": "utf-9"}, "not known"),
        (CLEAN, {"decimal": ";"}, "decimal must be"),
        (CLEAN, {"separator": ", "}, "one character"),
        (CLEAN, {"header": 0}, "header must be"),
        (CLEAN, {"sheet": 0}, "workbooks"),
        (CLEAN, {"text": "twon"}, "Did you mean 'town'"),
        (CLEAN, {"seperator": ","}, "Did you mean 'separator'"),
    ],
)
def test_refusals_name_the_cause(read, content, options, message):
    with pytest.raises(FpmError, match=message):
        read(content, **options)


def test_a_misspelt_path_gets_the_nearest_file(tmp_path):
    write(tmp_path, CLEAN, "patients.csv")
    with pytest.raises(FpmError, match=r"Did you mean 'patients\.csv'"):
        fpm.read_data(tmp_path / "patient.csv")


@pytest.mark.parametrize("limit", ["formats.delimited.MOST_CELLS", "encoding.MOST_UNPACKED_BYTES"])
def test_a_file_over_a_limit_is_refused(read, monkeypatch, limit):
    monkeypatch.setattr(f"fpm.io.{limit}", 10)
    with pytest.raises(FpmError, match=r"more than 10 \w+, the limit"):
        read(gzip.compress(CLEAN.encode()))
