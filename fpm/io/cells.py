"""Clean the cells of a table, and find the columns that hold numbers or dates."""

import re
import unicodedata
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fpm.advice import advice
from fpm.arrays import Ints
from fpm.errors import FpmError, listing, name_rows, show, warn
from fpm.io.dates.columns import DateColumn, decide_dayfirst, parse_dates
from fpm.io.dates.text import take_apart, whole_date
from fpm.io.frames import LARGEST_EXACT
from fpm.io.missing import listed_for
from fpm.io.numerals import is_number, plain, possible_marks, to_number
from fpm.io.options import Options

MISSING = frozenset((
    "", ".", "NA", "N/A", "n/a", "NaN", "nan", "NaT", "<NA>", "NULL", "null", "Blank(s)",
    "#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!",
))  # fmt: skip
# Among words these may be categories: an unknown stage, or no treatment.
NO_NUMBER = frozenset((
    "unknown", "not known", "missing", "none", "na", "n.a.", "nan", "null",
    "?", "-", "--", "..", "...", ":",
))  # fmt: skip
# The key in ``frame.attrs`` that holds {column: note}, for the summary of a cohort that uses it.
COLUMN_NOTES = "column_notes"

_MOST_CODES = 500
_YEARS = re.compile(r"(\d{1,3})(\+?)(?: years?)?", re.ASCII | re.IGNORECASE)
_UNTIDY = re.compile(r"[^ -~]|  ")
_INVISIBLE = dict.fromkeys((0, 0xAD, 0x200B, 0x200E, 0x200F, 0x2060, 0xFEFF))


class Distinct(NamedTuple):
    """The distinct cells of a column, and each row's place among them (-1 if missing)."""

    codes: Ints
    cells: list[Any]

    def without(self, unwanted: list[bool]) -> "Distinct":
        """Make some of the cells missing."""
        if not any(unwanted):
            return self
        kept = ~np.array(unwanted)
        places = np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1)
        return Distinct(places[self.codes], [self.cells[i] for i in np.flatnonzero(kept)])

    def rows(self, marked: list[bool]) -> np.ndarray:
        """Mark the rows that hold the marked cells."""
        return np.array([*marked, False])[self.codes]


def tidy(cell: Any) -> Any:
    """Remove stray spaces and invisible characters, and compose accents."""
    if not isinstance(cell, str):
        return cell
    if not cell.isascii() or "\0" in cell:
        cell = unicodedata.normalize("NFC", cell.translate(_INVISIBLE))
    return " ".join(cell.split())


def is_value(cell: Any) -> bool:
    """Tell whether a cell is a number or a date, as no column name is."""
    return is_number(cell) or take_apart(cell) is not None


def means_no_number(cell: Any) -> bool:
    """Tell whether a cell stands for a missing number or date."""
    return isinstance(cell, str) and (cell in MISSING or cell.lower() in NO_NUMBER)


def clean_columns(
    frame: pd.DataFrame, options: Options, *, untyped: bool, marks: frozenset[str] = frozenset()
) -> pd.DataFrame:
    """Give each column its type.

    Numbers are sought only in `untyped` files. `marks` are decimal marks already seen there.
    """
    columns = {name: _widened(frame[name], options) for name in frame.columns}
    texts: dict[str, Distinct] = {}
    numbers: dict[str, tuple[Distinct, set[str]]] = {}
    dates: dict[str, DateColumn] = {}
    for name, column in columns.items():
        if (found := _distinct(column, options)) is None:
            continue
        texts[name] = found
        if options.keeps_as_text(name):
            continue
        if not found.cells:
            columns[name] = np.full(len(frame), np.nan)
            del texts[name]
            continue
        sample = [cell for cell in found.cells[:200] if not means_no_number(cell)]
        if untyped or not any(isinstance(cell, str) for cell in sample):
            if (counts := _numbers_in(column, found, sample, options)) is not None:
                numbers[name] = counts
                continue
            if sample and all(str(cell).lower() in ("true", "false") for cell in found.cells):
                truth = found.rows([str(cell).lower() == "true" for cell in found.cells])
                gaps = found.codes < 0
                columns[name] = pd.arrays.BooleanArray(truth, gaps) if gaps.any() else truth
                del texts[name]
                continue
        shaped = sum(not is_number(cell) and is_value(cell) for cell in sample)
        if shaped > len(sample) / 2 and not options.life_table:
            dates[name] = DateColumn(column, *_known(found))

    seen = marks.union(*(possible for _, possible in numbers.values() if len(possible) == 1))
    for name, (found, possible) in numbers.items():
        mark = _mark(name, found, possible, seen)
        values = [to_number(cell, mark) for cell in found.cells]
        # Long identifiers would lose their last digits, and two patients become one.
        if not any(isinstance(value, int) and abs(value) >= LARGEST_EXACT for value in values):
            blank = [np.nan] if (found.codes < 0).any() else []
            read = pd.Series(np.array([*values, *blank])[found.codes], frame.index, name=name)
            columns[name] = _widened(read, options)
            del texts[name]
    dayfirst = decide_dayfirst(list(dates.values()), options.dayfirst)
    for name, parts in dates.items():
        moments = parts.moments(dayfirst, options.latest_year)
        # A column with a faulty date stays text, and is refused row by row if it is used.
        if not np.isnat(moments).any():
            columns[name] = _widened(parts.spread(moments), options)
            del texts[name]
    for name, found in texts.items():
        columns[name] = _words(name, found, frame.index, merge=not options.keeps_as_text(name))
    cleaned = pd.DataFrame(columns, index=frame.index, copy=False)
    cleaned.attrs = frame.attrs
    return cleaned


def _widened(column: pd.Series, options: Options) -> pd.Series:
    """Apply missing_values= to numbers and dates. Widen small types, whose arithmetic overflows."""
    kind = column.dtype.kind
    listed = [] if options.keeps_as_text(column.name) else listed_for(column.name, options)
    if kind == "M" and listed:
        days = np.array([whole_date(value) for value in listed], dtype="datetime64[D]")
        naive = parse_dates(column).to_numpy().astype("datetime64[D]")
        return column.mask(np.isin(naive, days))
    if kind not in "iuf":
        return column
    codes = [to_number(value, ".") for value in listed if "." in possible_marks([value])]
    if (size := getattr(column.dtype, "itemsize", 8)) < 8:
        if kind == "f" and size == 4:
            # In single precision 99.9 is stored as 99.90000153.
            codes += [float(np.float32(code)) for code in codes if abs(code) < 1e38]
        wide = "float64" if kind == "f" else "int64"
        column = column.astype(wide if isinstance(column.dtype, np.dtype) else wide.title())
    return column.mask(column.isin(codes)) if codes else column


def _distinct(column: pd.Series, options: Options) -> Distinct | None:
    if not (column.dtype == object or isinstance(column.dtype, pd.StringDtype)):
        return None
    try:
        codes, found = pd.factorize(column)
    except TypeError:  # cells that hold lists
        return None
    cells = found.tolist()
    try:
        joined = "|".join(["", *cells, ""])
        untidy = " |" in joined or "| " in joined or _UNTIDY.search(joined) is not None
    except TypeError:
        untidy = True
    if untidy:
        cells = [tidy(cell) for cell in cells]
    missing = {""}
    if not options.keeps_as_text(column.name):
        listed = listed_for(column.name, options)
        missing = {*MISSING, *listed, *map(str, listed)}
    distinct = Distinct(codes, cells)
    return (
        distinct if missing.isdisjoint(cells) else distinct.without([c in missing for c in cells])
    )


def _known(found: Distinct) -> Distinct:
    return found.without([means_no_number(cell) for cell in found.cells])


def _numbers_in(
    column: pd.Series, found: Distinct, sample: list[Any], options: Options
) -> tuple[Distinct, set[str]] | None:
    """Return the cells of a column of numbers, and the decimal marks that fit them all."""
    # A bare "3+" is a category, of positive nodes say, while "90+" is an age.
    in_years = all(_YEARS.fullmatch(str(cell)) for cell in sample) and any(
        re.search(r"years?$|(?:[89]\d|1\d\d)\+$", str(cell), re.IGNORECASE) for cell in sample
    )
    if not (in_years or (sample and sum(map(is_number, sample)) >= 0.8 * len(sample))):
        return None
    found = _known(found)
    if in_years:
        return None if options.life_table else _ages(column, found)
    allowed = {options.decimal} if options.decimal else {".", ","}
    if possible := possible_marks(found.cells) & allowed:
        return found, possible
    if len(found.cells) >= 10 and not options.life_table:
        odd = min(
            (
                [mark not in possible_marks([cell]) for cell in found.cells]
                for mark in sorted(allowed)
            ),
            key=sum,
        )
        warn(
            f"Column {column.name!r} was left as text, since it is not a number in "
            f"{name_rows(column.index, found.rows(odd))}, such as "
            f"{show(found.cells[odd.index(True)])}. "
            + advice(
                "Correct them, list them in {missing_values}, check {decimal}, or name the column "
                "in {text}."
            )
        )
    return None


def _ages(column: pd.Series, found: Distinct) -> tuple[Distinct, set[str]] | None:
    """Read SEER's '67 years' and '90+ years'."""
    ages = [age for cell in found.cells if (age := _YEARS.fullmatch(str(cell)))]
    if len(ages) < len(found.cells):
        return None
    if any(open_ended := [bool(age[2]) for age in ages]):
        top = ages[open_ended.index(True)]
        warn(
            f"Column {column.name!r} gives only {top[0]!r} in "
            f"{name_rows(column.index, found.rows(open_ended))}, which was read as {int(top[1])}. "
            "Anyone older gets too low an expected mortality: consider leaving those rows out."
        )
    return Distinct(found.codes, [int(age[1]) for age in ages]), {".", ","}


def _mark(name: str, found: Distinct, possible: set[str], seen: frozenset[str]) -> str:
    for marks in (possible, seen):
        if len(marks) == 1:
            return next(iter(marks))
    for cell in found.cells:
        if (point := to_number(cell, ".")) != (comma := to_number(cell, ",")):
            raise FpmError(
                f"{show(cell)} in column {name!r} is {point} with a decimal point and {comma} with "
                "a decimal comma, and the file does not tell. "
                + advice("Set {decimal} to '.' or ','.")
            )
    return "."


def _words(name: str, found: Distinct, index: pd.Index, *, merge: bool) -> pd.Series:
    words = [cell if isinstance(cell, str) else str(cell) for cell in found.cells]
    if merge and len(words) <= _MOST_CODES:
        counts = np.bincount(found.codes[found.codes >= 0], minlength=len(words))
        keys = [plain(word).casefold().removesuffix(".") for word in words]
        usual: dict[str, str] = {}
        for place in sorted(range(len(words)), key=lambda i: (-counts[i], words[i].swapcase())):
            usual.setdefault(keys[place], words[place])
        changes = {w: usual[key] for w, key in zip(words, keys, strict=True) if w != usual[key]}
        # Values that seldom repeat are identifiers, in which letter case may matter.
        if changes and counts.sum() >= 2 * len(usual):
            warn(
                f"Column {name!r} spells a code in more than one way: read "
                f"{listing([f'{old!r} as {new!r}' for old, new in changes.items()], write=str)}. "
                + advice("If they differ, name the column in {text}.")
            )
            words = [changes.get(word, word) for word in words]
    return pd.Series(pd.Series([*words, np.nan]).array.take(found.codes), index=index)
