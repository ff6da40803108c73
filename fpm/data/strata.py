"""Match the values of a patient column to the levels of a life table or a standard."""

import numbers
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from fpm.arrays import Floats, Ints
from fpm.data.sexes import ENGLISH_NAMES, SEX_NAMES, SEX_WORDS, SEXES, sexes_of_letters
from fpm.errors import FpmError, listing, name_rows, show, warn


def spelling(value: Any, column: str = "") -> Any:
    """Reduce a value to what matters for matching: 1, 1.0 and ' 1' agree, as do M and Males."""
    if isinstance(value, numbers.Real | np.bool_):
        return float(value)
    text = " ".join(unicodedata.normalize("NFKC", str(value)).split()).casefold()
    try:
        return float(text)
    except ValueError:
        # A lone M or F may be a region; it is a sex only in a column that says so.
        name = column.casefold()
        is_sex = len(text) > 1 or name in SEX_NAMES or any(word in name for word in ENGLISH_NAMES)
        return SEX_WORDS.get(text, text) if is_sex else text


def spelt_rows(groups: pd.DataFrame, labels: Mapping[str, Mapping[Any, str]]) -> list[str]:
    """Name each row by its words, whatever the order and the types of the columns."""
    words = [
        [spelling(labels.get(name, {}).get(value, value), name) for value in groups[name]]
        for name in sorted(groups.columns)
    ]
    return [str(row) for row in zip(*words, strict=True)]


def are_sexes(levels: Iterable[Any], labels: Mapping[Any, str]) -> bool:
    """Tell whether a stratum's levels name the sexes, whatever its column is called."""
    named = [labels.get(level, level) for level in levels]
    in_words = {spelling(level) for level in named}
    return in_words <= SEXES or in_words >= SEXES or in_words == {"m", "f"}


def match_levels(
    column: pd.Series,
    labels: Mapping[Any, str],
    levels: Sequence[Any],
    level_labels: Mapping[Any, str],
    owner: str,
) -> Ints:
    """Return each row's position in `levels`, or refuse with both sets of values.

    Words are matched first, whether they are the values or the labels of codes. Codes are
    matched as codes only where no label on either side speaks against it.
    """
    name = str(column.name)
    topic = "sex" if are_sexes(levels, level_labels) else name
    codes, found = pd.factorize(column, use_na_sentinel=False)
    values = list(found)
    own_words = [spelling(labels.get(value, value), topic) for value in values]
    words = [spelling(level_labels.get(level, level), topic) for level in levels]
    if "male" in words or "female" in words:
        own_letters, letters = sexes_of_letters(values), sexes_of_letters(levels)
        # A lone letter means what it means in the table.
        known = {spelling(letter): sex for letter, sex in letters.items()}
        own_letters = own_letters or {v: known[spelling(v)] for v in values if spelling(v) in known}
        if not labels:
            own_words = [own_letters.get(v, w) for v, w in zip(values, own_words, strict=True)]
        if not level_labels:
            words = [letters.get(v, w) for v, w in zip(levels, words, strict=True)]
    positions = _positions(own_words, words)
    if (positions < 0).any():
        by_code = _positions(
            [spelling(value, topic) for value in values],
            [spelling(level, topic) for level in levels],
        )
        if not _labels_forbid_codes(by_code, own_words, words, labels, levels, topic):
            positions = by_code
    if (positions >= 0).all():
        return positions[codes]
    raise FpmError(
        f"Column {name!r} does not match {owner} in {name_rows(column.index, positions[codes] < 0)}"
        f". The data have {_with_labels(values, labels)}; {owner} has "
        f"{_with_labels(levels, level_labels)}. Codes are never guessed: recode the column, or "
        f"supply {owner} with those groups."
    )


def doubt_bare_m(
    column: pd.Series, labels: Mapping[Any, str], levels: Sequence[Any], owner: str
) -> None:
    """Warn if every patient is an unlabelled M, and so gets the rates of men."""
    if labels or column.dtype.kind in "biuf" or set(map(spelling, column.unique())) != {"m"}:
        return
    letters = sexes_of_letters(levels)
    if any(spelling(letter) == "m" and sex == "female" for letter, sex in letters.items()):
        return
    warn(
        f"Every patient has 'M' in column {column.name!r}, and gets the rates of men in {owner}. "
        "In Spanish and Portuguese, M is a woman. Write 'male' or 'female' in that column."
    )


def swapped_sexes(
    name: str, levels: pd.Series, rates: Floats, labels: Mapping[Any, str]
) -> tuple[str, str] | None:
    """Return the codes labelled male and female, if a life table's rates say the reverse.

    `levels` and `rates` have a row for each stratum, and `rates` a column for each age from 50 to
    79. At those ages men die sooner than women.
    """
    book = {spelling(label, name): code for code, label in labels.items()}
    if not (book.keys() >= SEXES and rates.size and levels.dtype.kind in "iuf"):
        return None
    men, women = (rates[levels.to_numpy() == book[sex]] for sex in ("male", "female"))
    swapped = men.size and women.size and (women.mean(axis=0) > men.mean(axis=0)).mean() > 0.9
    return (show(book["male"]), show(book["female"])) if swapped else None


def refuse_swapped_sexes(
    name: str, levels: pd.Series, rates: Floats, labels: Mapping[Any, str]
) -> None:
    """Catch patients whose codes for the sexes are the reverse of a life table's bare codes."""
    if codes := swapped_sexes(name, levels, rates, labels):
        male, female = codes
        raise FpmError(
            f"The patients have {male} for male and {female} for female, but in the life table "
            f"{name}={female} has the higher death rates, as men do. Say what the table's codes "
            f"mean, as in table.relabel({name!r}, {{{female}: 'male', {male}: 'female'}})."
        )


def _positions(wanted: list[Any], offered: list[Any]) -> Ints:
    uses = Counter(offered)
    unambiguous = {key: place for place, key in enumerate(offered) if uses[key] == 1}
    return np.array([unambiguous.get(key, -1) for key in wanted], dtype=np.intp)


def _labels_forbid_codes(
    by_code: Ints,
    own_words: list[Any],
    words: list[Any],
    labels: Mapping[Any, str],
    levels: Sequence[Any],
    name: str,
) -> bool:
    for own, place in zip(own_words, by_code, strict=True):
        if place < 0 or own == words[place] or not isinstance(own, str):
            continue
        if own in words or {own, words[place]} == SEXES:
            return True
    # A 0/1 code book against a 1/2 table is wrong even if every patient has the code 1.
    sex_codes = {spelling(code) for code, label in labels.items() if spelling(label, name) in SEXES}
    return len(levels) > 1 and not sex_codes <= {spelling(level) for level in levels}


def _with_labels(values: Sequence[Any], labels: Mapping[Any, str]) -> str:
    written = [show(v) + (f" ({labels[v]})" if v in labels else "") for v in values]
    return listing(sorted(written), most=12, write=str)
