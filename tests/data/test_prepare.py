"""The UK registries' rules, on simulated records that each break one rule or just pass it."""

import io

import pandas as pd
import pytest

import fpm
from fpm.errors import FpmError, FpmWarning

RECORDS = """case,id,site,beh,dco,sex,birth,dx,exit,dead
ordinary,1,C18.0,3,0,M,1940-06-01,2002-01-01,2004-01-01,1
other site,2,C50.9,2,1,F,1940-06-01,2002-01-01,2004-01-01,1
in situ,3,C18.0,2,1,F,1940-06-01,1999-01-01,2004-01-01,1
too early,4,C18.0,3,1,F,1940-06-01,1999-12-31,2004-01-01,
untraced,5,C18.0,3,1,F,1940-06-01,2002-01-01,2004-01-01,
certificate,6,C18.0,3,1,,1940-06-01,2002-01-01,2002-01-01,1
no sex,7,C18.0,3,0,U,1940-06-01,,2004-01-01,1
no diagnosis,8,C18.0,3,0,F,,,2004-01-01,1
no birth,9,C18.0,3,0,F,,2002-01-01,2001-01-01,1
exit first,10,C18.0,3,0,F,2000-06-01,2002-01-01,2001-12-31,1
born later,11,C18.0,3,0,F,2003-06-01,2002-01-01,2004-01-01,1
still 14,12,C18.0,3,0,F,1987-01-02,2002-01-01,2004-01-01,0
just 100,13,C18.0,3,0,F,1902-01-01,2002-01-01,2002-03-01,1
just 15,14,C18.0,3,0,F,1989-01-01,2004-01-01,2005-01-01,0
still 99,15,C18.0,3,0,F,1902-01-02,2002-01-01,2002-03-01,1
second,16,C18.7,3,0,M,1940-06-01,2003-01-01,2004-01-01,1
first,16,C18.2,3,0,M,1940-06-01,2001-01-01,2004-01-01,1
second site,16,C20,3,0,M,1940-06-01,2003-01-01,2004-01-01,1
first in period,4,C18.0,3,0,F,1940-06-01,2000-01-01,2004-01-01,1
first as adult,12,C18.0,3,0,F,1987-01-02,2003-01-01,2004-01-01,0
same day,17,C18.0,3,0,M,1940-06-01,2005-12-31,2005-12-31,1
"""
KEYWORDS = {
    "patient": "id", "site": "site", "behaviour": "beh", "dco": "dco", "sex": "sex",
    "birth": "birth", "diagnosis": "dx", "exit": "exit", "event": "dead",
    "sites": ["C18", "C20"], "period": (2000, 2005),
}  # fmt: skip
KEPT = [
    "ordinary", "just 15", "still 99", "first", "second site", "first in period", "first as adult",
    "same day",
]  # fmt: skip


def records():
    return pd.read_csv(io.StringIO(RECORDS), index_col="case")


def kept(values, keyword, **options):
    return fpm.prepare(pd.DataFrame({"x": values}), **{keyword: "x"}, **options).data["x"].tolist()


def test_each_row_is_counted_under_the_first_rule_that_it_breaks():
    data, exclusions = fpm.prepare(records(), **KEYWORDS)
    assert data.index.tolist() == KEPT
    assert exclusions[["reason", "found", "excluded", "remaining"]].to_numpy().tolist() == [
        ["site not eligible", 1, 1, 20],
        ["behaviour not malignant", 1, 1, 19],
        ["diagnosed outside the period", 1, 1, 18],
        ["vital status or follow-up missing", 1, 1, 17],
        ["death certificate only", 1, 1, 16],
        ["sex unknown", 1, 1, 15],
        ["date of diagnosis missing", 1, 1, 14],
        ["date of birth or age missing", 1, 1, 13],
        ["dates in an impossible order", 2, 2, 11],
        ["age outside 15 to 99", 2, 2, 9],
        ["later tumour of the same patient and site", 1, 1, 8],
        ["zero survival", 1, 0, 8],
    ]
    assert exclusions["applied"].all()


def test_the_rows_kept_make_a_cohort_in_which_zero_survival_is_one_day():
    data = fpm.prepare(records(), **KEYWORDS).data
    cohort = fpm.Cohort(data, event="dead", diagnosis="dx", exit="exit", birth="birth")
    assert len(cohort) == len(KEPT)
    assert cohort.time[-1] == pytest.approx(1 / 365.24)


def test_the_order_and_index_of_the_rows_do_not_matter_and_the_frame_is_unchanged():
    frame = records().reset_index().sample(frac=1, random_state=2).set_axis([0] * 21)
    before = frame.copy()
    assert sorted(fpm.prepare(frame, **KEYWORDS).data["case"]) == sorted(KEPT)
    pd.testing.assert_frame_equal(frame, before)


def test_blank_text_is_missing():
    frame = pd.read_csv(io.StringIO(RECORDS), index_col="case", dtype=str, keep_default_na=False)
    expected = fpm.prepare(records(), **KEYWORDS).exclusions
    pd.testing.assert_frame_equal(fpm.prepare(frame, **KEYWORDS).exclusions, expected)


def test_blank_identifiers_are_not_one_patient_and_stray_spaces_do_not_make_two():
    frame = pd.DataFrame({"id": ["", " ", "a", " a"], "year": [2000, 2001, 2002, 2002]})
    data, exclusions = fpm.prepare(frame, patient="id", year="year")
    assert data.index.tolist() == [0, 1, 2]
    assert "1 row tied" in exclusions["note"][10]
    assert "2 rows with no patient or site kept" in exclusions["note"][10]


def test_a_rule_without_its_columns_says_so():
    exclusions = fpm.prepare(pd.DataFrame({"age": [50]}), age="age").exclusions.set_index("reason")
    assert exclusions["applied"].sum() == 2
    assert exclusions["note"]["death certificate only"] == "not applied: needs dco="


def test_a_period_of_dates_includes_both_ends():
    data = fpm.prepare(records(), diagnosis="dx", period=("1999-12-31", "2000-01-01")).data
    assert data.index.tolist() == ["too early", "first in period"]


def test_ages_are_completed_years():
    assert kept([14.9, 15, 99.9, 100], "age") == [15, 99.9]
    assert kept([0, 14.9, 15], "age", ages=(0, 14)) == [0, 14.9]


@pytest.mark.parametrize(
    ("keyword", "values", "options", "expected"),
    [
        ("behaviour", ["8140/3", "8140/2", "M-8500/3", "8000/6"], {}, ["8140/3", "M-8500/3"]),
        ("behaviour", [81403, 81402], {}, [81403]),
        ("behaviour", ["Malignant", "In situ", "Borderline malignancy"], {}, ["Malignant"]),
        ("behaviour", ["A", "B"], {"malignant": "a"}, ["A"]),
        ("dco", ["Y", "n"], {}, ["n"]),
        ("dco", [True, False], {}, [False]),
        ("dco", ["Death certificate only", "Autopsy only"], {}, ["Autopsy only"]),
        ("dco", [0, 1, 7], {"dco_codes": 0}, [1, 7]),
        ("sex", ["Male", "F", "Not known"], {}, ["Male", "F"]),
        ("sex", [1, 2, 9], {"sexes": [1, 2]}, [1, 2]),
        ("time", [-1, 0, 1], {}, [0, 1]),
        ("site", ["C180", "c18.9", "C19", "C1"], {"sites": "C18"}, ["C180", "c18.9"]),
        ("site", ["C18.1-Appendix", "C18.0-Cecum"], {"sites": "C181"}, ["C18.1-Appendix"]),
        ("site", ["C17", "C18.0", "C20", "C21"], {"sites": "C18-C20"}, ["C18.0", "C20"]),
        ("site", ["C50.911", "C50.1", "C51"], {"sites": "C50.9"}, ["C50.911"]),
        ("site", ["C18-C20", "C18"], {"sites": "C18"}, ["C18"]),
        ("site", ["Colon", "Lung"], {"sites": "colon"}, ["Colon"]),
    ],
)
def test_the_codes_that_registries_use(keyword, values, options, expected):
    assert kept(values, keyword, **options) == expected


def test_labels_are_read_and_passed_on():
    frame = pd.DataFrame({"sex": [1, 2, 9]})
    frame.attrs["value_labels"] = {"sex": {1: "Male", 2: "Female", 9: "Unknown"}}
    data = fpm.prepare(frame, sex="sex").data
    assert (data["sex"].tolist(), data.attrs) == ([1, 2], frame.attrs)


@pytest.mark.parametrize("sites", ["C18, C19", "C18.0-C18.9", "C18 and C19"])
def test_several_sites_in_one_text_are_not_taken_for_the_first(sites):
    with pytest.warns(FpmWarning, match="does not hold"), pytest.raises(FpmError, match="No row"):
        kept(["C18.0", "C19"], "site", sites=sites)


@pytest.mark.parametrize(
    ("keyword", "values", "options", "message"),
    [
        ("sex", [1, 2, 9], {}, "sexes="),
        ("dco", [0, 1, 7], {}, "dco_codes="),
        ("behaviour", ["A", "B"], {}, "malignant="),
        ("age", [20_000, 25_000], {}, "not an age in years"),
        ("age", [5, 6], {}, "No row is left: the last 2 fall under 'age outside 15 to 99'"),
        ("age", [50], {"ages": 15}, "as a pair"),
        ("age", [50], {"sex": "gender"}, "no column 'gender'"),
        ("age", [50], {"behavior": "x"}, "Did you mean 'behaviour'"),
        ("age", [50], {"sites": "C18"}, "sites= needs site="),
        ("patient", [1], {}, "needs diagnosis= or year="),
        ("year", [2000], {"period": (2005, 2000)}, "after its end"),
        ("diagnosis", ["01/02/2003"], {}, "dayfirst="),
        ("diagnosis", [16516], {}, "date_origin="),
        ("diagnosis", ["9999-12-31"], {}, "not a plausible date"),
    ],
)
def test_refusals_name_the_cause(keyword, values, options, message):
    with pytest.raises(FpmError, match=message):
        kept(values, keyword, **options)


def test_what_cannot_be_read_is_counted_with_an_example():
    frame = pd.DataFrame({"dx": "2005-03-21", "age": 60, "t": 1, "beh": 3}, range(99), dtype=object)
    faults = [("dx", "2005-02-30"), ("dx", "9999-12-31"), ("dx", "2005-03"), ("dx", "99999999"),
              ("age", "old"), ("age", 999), ("t", "n/k"), ("beh", "?3")]  # fmt: skip
    for row, (name, cell) in enumerate(faults):
        frame.loc[row, name] = cell
    data, exclusions = fpm.prepare(frame, diagnosis="dx", age="age", time="t", behaviour="beh")
    assert data.index.tolist() == list(range(8, 99))
    assert exclusions.query("excluded > 0")[["excluded", "note"]].to_numpy().tolist() == [
        [1, "1 row of 'beh', such as '?3', not readable as an ICD-O behaviour"],
        [1, "1 row of 't', such as 'n/k', not readable as a number"],
        [
            4,
            "2 rows of 'dx', such as '2005-02-30', not readable as a date; "
            "1 row of 'dx', such as '99999999', coded as unknown; 1 row of 'dx', such as "
            "'2005-03', without a day or month: partial_dates='middle' keeps them",
        ],
        [
            2,
            "1 row of 'age', such as 'old', not readable as a number; "
            "1 row of 'age', such as 999, coded as unknown",
        ],
    ]


def test_excluding_all_the_living_for_want_of_a_date_gives_a_warning():
    frame = pd.DataFrame({"exit": [99999999, 20050321] * 10, "dead": [0, 1] * 10})
    with pytest.warns(FpmWarning, match="biases survival"):
        fpm.prepare(frame, exit="exit", event="dead")
