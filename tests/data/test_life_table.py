"""The constructor and the look-up, on a table whose rates spell out their own keys."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import fpm
from fpm.errors import FpmError, FpmWarning


def rate(sex, year, age):
    return (age - 69) / 100 + (year - 2000) / 1000 + (sex == "male") / 10_000


def rows():
    keys = [(s, y, a) for s in ("male", "female") for y in (2000, 2001, 2002) for a in (70, 71, 72)]
    return pd.DataFrame([(*key, rate(*key)) for key in keys], columns=["sex", "year", "age", "m"])


def build(frame=None, **options):
    options = {"age": "age", "year": "year", "by": "sex", "rate": "m", **options}
    return fpm.LifeTable(rows() if frame is None else frame, **options)


def changed(column, value):
    frame = rows()
    frame[column] = [value, *frame[column][1:]]
    return frame


def test_every_cell_is_found_whatever_the_order_of_the_rows():
    frame = rows()
    shuffled = frame.sample(frac=1, random_state=1).set_axis([0] * len(frame))
    found = build(shuffled).rates(frame["age"], frame["year"], sex=frame["sex"])
    assert found.tolist() == frame["m"].tolist()


def test_fractions_are_floored():
    assert build().rates(age=[70.99], year=[2001.99], sex=["female"]) == rate("female", 2001, 70)


def test_probabilities_become_rates():
    frame = rows().assign(p=lambda f: np.exp(-f["m"]), q=lambda f: 1 - f["p"])
    for column in ({"survival": "p"}, {"death": "q"}):
        found = build(frame, rate=None, **column).to_frame()["rate"]
        np.testing.assert_allclose(found, frame["m"], rtol=1e-12)


def test_small_types_are_widened_before_any_arithmetic():
    frame = rows().assign(p=lambda f: 1 - f["m"])
    frame = frame.astype({"age": "int8", "year": "int16", "p": "float32"})
    found = build(frame, rate=None, survival="p").rates(np.int8(72), np.int16(2002), sex="female")
    assert found.dtype == np.float64
    assert found[0] == pytest.approx(-np.log(float(frame["p"].iloc[-1])), rel=1e-15)


def test_older_ages_use_the_last_or_max_age():
    assert build().rates(100, 2000, sex="male") == rate("male", 2000, 72)
    assert build(max_age=71).rates(72, 2000, sex="male") == rate("male", 2000, 71)


def test_later_years_use_the_last_with_one_warning_that_counts_the_patients():
    with pytest.warns(FpmWarning, match="ends in 2002.* 2 patients") as caught:
        found = build().rates(70, [2002.5, 2003, 2050], sex="male")
    assert len(caught) == 1
    assert found.tolist() == [rate("male", 2002, 70)] * 3


def test_one_year_can_serve_throughout():
    table = build()
    undated = build(rows().query("year == 2001"), year=None)
    for fixed in (table.at_year(2001), undated):
        assert fixed.years is None
        assert fixed.rates(71, [1900, 2100], sex="male").tolist() == [rate("male", 2001, 71)] * 2
    assert table.years == range(2000, 2003)
    with pytest.raises(FpmError, match="from 2000 to 2002"):
        table.at_year(2003)


def test_printing_shows_the_coverage_and_the_source_column():
    assert repr(build()).splitlines() == [
        "Life table: ages 70 to 72, 2000 to 2002",
        "  sex: male, female",
        "  rates from column 'm', read as death rates",
    ]


def test_a_table_owns_its_rates_and_pickles():
    frame = rows()
    table = build(frame)
    frame.loc[0, "m"] = 9
    assert pickle.loads(pickle.dumps(table)).rates(70, 2000, sex="male") == rate("male", 2000, 70)


def test_labels_survive_renaming_and_the_long_form():
    coded = build(rows().assign(sex=lambda f: f["sex"].map({"male": 1, "female": 2})))
    named = coded.relabel("sex", {1: "Male", 2: "Female"}).rename({"sex": "kon"})
    again = build(named.to_frame(), by="kon", rate="rate")
    assert again.rates(70, 2000, kon="F") == rate("female", 2000, 70)


@pytest.mark.parametrize(("factor", "per"), [(1000, 1000), (1e5, 100_000), (1 / 365.25, "day")])
def test_other_units_are_refused_until_stated(factor, per):
    frame = rows().assign(m=lambda f: f["m"] * factor)
    with pytest.raises(FpmError, match=f"set per={per!r}"):
        build(frame)
    np.testing.assert_allclose(build(frame, per=per).to_frame()["rate"], rows()["m"], rtol=1e-12)


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (rows(), {"rate": None}, "exactly one of"),
        (rows(), {"death": "m"}, "exactly one of"),
        (rows(), {"age": "ages"}, "Did you mean 'age'"),
        (rows(), {"maxage": 71}, "Did you mean 'max_age'"),
        (rows(), {"by": ["sex", "year"]}, "by lists 'year'"),
        (rows(), {"by": ()}, r"duplicate rows for 9 keys, such as \(year=2000, age=70\).*'sex'"),
        (rows().drop(4), {}, r"holes.* 1 key, such as \(sex='male', year=2001, age=71\)"),
        (rows().query("year != 2001"), {}, r"holes.* 6 keys"),
        (rows().head(0), {}, "no rows"),
        (changed("m", np.nan), {}, r"holes.*\(sex='male', year=2000, age=70\)"),
        (changed("m", -0.1), {}, r"'m' of the life table is negative in 1 row \(index 0\)"),
        (changed("m", np.inf), {}, "not a finite number"),
        (changed("m", 1.0), {"rate": None, "death": "m"}, "makes death certain"),
        (changed("m", 1.5), {"rate": None, "death": "m"}, "not a probability"),
        (changed("age", 70.5), {}, "not a whole age"),
        (changed("sex", None), {}, "'sex' of the life table is empty"),
        (changed("year", 2200), {}, "years 2000 to 2200. Correct a typo"),
        (rows(), {"rate": None, "survival": "m"}, "Name the column with death="),
        (rows().assign(m=lambda f: 1 - f["m"]), {}, "Name the column with survival="),
    ],
)
def test_faulty_tables_are_refused_by_name(frame, options, message):
    with pytest.raises(FpmError, match=message):
        build(frame, **options)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"year": 1999.9}, "starts at year 2000, but 1 row .* from 1999"),
        ({"age": 69}, "starts at age 70"),
        ({"age": 25_000}, "in years, not days"),
        ({"age": np.nan}, "not a finite number"),
        ({"year": None}, "give year="),
        ({"sex": "other"}, "The data have 'other'; the life table has 'female', 'male'"),
        ({"region": 1}, "no stratum 'region'"),
        ({"age": [70, 71], "year": [2000] * 3}, "one length"),
    ],
)
def test_keys_outside_the_table_are_refused(keys, message):
    with pytest.raises(FpmError, match=message):
        build().rates(**{"age": 70, "year": 2000, "sex": "male", **keys})


def test_a_combination_of_strata_that_the_table_lacks_is_named():
    frame = rows().assign(region=lambda f: f["sex"].map({"male": "North", "female": "South"}))
    with pytest.raises(FpmError, match=r"no stratum \('male', 'South'\)"):
        build(frame, by=["sex", "region"]).rates(70, 2000, sex="male", region="South")


@pytest.mark.parametrize(
    ("strata", "year", "message"),
    [(2, 19999, "not a whole calendar year.*19999"), (500, 2259, "holes"), (5000, 2259, "limit")],
)
def test_a_mistyped_year_costs_no_memory(strata, year, message):
    frame = pd.DataFrame({"sex": range(strata), "year": 2000, "age": 100, "m": 0.4})
    frame.loc[0, ["year", "age"]] = year, 0
    tracemalloc.start()
    try:
        with pytest.raises(FpmError, match=message):
            build(frame)
        assert tracemalloc.get_traced_memory()[1] < 5_000_000
    finally:
        tracemalloc.stop()
