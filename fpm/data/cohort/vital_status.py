"""Read who died, and catch a vital status that is read backwards."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from fpm.advice import Message, advice
from fpm.arrays import Bools, Floats
from fpm.data.cohort.stand_ins import NOT_KNOWN
from fpm.data.records import Records
from fpm.data.strata import spelling
from fpm.errors import FpmError, counted, listing, name_rows, nearest, show, warn
from fpm.io.frames import plain_code

_DEAD = re.compile(
    r"dead|died|deaths?|deceased|d[eé]c[eé]d[eé]e?|d[eé]c[eè]s|mort[aeo]?|muert[aeo]|fallecid[ao]|"
    r"decedut[ao]|[oó]bito|tot|(?:ge|ver)storben|overleden|dood|d[öø]d|avliden|kuollut|zmar[lł]y?"
)
_ALIVE = re.compile(
    r"(?:is|still)?alive|living|surviv(?:ed|ing|ors?)|(?:is)?censored|vivante?|viv[ao]|vivente|"
    r"leb(?:t|end)|levend|levande|levende|elossa|[zż]yje"
)
_LOST = re.compile(r"lost|emigrated")
_NOT = {"not", "non", "no", "nicht", "niet"}

# The healthiest groups of patients, such as men with screen-detected prostate cancer, have about
# this share of the population's deaths.
_LOWEST_SOUND_RATIO = 0.6
_ONE_IN_A_THOUSAND = 3.1


def read_deaths(
    column: pd.Series, died: Any, labels: Mapping[Any, str], needs_every_death: bool
) -> tuple[Bools, str]:
    """Mark the rows whose value, or its label, is one of `died`; and say what was taken as what."""
    codes, found = pd.factorize(column)
    meanings = [_meaning(labels.get(value, value)) for value in found]
    if died is None:
        _refuse_unless_one_is_death(column, found, labels)
        is_death = np.array([spelling(value) == 1 for value in found], dtype=bool)
    else:
        is_death = _listed(column, found, died, labels)
    names = [{spelling(value), spelling(labels.get(value, value))} for value in found]
    unsure = ~is_death & np.array([bool(known & NOT_KNOWN) for known in names], dtype=bool)
    if unsure.any():
        warn(
            f"Column {column.name!r} is {listing(found[unsure])} in "
            f"{name_rows(column.index, unsure[codes])}. They count as alive at exit. If their "
            "vital status is not known, make it a missing value."
        )
    words = [_with_label(value, labels) for value in found]
    odd = [
        word
        for word, meaning, dead in zip(words, meanings, is_death, strict=True)
        if (meaning == {"alive"} if dead else needs_every_death and meaning == {"dead"})
    ]
    if odd:
        warn(
            advice("{died} goes against the meaning of ")
            + f"{listing(sorted(odd), write=str)} in column {column.name!r}. Relative survival "
            "counts every death, whatever its cause."
        )
    dead, alive = (
        listing(sorted(np.array(words)[side].tolist()), write=str) for side in (is_death, ~is_death)
    )
    dead = dead or f"{'1' if died is None else listing(_several(died))} (in no row)"
    return is_death[codes], f"Status in {column.name!r}: dead {dead}; censored {alive or 'none'}"


def _several(died: Any) -> list[Any]:
    return list(died) if isinstance(died, Iterable) and not isinstance(died, str) else [died]


def _with_label(value: Any, labels: Mapping[Any, str]) -> str:
    return f"{show(value)} ({labels[value]})" if value in labels else show(value)


def _words(text: Any) -> list[str]:
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(text)).lower())


def _meaning(text: Any) -> set[str]:
    """Return which of "dead" and "alive" a label or a name says."""
    words, meaning = _words(text), set()
    for before, word in zip(["", *words], words, strict=False):
        if (dead := bool(_DEAD.fullmatch(word))) or _ALIVE.fullmatch(word):
            meaning.add("dead" if dead != (before in _NOT) else "alive")
    return meaning


def _refuse_unless_one_is_death(column: pd.Series, found: Any, labels: Mapping[Any, str]) -> None:
    present = listing(sorted(found, key=str), most=12, write=lambda v: _with_label(v, labels))
    if not {spelling(value) for value in found} <= {0.0, 1.0}:
        raise FpmError(f"Column {column.name!r} holds {present}. " + _ask_for_deaths(found, labels))
    by_number = {spelling(code): label for code, label in labels.items()}
    zero, one = (_meaning(by_number.get(code, "")) for code in (0.0, 1.0))
    if "alive" in one or zero == {"dead"}:
        raise FpmError(
            f"Column {column.name!r} holds {present}, so by its labels 1 is not a death. "
            + _ask_for_deaths(dict.fromkeys([*found, *labels]), labels)
        )
    if not (one or zero) and _meaning(column.name) == {"alive"}:
        # A name such as alive_status says what the column is about, but not which code is which.
        plain = set(_words(column.name)).isdisjoint({"status", "code", "state", "or"})
        raise FpmError(
            f"Column {column.name!r} holds {present}, and its name suggests that 1 is alive. "
            + advice("Say which value is a death, with {died}.", died=[0] if plain else ...)
        )


def _ask_for_deaths(values: Iterable[Any], labels: Mapping[Any, str]) -> Message:
    """Ask for `died`, and offer its value only if the file says what every code means."""
    meanings = {plain_code(value): _meaning(labels.get(value, value)) for value in values}
    deaths = sorted((value for value, said in meanings.items() if said == {"dead"}), key=str)
    clear = deaths and all(
        len(said) == 1 or (not said and any(map(_LOST.fullmatch, _words(labels.get(value, value)))))
        for value, said in meanings.items()
    )
    return advice("Say which of these are deaths, with {died}.", died=deaths if clear else ...)


def _listed(column: pd.Series, found: Any, died: Any, labels: Mapping[Any, str]) -> Bools:
    listed = _several(died)
    wanted = {spelling(value) for value in listed}
    is_death = np.array(
        [bool({spelling(v), spelling(labels.get(v, v))} & wanted) for v in found], dtype=bool
    )
    declared = [*found, *labels, *labels.values(), *getattr(column.dtype, "categories", [])]
    known = {spelling(value) for value in declared}
    if {spelling(value) for value in found} <= {0.0, 1.0}:
        known |= {0.0, 1.0}
    unknown = [value for value in listed if spelling(value) not in known]
    if unknown or not listed:
        message = (
            advice("{died} lists ")
            + f"{listing(unknown) or 'nothing'}, but column {column.name!r} holds only "
            f"{listing(sorted(found, key=str), most=12)}."
            f"{nearest(unknown[0], declared) if unknown else ''} " + advice("Check {died}.")
        )
        if not is_death.any():
            raise FpmError(message)
        warn(message)
    return is_death


def check_closing_date(records: Records, event: str, assumed: bool) -> None:
    """Catch deaths that pile up where follow-up closes, as only the living can.

    If the code of death was `assumed`, that is an error; if the user gave it, a warning.
    """
    schema, rows = records.schema, np.ones(len(records), dtype=bool)
    if records.patient is not None:
        rows = records.time == pd.Series(records.time).groupby(records.patient).transform("max")
    # A pile shows in a sample of the rows as well as in all.
    rows = np.flatnonzero(rows)[:: 1 + len(records) // 50_000]
    dead, days = records.died[rows], records.time[rows] * schema.days_per_year
    calendar = None
    if schema.diagnosis is not None:
        calendar = records.diagnosis_days[rows] + days
    elif schema.year is not None:
        calendar = records.year[rows] * schema.days_per_year + days
    where = ""
    if calendar is not None and (share := _share_on_the_last_day(calendar, dead)):
        where = "on the closing date"
    elif share := _share_on_the_last_day(days, dead):
        where = "at the very end of follow-up"
    elif calendar is not None and assumed and (share := _share_near_the_end(calendar, days, dead)):
        where = "shortly before the closing date"
    if not where:
        return
    fault = (
        f"{share:.0%} of the supposed deaths in column {event!r} fall {where}, and few of the "
        "supposedly living are followed that far. "
    )
    if assumed:
        raise FpmError(
            f"{fault}So 1 seems to mean alive, as it does in NAACCR's vital status. "
            + advice("Say which value is a death, with {died}.", died=[0])
        )
    warn(fault + advice("Check that {died} lists the deaths, and not the living."))


def _share_on_the_last_day(exits: Floats, dead: Bools) -> float:
    """Return the share of deaths on the closing day, if it stands out and has few other exits."""
    exits = np.rint(exits)
    days, deaths = np.unique(exits[dead], return_counts=True)
    if not len(days) or len(np.unique(exits[~dead])) < 3:
        return 0.0
    day, most = days[deaths.argmax()], deaths.max()
    next_most = np.sort(deaths)[-2] if len(days) > 1 else 0
    piled = (
        most >= max(4, 3 * next_most, 0.1 * dead.sum())
        and most > 0.9 * (exits == day).sum()
        and (exits > day).mean() <= 0.05
    )
    return most / dead.sum() if piled else 0.0


def _share_near_the_end(exits: Floats, follow_up: Floats, dead: Bools) -> float:
    """Do the same where last contacts, or dates known to the month or year, blur the pile."""
    start, end = np.quantile(exits - follow_up, 0.02), np.quantile(exits, 0.98)
    late = exits >= end - 0.15 * (end - start)
    if (late & dead).sum() < 15 or (~dead).sum() < 10:
        return 0.0
    share = late[dead].mean()
    return share if share > 0.6 and late[~dead].mean() < share / 2 else 0.0


def about_too_few_deaths(records: Records, event: str) -> tuple[str, ...]:
    """Warn if the patients die far less than the general population, beyond what chance allows."""
    if records.table is None or records.expected_rate is None:
        return ()
    weights = records.weights
    observed = weights[records.died].sum()
    # Rates rise with age, so those at exit settle nearly every cohort at no cost.
    at_most = weights @ (records.expected_rate * (records.time - records.entry))
    if observed >= _LOWEST_SOUND_RATIO * at_most:
        return ()
    people = records.place(records.table, "exact", since=records.entry)
    each = people.cumulative_hazard(records.time) - people.cumulative_hazard(records.entry)
    expected = weights @ each
    if not expected > 0:
        return ()
    counts = records.schema.weight_type == "frequency" or (
        records.schema.weight_type is None and not (weights % 1).any()
    )
    per_death = 1.0 if counts else weights**2 @ each / expected
    # The square root of a Poisson count has a standard deviation of a half.
    gap = np.sqrt(_LOWEST_SOUND_RATIO * expected / per_death) - np.sqrt(observed / per_death + 1)
    if 2 * gap < _ONE_IN_A_THOUSAND:
        return ()
    note = (
        f"Column {event!r} gives {counted(observed, 'death')}, where the life table expects "
        f"{expected:,.0f} even without the disease, so net survival will exceed 1. "
        + advice("Check that {died} lists every death, whatever its cause, and that the unit of ")
        + "time and the life table are right."
    )
    warn(note)
    return (note,)
