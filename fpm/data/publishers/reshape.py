"""Bring the layouts of published life tables into long form: a row for each age, year and sex."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fpm.advice import advice
from fpm.data.columns import find_column
from fpm.data.publishers import columns as known
from fpm.data.publishers.bands import holds_years, split_period, window_named_in
from fpm.data.publishers.keywords import AmbiguousColumnsError, TableKeywords
from fpm.data.sexes import (
    SEX_NAMES,
    SEX_WORD,
    means_both,
    sex_named_in,
    sexes_of_indicator,
    sexes_of_letters,
    unaccented,
)
from fpm.data.strata import spelling
from fpm.errors import FpmError, listing, nearest, show
from fpm.io.frames import Labels
from fpm.io.layout import is_period
from fpm.io.numerals import is_number
from fpm.io.options import Table, name_key, several

_BY_BIRTH = re.compile(r"cohort|kohort|generation|year of birth|birth year|geburtsjahr")


def has_lower_names(table: Table) -> bool:
    """Tell whether a row below the names gives the sex, the year or the function of a column."""
    lowest = [
        levels[-1]
        for column, levels in table.headings.items()
        if levels and table.written[column][0] not in levels[-1:] and len(levels) > 1
    ]
    telling = {
        level
        for level in lowest
        if sex_named_in(level) or known.kind_named_in(level) or is_period(level)
    }
    return bool(telling or sexes_of_letters(lowest))


def with_full_names(table: Table, request: TableKeywords) -> Table:
    """Name each column from all the rows of its header, as in 'qx 2019' under 'male'."""
    last_levels = [levels[-1] for levels in table.headings.values() if levels]
    letters = sexes_of_letters(level for levels in table.headings.values() for level in levels)
    asked = (request.age, request.year, request.value, request.population, *(request.by or ()))
    asked_for = {name_key(name) for name in (*asked, *request.where) if isinstance(name, str)}
    written: dict[str, tuple[str, str]] = {}
    for column in table.frame.columns:
        levels = [letters.get(level, level) for level in table.headings.get(column, ())]
        chosen = [level for level in levels if name_key(level) in asked_for]
        # Under 'age', 'years' is a unit.
        keys = [level for level in levels[-2:] if known.is_key(level)]
        keys = [key for key in keys if known.reduced(key) not in known.YEAR] or keys
        if keys and (not _holds_figures(table.frame[column]) or last_levels.count(levels[-1]) == 1):
            written[column] = (keys[-1], sex_named_in(" ".join(levels)) or "")
            continue
        if not _holds_figures(table.frame[column]):
            # Flags stand beside the figures, under the same headings.
            if levels[-1:] and last_levels.count(levels[-1]) > 1:
                continue
            written[column] = ((chosen or levels or [column])[-1], "")
            continue
        sex = sex_named_in(" ".join(levels)) or ("total" if any(map(means_both, levels)) else "")
        rest = [level for level in levels if not (SEX_WORD.fullmatch(level) or means_both(level))]
        telling = [
            level
            for level in rest
            if known.kind_named_in(level) or known.stated_base(level) or split_period(level)[1]
        ]
        # The lowest name stays, unless it is a unit: 'lower limit' under 'qx' is not qx.
        lowest = [level for level in rest[-1:] if level not in telling]
        name = " ".join([*telling, *lowest] if telling else rest)
        if chosen and chosen[-1] in rest:
            name = " ".join([chosen[-1], *(x for x in rest if is_period(x) and x != chosen[-1])])
        written[column] = (name or ("value" if sex else column), sex)
    repeats = Counter(name for name, _ in written.values())
    names = {
        column: name if repeats[name] == 1 else f"{name} (column {place + 1})"
        for place, (column, (name, _)) in enumerate(written.items())
    }
    frame = table.frame[list(names)].rename(columns=names)
    return replace(table, frame=frame, written={names[c]: pair for c, pair in written.items()})


def _holds_figures(column: pd.Series) -> bool:
    cells = column.dropna().iloc[:200]
    return sum(map(is_number, cells)) > len(cells) / 2


def unpack_keys(frame: pd.DataFrame) -> pd.DataFrame:
    r"""Split a column such as 'freq,sex,age,geo\TIME_PERIOD', whose cells hold several keys."""
    names = [name.strip() for name in str(frame.columns[0]).partition("\\")[0].split(",")]
    if frame.iloc[:, 0].dtype.kind != "O" or len(names) < 2:
        return frame
    keys = frame.iloc[:, 0].astype(str).str.split(",")
    if (keys.str.len() != len(names)).any() or len({*names, *frame}) < len(names) + frame.shape[1]:
        return frame
    unpacked = pd.DataFrame(keys.tolist(), index=frame.index, columns=names)
    return pd.concat([unpacked, frame.iloc[:, 1:]], axis=1)


def repeat_keys(frame: pd.DataFrame) -> pd.DataFrame:
    """Fill in the keys at the left that are written only on the first row of each equal block."""
    for name in frame.columns:
        written = np.flatnonzero(frame[name].notna())
        sizes = np.unique(np.diff([*written, len(frame)]))
        if len(sizes) != 1 or sizes[0] == 1 or written[0] != 0:
            break
        frame = frame.assign(**{name: frame[name].to_numpy()[written].repeat(sizes[0])})
    return frame


def spread_blocks(frame: pd.DataFrame, title: str) -> pd.DataFrame:
    """Give each row the year or the sex that stands alone on a row above its block."""
    alone = (frame.iloc[:, 0].notna() & frame.iloc[:, 1:].isna().all(axis=1)).to_numpy()
    if frame.shape[1] < 2 or not alone.any():
        return frame
    texts = [show(cell).strip("'") for cell in frame.iloc[alone, 0]]
    readers = {
        "year": lambda text: split_period(text)[1],
        "sex": lambda text: "total" if means_both(text) else sex_named_in(text),
    }
    last_line = title.rpartition("\n")[2]
    first = {
        "year": window_named_in(last_line, ranges_only=False),
        "sex": readers["sex"](last_line),
    }
    frame, headings = frame.copy(), np.zeros(len(frame), dtype=bool)
    for key, read in readers.items():
        marks = np.full(len(frame), None, dtype=object)
        marks[alone] = [read(text) for text in texts]
        found = known.year_column(frame) if key == "year" else known.sex_column(frame, {})
        if pd.notna(marks).any() and (found is None or found == frame.columns[0] != key):
            headings |= pd.notna(marks)
            marks[0] = marks[0] or first[key]
            latest = np.maximum.accumulate(np.where(pd.notna(marks), np.arange(len(marks)), 0))
            frame[key] = marks[latest]
    return frame[~headings]


def stack_sexes(table: Table, chosen: str | None) -> pd.DataFrame:
    """Put the sexes below each other, if the file has them side by side.

    `chosen` is the value column that the caller named, if any.
    """
    frame = table.frame
    own: dict[str, dict[str, str]] = {}
    common, bare, totals = {}, [], []
    letters = sexes_of_letters(frame.columns)
    if chosen not in frame.columns:
        letters |= _with_sexes_spelt(frame.columns)
    for column in frame.columns:
        name, heading = table.written.get(column, (column, ""))
        name = letters.get(name, name)
        if sexes_of_indicator(frame[column]):
            name = heading = ""
        if sex := sex_named_in(name):
            name = " ".join(SEX_WORD.sub("", name).split()).strip(" _.,:-()")
            bare += [] if name else [letters.get(column, column)]
        sex = sex or sex_named_in(heading)
        if sex is None:
            common[column] = column
            if not known.is_key(name) and any(map(means_both, [heading, *_words_of(name)])):
                totals.append(column)
        elif own.setdefault(sex, {}).setdefault(name, column) != column:
            fault = f"The life table has two columns {name!r} for {sex}s. Remove one."
            raise AmbiguousColumnsError(fault)
    shared_names = {name for block in own.values() for name in block}
    if chosen in frame.columns and chosen not in shared_names:
        sexes = [sex for sex, block in own.items() if chosen in block.values()]
        return frame.assign(sex=sexes[0]) if sexes else frame
    if not own or (len(own) == 1 and known.sex_column(frame, {}) is not None):
        return frame
    _refuse_shared_population(common, shared_names if len(own) > 1 else set())
    # A key that appears once serves both sexes, whichever heading it happens to stand under.
    keys = {n: c for block in own.values() for n, c in block.items() if known.is_key(n)}
    common = {name: column for name, column in common.items() if column not in totals}
    # Where each sex has a table of its own, whatever else is on the sheet is someone's workings.
    if all(any(map(known.kind_named_in, b)) and keys.keys() <= b.keys() for b in own.values()):
        rivals = {*(known.AGE if keys else ()), *(n for ns in known.VALUES.values() for n in ns)}
        common = {name: c for name, c in common.items() if known.reduced(name) not in rivals}
    blocks = []
    for sex, block in own.items():
        picked = {**common, **keys, **{name or "/".join(bare): c for name, c in block.items()}}
        blocks.append(pd.DataFrame({name: frame[c] for name, c in picked.items()}).assign(sex=sex))
    return pd.concat(blocks, ignore_index=True)


def _refuse_shared_population(common: Iterable[str], by_sex: set[str]) -> None:
    """Each sex's deaths over the population of both would halve the rates."""
    population = [name for name in common if known.reduced(name) in known.POPULATION]
    if population and by_sex and all(known.reduced(name) in known.DEATHS for name in by_sex):
        raise FpmError(
            f"The life table has the deaths of each sex, but only one {population[0]!r} for both. "
            "Add the population of each sex, or add up the deaths."
        )


def _with_sexes_spelt(columns: pd.Index) -> dict[str, str]:
    """Write 'qx_m', 'm_qx' and 'qxMale' as 'qx male'. To actuaries, qy beside qx is women's."""
    names, split = {}, {}
    for column in columns:
        spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(column))
        if sex_named_in(spaced) and not sex_named_in(str(column)):
            names[column] = spaced
        for pattern in (r"(?P<rest>.+)[_. ](?P<sex>\w)", r"(?P<sex>\w)[_. ](?P<rest>.+)"):
            if (found := re.fullmatch(pattern, spaced)) and known.kind_named_in(found["rest"]):
                split[column] = found
    sexes = sexes_of_letters(found["sex"] for found in split.values())
    names |= {c: f"{s['rest']} {sexes[s['sex']]}" for c, s in split.items() if s["sex"] in sexes}
    paired = [function for function in "mqpl" if {f"{function}x", f"{function}y"} <= set(columns)]
    for function in () if names else paired:
        names |= {f"{function}x": f"{function}x male", f"{function}y": f"{function}x female"}
    return names


def _words_of(name: str) -> list[str]:
    return [word for word in re.split(r"[\W_]+", name) if len(word) > 2]


def stack_years(frame: pd.DataFrame, request: TableKeywords, title: str) -> pd.DataFrame:
    """Put the years below each other, if each has a column of its own."""
    if request.value is not None and find_column(frame, request.value) in frame.columns:
        return frame
    periods: dict[str, dict[str, str]] = {}
    for column in frame.columns:
        rest, period = split_period(re.sub(r" \(column \d+\)$", "", str(column)))
        if period and (frame[column].isna().all() or _holds_figures(frame[column])):
            rest = "value" if known.reduced(rest) in ("", "x", "y", "yr", "year") else rest
            if periods.setdefault(period, {}).setdefault(rest, column) != column:
                raise AmbiguousColumnsError(
                    f"The life table has two columns for {period}. Remove one, or put the sex of "
                    "each in a row above the names."
                )
    dated = {column for block in periods.values() for column in block.values()}
    others = [column for column in frame.columns if column not in dated]
    if not periods or any(known.kind_named_in(str(name)) in known.VALUES for name in others):
        return frame
    rests = {rest for block in periods.values() for rest in block}
    if len(periods) == 1 and rests != {"value"} and not any(map(known.kind_named_in, rests)):
        return frame
    if (year := known.year_column(frame[others])) and holds_years(frame[year]):
        raise FpmError(
            f"The life table has years both in column {year!r} and in the names of columns. "
            + advice("Name one column with {rate}, {death} or {survival}.")
        )
    if _BY_BIRTH.search(unaccented(title)):
        raise FpmError("By its title, this table's years are years of birth. Use the period table.")
    blocks = [
        frame[others].assign(year=period, **{rest: frame[c] for rest, c in block.items()})
        for period, block in periods.items()
    ]
    return pd.concat(blocks, ignore_index=True)


def select_rows(frame: pd.DataFrame, where: Mapping[str, Any], labels: Labels) -> pd.DataFrame:
    """Keep the rows that `where` asks for, by their codes or their labels."""
    for name, wanted in where.items():
        column = find_column(frame, name)
        if column not in frame.columns and name_key(name) in SEX_NAMES:
            column = known.sex_column(frame, labels)
        elif column not in frame.columns and known.reduced(name) in (
            *known.YEAR,
            *known.OTHER_YEAR,
        ):
            column = known.year_column(frame)
        if column not in frame.columns:
            raise FpmError(
                advice("{where} names no column of the life table: ")
                + f"{name!r}.{nearest(name, frame.columns)} "
                f"The columns are {listing(frame.columns, most=30)}."
            )
        book, levels = labels.get(column, {}), list(frame[column].dropna().unique())
        book = book or (sexes_of_letters(levels) if name_key(column) in SEX_NAMES else {})
        kept = []
        for value in several(wanted) or [None]:
            alike = [level for level in levels if spelling(level) == spelling(value)] or [
                v for v in levels if spelling(book.get(v, v), column) == spelling(value, column)
            ]
            if not alike:
                raise FpmError(
                    f"No row has {show(value)} in column {column!r}.{nearest(value, levels)} "
                    + advice("Set {where} to one of its values: ")
                    + f"{listing(levels, most=20)}."
                )
            kept += alike
        frame = frame[frame[column].isin(kept)]
    return frame
