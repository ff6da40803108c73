"""Population mortality rates by age, calendar year and stratum."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fpm.arrays import Floats, Ints, frozen
from fpm.data.calendar import LAST_YEAR
from fpm.data.columns import (
    as_floats,
    find_column,
    names_from,
    refuse_rows,
    require_column,
    spelt_as,
)
from fpm.data.rate_grid import OLDEST_AGE, RateGrid, build_grid
from fpm.data.strata import SEX_NAMES, are_sexes, match_levels, refuse_swapped_sexes, swapped_sexes
from fpm.data.table_files import RECOGNISE, Request, read_parts
from fpm.data.table_join import join
from fpm.errors import (
    FpmError,
    choose,
    counted,
    listing,
    name_rows,
    nearest,
    show,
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
        1000 for values per 1,000, or "day" for daily rates. Left out, values that look like
        either are refused; ``per=1`` accepts any.

    Attributes
    ----------
    by : tuple of str
        The stratum columns.
    source : str
        Where the rates came from.

    Notes
    -----
    Years past the last use the last, with a warning. Earlier years, unmatched strata, duplicate
    keys and holes are errors.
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
        self.by = _stratum_names("by", by, age, year, column)
        frame = spelt_as(frame, [age, year, column, *self.by])
        unit = "" if per in (None, 1) else f" (values per {per})"
        self.source = f"column {column!r}, read as {kind}={unit}"
        self._grid: RateGrid = build_grid(frame, age, year, self.by, kind, column, max_age, per)
        self._labels: Labels = {n: c for n, c in value_labels(frame).items() if n in self.by}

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
        max_age: int | None = None,
        per: float | str | None = None,
        span: str | None = None,
        sheet: str | int | None = None,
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
        max_age : int, optional
            The default is the last age, or with a warning the last one without gaps.
        span : {"band", "year"}, optional
            Whether the probabilities of an abridged table cover a whole age band or one year.
        sheet, header, encoding, separator, decimal, missing_values : optional
            As for `fpm.read_data`.
        """
        paths = several(path)
        if not paths:
            raise FpmError("Give LifeTable.read the path of a file, or a list of paths.")
        kind = value = None
        if (rate, survival, death) != (None, None, None):
            kind, value = _value_column(rate, survival, death)
        strata = None if by is None else _stratum_names("by", by, age, year, value)
        request = Request(
            age, year, strata, kind, value, per, span and choose("span", span, _SPANS)
        )
        options = Options(
            sheet, header, encoding, separator, decimal,
            missing_values=several(missing_values), life_table=True,
        )  # fmt: skip
        frame, strata, max_age, source = join(read_parts(paths, request, options), strata, max_age)
        year = "year" if "year" in frame.columns else None
        table = cls(frame, age="age", year=year, by=strata, rate="rate", max_age=max_age, per=1)
        table.source = source
        return table

    @property
    def ages(self) -> range:
        """The ages that the table holds."""
        return range(self._grid.first_age, self._grid.first_age + self._grid.rates.shape[2])

    @property
    def max_age(self) -> int:
        """The age whose rate serves all older patients."""
        return self.ages[-1]

    @property
    def years(self) -> range | None:
        """The calendar years that the table holds; None if it serves all years."""
        first = self._grid.first_year
        return None if first is None else range(first, first + self._grid.rates.shape[1])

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
        accepted = {name_key(name) for by in self.by for name in self._names_for(by)}
        for name in (name for name in strata if name_key(name) not in accepted):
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
        self._require_coverage(frame.index, ages, years)
        self._note_late_years(years, warned=True)
        return self._look_up(self._strata_of(frame, {}), ages, years)

    def at_year(self, year: int) -> "LifeTable":
        """Return a table that uses the rates of one calendar year throughout."""
        if self.years is None:
            return self
        place = whole_number("year", year, self.years[0], self.years[-1]) - self.years[0]
        table = copy.copy(self)
        rates = frozen(self._grid.rates[:, place : place + 1].copy())
        table._grid = self._grid._replace(rates=rates, first_year=None)
        table.source = f"{self.source}, at the rates of {year}"
        return table

    def rename(self, columns: Mapping[str, str]) -> "LifeTable":
        """Return a table whose strata go by the patients' column names: ``{"sex": "gender"}``."""
        for name in columns:
            require_column(self._grid.strata, name, "rename() names as a stratum")
        table = copy.copy(self)
        table.by = _stratum_names("rename()", [columns.get(name, name) for name in self.by])
        table._grid = self._grid._replace(strata=self._grid.strata.rename(columns=columns))
        table._labels = {columns.get(name, name): codes for name, codes in self._labels.items()}
        return table

    def relabel(self, column: str, labels: Mapping[Any, str]) -> "LifeTable":
        """Return a table that knows what a stratum's codes mean: ``{1: "Male", 2: "Female"}``."""
        require_column(self._grid.strata, column, "relabel() names as a stratum")
        table = copy.copy(self)
        table._labels = {**self._labels, column: dict(labels)}
        if swapped_sexes(column, *self._middle_age(column), table._labels[column]):
            warn(
                f"With these labels of {column!r}, women have higher death rates than men at ages "
                "50 to 79. Check that they are the right way round."
            )
        return table

    def to_frame(self) -> pd.DataFrame:
        """Return the table in long form: the strata, `year` (if any), `age` and `rate`."""
        stratum, year, age = np.indices(self._grid.rates.shape).reshape(3, -1)
        frame = self._grid.strata.take(stratum).reset_index(drop=True)
        if self.years is not None:
            frame["year"] = year + self.years[0]
        frame = frame.assign(age=age + self.ages[0], rate=self._grid.rates.ravel())
        if self._labels:
            frame.attrs[VALUE_LABELS] = copy.deepcopy(self._labels)
        return frame

    def __repr__(self) -> str:
        years = "all years" if self.years is None else f"{self.years[0]} to {self.years[-1]}"
        lines = [f"Life table: ages {self.ages[0]} to {self.max_age}, {years}"]
        for name in self.by:
            labels = self._labels.get(name, {})
            levels = self._grid.strata[name].unique()
            written = [f"{v} ({labels[v]})" if v in labels else str(v) for v in levels]
            lines.append(f"  {name}: {listing(written, most=12, write=str)}")
        return "\n".join([*lines, f"  rates from {self.source}"])

    def _names_for(self, name: str) -> tuple[str, ...]:
        """Return the names that a stratum goes by: the sexes are always 'sex' or 'gender' too."""
        levels, labels = self._grid.strata[name].unique(), self._labels.get(name, {})
        if name_key(name) not in SEX_NAMES and not are_sexes(levels, labels):
            return (name,)
        return (name, *(word for word in SEX_NAMES if word not in map(name_key, self.by)))

    def _column_for(self, name: str, frame: pd.DataFrame) -> str:
        """Find a stratum among the patients' columns, whatever its letter case."""
        column = find_column(frame, name)
        if column not in frame.columns:
            alike = (find_column(frame, other) for other in self._names_for(name))
            column = next((other for other in alike if other in frame.columns), name)
        require_column(frame, column, "the life table is stratified by; supply it")
        return column

    def _strata_of(self, frame: pd.DataFrame, labels: Labels) -> Ints:
        """Return the position of each row's stratum in the grid."""
        patients = np.zeros(len(frame), dtype=np.intp)
        strata = np.zeros(len(self._grid.strata), dtype=np.intp)
        columns = [self._column_for(name, frame) for name in self.by]
        for name, column in zip(self.by, columns, strict=True):
            codes, levels = pd.factorize(self._grid.strata[name])
            patients = patients * len(levels) + match_levels(
                frame[column],
                labels.get(column, {}),
                list(levels),
                self._labels.get(name, {}),
                "the life table",
            )
            strata = strata * len(levels) + codes
            if column in labels and name not in self._labels:
                refuse_swapped_sexes(name, *self._middle_age(name), labels[column])
        positions = pd.Index(strata).get_indexer(patients)
        if (positions < 0).any():
            absent = frame.loc[positions < 0, columns].drop_duplicates().itertuples(index=False)
            raise FpmError(
                f"The life table has no stratum {listing(map(tuple, absent))} of {listing(columns)}"
                f", needed by {name_rows(frame.index, positions < 0)}. Add it to the table."
            )
        return positions

    def _middle_age(self, name: str) -> tuple[pd.Series, Floats]:
        return self._grid.strata[name], self._grid.rates[:, -1, np.isin(self.ages, range(50, 80))]

    def _require_coverage(self, index: pd.Index, age: Floats, year: Floats) -> None:
        starts = [("age", age, self.ages[0])]
        if self.years is not None:
            starts.append(("year", year, self.years[0]))
        for name, values, first in starts:
            if (early := values < first).any():
                raise FpmError(
                    f"The life table starts at {name} {first}, but {name_rows(index, early)} "
                    f"need {name}s from {show(np.floor(values.min()))}. Supply a table that "
                    "covers them, or leave those patients out."
                )

    def _note_late_years(self, last_year_needed: Floats, warned: bool = False) -> list[str]:
        """Count the patients who outrun the table."""
        late = 0 if self.years is None else int((last_year_needed >= self.years.stop).sum())
        if not late or self.years is None:
            return []
        note = (
            f"The life table ends in {self.years[-1]}; the rates of that year are used for the "
            f"later years of {counted(late, 'patient')}, followed or predicted beyond it."
        )
        if warned:
            warn(note)
        return [note]

    def _look_up(self, stratum: Ints, age: np.ndarray, year: np.ndarray) -> Floats:
        """Return the rates at attained ages and years that the table is known to cover."""
        _, n_years, n_ages = self._grid.rates.shape
        cell = np.minimum(age.astype(np.intp) - self._grid.first_age, n_ages - 1)
        cell = cell + stratum * (n_years * n_ages)
        if self._grid.first_year is not None:
            place = np.minimum(year.astype(np.intp) - self._grid.first_year, n_years - 1)
            cell = cell + place * n_ages
        return self._grid.rates.take(cell)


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
            "Name the life table's value column with exactly one of rate= (per person-year), "
            "survival= (one-year probability) or death= (qx)."
        )
    return given[0]
