from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import fpm
from fpm.data.cohort import records_of
from fpm.data.cohort.query import rows_where

FRAME = pd.DataFrame(
    {"t": 1.0, "dead": 1, "stage": [0, 1, 2, 2], "the site": [5, 6, 5, 6], "sex": list("MFFM")}
)
FRAME.attrs["value_labels"] = {
    "stage": {0: "Unknown", 1: "Local (I)", 2: "stage == 'x'"},
    "the site": {5: "Colon", 6: "Rectum"},
}
COHORT = fpm.Cohort(FRAME, time="t", event="dead")


@pytest.mark.parametrize(
    ("expression", "rows"),
    [
        ("stage != 'Unknown'", [1, 2, 3]),
        ("'Unknown' == stage or stage == 1", [0, 1]),
        ("stage in ['Unknown', 'Local (I)']", [0, 1]),
        ("stage not in ('Local (I)', 0) and sex == 'F'", [2]),
        ("stage.isin(['Unknown'])", [0]),
        ("""stage == "stage == 'x'" """, [2, 3]),
        ("`the site` == 'Rectum' & stage > 1", [3]),
        ("stage == @label or stage in @labels", [0, 1]),
        ("stage == 1 + 1", [2, 3]),
        ("stage + 1 == 2", [1]),
    ],
)
def test_labels_stand_for_their_codes(expression, rows):
    label, labels = "Unknown", ["Local (I)"]  # noqa: F841
    assert COHORT.query(expression).data.index.tolist() == rows


@pytest.mark.parametrize(
    ("expression", "message"),
    [
        ("stage != 'Unkown'", "Did you mean 'Unknown'"),
        ("t != '1'", "holds numbers"),
        ("sex != 1", "holds text"),
    ],
)
def test_words_against_numbers_are_refused(expression, message):
    with pytest.raises(fpm.FpmError, match=message):
        COHORT.query(expression)


WORDS = {1: "Early", 2: "Early", 3: "Late"}
CODES = pd.Series([1, 2, 3, None, 3, 1], dtype=float)
TEXT = CODES.map(WORDS)
AS_CODES = {
    "float": CODES,
    "float32": CODES.astype("float32"),
    "nullable": CODES.astype("Int8"),
    "arrow": CODES.astype("int16[pyarrow]"),
    "object": pd.Series([1, 2, 3, None, 3, 1], dtype=object),
    "decimal": CODES.map(Decimal, na_action="ignore").astype(object).where(CODES.notna(), None),
    "categories": CODES.astype("category"),
    "ordered": CODES.astype(pd.CategoricalDtype([0, 1, 2, 3], ordered=True)),
}
AS_TEXT = {
    "text": TEXT.astype(object),
    "string": TEXT.astype("string"),
    "arrow text": TEXT.astype(pd.ArrowDtype(pa.string())),
    "text categories": TEXT.astype("category"),
}


def selected(column, expression, name="x", labels=WORDS, **scope):
    frame = pd.DataFrame({name: column, "other": column.iloc[::-1].array})
    return rows_where(frame, {name: labels}, expression, scope).nonzero()[0].tolist()


@pytest.mark.parametrize("kind", [*AS_CODES, *AS_TEXT])
@pytest.mark.parametrize(
    ("expression", "opposite", "rows"),
    [
        ("x == 'Early'", "x != 'Early'", [0, 1, 5]),
        ("'Late' == x", "'Late' != x", [2, 4]),
        ("x == 'Late'", "~(x == 'Late')", [2, 4]),
        ("x in ['Early', 'Late']", "x not in ('Early', 'Late')", [0, 1, 2, 4, 5]),
        ("x == ['Late']", "x != ['Late']", [2, 4]),
        ("x in @wanted", "not x in @wanted", [2, 4]),
        ("x.isin(@wanted)", "~x.isin(@wanted)", [2, 4]),
        ("x == @wanted[0]", "x != @wanted[0]", [2, 4]),
        ("x in ['Late', None]", "x not in ['Late', None]", [2, 3, 4]),
        ("x == other", "x != other", [0, 5]),
        ("x.isna()", "x.notna()", [3]),
    ],
)
def test_unequal_is_the_complement_of_equal_for_any_type(kind, expression, opposite, rows):
    column, wanted = {**AS_CODES, **AS_TEXT}[kind], np.array(["Late"])
    assert selected(column, expression, wanted=wanted) == rows
    assert selected(column, opposite, wanted=wanted) == sorted({*range(6)} - {*rows})


@pytest.mark.parametrize("kind", AS_CODES)
@pytest.mark.parametrize(
    ("expression", "rows"),
    [
        ("x != 1", [1, 2, 3, 4]),
        ("x != 7", [0, 1, 2, 3, 4, 5]),
        ("x * 100 > 150", [1, 2, 4]),
        ("1 < x <= 2.5 | x == 1", [0, 1, 5]),
        ("not x > 1", [0, 3, 5]),
        ("x < 'Late'", [0, 1, 5]),
        ("abs(x - 3) != 0", [0, 1, 3, 5]),
        ("x.between(2, 3) & index > 1", [2, 4]),
    ],
)
def test_numbers_of_any_type(kind, expression, rows):
    assert selected(AS_CODES[kind], expression) == rows


@pytest.mark.parametrize("name", ["class", "a.b", "âge", "µg", "abs", "index"])
def test_awkward_names(name):
    for written in (name, f"`{name}`"):
        assert selected(CODES, f"abs({written}) > 1 and {written} != 'Late'", name) == [1]


@pytest.mark.parametrize("kind", [object, "boolean", "bool[pyarrow]", "category"])
def test_truths_with_missing_values(kind):
    column = pd.Series([True, False, None], dtype=object).astype(kind)
    found = [selected(column, text, labels={}) for text in ("x", "x == True", "~x", "x != True")]
    assert found == [[0], [0], [1, 2], [1, 2]]


def test_the_callers_own_truths_and_several_lines():
    scope = {"mask": np.arange(6) > 1, "flag": True, "site": "colon"}
    assert selected(CODES, "x != 3 & @mask &\n@flag and @site == 'colon'", **scope) == [3, 5]


def test_dates_narrow_floats_and_long_identifiers():
    dates = pd.Series(pd.to_datetime(["2005-03-01", None, "2007-01-01"]))
    assert selected(dates, "x not in ['2005-03-01']", labels={}) == [1, 2]
    assert selected(dates, "x >= '2006' and x.dt.year == 2007", labels={}) == [2]
    assert selected(pd.Series([0.1, 0.2], dtype="float32"), "x == 0.1") == [0]
    long = pd.Series([2**60, 2**60 + 1, None], dtype="Int64")
    assert selected(long, f"x != {2**60}") == [1, 2]


def test_a_label_that_is_not_one_value_is_refused_where_one_is_needed():
    with pytest.raises(fpm.FpmError, match="share the label"):
        selected(CODES, "x > 'Early'")
    with pytest.raises(fpm.FpmError, match="labels a missing value"):
        selected(CODES, "x == 'Refused'", labels={np.nan: "Refused"})


def test_titles_give_the_values_of_variables():
    sex, stages, rows = "F", [1, np.int64(2)], np.ones(4, dtype=bool)  # noqa: F841
    kept = COHORT.query("sex == @sex and stage in @stages and stage >= @stages[0] and @rows")
    assert len(kept) == 2
    said = "where sex == 'F' and stage in [1, 2] and stage >= @stages[0] and @rows"
    assert records_of(kept).qualifiers() == [said]
