"""Files that are no table are named for what they are, and so is a lack of memory."""

import gzip

import pandas as pd
import pytest

import fpm
from fpm.errors import FpmError
from tests.io.writers import r_frame, r_vector, write, write_rds

XML = "<?xml version='1.0'?>\n<cases>\n<case><age>70</age></case>\n</cases>\n"
KINDS = [
    ("XML", XML),
    ("XML", XML.partition("\n")[2]),
    ("XML", XML.encode("utf-16")),
    ("XML", gzip.compress(XML.encode())),
    ("HTML", "<html><body><table><tr><td>age</td></tr></table></body></html>"),
    ("JSON", '[{"age": 70, "sex": 1},\n{"age": 71, "sex": 2}]'),
    ("fixed-width", "00000001120110923C1892\n00000002220131115C1891\n"),
    ("fixed-width", "000001 SMITH, A  195201102011092\n000002 JONES     196001012013111  1\n"),
    ("fixed-width", "".join(f"P00{i} M 20110923 C18.9 067 1\n" for i in range(3))),
]


@pytest.mark.parametrize(("kind", "content"), KINDS, ids=[kind for kind, _ in KINDS])
def test_other_kinds_of_text_are_named(tmp_path, kind, content):
    with pytest.raises(FpmError, match=f"file.csv is {kind}.*CSV"):
        fpm.read_data(write(tmp_path, content))


@pytest.mark.parametrize(
    "content",
    [
        "<id>,age\n1,70\n",
        "patient_number     age\n000000000000001     70\n",
        "id,age,record_number_1\n1,70,20110923000001234\n",
    ],
)
def test_tables_that_resemble_them_are_read(tmp_path, content):
    assert fpm.read_data(write(tmp_path, content))["age"].tolist() == [70]


@pytest.mark.parametrize(
    ("target", "error"),
    [
        ("pandas.read_csv", MemoryError()),
        ("pandas.read_csv", pd.errors.ParserError("Error tokenizing data. C error: out of memory")),
        ("fpm.io.formats.r.tables.parse_r", MemoryError()),
        ("fpm.io.formats.r.tables.clean_columns", MemoryError()),
        ("fpm.data.cohort.front.read_records", MemoryError()),
    ],
)
def test_a_lack_of_memory_is_not_called_damage(tmp_path, monkeypatch, target, error):
    def fail(*_, **__):
        raise error

    path = write(tmp_path, "t,dead\n1,1\n")
    if ".r." in target:
        path = write_rds(tmp_path, r_frame(t=r_vector([1]), dead=r_vector([1])))
    monkeypatch.setattr(target, fail)
    with pytest.raises(FpmError, match="ran out of memory"):
        fpm.Cohort(fpm.read_data(path), time="t", event="dead")


def test_missing_values_for_one_column_leave_the_others_alone(tmp_path):
    path = write(tmp_path, "status,month,stage\n9,9,X\n1,3,I\n")
    frame = fpm.read_data(path, missing_values={"Status": 9, "stage": ["X"]})
    assert frame.isna().to_numpy().tolist() == [[True, False, True], [False] * 3]
    with pytest.raises(FpmError, match="Did you mean 'status'"):
        fpm.read_data(path, missing_values={"staus": 9})
