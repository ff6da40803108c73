"""Turn life tables as their publishers ship them into one row for each age, year and stratum."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fpm.arrays import Floats
from fpm.data.columns import as_floats, find_column, refuse_rows, require_column
from fpm.data.plausibility import HIGHEST_PUBLISHED_LEVEL, check_level, disagreement, divisor
from fpm.data.publishers import columns as known
from fpm.data.publishers.bands import Bands, age_bands, window_named_in
from fpm.data.rate_grid import as_rates
from fpm.data.strata import SEXES, spelling
from fpm.errors import FpmError, counted, listing, show, warn
from fpm.io.frames import Labels, value_labels
from fpm.io.options import Options, Table
from fpm.io.read import FilePath, open_tables

# The default of year=, where None already means a table for all years.
RECOGNISE: Any = type("Recognise", (), {"__repr__": lambda self: "<recognised>"})()


class TableKeywords(NamedTuple):
    """What the caller said about the columns. None leaves a choice to the file."""

    age: str | None
    year: str | None
    by: tuple[str, ...] | None
    kind: str | None
    value: str | None
    per: Any
    span: str | None


class TablePart(NamedTuple):
    """One sheet or file. `frame` has `age`, `rate`, any `year` and `sex`, and the other columns."""

    frame: pd.DataFrame
    ages: Bands
    labels: Labels
    column: str
    kind: str
    notes: list[str]


class NoLifeTableError(FpmError):
    """A table without ages or rates, such as a list of contents."""


def read_parts(
    paths: Sequence[FilePath], request: TableKeywords, options: Options
) -> list[TablePart]:
    """Read every sheet of every file that holds a life table."""
    parts = []
    for path in paths:
        readers, name = open_tables(path, options), Path(path).name
        if len(readers) > 1 and name.lower().endswith((".rda", ".rdata")):
            raise FpmError(f"{name} holds several tables: {listing(readers)}. Set sheet= to one.")
        tables = [read() for read in readers.values()]
        found, faults = [], []
        for table in tables:
            words = [table.sheet, table.title, Path(path).stem if len(paths) > 1 else ""]
            source = f"sheet {table.sheet!r} of {name}" if len(tables) > 1 else name
            try:
                found.append(_part(table, request, words, source, len(paths) * len(tables) > 1))
            except NoLifeTableError as fault:
                # A sheet named for a year or a sex belongs to the table: never skip it.
                if window_named_in(table.sheet, ranges_only=False) or known.sex_named_in(
                    table.sheet
                ):
                    raise
                faults.append(fault)
            except FpmError as fault:
                raise FpmError(f"In {source}: {fault}") from None
        if not found:
            raise faults[0]
        parts += found
    return parts


def _part(
    table: Table, request: TableKeywords, words: list[str], source: str, joined: bool
) -> TablePart:
    if re.search(r"\(cohort \d+x\d+\)", table.title):
        raise FpmError("The years of this table are years of birth. Use the period table.")
    labels = value_labels(table.frame)
    frame = known.stack_sexes(table, request.value and find_column(table.frame, request.value))
    frame = frame.copy(deep=False)
    frame.attrs = {}
    age, kind, value, others = _name_columns(frame, request, table.title, source)
    ages = age_bands(frame[age])
    notes = [table.note] if table.note else []
    per = known.stated_base(value) if request.per is None else request.per
    values = _numbers(frame[value]) / divisor(per, kind)
    if per not in (None, 1):
        notes.append(f"values per {per}")
    rates = _annual_rates(values, kind, value, ages, request.span)
    if request.per is None:
        check_level(rates, ages.first, value, kind, HIGHEST_PUBLISHED_LEVEL)
    if request.value is None and kind == "rate":
        _compare(frame, rates, value, others, ages, source)

    keys: dict[str, Any] = {"age": ages.first, "rate": rates}
    year = request.year
    if year is RECOGNISE:
        year = known.find(frame.columns, known.YEAR, "year")
        windows = (window_named_in(text, ranges_only=not joined) for text in words)
        if year is None and (window := next(filter(None, windows), None)):
            keys["year"] = window
            if not joined and "-" in window:
                keys["year"] = sum(map(int, window.split("-"))) // 2
                notes.append(f"the middle year of {window}")
    if year is not None:
        year = require_column(frame, find_column(frame, year), "year= names").name
        keys["year"] = frame[year]
    sex = known.sex_column(frame, labels)
    if sex is not None:
        keys["sex"] = _sex_words(frame[sex])
        labels["sex"] = labels.get(sex, {})
    elif named := next(filter(None, map(known.sex_named_in, words)), None):
        keys["sex"] = named
    for name in request.by or ():
        if (column := find_column(frame, name)) == sex:
            keys[name], labels[name] = keys["sex"], labels["sex"]
        elif column in frame.columns:
            keys[name], labels[name] = frame[column], labels.get(column, {})
    used = {age, value, year, sex, "year"}
    frame = frame[[column for column in frame.columns if column not in used]].assign(**keys)
    return TablePart(frame, ages, labels, value, kind, notes)


def _name_columns(
    frame: pd.DataFrame, request: TableKeywords, title: str, source: str
) -> tuple[str, str, str, dict[str, str]]:
    """Return the age column, the kind and name of the value column, and its alternatives."""
    age = request.age or known.find(frame.columns, known.AGE, "age")
    candidates = {request.kind: request.value} if request.kind and request.value else {}
    candidates = candidates or known.value_columns(frame.columns, title)
    has = f"Its columns are {listing(frame.columns, most=30)}."
    if age is None:
        raise NoLifeTableError(f"Found no ages in {source}. Name the column with age=. {has}")
    if not candidates:
        raise NoLifeTableError(
            f"Found no death rates in {source}. Name the column with rate= (per person-year), "
            f"survival= (one-year probability) or death= (qx). {has}"
        )
    # A column of nothing but gaps gives way to the next.
    kind = next(
        (k for k, name in candidates.items() if name in frame and frame[name].notna().any()),
        next(iter(candidates)),
    )
    age, value = find_column(frame, age), find_column(frame, candidates.pop(kind))
    try:
        require_column(frame, age, "age= names")
        require_column(frame, value, f"{kind}= names")
    except FpmError as fault:
        raise NoLifeTableError(f"In {source}: {fault}") from None
    return age, kind, value, candidates


def _numbers(column: pd.Series) -> Floats:
    values, present = np.full(len(column), np.nan), column.notna().to_numpy()
    if column.dtype.kind == "O":
        # read_data left it as text, so some cell is no number under the file's decimal mark.
        odd = pd.to_numeric(column.astype(str).str.replace(",", "."), errors="coerce").isna()
        remedy = "Correct them, list them in missing_values=, or check decimal=."
        refuse_rows(column, odd.to_numpy() & present, "is not a number", remedy)
    values[present] = as_floats(column[present])
    return values


def _annual_rates(values: Floats, kind: str, name: str, ages: Bands, span: str | None) -> Floats:
    """Return deaths per person-year: NaN where missing, and infinite where death is certain."""
    certain = values == {"rate": np.inf, "survival": 0, "death": 1}[kind]
    usable = ~np.isnan(values) & ~certain
    rates = np.where(certain, np.inf, np.nan)
    rates[usable] = as_rates(pd.Series(values, name=name)[usable], kind)
    if kind == "rate" or (ages.width == 1).all():
        return rates
    # Only a probability for the whole band is 1 in the open band at the end.
    ends_in_death = ages.open.any() and certain[ages.open].all()
    if span is None and not (known.reduced(name) in ("nqx", "npx") or ends_in_death):
        raise FpmError(
            f"The ages come in bands, and {name!r} could be the probability over a whole band or "
            "over one year in it. Set span='band' or span='year'."
        )
    if span == "year":
        return rates
    # An open band has no length to spread its probability over.
    return np.where(ages.open, np.inf, rates / ages.width)


def _compare(
    frame: pd.DataFrame, rates: Floats, used: str, others: dict[str, str], ages: Bands, source: str
) -> None:
    for kind, name in others.items():
        if frame[name].dtype.kind not in "iuf":
            continue
        values = _numbers(frame[name]) / divisor(known.stated_base(name))
        death = values if kind == "death" else 1 - values
        differs = disagreement(rates, death, ages.first, ages.width) & ~ages.open
        if differs.any() and (ages.width > 1).any():
            # The probabilities of an abridged table may be for one year instead.
            yearly = disagreement(rates, death, ages.first, np.ones_like(ages.width)) & ~ages.open
            differs = min(differs, yearly, key=np.sum)
        if differs.any():
            row = int(differs.argmax())
            warn(
                f"In {source}, {used!r} and {name!r} disagree in {counted(differs.sum(), 'row')}, "
                f"such as {show(rates[row])} against {show(values[row])} at age {ages.first[row]}. "
                f"{used!r} was used. Choose with rate={used!r} or {kind}={name!r}."
            )
            return


def _sex_words(column: pd.Series) -> pd.Series:
    """Write M and Males as male, so that files of different habits can be joined."""
    if column.dtype.kind != "O":
        return column
    words = {value: spelling(value, "sex") for value in column.dropna().unique()}
    return column.astype(object).map({v: w if w in SEXES else v for v, w in words.items()})
