"""Find the ages and the values of a sheet, whatever its layout."""

import re
from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from fpm.advice import advice
from fpm.data.columns import find_column, named_by, require_column
from fpm.data.plausibility import COUNTS
from fpm.data.publishers import columns as known
from fpm.data.publishers import rates as convert
from fpm.data.publishers import reshape
from fpm.data.publishers.age_columns import stack_ages
from fpm.data.publishers.bands import age_bands, share_of_ages
from fpm.data.publishers.indicators import choose_indicator, spread_indicators
from fpm.data.publishers.keywords import (
    AmbiguousColumnsError,
    NoAgesError,
    NoLifeTableError,
    TableKeywords,
)
from fpm.data.sexes import SEX_WORD, means_both
from fpm.errors import FpmError, listing, message_of
from fpm.io.frames import Labels
from fpm.io.options import Table

_RATES = re.compile(r"death rates?\b|\bmx\b", re.IGNORECASE)
_NO_AGE = re.compile(
    r"unk|y_open|unknown|all ages|todas las edades|alle alder?|not stated", re.IGNORECASE
)


class Found(NamedTuple):
    """A table in long form. `values` has its value columns by kind, and `words` describes them."""

    frame: pd.DataFrame
    age: str
    values: dict[str, str]
    words: str = ""


def find_in_any_layout(table: Table, request: TableKeywords, labels: Labels, source: str) -> Found:
    """Go by the row of names; and if that does not do, by all the rows of the header."""
    if reshape.has_lower_names(table):
        return _find(reshape.with_full_names(table, request), request, labels, source)
    try:
        return _find(table, request, labels, source)
    except (NoLifeTableError, AmbiguousColumnsError) as fault:
        if not any(len(levels) > 1 for levels in table.headings.values()):
            raise
        try:
            return _find(reshape.with_full_names(table, request), request, labels, source)
        except (NoLifeTableError, AmbiguousColumnsError) as second:
            # The nearer miss gives the truer cause.
            raise (fault if isinstance(second, NoAgesError) else second) from None


def _find(table: Table, request: TableKeywords, labels: Labels, source: str) -> Found:
    frame = table.frame.copy(deep=False)
    frame.attrs = {}
    frame = reshape.repeat_keys(reshape.spread_blocks(reshape.unpack_keys(frame), table.title))
    if request.age is None:
        frame = stack_ages(frame, table.written)
    chosen = request.value and find_column(frame, request.value)
    frame = reshape.stack_sexes(replace(table, frame=frame), chosen)
    frame = reshape.stack_years(frame, request, table.title)
    frame = reshape.select_rows(frame, request.where, labels)
    named = [name for name in (request.value, request.population) if name is not None]
    if named:
        frame = spread_indicators(frame, named, labels)
    age = find_column(frame, request.age) or known.age_column(frame)
    has = f" Its columns are {listing(frame.columns, most=30)}."
    if age is None:
        remedy = advice("Name the column with {age}.")
        raise NoAgesError(f"Found no ages in {source}. " + remedy + has)
    wanted = {"age": age, request.kind: request.value, "population": request.population}
    try:
        for keyword, name in wanted.items():
            if name is not None:
                require_column(frame, find_column(frame, name), named_by(str(keyword)))
    except FpmError as fault:
        raise NoLifeTableError(f"In {source}: " + message_of(fault)) from None
    if frame[age].dtype.kind == "O":
        totals = [v for v in frame[age].dropna().unique() if means_both(v) or _NO_AGE.fullmatch(v)]
        frame = frame[~frame[age].isin(totals)]
    if found := _find_values(frame, age, request, labels, table.title):
        return found
    raise NoLifeTableError(f"Found no death rates in {source}. " + _values_remedy(frame, age) + has)


def _find_values(
    frame: pd.DataFrame, age: str, request: TableKeywords, labels: Labels, title: str
) -> Found | None:
    if request.kind and request.value:
        value = find_column(frame, request.value)
        if request.kind == "deaths" or known.kind_named_in(value):
            return Found(frame, age, {request.kind: value})
        chosen = choose_indicator(frame, value, request, labels)
        return Found(chosen.frame, age, {request.kind: value}, chosen.words)
    columns = [column for column in frame.columns if column != age]
    named = known.value_columns(columns)
    if request.kind in named or (named and request.kind is None):
        return Found(frame, age, {request.kind: named[request.kind]} if request.kind else named)
    figures = [c for c in columns if frame[c].dtype.kind == "f" and not known.is_key(c)]
    lone = figures[0] if len(figures) == 1 else None
    if named or (value := known.plain_value_column(columns) or lone) is None:
        return None
    chosen = choose_indicator(frame, value, request, labels)
    kind, words = chosen.kind, chosen.words
    # A title describes a column only if the column's own name does not.
    titled = None
    if known.plain_value_column([value]):
        titled = known.kind_named_in(title)
        titled = titled or ("rate" if SEX_WORD.match(value) and _RATES.search(title) else None)
    if titled and kind in (None, titled) and not words:
        kind, base = titled, known.stated_base(title)
        words = f"per {base}" if base else ""
        words += " nqx" if convert.OVER_THE_BAND.search(title) else ""
    return Found(chosen.frame, age, {kind: value}, words) if kind else None


def _values_remedy(frame: pd.DataFrame, age: str) -> str:
    if share_of_ages(frame[age]) == 1 and frame[age].notna().all():
        ages = age_bands(frame[age])
        if counts := convert.counts_remedy(frame, ages):
            return counts
        if alive := convert.look_like_survivors(frame, ages):
            return f"It seems to count survivors in {listing(alive)}: " + advice(
                "name one column with {survivors}.", survivors=alive[0] if len(alive) == 1 else ...
            )
    if known.plain_value_column(frame.columns):
        return advice(
            "Nothing says what its values are. Set {values} to 'rate' (per person-year), 'death' "
            "(qx) or 'survival' (one-year probability). "
        ) + COUNTS  # fmt: skip
    return advice(
        "Name the column with {rate} (per person-year), {survival} (one-year probability) or "
        "{death} (qx). "
    ) + COUNTS  # fmt: skip
