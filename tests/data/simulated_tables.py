"""One simulated life table, to be written out in many layouts."""

import numpy as np

SEXES, YEARS, AGES = ("male", "female"), (2018, 2019), range(100)


def rate(sex, year, age):
    level = (1.2 if sex == "male" else 0.7) * 0.98 ** (year - 2018)
    return level * (2.5e-5 * np.exp(0.097 * age) + 2e-4)


def death(sex, year, age):
    return -np.expm1(-rate(sex, year, age))


def alive(sex, year, age):
    return 1e5 * np.exp(-sum(rate(sex, year, younger) for younger in range(age)))


def people(age):
    return 4e6 * np.exp(-((age / 82) ** 6))


def lines(*rows, separator=","):
    """Write rows as text. With semicolons, the decimal mark is a comma."""

    def cell(value):
        if isinstance(value, float):
            return f"{value:.10f}".replace(".", "," if separator == ";" else ".")
        return f'"{value}"' if separator in str(value) else str(value)

    return "".join(separator.join(map(cell, row)) + "\n" for row in rows)


def long(names, row, **options):
    """Write a row for each sex, year and age."""
    return lines(names, *(row(s, y, a) for s in SEXES for y in YEARS for a in AGES), **options)


def assert_right(table, years=YEARS, rtol=1e-5):
    ages = np.arange(99)
    for sex in SEXES:
        for year in years:
            np.testing.assert_allclose(
                table.rates(ages, year, sex=sex), rate(sex, year, ages), rtol
            )
