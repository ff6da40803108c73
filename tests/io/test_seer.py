"""Simulated case listings in SEER*Stat's export format."""

import gzip

import numpy as np
import pytest

import fpm
from fpm.errors import FpmError, FpmWarning
from tests.io.writers import write
from tests.support.shared import shared_path

DICTIONARY = """[System]
Output filename=C:\\exports\\cases.txt

[Export Options]
Variable format={style}
Field delimiter=tab
Variable names included={names}

[Variables]
Var1Name=Age
Var2Name=Sex
Var3Name=Year of diagnosis
Var4Name=Survival months
Var5Name=Vital status
"""
FORMATS = """
[Format=Age]
67="67 years"
80="80 years"
90="90+ years"
999="Unknown"

[Format=Sex]
1="Male"
2="Female"

[Format=Year of diagnosis]
200="2000"
201="2001"

[Format=Survival months]
9999="Unknown"

[Format=Vital status]
0="Dead"
1="Alive"
14="Blank(s)"
"""
LABELLED = """"67 years"\t"Male"\t"2000"\t"0000"\t"Dead"
"90+ years"\t"Female"\t"2001"\t"0023"\t"Alive"
"Unknown"\t"Male"\t"2001"\t"Unknown"\t"Blank(s)"
"""
CODED = "067\t1\t200\t0000\t0\n090\t2\t201\t0023\t1\n999\t1\t201\t9999\t14\n"


def export(folder, style, body, names="false", data="cases.txt"):
    write(folder, body, data)
    text = DICTIONARY.format(style=style, names=names) + FORMATS * (style == "numeric")
    return write(folder, text.replace("\n", "\r\n"), "cases.dic")


@pytest.mark.parametrize("given", ["dictionary", "data"])
@pytest.mark.parametrize(
    ("style", "body", "names", "data"),
    [
        ("quotedlabels", LABELLED, "false", "cases.txt"),
        ("labels", "a\tb\tc\td\te\n" + LABELLED.replace('"', ""), "true", "cases.txt"),
        ("numeric", CODED, "false", "cases.txt"),
        ("numeric", gzip.compress(CODED.encode()), "false", "cases.txt.gz"),
    ],
    ids=["quoted", "named", "coded", "gzipped"],
)
def test_a_case_listing_becomes_a_cohort(tmp_path, style, body, names, data, given):
    dictionary = export(tmp_path, style, body, names, data)
    with pytest.warns(FpmWarning, match=r"'90\+ years' in 1 row .* read as 90"):
        frame = fpm.read_data(dictionary if given == "dictionary" else tmp_path / data)
    np.testing.assert_array_equal(frame["Age"], [67, 90, np.nan])
    assert frame["Year of diagnosis"].tolist() == [2000, 2001, 2001]
    assert frame.iloc[2].isna().tolist() == [True, False, False, True, True]
    with pytest.warns(FpmWarning, match="Dropped 1 row"):
        cohort = fpm.Cohort(
            frame, event="Vital status", died="Dead", time="Survival months",
            time_unit="completed_months",
        )  # fmt: skip
    np.testing.assert_allclose(cohort.time, [0.5 / 12, 23.5 / 12])
    assert cohort.died.tolist() == [True, False]


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("067\t1\t202\t0000\t0\n", r"'Year of diagnosis' holds the codes '202'"),
        ("067\t1\t200\t0000\n", "5 variables, but row 1 .* has 4 fields"),
        ("\n", "no rows"),
    ],
)
def test_data_that_do_not_fit_the_dictionary_are_refused(tmp_path, body, message):
    with pytest.raises(FpmError, match=message):
        fpm.read_data(export(tmp_path, "numeric", body))


def test_a_real_dictionary_with_a_repeated_key(tmp_path):
    text = shared_path("files", "breast.example.dic").read_bytes()
    dictionary = write(tmp_path, text, "breast.dic")
    with pytest.raises(FpmError, match=r"'breast\.example\.txt', which is not in the same folder"):
        fpm.read_data(dictionary)
    row = "0\t2\t1\t38\t1\t100\t5\t0\t0.95\t0.9" + "\t0.5" * 7 + "\t \n"
    write(tmp_path, row, "breast.example.txt")
    frame = fpm.read_data(dictionary)
    assert frame.shape == (1, 18)
    assert frame["Year of diagnosis 1975+"][0] == 2013
    assert frame["Observed Survival (Cum)"][0] == 0.9
    assert np.isnan(frame["Relative SE (Cum)"][0])
    assert frame.attrs["value_labels"]["Breast stage"][frame["Breast stage"][0]] == "Localized"
