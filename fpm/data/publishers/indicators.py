"""Tables with one column of values, and another that says what each value is."""

from typing import NamedTuple

import pandas as pd

from fpm.advice import advice
from fpm.data.columns import find_column
from fpm.data.publishers import columns as known
from fpm.data.publishers.keywords import KINDS, KINDS_IN_WORDS, TableKeywords
from fpm.errors import FpmError, listing, warn
from fpm.io.frames import Labels
from fpm.io.options import name_key

_MOST_INDICATORS = 60
_UNIT_NAMES = ("unit", "units", "uom", "unitmeasure", "unitofmeasure", "einheit", "unite", "unidad")


class Chosen(NamedTuple):
    """The rows of one indicator, its kind, and all that the file says of it."""

    frame: pd.DataFrame
    kind: str | None
    words: str = ""


def choose_indicator(
    frame: pd.DataFrame, value: str, request: TableKeywords, labels: Labels
) -> Chosen:
    """Keep the rows of the best indicator, or of the one of the kind that the caller gave."""
    levels = _levels(
        frame, labels, skip={value, *(find_column(frame, n) for n in request.by or ())}
    )
    kinds = {
        column: {level: known.kind_named_in(text) for level, text in texts.items()}
        for column, texts in levels.items()
        if known.reduced(column) not in _UNIT_NAMES
    }
    column = next((column for column in kinds if any(kinds[column].values())), None)
    if column is None:
        return Chosen(frame, request.kind, _units(frame, levels))
    found = kinds[column]
    kind = request.kind or next(k for k in (*KINDS, "survivors") if k in found.values())
    alike = [level for level in found if found[level] == kind]
    if not alike and len(found) == 1:
        warn(
            f"Column {column!r} of the life table says {listing(found)}, but the values were read "
            f"as {KINDS_IN_WORDS[kind]}. Check that this is meant."
        )
        alike = list(found)
    if len(alike) != 1:
        raise FpmError(
            f"Column {column!r} of the life table has {listing(alike or found)}. "
            + advice("Choose one with {where}.")
        )
    frame = frame[frame[column] == alike[0]]
    # A code and its label may both be there.
    words = [levels[column][alike[0]], _units(frame, _levels(frame, labels, skip={value, column}))]
    return Chosen(frame, kind, " ".join(filter(None, words)))


def spread_indicators(frame: pd.DataFrame, names: list[str], labels: Labels) -> pd.DataFrame:
    """Give a column to each of `names`, if they are indicators and not columns."""
    value = known.plain_value_column(frame.columns)
    if value is None or any(find_column(frame, name) in frame.columns for name in names):
        return frame
    for column, texts in _levels(frame, labels, skip={value}).items():
        levels = {name_key(word): level for level, text in texts.items() for word in (level, text)}
        if not all(name_key(name) in levels for name in names):
            continue
        blocks = [frame[frame[column] == levels[name_key(name)]] for name in names]
        first = blocks[0].rename(columns={value: names[0]})
        if len(blocks) == 1:
            return first
        # Codes of series, units and flags differ between the indicators; keys do not.
        keys = [c for c in frame.columns if c != value and _shared(blocks[0][c], blocks[1][c])]
        if not keys or any(block.duplicated(keys).any() for block in blocks):
            raise FpmError(
                f"The rows of {listing(names)} cannot be paired. "
                + advice("Keep one table with {where}.")
            )
        second = blocks[1][[*keys, value]].rename(columns={value: names[1]})
        return first[[*keys, names[0]]].merge(second, on=keys, how="outer")
    return frame


def _shared(first: pd.Series, second: pd.Series) -> bool:
    one, other = set(first.dropna()), set(second.dropna())
    return bool(first.notna().all() and 2 * len(one & other) > len(one | other))


def _levels(frame: pd.DataFrame, labels: Labels, skip: set[str]) -> dict[str, dict[object, str]]:
    """Return the levels, and their words, of each column that has only a few."""
    found = {}
    for name in frame.columns:
        if name not in skip and (frame[name].dtype.kind == "O" or name in labels):
            levels = frame[name].dropna().unique()
            if len(levels) <= _MOST_INDICATORS:
                found[name] = {v: str(labels.get(name, {}).get(v, v)) for v in levels}
    return found


def _units(frame: pd.DataFrame, levels: dict[str, dict[object, str]]) -> str:
    """Return the words of the columns that give one unit for all the rows."""
    single = {name: next(iter(texts.values())) for name, texts in levels.items() if len(texts) == 1}
    return " ".join(
        text
        for name, text in single.items()
        if known.stated_base(text)
        and frame[name].notna().all()
        and (known.reduced(name) in _UNIT_NAMES or " " in text)
    )
