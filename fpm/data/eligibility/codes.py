"""What registries' codes for sex, behaviour, site and death-certificate-only cases mean."""

import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from fpm.advice import advice
from fpm.arrays import Bools
from fpm.data.strata import spelling
from fpm.errors import FpmError, listing, nearest, warn
from fpm.io.options import several

Book = Mapping[Any, str]

# More unreadable values than this are codes of the registry's own, and not slips.
_SHARE_OF_STRAY_VALUES = 0.02
_UNKNOWN = re.compile(
    r"|u|\?|unk|unknown|missing|indeterminate|unspecified|not (known|stated|specified|recorded)"
)
_YES_OR_NO = {
    **dict.fromkeys((1.0, "yes", "y", "true", "dco"), True),
    **dict.fromkeys((0.0, "no", "n", "false", "", "not dco"), False),
}
_BEHAVIOUR = re.compile(r"(?:m?-?[89]\d{3}/?|/)?([0123569])")
_NOT_MALIGNANT = re.compile(r"benign|situ|uncertain|borderline|metasta|secondary|non-?invasive")
# A code may be followed by its name, as in SEER's "C18.0-Cecum", but not by another code.
_TOPOGRAPHY = re.compile(r"([a-z]\d\d)\.?(\d*)x?(?![\w.])(?!\W*(?:to |and )?[a-z]?\d)")
_SITE_RANGE = re.compile(r"([a-z])(\d\d) ?(?:[-\u2013]|to) ?\1?(\d\d)")


def is_listed(column: pd.Series, book: Book, keyword: str, listed: Any) -> Bools:
    """Mark the rows whose value, or its label, the caller listed."""
    name = str(column.name)
    wanted = {spelling(value, name) for value in several(listed)}
    marked = _each(
        column, lambda v: bool({spelling(v, name), spelling(book.get(v, v), name)} & wanted)
    )
    if not marked.any():
        found = column.dropna().unique()
        warn(
            advice(f"{{{keyword}}} lists ")
            + f"{listing(several(listed)) or 'nothing'}, but column {name!r} holds only "
            f"{listing(found, most=12)}.{nearest(listed, found)} " + advice(f"Check {{{keyword}}}.")
        )
    return marked


def sex_is_known(column: pd.Series, book: Book) -> Bools:
    """Mark the rows with a sex. A bare code, such as 9, is never taken to mean unknown."""
    known = _each(column, lambda v: not _UNKNOWN.fullmatch(_text(book.get(v, v))))
    found = column[known].unique()
    if len({spelling(book.get(value, value), "sex") for value in found}) > 2:
        raise FpmError(
            f"Column {column.name!r} holds {listing(sorted(found, key=str))}. "
            + advice("List those that are known sexes in {sexes}.")
        )
    return known


def is_death_certificate_only(column: pd.Series, book: Book) -> Bools:
    """Read a yes-or-no flag, or SEER's type of reporting source."""
    words = {value: spelling(book.get(value, value)) for value in column.dropna().unique()}
    if all(word in _YES_OR_NO for word in words.values()):
        return _each(column, lambda value: _YES_OR_NO[words[value]])
    names = ("dco", "death certificate only")
    if not any(word in names for word in words.values()):
        raise FpmError(
            f"Column {column.name!r} holds {listing(sorted(words, key=str))}. "
            + advice("List those that mark death-certificate-only cases in {dco_codes}.")
        )
    return _each(column, lambda value: words[value] in names)


def is_malignant(column: pd.Series, book: Book) -> Bools:
    """Read ICD-O behaviour: a digit, the end of a morphology code such as 8140/3, or a word."""
    unread = is_no_behaviour(column, book)
    if unread.sum() > _SHARE_OF_STRAY_VALUES * len(column):
        raise FpmError(
            f"Column {column.name!r} holds {listing(column[unread].unique())}, which are not ICD-O "
            + advice("behaviour codes. List the values that are malignant in {malignant}.")
        )
    return _each(column, lambda value: _malignant(value, book))


def is_no_behaviour(column: pd.Series, book: Book) -> Bools:
    """Mark the rows that are filled, but not with a behaviour."""
    return _each(column, lambda value: _malignant(value, book) is None)


def _malignant(value: Any, book: Book) -> bool | None:
    word = _text(book.get(value, value))
    if word in ("malignant", "invasive", "malignant, primary site"):
        return True
    if _NOT_MALIGNANT.search(word) or _UNKNOWN.fullmatch(word):
        return False
    code = _BEHAVIOUR.fullmatch(_text(value))
    return code[1] == "3" if code else None


def is_at_sites(column: pd.Series, book: Book, sites: Any) -> Bools:
    """Mark the rows at the listed sites, where C18 takes in C18.0 to C18.9."""
    wanted = {site: _sites_meant(site) for site in several(sites)}
    keys = {v: {*_site_keys(v), *_site_keys(book.get(v, v))} for v in column.dropna().unique()}
    present = set().union(*keys.values())
    if absent := [site for site, meant in wanted.items() if present.isdisjoint(meant)]:
        warn(
            advice("{sites} lists ")
            + f"{listing(absent)}, which column {column.name!r} does not hold."
            f"{nearest(absent[0], keys)} " + advice("Check {sites}.")
        )
    eligible = set().union(*wanted.values())
    return _each(column, lambda value: not keys[value].isdisjoint(eligible))


def site_groups(column: pd.Series) -> np.ndarray:
    """Return a number for each row's site, or -1. ICD codes are compared by three characters."""
    codes, found = pd.factorize(column)
    groups = pd.factorize(pd.Series([_site_keys(site)[0] for site in found], dtype=object))[0]
    return np.append(groups, -1)[codes]


def _sites_meant(site: Any) -> set[str]:
    """Return the site itself, and for C18-C20 the three within it."""
    ends = _SITE_RANGE.fullmatch(_text(site))
    within = [f"{ends[1]}{n:02}" for n in range(int(ends[2]), int(ends[3]) + 1)] if ends else []
    return {_site_keys(site)[-1], *within}


def _site_keys(site: Any) -> tuple[str, ...]:
    """Return the groups that a site is in, widest first, and then the site itself."""
    text = _text(site)
    if code := _TOPOGRAPHY.match(text):
        return tuple(code[1] + code[2][:digits] for digits in range(len(code[2]) + 1))
    return (text,)


def _text(value: Any) -> str:
    word = spelling(value)
    return word if isinstance(word, str) else f"{word:.15g}"


def _each(column: pd.Series, test: Callable[[Any], Any]) -> Bools:
    """Apply a test to each distinct value. Missing values fail it."""
    codes, found = pd.factorize(column)
    return np.array([*(bool(test(value)) for value in found), False])[codes]
