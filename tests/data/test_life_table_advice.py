"""What is no life table is refused, advice leads to no wrong number, and a table's end is told."""

import itertools

import numpy as np
import pandas as pd
import pytest

import fpm
from fpm.data.life_table import mortality_of
from fpm.errors import FpmError, FpmWarning, collected
from tests.data.simulated_tables import alive, death, lines, people, rate
from tests.io.writers import write
from tests.support.shared import shared_path

AGES = np.arange(100)
RATES = rate("male", 2018, AGES)
DEATHS = np.round(RATES * people(AGES) / 70)
ALIVE = np.array([alive("male", 2018, age) for age in AGES])
KINDS = ("rate", "death", "survival")


def follow(read, options, steps=4):
    """Apply every remedy that has a value, until there is a table or no such remedy."""
    for _ in range(steps):
        try:
            with collected():
                return read(**options)
        except FpmError as error:
            given = {key: value for key, value in error.remedies if value is not ...}
        if not given:
            return None
        if given.keys() & {*KINDS, "deaths", "survivors"}:
            options = {k: v for k, v in options.items() if k not in (*KINDS, "values", "per")}
        options = options | given
    raise AssertionError(f"the advice goes round in circles: {options}")


def build(values, ages=AGES, **options):
    frame = pd.DataFrame({"age": ages, "v": values})
    return fpm.LifeTable(frame, age="age", year=None, **({"rate": "v"} | options))


def cohort_of(table, ages, **columns):
    frame = pd.DataFrame({"age": ages, "time": 1.0, "dead": 1, **columns})
    return fpm.Cohort(frame, table, event="dead", time="time", age="age")


@pytest.mark.parametrize("level", [0.3, 0.5, 1, 2, 2.8])
@pytest.mark.parametrize("kind", ["rate", "death"])
def test_advice_on_units_leads_to_the_right_rates_or_to_none(tmp_path, level, kind):
    rates = RATES * level / 1.2
    for unit, per in itertools.product((1, 100, 1000, 10_000, 100_000), (None, 100, 1000, 100_000)):
        values = unit * (rates if kind == "rate" else -np.expm1(-rates))
        path = write(tmp_path, lines(["age", "v"], *zip(AGES, values, strict=True)))
        # A unit that is out by ten can give another population's rates, which no check can see.
        if per and 0.11 < level * unit / per < 4.6 and unit != per:
            continue
        table = follow(
            lambda path=path, **k: fpm.LifeTable.read(path, **k), {kind: "v", "per": per}
        )
        assert table is not None or level not in (0.5, 1, 2)
        if table is not None:
            np.testing.assert_allclose(table.rates(AGES), rates, rtol=1e-5)


@pytest.mark.parametrize("last", [84, 89, 99])
@pytest.mark.parametrize(
    "values",
    [DEATHS, people(AGES).round(), ALIVE, 82 - 0.8 * AGES],
    ids=["deaths", "population", "survivors", "expectancy"],
)
def test_other_functions_pass_for_rates_in_no_unit(values, last):
    def make(**options):
        return build(values[: last + 1], AGES[: last + 1], **({"rate": None} | options))

    for kind, per in itertools.product(KINDS, (None, 100, 1000, 10_000, 100_000)):
        assert follow(make, {kind: "v", "per": per}) is None, (kind, per)


@pytest.mark.parametrize(
    ("name", "starts", "keys", "right"),
    [
        ("mse14.csv", ["dths", "pop"], {}, 976 / 55003),
        ("PerLifeTables_M_Hist_TR2020.csv", ["M(x)", "l(x)"],
         {"year": 2017, "sex": "male"}, -np.log1p(-0.022889)),
        ("italy2000.xlsx", ["SIM2000"], {}, np.log(75988 / 73930)),
    ],
)  # fmt: skip
def test_advice_on_published_files_leads_to_no_wrong_number(name, starts, keys, right):
    def read(**options):
        return fpm.LifeTable.read(shared_path("files", "unread", name), **options)

    tries = itertools.product(KINDS, starts, (None, 1000, 100_000))
    for options in [{}, *({kind: column, "per": per} for kind, column, per in tries)]:
        table = follow(read, options)
        assert table is None or table.rates(70, **keys) == pytest.approx(right), options


def test_advice_on_columns_and_holes_gives_the_table(tmp_path):
    survival = write(
        tmp_path, lines(["age", "v"], *((a, 1 - death("male", 2018, a)) for a in AGES))
    )
    table = follow(lambda **k: fpm.LifeTable.read(survival, **k), {"rate": "v"})
    np.testing.assert_allclose(table.rates(AGES), RATES, rtol=1e-5)
    assert follow(lambda **k: build(np.where(AGES == 97, np.nan, RATES), **k), {}).max_age == 96
    assert follow(lambda **k: build(np.where(AGES == 60, np.nan, RATES), **k), {}) is None


def test_per_1_accepts_anything_with_a_warning():
    with pytest.warns(FpmWarning, match="per=1 accepts any values"):
        assert build(DEATHS, per=1).rates(70) == DEATHS[70]
    assert build(RATES, per=1).rates(70) == RATES[70]


def test_patients_older_than_a_short_table_are_counted():
    with pytest.warns(FpmWarning, match="ends at age 79.* 2 patients.* age 91"):
        cohort = cohort_of(build(RATES[:80], AGES[:80]), [60.5, 78.5, 79.5, 90.5])
    assert cohort.expected_rate[-1] == RATES[79]
    for table, last in ((build(RATES), 99), (build(RATES[:86], AGES[:86], max_age=85), 85)):
        assert cohort_of(table, [103.5]).expected_rate == RATES[last]


@pytest.mark.parametrize("last", ["85+", "85-89"])
def test_the_last_band_is_remembered(tmp_path, last):
    bands = [(f"{a}-{a + 4}", a + 2) for a in range(30, 85, 5)] + [(last, 87)]
    rows = [[code, 2018, band, rate(s, 2018, a)] for code, s in ((1, "male"), (2, "female"))
            for band, a in bands]  # fmt: skip
    table = fpm.LifeTable.read(write(tmp_path, lines(["sex", "year", "age", "mx"], *rows)))
    table = table.at_year(2018).relabel("sex", {1: "male", 2: "female"}).rename({"sex": "gender"})
    table = fpm.LifeTable(table.to_frame(), age="age", year=None, by="gender", rate="rate")
    random = np.random.default_rng(1)
    time = random.exponential(3, 300)
    frame = pd.DataFrame({"age": 60.5, "gender": 1, "time": time.clip(max=5), "dead": time < 5})
    cohort = fpm.Cohort(frame, table, event="dead", time="time", age="age")
    fpm.Model(cohort, df=1).fit().save(tmp_path / "model.json")
    old = pd.DataFrame({"age": [93.5], "gender": [1]})
    with collected() as held:
        fpm.load(tmp_path / "model.json").predict(old, times=[1], measure="all_cause_survival")
    assert any("closed band 85-89" in str(warning) for warning in held) == (last == "85-89")
    assert any("ends" in str(warning) for warning in held) == (last == "85-89")


def test_a_cohort_of_bare_ms_is_doubted_unless_the_table_explains_it():
    def table_of(levels):
        frame = pd.DataFrame({"sex": levels, "age": 70, "v": [0.03, 0.02]})
        return fpm.LifeTable(frame, age="age", year=None, by="sex", rate="v")

    english, spanish = mortality_of(table_of(["male", "female"])), table_of(["H", "M"])
    with pytest.warns(FpmWarning, match="Every patient has 'M' in column 'sex'"):
        english.doubt_sexes(pd.DataFrame({"sex": ["M", "m"]}), {})
    english.doubt_sexes(pd.DataFrame({"sex": ["M", "F"]}), {})
    assert cohort_of(spanish, [70.5], sexo="M").expected_rate == 0.02
    assert cohort_of(spanish, [70.5], sex="male").expected_rate == 0.03


def test_a_reference_table_goes_by_its_own_name():
    reference = mortality_of(build(RATES[50:], AGES[50:]), "reference table")
    with pytest.raises(FpmError, match="The reference table starts at age 50"):
        reference.require_coverage(pd.RangeIndex(1), np.array([40.0]), np.array([0.0]))
