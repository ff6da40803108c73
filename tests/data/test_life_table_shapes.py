"""One simulated table gives the same rates in every layout and language."""

import numpy as np
import pandas as pd
import pytest

import fpm
from fpm.errors import FpmError, FpmWarning
from tests.data.simulated_tables import (
    AGES,
    SEXES,
    YEARS,
    alive,
    assert_right,
    death,
    lines,
    long,
    people,
    rate,
)
from tests.io.writers import write, write_xlsx

PAIRS = [(s, y) for s in SEXES for y in YEARS]


def word(sex, male, female):
    return male if sex == "male" else female


def wide(header, cells, age=str, **options):
    return lines(*header, *([age(a), *cells(a)] for a in AGES), **options)


def by_year(header, keys, value, **options):
    rows = ([*keys(s, a), *(value(s, y, a) for y in YEARS)] for s in SEXES for a in AGES)
    return lines(*header, *rows, **options)


def indicators(names, levels, keys, **options):
    rows = [
        [*keys(s, y, a), level, value(s, y, a)]
        for s, y in PAIRS for a in AGES for level, value in levels.items()
    ]  # fmt: skip
    return lines(names, *rows, **options)


def plain(sex, year, age):
    return sex, year, age


def per_mille(sex, year, age):
    return 1000 * death(sex, year, age)


def deaths(sex, year, age):
    return rate(sex, year, age) * people(age)


def expectancy(sex, year, age):
    return 82 - 0.8 * age


def coded(age):
    return "Y_LT1" if age == 0 else "Y_GE99" if age == 99 else f"Y{age}"


LAYOUTS = {
    "years": (by_year([["sex", "age", *YEARS]], lambda s, a: (s, a), rate), {"values": "rate"}),
    "years as R names them": (
        by_year([["sex", "age", "X2018", "X2019"]], lambda s, a: (s, a), death),
        {"values": "death"}),
    "years after a symbol": (
        by_year([["sex", "age", "qx_2018", "qx_2019"]], lambda s, a: (s, a), death), {}),
    "years under a title": (by_year(
        [["Dödsrisker (promille) efter kön, ålder och år"], [], ["kön", "ålder", *YEARS]],
        lambda s, a: (word(s, "män", "kvinnor"), f"{a} år"), per_mille, separator=";"), {}),
    "years after an unknown word": (by_year(
        [["Sukupuoli", "Ikä", "2018 Riski", "2019 Riski"]],
        lambda s, a: (word(s, "Miehet", "Naiset"), a), per_mille),
        {"values": "death", "per": 1000}),
    "years beside empty names": (by_year(
        [[" ", " ", *YEARS]], lambda s, a: (word(s, "Mænd", "Kvinder"), f"{a} år"), rate,
        separator=";"), {"values": "rate"}),
    "keys written once": (by_year(
        [["Geschlecht", "Alter", *YEARS]], lambda s, a: (word(s, "m", "w") if a == 0 else "", a),
        rate), {"values": "rate"}),
    "sex and year in one name": (wide(
        [["age", *(f"{s}s {y}" for s, y in PAIRS), "Total 2018", "Total 2019"]],
        lambda a: [*(rate(s, y, a) for s, y in PAIRS), 0.5, 0.5]), {"values": "rate"}),
    "sexes over years": (wide(
        [["", "Hommes", "", "Femmes", "", "Ensemble", ""], ["Âge", *YEARS * 3]],
        lambda a: [*(rate(s, y, a) for s, y in PAIRS), 0.5, 0.5], separator=";"),
        {"values": "rate"}),
    "years over sexes": (wide(
        [["Edad", 2018, "", 2019, ""], ["", *["Hombres", "Mujeres"] * 2]],
        lambda a: [death(s, y, a) for y in YEARS for s in SEXES]), {"values": "death"}),
    "years over letters": (wide(
        [["", 2018, "", 2019, ""], ["age", *"MFMF"]],
        lambda a: [death(s, y, a) for y in YEARS for s in SEXES]), {"values": "death"}),
    "three rows of names": (wide(
        [["Età", "Maschi", "", "", "", "Femmine", "", "", ""], ["", *[2018, "", 2019, ""] * 2],
         ["", *["Sopravviventi", "Probabilità di morte (per mille)"] * 4]],
        lambda a: [f(s, y, a) for s, y in PAIRS for f in (alive, per_mille)], separator=";"), {}),
    "functions over sexes": (lines(
        ["year", "age", "lx", "", "qx", ""], ["", "", *["Males", "Females"] * 2],
        *([y, a, *(f(s, y, a) for f in (alive, death) for s in SEXES)]
          for y in YEARS for a in AGES),
    ), {}),
    **{f"units below the names, {len(options)} named": (lines(
        ["", "", "Males", "", "Females", ""], ["Year", "Age", *["lx", "qx"] * 2],
        ["", "years", *["no.", "rate"] * 2],
        *([y, a, *(f(s, y, a) for s in SEXES for f in (alive, death))] for y in YEARS for a in AGES)
    ), options) for options in ({}, {"death": "qx", "age": "Age"})},
    "an open band beside its single ages": (
        long(["sex", "year", "age", "mx"], lambda *k: (*k, rate(*k)))
        + lines(*([s, y, "Y_GE85", 0.15] for s, y in PAIRS)), {}),
    "initials after a symbol": (lines(
        ["year", "age", "qx_m", "qx_f"],
        *([y, a, *(death(s, y, a) for s in SEXES)] for y in YEARS for a in AGES)), {}),
    "blocks of years": (lines(
        ["Leeftijd", "Sterftekans mannen", "Sterftekans vrouwen"],
        *(row for y in YEARS
          for row in [[y], *([f"{a} jaar", *(death(s, y, a) for s in SEXES)] for a in AGES)]),
        separator=";"), {}),
    "blocks of sexes": (lines(
        ["age", *YEARS],
        *(row for s in SEXES
          for row in [[s.title(), "", ""], *([a, *(rate(s, y, a) for y in YEARS)] for a in AGES)]),
    ), {"values": "rate"}),
    "packed keys, all flagged": (by_year(
        [["indic_de,sex,age,geo\\time", "2018 ", "2019 "]],
        lambda s, a: [f"DEATHRATE,{s[0].upper()},{coded(a)},FR"],
        lambda s, y, a: f"{rate(s, y, a):.10f} {'ep' if y == 2019 else 'b'}", separator="\t"), {}),
    "codes with their labels": (indicators(
        ["sex", "TIME_PERIOD", "age", "indic_de", "OBS_VALUE"],
        {"LIFEXP:Life expectancy (ex)": expectancy, "PROBDEATH:Probability of dying (qx)": death},
        lambda s, y, a: (word(s, "M:Males", "F:Females"), y, f"{coded(a)}:{a} years")), {}),
    "an indicator and its error": (indicators(
        ["Sexe", "Année", "Groupe d'âge", "Élément", "VALEUR"],
        {"Marge d'erreur de la probabilité de décès (m.e.(qx))": lambda *_: 0.001,
         "Probabilité de décès entre l'âge x et x+1 (qx)": death},
        lambda s, y, a: (word(s, "Hommes", "Femmes"), y, f"{a} ans"), separator=";"), {}),
    "an unknown indicator": (indicators(
        ["Płeć", "Rok", "Wiek", "Miara", "Wartość"], {"A": expectancy, "B": death},
        lambda s, y, a: (word(s, "M", "K"), y, a)), {"where": {"miara": "b"}, "values": "death"}),
    "an indicator with no unit": (indicators(
        ["Sexo", "Periodo", "Edad", "Funciones", "Total"],
        {"Esperanza de vida": expectancy, "Riesgo de muerte": per_mille},
        lambda s, y, a: (word(s, "H", "M"), y, f"{a} años"), separator=";"), {"per": 1000}),
    "counts": (long(
        ["Kjønn", "År", "Alder", "n", "N at risk"],
        lambda s, y, a: (word(s, "Menn", "Kvinner"), y, a, deaths(s, y, a), people(a))),
        {"deaths": "n", "population": "N at risk"}),
    "counts as indicators": (indicators(
        ["sex", "year", "age", "measure", "value"],
        {"Deaths": deaths, "Exposure": lambda s, y, a: people(a)}, plain),
        {"deaths": "Deaths", "population": "Exposure"}),
    "counts side by side": (lines(
        ["year", "age", "deaths_male", "pop_male", "deaths_female", "pop_female"],
        *([y, a, *(v for s in SEXES for v in (deaths(s, y, a), people(a)))]
          for y in YEARS for a in AGES)), {"deaths": "deaths", "population": "pop"}),
    "survivors": (long(["sex", "year", "x", "lx"], lambda *k: (*k, alive(*k))), {}),
    "survivors by year": (by_year(
        [["Survivors out of 100,000"], ["sex", "age", *YEARS]], lambda s, a: (s, a), alive), {}),
    "a column for being a woman": (long(
        ["female", "year", "age", "mx"], lambda s, y, a: (s == "female", y, a, rate(s, y, a))), {}),
    "a total over the ages": (long(["sex", "year", "age", "mx"], lambda *k: (*k, rate(*k)))
        .replace("male,2018,0,", "male,2018,Total,0.01\nmale,2018,0,", 1), {}),
    "one country of two": (lines(
        ["geo", "sex", "year", "age", "mx"],
        *([g, s, y, a, k * rate(s, y, a)]
          for g, k in (("AT", 2), ("CH", 1)) for s, y in PAIRS for a in AGES),
    ), {"where": {"geo": "CH"}}),
}  # fmt: skip


@pytest.fixture
def read(tmp_path):
    return lambda content, **options: fpm.LifeTable.read(write(tmp_path, content), **options)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_rates(read, layout):
    content, options = LAYOUTS[layout]
    assert_right(read(content, **options))


@pytest.mark.parametrize("layout", ["sexes over years", "years over sexes", "three rows of names"])
def test_stacked_headers_in_a_workbook(tmp_path, layout):
    content, options = LAYOUTS[layout]

    def typed(cell):
        try:
            return int(cell) if cell.isdigit() else float(cell.replace(",", "."))
        except ValueError:
            return cell or None

    rows = [line.split(";" if ";" in content else ",") for line in content.splitlines()]
    path = write_xlsx(tmp_path, Table=[["Simulated"], [], *([*map(typed, row)] for row in rows)])
    assert_right(fpm.LifeTable.read(path, **options))


def test_a_list_of_sheets(tmp_path):
    def sheet(sex, factor):
        return [["age", *YEARS], *([a, *(factor * rate(sex, y, a) for y in YEARS)] for a in AGES)]

    sheets = {"Männer": sheet("male", 1), "Frauen": sheet("female", 1), "Ost": sheet("male", 2)}
    path = write_xlsx(tmp_path, **sheets)
    assert_right(fpm.LifeTable.read(path, sheet=["Männer", 1], values="rate"))


@pytest.mark.parametrize(
    "ages",
    [
        ["unter 1 Jahr", "1 bis unter 5 Jahre", "5 bis unter 10 Jahre", "10 Jahre und älter"],
        ["Moins de 1 an", "1 à 4 ans", "5 à 9 ans", "10 ans ou plus"],
        ["0 años", "De 1 a 4 años", "De 5 a 9 años", "10 y más años"],
        ["0 lat", "1-4 lata", "5-9 lat", "10 lat i więcej"],
        ["0 éves", "1\u20134 éves", "5\u20139 éves", "10 éves és idősebb"],
        ["Y_LT1", "Y1-4", "Y5-9", "Y_GE10"],
        ["AGELT1", "AGE1-4", "AGE5-9", "AGE10PLUS"],
        ["0歳", "1-4歳", "5-9歳", "10+歳"],
    ],
)
def test_age_labels_in_any_language(read, ages):
    rates = [0.004, 0.0003, 0.0001, 0.0002]
    table = read(lines(["age", "mx"], *zip(ages, rates, strict=True)))
    assert table.rates(range(12)).tolist() == np.repeat(rates, [1, 4, 5, 2]).tolist()
    assert table.to_frame().attrs["value_labels"] == {"age": {10: "10+"}}


@pytest.mark.parametrize("label", ["70.5", "70,5", "6 months", "2019-01-04", "-70", "about 70"])
def test_other_labels_are_no_ages(read, label):
    with pytest.raises(FpmError, match="not a whole age"):
        read(lines(["age", "mx"], [69, 0.02], [label, 0.022], [71, 0.024]))


def test_abridged_survivors_give_the_rate_of_each_band(read):
    table = read(
        lines(["age", "lx"], *([a, alive("male", 2018, a)] for a in (0, 1, *range(5, 91, 5))))
    )
    assert table.max_age == 89
    assert table.rates(72) == pytest.approx(rate("male", 2018, np.arange(70, 75)).mean())


def test_years_apart_are_interpolated_but_not_across_a_lifetime(read):
    content = "year,age,mx\n2000,70,0.04\n2000,71,0\n2002,70,0.01\n2002,71,0.04\n"
    np.testing.assert_allclose(read(content).rates([70, 71], 2001), [0.02, 0.02])
    with pytest.raises(FpmError, match="no years between 2000 and 2022"):
        read(content.replace("2002", "2022"))
    with pytest.raises(FpmError, match=r"holes.*year=2002, age=71"):
        read(content.replace("2002,71,0.04\n", ""))


def test_an_open_band_serves_the_years_that_lack_single_ages(read):
    content = "age,2000,2001\n84,0.1,0.09\n85+,0.17,0.16\n85,:,0.11\n86+,:,0.18\n"
    table = read(content, values="rate")
    assert table.rates([85, 90] * 2, [2000, 2000, 2001, 2001]).tolist() == [0.17, 0.17, 0.11, 0.18]


def test_years_that_cannot_be_read_do_not_become_a_stratum(read):
    with pytest.raises(FpmError, match="'Jahr' of the life table is named as calendar years"):
        read("Jahr,age,mx\n18,70,0.03\n18,71,0.033\n19,70,0.029\n19,71,0.032\n")


def test_columns_of_birth_years_are_refused(read):
    with pytest.raises(FpmError, match="years of birth"):
        read("Cohort life table\nage,1930,1931\n70,0.03,0.029\n71,0.033,0.032\n", values="death")


def test_a_column_in_another_language_keeps_its_name(read):
    table = read(LAYOUTS["counts"][0], **LAYOUTS["counts"][1])
    assert table.by == ("Kjønn",)
    assert table.rates(70, 2018, kjønn="kvinne") == table.rates(70, 2018, sex="F")


def test_a_value_read_against_its_indicator_is_reported(read):
    content, _ = LAYOUTS["codes with their labels"]
    where = {"indic_de": "PROBDEATH:Probability of dying (qx)"}
    with pytest.warns(FpmWarning, match="Probability of dying.*read as death rates"):
        read(content, where=where, values="rate")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"where": {"geo": "CZ"}}, "No row has 'CZ'.*'AT', 'CH'"),
        ({"where": {"gio": "CH"}}, "Did you mean 'geo'"),
        ({"where": "CH"}, "where= takes columns"),
        ({"values": "rates"}, "Did you mean 'rate'"),
        ({"deaths": "mx"}, "deaths= and population= together"),
        ({"rate": "mx", "survivors": "mx"}, "exactly one of"),
        ({"survivors": "mx"}, "rises to the next age"),
    ],
)
def test_faulty_keywords(read, options, message):
    with pytest.raises(FpmError, match=message):
        read(LAYOUTS["one country of two"][0], **options)


@pytest.mark.parametrize(
    "columns",
    [
        {"male": [1, 0]},
        {"is_female": [False, True]},
        {"sexo": ["H", "M"]},
        {"Kön": ["man", "kvinna"]},
    ],
)
def test_patients_name_their_sex_in_the_same_ways(read, columns):
    table = read(LAYOUTS["years after a symbol"][0]).at_year(2018)
    frame = pd.DataFrame({"age": 70.5, "time": 0.1, "dead": 1, **columns})
    cohort = fpm.Cohort(frame, table, event="dead", time="time", age="age")
    np.testing.assert_allclose(cohort.expected_rate, [rate(s, 2018, 70) for s in SEXES], 1e-6)
