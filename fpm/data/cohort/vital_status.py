"""Read who died, going by the codes, the labels and the name of the column."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from fpm.advice import Message, advice
from fpm.arrays import Bools
from fpm.data.cohort.stand_ins import NOT_KNOWN
from fpm.data.strata import spelling
from fpm.errors import FpmError, listing, name_rows, nearest, show, warn
from fpm.io.frames import plain_code

_DEAD = re.compile(
    r"dead|died|deaths?|deceased|d[eé]c[eé]d[eé]e?|d[eé]c[eè]s|mort[aeo]?|muert[aeo]|fallecid[ao]|"
    r"decedut[ao]|[oó]bito|tot|(?:ge|ver)storben|overleden|dood|d[öø]d|avliden|kuollut|zmar[lł]y?|"
    r"do[cd]"
)
_ALIVE = re.compile(
    r"(?:is|still)?alive|living|surviv(?:ed|ing|ors?)|(?:is)?censored|vivante?|viv[ao]|vivente|"
    r"leb(?:t|end)|levend|levande|levende|elossa|[zż]yje|ned|awd"
)
_LOST = re.compile(r"lost|emigrated")
_NOT = {"not", "non", "no", "nicht", "niet"}
# These may stand between a negation and its object, as in "not known to be dead".
_LINKS = {"known", "to", "be", "have", "yet", "as", "of", "record", "recorded", "reported", "date"}
_OTHER_CAUSE = re.compile(r"other[ _]causes?", re.IGNORECASE)
_ONE_CAUSE = re.compile(
    r"\b(?:b?css|dss|specific|(?<!non )cancer death|(?:death|dead|died) cancer)\b"
)
_CODES_FOR_UNKNOWN = {9.0, 99.0, -9.0}


def read_deaths(
    column: pd.Series, died: Any, labels: Mapping[Any, str], needs_every_death: bool
) -> tuple[Bools, str]:
    """Mark the rows whose value, or its label, is one of `died`; and say what was taken as what."""
    codes, found = pd.factorize(column)
    texts = [str(labels.get(value, value)) for value in found]
    meanings = [{"dead"} if _OTHER_CAUSE.fullmatch(text) else _meaning(text) for text in texts]
    if died is None:
        _refuse_unless_one_is_death(column, found, labels)
        is_death = np.array([spelling(value) == 1 for value in found], dtype=bool)
    else:
        is_death = _listed(column, found, died, labels)
    names = [{spelling(value), spelling(labels.get(value, value))} for value in found]
    unknown: set[Any] = set(NOT_KNOWN)
    # A 9 is an ordinary code only in a list that runs up to it.
    if not labels and not {spelling(value) for value in found} & {6.0, 7.0, 8.0}:
        unknown |= _CODES_FOR_UNKNOWN
    unsure = ~is_death & np.array([bool(known & unknown) for known in names], dtype=bool)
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
        if (meaning == {"alive"} if dead else needs_every_death and "dead" in meaning)
    ]
    if odd:
        warn(
            advice("{died} goes against the meaning of ")
            + f"{listing(sorted(odd), write=str)} in column {column.name!r}. Relative survival "
            "counts every death, whatever its cause."
        )
    elif needs_every_death and len(found) == 2 and _ONE_CAUSE.search(" ".join(_words(column.name))):
        warn(
            f"By its name, column {column.name!r} marks the deaths from one cause. Relative "
            + advice("survival counts every death: give {event} the vital status.")
        )
    dead, alive = (
        listing(sorted(np.array(words)[side].tolist()), write=str) for side in (is_death, ~is_death)
    )
    dead = dead or f"{'1' if died is None else listing(_several(died))} (in no row)"
    censored = f"censored if {alive}" if alive else "nobody is censored"
    return is_death[codes], f"Status in {column.name!r}: dead if {dead}; {censored}"


def _several(died: Any) -> list[Any]:
    return list(died) if isinstance(died, Iterable) and not isinstance(died, str) else [died]


def _with_label(value: Any, labels: Mapping[Any, str]) -> str:
    return f"{show(value)} ({labels[value]})" if value in labels else show(value)


def _words(text: Any) -> list[str]:
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(text)).lower())


def _meaning(text: Any) -> set[str]:
    """Return which of "dead" and "alive" a label or a name says."""
    words, meaning = [word for word in _words(text) if word not in _LINKS], set()
    # "Death not recorded" is alive, but "dead, no date" is dead.
    if len(words) == 2 and words[1] in _NOT:
        return set()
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
