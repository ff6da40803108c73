"""Data frames and ratetables in R's .rda, .RData and .rds files.

The rdata library parses the file. Its own conversion drops dates and fails on the function that a
ratetable carries, so the few classes that hold data are converted here.
"""

import codecs
import functools
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fpm.errors import FpmError
from fpm.io.cells import COLUMN_NOTES, clean_columns
from fpm.io.dates import from_counts
from fpm.io.encoding import Decoder
from fpm.io.formats.r.parser import parse_r, strings_of
from fpm.io.frames import VALUE_LABELS, plain_code
from fpm.io.options import Options, Table, pick_sheet, reading

MOST_CELLS = 10_000_000

_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86400, "weeks": 604800}
_LATIN1_FLAG, _UTF8_FLAG = 4, 8
# R's codes for the dimensions of a ratetable.
_FACTOR, _AGE, _DATE = 1, 2, 3
_SECONDS_A_YEAR = 365.2425 * 86400


class RValue:
    """A parsed R object."""

    def __init__(self, node: Any, decoder: Decoder) -> None:
        while node.info.type.name == "REF":
            node = node.referenced_object
        self.node, self.decoder, self.kind = node, decoder, node.info.type.name

    def pairs(self) -> dict[str, "RValue"]:
        """Return the members of a pairlist by name."""
        members, link = {}, self
        while link.kind == "LIST":
            name = RValue(link.node.tag, self.decoder).node.value
            members[self._text(name.info.gp, name.value)] = RValue(link.node.value[0], self.decoder)
            link = RValue(link.node.value[1], self.decoder)
        return members

    @functools.cached_property
    def attributes(self) -> dict[str, "RValue"]:
        """The object's attributes by name."""
        node = self.node.attributes
        return {} if node is None else RValue(node, self.decoder).pairs()

    def attribute(self, name: str) -> list[Any]:
        """Return an attribute as a list, which is empty if there is none."""
        return list(self.attributes[name].values()) if name in self.attributes else []

    def values(self) -> Any:
        """Return the elements, with NaN or None for NA."""
        value = self.node.value
        if self.kind == "STR":
            strings = strings_of(self.node)
            texts = [self._text(*element) for element in strings.distinct]
            return [texts[place] for place in strings.places]
        if self.kind == "VEC":
            return [RValue(node, self.decoder) for node in value]
        if self.kind not in ("LGL", "INT", "REAL"):
            return []
        if self.kind == "REAL":
            # R's NA is a signalling NaN, at which NumPy's arithmetic would warn.
            return np.where(np.isnan(value), np.nan, value)
        return value.astype(float).filled(np.nan) if np.ma.is_masked(value) else np.asarray(value)

    def _text(self, flags: int, text: bytes | None) -> Any:
        if text is None:
            return None
        if text.isascii() or flags & _UTF8_FLAG:
            return text.decode()
        if flags & _LATIN1_FLAG:
            # R reads its "latin1" as cp1252, and leaves that code page's five gaps as they are.
            return "".join(bytes([b]).decode("cp1252", "ignore") or chr(b) for b in text)
        return self.decoder.decode(text)


def read_r(path: Path, options: Options) -> dict[str, Callable[[], Table]]:
    """Return a reader for each data frame and ratetable in the file, by its name."""
    with reading(path, "an R data file"):
        parsed = parse_r(path.read_bytes())
        top = RValue(parsed.object, Decoder(path, options.encoding or _code_page(parsed.extra)))
        objects = top.pairs() if top.kind == "LIST" else {path.stem: top}
        tables = {
            name: value
            for name, value in objects.items()
            if {"data.frame", "ratetable"} & set(value.attribute("class"))
        }
    if not tables:
        raise FpmError(f"{path.name} holds no data frame or ratetable. Save one from R.")
    names = list(tables) if options.sheet is None else [pick_sheet([*tables], options.sheet, path)]
    return {name: functools.partial(_table, tables[name], path, options) for name in names}


def _code_page(header: Any) -> str | None:
    """Return the encoding of the R session that saved the file, if it is a code page."""
    try:
        name = codecs.lookup(header.encoding or "ascii").name
    except LookupError:
        return None
    return None if name in ("ascii", "utf-8") else name


def _table(value: RValue, path: Path, options: Options) -> Table:
    with reading(path, "an R data file"):
        if "ratetable" in value.attribute("class"):
            return _ratetable(value)
        names, members = value.attribute("names"), value.values()
        frame = pd.concat([pd.Series(_column(member)) for member in members], axis=1, keys=names)
        frame.attrs[VALUE_LABELS] = {
            name: labels
            for name, member in zip(names, members, strict=True)
            if (labels := _labels(member))
        }
        if local := [n for n, member in zip(names, members, strict=True) if _is_local(member)]:
            note = "has no time zone, so it was read in this computer's, as R does."
            frame.attrs[COLUMN_NOTES] = {name: f"Column {name!r} {note}" for name in local}
    value.decoder.warn_of_guesses()
    if frame.columns.has_duplicates:
        raise FpmError(f"{path.name} has two columns of one name. Rename one in R.")
    return Table(clean_columns(frame, options, untyped=False))


def _labels(value: RValue) -> dict[Any, str]:
    """Return haven's value labels, but for those of tagged missing values."""
    if (codes := value.attributes.get("labels")) is None:
        return {}
    pairs = zip(codes.values(), codes.attribute("names"), strict=True)
    return {plain_code(code): label for code, label in pairs if not pd.isna(code)}


def _without_declared_missing(value: RValue) -> Any:
    """Return the elements, without the codes that haven has marked as SPSS's missing values."""
    values, codes, span = value.values(), value.attribute("na_values"), value.attribute("na_range")
    if not (codes or span):
        return values
    column = pd.Series(values)
    missing = column.isin(codes) | (column.between(*span) if span else False)
    return column.mask(missing).to_numpy()


def _is_local(value: RValue) -> bool:
    return "POSIXct" in value.attribute("class") and not any(value.attribute("tzone")[:1])


def _local_offset(seconds: float) -> float:
    if np.isnan(seconds):
        return 0.0
    try:
        return time.localtime(seconds).tm_gmtoff
    except (OSError, OverflowError):
        # Windows knows no times before 1970, so the same season of that year serves.
        return time.localtime(seconds % _SECONDS_A_YEAR).tm_gmtoff


def _moments(value: RValue, seconds: np.ndarray) -> Any:
    """Return what the clock showed in the column's time zone."""
    seconds = np.where(np.isinf(seconds), np.nan, seconds)
    if _is_local(value):
        distinct, places = np.unique(seconds, return_inverse=True)
        offsets = np.array([_local_offset(each) for each in distinct.tolist()])
        return from_counts(seconds + offsets[places], "1970-01-01", 1)
    moments = pd.DatetimeIndex(from_counts(seconds, "1970-01-01", 1), tz="UTC")
    zone = value.attribute("tzone")[0]
    try:
        return moments.tz_convert(zone).tz_localize(None)
    except (KeyError, ValueError):
        raise FpmError(
            f"The R data frame has times in the zone {zone!r}, which is not known. Convert them "
            "to dates in R."
        ) from None


def _column(value: RValue) -> Any:
    classes, values = value.attribute("class"), _without_declared_missing(value)
    if value.kind in ("VEC", "RAW") or (
        len(value.attribute("dim")[1:]) and value.attribute("dim")[1] != 1
    ):
        raise FpmError(
            "The R data frame has a column of lists, bytes or a matrix. Flatten it in R."
        )
    if "factor" in classes:
        levels = value.attribute("levels")
        words = np.array([None, *levels], dtype=object)[np.nan_to_num(values).astype(np.intp)]
        return pd.Categorical(words, [level for level in levels if level is not None])
    if "Date" in classes or "date" in classes:
        origin = "1970-01-01" if "Date" in classes else "1960-01-01"
        return from_counts(np.where(np.isinf(values), np.nan, values), origin)
    if "POSIXct" in classes:
        return _moments(value, values.astype(float))
    if "difftime" in classes:
        return pd.to_timedelta(values * float(_SECONDS[value.attribute("units")[0]]), unit="s")
    if "integer64" in classes:
        whole = np.asarray(value.node.value, dtype=np.float64).view(np.int64)
        return pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min)
    return values


def _kind_of_dimension(name: str, is_factor: bool) -> int:
    """Stand in for the attribute `type`, which old ratetables lack."""
    if is_factor:
        return _FACTOR
    return _AGE if name.lower() == "age" else _DATE


def _ratetable(value: RValue) -> Table:
    """Write out a ratetable with a row for each single age and year, and annual rates."""
    rates = np.reshape(value.values(), [int(n) for n in value.attribute("dim")], order="F")
    levels, cuts = value.attribute("dimnames"), value.attribute("cutpoints")
    names = value.attribute("dimid") or value.attributes["dimnames"].attribute("names")
    if any(steps > 1 for steps in value.attribute("factor")):
        raise FpmError("This old kind of ratetable interpolates between years. Update it in R.")
    kinds = value.attribute("type") or [
        _kind_of_dimension(name, is_factor)
        for name, is_factor in zip(names, value.attribute("factor"), strict=True)
    ]
    axes: dict[str, Any] = {}
    days_per_year, carried = 365.25, ""
    for axis, (name, kind) in enumerate(zip(names, kinds, strict=True)):
        if kind == _FACTOR:
            axes[name] = levels[axis].values()
            continue
        days = np.asarray(cuts[axis].values(), dtype=np.float64)
        if kind == _AGE:
            name, starts = "age", days / 365.25
            if starts[-1] >= 1:
                days_per_year = round(float(days[-1] / np.rint(starts[-1])), 3)
        else:
            dates = pd.DatetimeIndex(
                _column(cuts[axis])
                if cuts[axis].attribute("class")
                else from_counts(days, "1960-01-01")
            )
            name, starts = "year", (dates.year + (dates.day_of_year - 1) / 365.25).to_numpy()
        whole = np.rint(starts).astype(np.intp)
        if name in axes or np.abs(starts - whole).max() > 0.1 or (np.diff(whole) < 1).any():
            raise FpmError(
                f"Dimension {names[axis]!r} of the ratetable is not cut at whole years of age or "
                "at new years, counted in days. Export the table from R as a data frame."
            )
        if rates.size // len(whole) * int(whole[-1] - whole[0] + 1) > MOST_CELLS:
            raise FpmError(f"The ratetable spans over {MOST_CELLS:,} cells: check its cutpoints.")
        axes[name] = np.arange(whole[0], whole[-1] + 1)
        rates = rates.take(np.searchsorted(whole, axes[name], side="right") - 1, axis=axis)
        if len(axes[name]) > len(whole):
            carried += f"; a listed {name} holds until the next"
    frame = pd.MultiIndex.from_product(list(axes.values()), names=list(axes)).to_frame(index=False)
    frame["rate"] = rates.ravel() * days_per_year
    return Table(frame, note=f"daily rates of an R ratetable, times {days_per_year:g}{carried}")
