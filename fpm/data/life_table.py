"""Population mortality rates by age, calendar year and stratum."""

import copy
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fpm.advice import advice
from fpm.arrays import Floats, frozen
from fpm.data.calendar import LAST_YEAR
from fpm.data.columns import (
    as_floats,
    names_from,
    refuse_rows,
    require_column,
    spelt_as,
)
from fpm.data.mortality import YOUNGEST_OPEN_BAND, Mortality
from fpm.data.publishers.files import read_table
from fpm.data.publishers.keywords import KINDS, KINDS_IN_WORDS, RECOGNISE, TableKeywords
from fpm.data.publishers.oddities import check_whole_table, doubt_whole_table
from fpm.data.publishers.rivals import about_one_cause
from fpm.data.rate_grid import OLDEST_AGE, RateGrid, build_grid, warn_of_no_deaths
from fpm.data.sexes import SEX_NAMES, means_both
from fpm.data.strata import swapped_sexes
from fpm.errors import (
    FpmError,
    choose,
    listing,
    nearest,
    suggests_keywords,
    warn,
    whole_number,
)
from fpm.io import VALUE_LABELS, as_frame, value_labels
from fpm.io.frames import Labels
from fpm.io.options import Options, name_key, several
from fpm.io.read import FilePath

_SPANS = ("band", "year")


class LifeTable:
    """Mortality rates of the general population, by age, calendar year and any strata.

    Parameters
    ----------
    frame : DataFrame
        One row for each single year of age, calendar year and stratum.
    age : str
        Column of whole ages.
    year : str or None
        Column of calendar years. None makes one table serve all years.
    by : str or sequence of str, optional
        Stratum columns, such as sex or region. Patients need columns of the same names.
    rate, survival, death : str, optional
        Exactly one names the value column: deaths per person-year, the probability of
        surviving one year, or the probability of dying within it (qx).
    max_age : int, optional
        Older patients use the rate of this age. The default is the table's last age.
    per : number or "day", optional
        1000 for values per 1,000, or "day" for daily rates. Values that no human population
        has, in level or in shape over age, are refused; ``per=1`` accepts them with a warning.
        Unlikely ones, such as a year out of line with the rest, give a warning unless ``per=1``.

    Notes
    -----
    Years past the last use the last, with a note, or with a warning if much of the follow-up lies
    there. A warning counts the patients older than a table that ends before age 95, or in a closed
    band. Earlier years, unmatched strata, duplicate keys and holes are errors.
    """

    @suggests_keywords
    def __init__(
        self,
        frame: Any,
        *,
        age: str,
        year: str | None,
        by: str | Sequence[str] = (),
        rate: str | None = None,
        survival: str | None = None,
        death: str | None = None,
        max_age: int | None = None,
        per: float | str | None = None,
    ) -> None:
        frame = as_frame(frame, "The life table")
        kind, column = _value_column(rate, survival, death)
        if max_age is not None:
            max_age = whole_number("max_age", max_age, 0, OLDEST_AGE)
        by = _stratum_names("by", by, age, year, column)
        frame = spelt_as(frame, [age, year, column, *by])
        unit = "" if per in (None, 1) else f" (values per {per})"
        grid = build_grid(frame, age, year, by, kind, column, max_age, per)
        labels = _labels(frame, by, age, grid, max_age)
        source = f"column {column!r}, read as {KINDS_IN_WORDS[kind]}{unit}"
        self._mortality = Mortality(grid, labels, source)
        if per != 1:
            about_one_cause(frame)
            warn_of_no_deaths(grid.rates, np.array(self.ages), self.max_age)
            doubt_whole_table(self._mortality)

    @classmethod
    @suggests_keywords
    def read(
        cls,
        path: FilePath | Sequence[FilePath],
        *,
        age: str | None = None,
        year: str | None = RECOGNISE,
        by: str | Sequence[str] | None = None,
        rate: str | None = None,
        survival: str | None = None,
        death: str | None = None,
        deaths: str | None = None,
        population: str | None = None,
        survivors: str | None = None,
        values: str | None = None,
        where: Mapping[str, Any] | None = None,
        max_age: int | None = None,
        per: float | str | None = None,
        span: str | None = None,
        sheet: str | int | Sequence[str | int] | None = None,
        header: int | None = None,
        encoding: str | None = None,
        separator: str | None = None,
        decimal: str | None = None,
        missing_values: Any = (),
    ) -> "LifeTable":
        """Read a life table as its publisher ships it. Print the result to see what was found.

        Parameters
        ----------
        path : path or list of paths
            Any format of `fpm.read_data`. Files, and the sheets of a workbook, are joined.
        age, year, by, rate, survival, death, per : optional
            As for the constructor. Each overrides what would be recognised.
        deaths, population : str, optional
            Columns of deaths and of person-years or mid-year population, whose ratio is the rate.
        survivors : str, optional
            Column of the number still alive at each exact age (lx).
        values : {"rate", "death", "survival"}, optional
            What the cells are where no column name says, as with a column for each year.
        where : mapping, optional
            Keep the rows that have a value, or one of a list, in a column: ``{"geo": "DE"}``.
        max_age : int, optional
            The default is the last age, or with a warning the last one without gaps.
        span : {"band", "year"}, optional
            Whether the probabilities of an abridged table cover a whole age band or one year.
        sheet : str, int or list, optional
            The sheets of a workbook, or the objects of an R file, to read and join.
        header, encoding, separator, decimal, missing_values : optional
            As for `fpm.read_data`.
        """
        paths = several(path)
        if not paths:
            raise FpmError("Give LifeTable.read the path of a file, or a list of paths.")
        if max_age is not None:
            max_age = whole_number("max_age", max_age, 0, OLDEST_AGE)
        kind, value = _source_of_rates(rate, survival, death, deaths, population, survivors, values)
        strata = None if by is None else _stratum_names("by", by, age, year, value)
        if not isinstance(where, Mapping | None):
            raise FpmError(advice("{where} takes columns with their values, as in a dictionary."))
        request = TableKeywords(
            age, year, strata, kind, value, population, dict(where or {}), per,
            span and choose("span", span, _SPANS), max_age,
        )  # fmt: skip
        options = Options(
            None, header, encoding, separator, decimal,
            missing_values=several(missing_values), life_table=True,
        )  # fmt: skip
        frame, strata, oldest, source = read_table(paths, several(sheet), request, options)
        year = "year" if "year" in frame.columns else None
        frame = spelt_as(frame, strata)
        grid = build_grid(frame, "age", year, strata, "rate", "rate", oldest, published=True)
        mortality = Mortality(grid, _labels(frame, strata, "age", grid, max_age), source)
        if per != 1:
            check_whole_table(mortality)
        return life_table_of(mortality)

    @property
    def by(self) -> tuple[str, ...]:
        """The stratum columns."""
        return self._mortality.by

    @property
    def source(self) -> str:
        """Where the rates came from."""
        return self._mortality.source

    @source.setter
    def source(self, source: str) -> None:
        self._mortality = replace(self._mortality, source=source)

    @property
    def ages(self) -> range:
        """The ages that the table holds."""
        return self._mortality.ages

    @property
    def max_age(self) -> int:
        """The age whose rate serves all older patients."""
        return self.ages[-1]

    @property
    def years(self) -> range | None:
        """The calendar years that the table holds; None if it serves all years."""
        return self._mortality.years

    def rates(self, age: ArrayLike, year: ArrayLike | None = None, **strata: Any) -> Floats:
        """Look up deaths per person-year.

        Parameters
        ----------
        age, year : array_like
            Attained age and calendar year. Fractions are floored.
        **strata : array_like
            The value of each stratum column. Scalars broadcast.

        Returns
        -------
        ndarray, shape (n,)
        """
        mortality = self._mortality
        accepted = {name_key(name) for by in self.by for name in mortality.names_for(by)}
        for name in (name for name in strata if name_key(name) not in accepted):
            if name_key(name) in SEX_NAMES and all(map(means_both, np.ravel(strata[name]))):
                continue
            raise FpmError(
                f"The life table has no stratum {name!r}.{nearest(name, self.by)} "
                f"Its strata are: {listing(self.by) or 'none'}."
            )
        if year is None and self.years is not None:
            raise FpmError("This life table varies by calendar year: give year=.")
        keys = {"age": age, "year": 0 if year is None else year, **strata}
        try:
            spread = np.broadcast_arrays(*(np.atleast_1d(value) for value in keys.values()))
            frame = pd.DataFrame(dict(zip(keys, spread, strict=True)))
        except ValueError:
            raise FpmError(f"{listing(keys)} must be scalars or lists of one length.") from None
        ages, years = as_floats(frame["age"]), as_floats(frame["year"])
        for name, large in (("age", ages > OLDEST_AGE), ("year", years > LAST_YEAR)):
            refuse_rows(frame[name], large, "is too large", "Give it in years, not days.")
        mortality.require_coverage(frame.index, ages, years)
        # A look-up past `max_age` is as documented. Past a closed band it is not.
        if mortality.last_band:
            mortality.outrun(np.floor(ages) + 0.5, np.floor(years) + 0.5, 0.0)
        else:
            mortality.too_late(np.floor(years) + 0.5, 0.0, mortality.name)
        return mortality.look_up(mortality.strata_of(frame, {}), ages, years)

    def at_year(self, year: int) -> "LifeTable":
        """Return a table that uses the rates of one calendar year throughout."""
        if self.years is None:
            return self
        place = whole_number("year", year, self.years[0], self.years[-1]) - self.years[0]
        grid = self._mortality.grid
        grid = grid._replace(rates=frozen(grid.rates[:, place : place + 1].copy()), first_year=None)
        source = f"{self.source}, at the rates of {year}"
        return life_table_of(replace(self._mortality, grid=grid, source=source))

    def rename(self, columns: Mapping[str, str]) -> "LifeTable":
        """Return a table whose strata go by the patients' column names: ``{"sex": "gender"}``."""
        grid, labels = self._mortality.grid, self._mortality.labels
        for name in columns:
            require_column(grid.strata, name, "rename() names as a stratum")
        _stratum_names("rename()", [columns.get(name, name) for name in self.by])
        grid = grid._replace(strata=grid.strata.rename(columns=columns))
        labels = {columns.get(name, name): codes for name, codes in labels.items()}
        return life_table_of(replace(self._mortality, grid=grid, labels=labels))

    def relabel(self, column: str, labels: Mapping[Any, str]) -> "LifeTable":
        """Return a table that knows what a stratum's codes mean: ``{1: "Male", 2: "Female"}``."""
        require_column(self._mortality.grid.strata, column, "relabel() names as a stratum")
        known = {**self._mortality.labels, column: dict(labels)}
        if swapped_sexes(column, *self._mortality.middle_age(column), known[column]):
            warn(
                f"With these labels of {column!r}, women have higher death rates than men at ages "
                "50 to 79. Check that they are the right way round."
            )
        return life_table_of(replace(self._mortality, labels=known))

    def to_frame(self) -> pd.DataFrame:
        """Return the table in long form: the strata, `year` (if any), `age` and `rate`."""
        stratum, year, age = np.indices(self._mortality.grid.rates.shape).reshape(3, -1)
        frame = self._mortality.grid.strata.take(stratum).reset_index(drop=True)
        if self.years is not None:
            frame["year"] = year + self.years[0]
        frame = frame.assign(age=age + self.ages[0], rate=self._mortality.grid.rates.ravel())
        if self._mortality.labels:
            frame.attrs[VALUE_LABELS] = copy.deepcopy(self._mortality.labels)
        return frame

    def __repr__(self) -> str:
        years = "all years" if self.years is None else f"{self.years[0]} to {self.years[-1]}"
        lines = [f"Life table: ages {self.ages[0]} to {self.max_age}, {years}"]
        for name in self.by:
            labels = self._mortality.labels.get(name, {})
            levels = self._mortality.grid.strata[name].unique()
            written = [f"{v} ({labels[v]})" if v in labels else str(v) for v in levels]
            lines.append(f"  {name}: {listing(written, most=12, write=str)}")
        return "\n".join([*lines, f"  rates from {self.source}"])


def mortality_of(table: LifeTable, name: str | None = None) -> Mortality:
    """Return what a life table holds. Messages call it by any `name` given: "reference table"."""
    mortality = table._mortality  # noqa: SLF001
    return mortality if name is None else replace(mortality, name=name)


def life_table_of(mortality: Mortality) -> LifeTable:
    """Put the public front on rates that are known to be sound."""
    table = LifeTable.__new__(LifeTable)
    table._mortality = mortality  # noqa: SLF001
    return table


def _labels(
    frame: pd.DataFrame, by: tuple[str, ...], age: str, grid: RateGrid, max_age: int | None
) -> Labels:
    """Return the labels of the strata, and that of the last age if it says where the table ends."""
    known = value_labels(frame)
    labels = {name: codes for name, codes in known.items() if name in by}
    last = grid.first_age + grid.rates.shape[2] - 1
    band = str(known.get(age, {}).get(last, ""))
    if max_age == last and last >= YOUNGEST_OPEN_BAND:
        band = f"{last}+"
    if re.fullmatch(rf"{last}\+|\d+-{last}", band):
        labels["age"] = {last: band}
    return labels


def _source_of_rates(
    rate: str | None,
    survival: str | None,
    death: str | None,
    deaths: str | None,
    population: str | None,
    survivors: str | None,
    values: str | None,
) -> tuple[str | None, str | None]:
    """Return the kind of the values and their column, as far as the caller gave them."""
    if (deaths is None) != (population is None):
        raise FpmError(advice("Give {deaths} and {population} together: a rate needs both."))
    named = {"rate": rate, "survival": survival, "death": death}
    named |= {"deaths": deaths, "survivors": survivors}
    given = [(kind, column) for kind, column in named.items() if column is not None]
    kind = None if values is None else choose("values", values, KINDS)
    if len(given) > 1 or (given and kind not in (None, given[0][0])):
        raise FpmError(
            advice(
                "Say what the life table holds with exactly one of {rate}, {survival}, {death}, "
                "{deaths}, {survivors} or {values}."
            )
        )
    return given[0] if given else (kind, None)


def _stratum_names(keyword: str, value: Any, *taken: Any) -> tuple[str, ...]:
    names = names_from(keyword, value)
    if clash := [name for name in names if name in ("age", "year", "rate", *taken)]:
        raise FpmError(
            f"{keyword} lists {listing(clash)}, but it is for strata other than age and year, such "
            "as sex or region. Leave that out, or rename the column."
        )
    return names


def _value_column(rate: str | None, survival: str | None, death: str | None) -> tuple[str, str]:
    named = {"rate": rate, "survival": survival, "death": death}
    given = [(kind, column) for kind, column in named.items() if column is not None]
    if len(given) != 1:
        raise FpmError(
            advice(
                "Name the life table's value column with exactly one of {rate} (per person-year), "
                "{survival} (one-year probability) or {death} (qx)."
            )
        )
    return given[0]
