"""Turn one sheet or file into one row for each age, year and stratum."""

import re
from collections import Counter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fpm.advice import advice
from fpm.arrays import Floats
from fpm.data.columns import find_column, named_by, require_column
from fpm.data.plausibility import COUNTS, divisor
from fpm.data.publishers import columns as known
from fpm.data.publishers import rates as convert
from fpm.data.publishers import rivals
from fpm.data.publishers.bands import Bands, age_bands, share_of_ages, window_named_in, year_bands
from fpm.data.publishers.finding import Found, find_in_any_layout
from fpm.data.publishers.keywords import KINDS, RECOGNISE, TableKeywords
from fpm.data.rate_grid import VERY_OLD
from fpm.data.sexes import (
    ENGLISH_NAMES,
    SEXES,
    sex_named_in,
    sexes_of_indicator,
    sexes_of_letters,
    unaccented,
)
from fpm.data.strata import spelling
from fpm.errors import FpmError
from fpm.io.frames import Labels, value_labels
from fpm.io.options import Table

_COHORT_TABLE = re.compile(
    r"cohort (?:life ?)?tables?|(?:kohorten|generationen)sterbetafel|mortalite par generation"
)
_ENGLISH_SEXES = {"m", "f", "male", "males", "man", "men", "female", "females", "woman", "women"}


class TablePart(NamedTuple):
    """One sheet or file. `frame` has `age`, `rate`, any `year` and `sex`, and the other columns.

    `sex_name` is what the stratum of the sexes is to be called.
    """

    frame: pd.DataFrame
    ages: Bands
    ages_in_words: bool
    labels: Labels
    sex_name: str
    column: str
    kind: str
    notes: list[str]


def read_part(
    table: Table, request: TableKeywords, words: list[str], source: str, joined: bool
) -> TablePart:
    """Read a table. `words` may name its year or sex, and `joined` says that it is one of many."""
    labels = value_labels(table.frame)
    found = find_in_any_layout(table, request, labels, source)
    frame, ages = found.frame, age_bands(found.frame[found.age])
    _refuse_other_keys(table.title, found, ages, request)
    rivals.about_one_cause(frame)
    notes = [table.note] if table.note else []
    keys, used = _keys(frame, request, words, labels, joined, notes)
    sex_name = _sex_name(frame, used[-1])
    rest = frame[[c for c in frame.columns if c not in (found.age, *used, "year")]]
    rest = rest.assign(age=ages.first, **keys)
    kind, value = _best_values(found, ages, request)
    if kind in KINDS:
        rates = _given_rates(found, kind, value, ages, request, notes)
        if request.value is None and kind == "rate":
            others = {other: name for other, name in found.values.items() if other != kind}
            convert.compare(frame, rates, value, others, ages, source)
        if request.value is None:
            rivals.about_other_columns(frame, kind, value, ages, "sex" in keys)
    else:
        rates = _derived_rates(frame, rest, kind, value, ages, request, notes)
    sources = [value, find_column(frame, request.population)]
    rest = rest.drop(columns=[c for c in sources if c in rest and c not in keys]).assign(rate=rates)
    if kind == "survivors":
        kept = _before_the_last_survivors(rates, ages)
        rest, ages = rest[kept], Bands(*(array[kept] for array in ages))
    in_words = share_of_ages(frame[found.age], in_words=True) > 0
    return TablePart(rest, ages, in_words, labels, sex_name, value, kind, notes)


def _refuse_other_keys(title: str, found: Found, ages: Bands, request: TableKeywords) -> None:
    """Refuse years that are years of birth, and ages that are the ends of bands."""
    title = unaccented(title)
    names = [unaccented(str(name)) for name in found.frame.columns]
    # Beside a column of years of birth, the years are calendar years.
    unexplained = request.year is RECOGNISE and not any(map(known.BIRTH.search, names))
    titled = _COHORT_TABLE.search(title) and "period" not in title
    if re.search(r"\(cohort \d+x\d+\)", title) or (titled and unexplained):
        raise FpmError("The years of this table are years of birth. Use the period table.")
    bare = found.frame[found.age].dtype.kind != "O"
    if bare and known.ends_a_band(found.age) and (np.diff(np.unique(ages.first)) > 1).any():
        raise FpmError(
            f"By its name, column {found.age!r} holds the last age of each band. "
            + advice("Give {age} a column of their first ages, or of labels such as 70-74.")
        )


def _keys(
    frame: pd.DataFrame,
    request: TableKeywords,
    words: list[str],
    labels: Labels,
    joined: bool,
    notes: list[str],
) -> tuple[dict[str, Any], tuple[str | None, str | None]]:
    """Return the year, the sex and the strata asked for; and the columns of the year and sex."""
    keys: dict[str, Any] = {}
    year = request.year
    if year is RECOGNISE:
        year = known.year_column(frame, request.by or ())
        windows = (window_named_in(text, ranges_only=not joined) for text in words)
        if year is None and (pair := known.periods_in_two_columns(frame)):
            first, last = (year_bands(frame[name]).first for name in pair)
            keys["year"] = [f"{a}-{b}" for a, b in zip(first, last, strict=True)]
        elif year is None and (window := next(filter(None, windows), None)):
            keys["year"] = window
            if not joined and "-" in window:
                keys["year"] = sum(map(int, window.split("-"))) // 2
                notes.append(f"the middle year of {window}")
    if year is not None:
        year = require_column(frame, find_column(frame, year), named_by("year")).name
        keys["year"] = frame[year]
    sex = known.sex_column(frame, labels)
    if sex is not None:
        keys["sex"], labels["sex"] = _sex_words(frame[sex]), labels.get(sex, {})
    elif sex := next((name for name in frame.columns if sexes_of_indicator(frame[name])), None):
        keys["sex"] = frame[sex].astype(float).map(sexes_of_indicator(frame[sex]))
    elif named := next(filter(None, map(sex_named_in, words)), None):
        keys["sex"] = named
    for name in request.by or ():
        if (column := find_column(frame, name)) not in frame.columns:
            continue
        if column == sex and not (coded := sexes_of_indicator(frame[column])):
            keys[name], labels[name] = keys["sex"], labels["sex"]
        else:
            keys[name] = frame[column]
            labels[name] = coded if column == sex else labels.get(column, {})
    return keys, (year, sex)


def _sex_words(column: pd.Series) -> pd.Series:
    """Write M and Males as male, so that files of different habits can be joined."""
    if column.dtype.kind != "O":
        return column
    levels = column.dropna().unique()
    letters = sexes_of_letters(levels)
    # M may be a woman unless its partner says otherwise; matching settles it against the patients.
    if not letters and "v" in {spelling(level) for level in levels}:
        return column
    words = {v: letters.get(v) or sex_named_in(str(v)) or spelling(v, "sex") for v in levels}
    if Counter(words.values()).most_common(1)[0][1] > 1:
        words = {v: letters.get(v) or spelling(v, "sex") for v in levels}
    return column.astype(object).map({v: w if w in SEXES else v for v, w in words.items()})


def _sex_name(frame: pd.DataFrame, column: str | None) -> str:
    """Keep the name of a column in another language, which the patients may share."""
    if (
        column is None
        or known.reduced(column) in ENGLISH_NAMES
        or sexes_of_indicator(frame[column])
    ):
        return "sex"
    levels = {str(level).casefold() for level in frame[column].unique()}
    return "sex" if len(levels & _ENGLISH_SEXES) >= min(2, len(levels)) else column


def _best_values(found: Found, ages: Bands, request: TableKeywords) -> tuple[str, str]:
    """Return the first kind whose column is filled and plausible: an actuary's M(x) is no rate."""
    filled = [pair for pair in found.values.items() if found.frame[pair[1]].notna().any()]
    if len(filled) == 1:
        return filled[0]
    for kind, name in filled:
        if kind in KINDS and (request.per != "day" or kind == "rate"):
            values = convert.numbers(found.frame[name])
            evidence = convert.evidence(values, kind, name, ages, request.span)
            if (
                not evidence.fault(request.per or known.stated_base(name))
                or evidence.fitting_unit()
            ):
                return kind, name
    return (filled or list(found.values.items()))[0]


def _given_rates(
    found: Found, kind: str, name: str, ages: Bands, request: TableKeywords, notes: list[str]
) -> Floats:
    words = f"{name} {found.words}"
    stated = known.stated_base(words)
    per = stated if request.per is None else request.per
    written = convert.numbers(found.frame[name])
    values = written / divisor(per, kind)
    span = convert.span_of(values, kind, name, words, ages, request.span)
    evidence = convert.evidence(written, kind, name, ages, span)
    counts = ""
    if known.reduced(name) in (*known.DEATHS, *known.POPULATION) and stated is None:
        counts = convert.counts_remedy(found.frame, ages)
        if counts and request.per != 1:
            raise FpmError(f"Column {name!r} of the life table does not hold rates. " + counts)
        counts = counts or (COUNTS if np.array_equal(written, written.round(), True) else "")
    evidence.check(request.per, stated=stated, counts=counts)
    if known.kind_named_in(found.words):
        notes.append(repr(found.words[:80]))
    if per not in (None, 1):
        notes.append(f"values per {per}")
    return convert.annual_rates(values, kind, name, ages, span)


def _derived_rates(
    frame: pd.DataFrame,
    rest: pd.DataFrame,
    kind: str,
    name: str,
    ages: Bands,
    request: TableKeywords,
    notes: list[str],
) -> Floats:
    """Compute rates from deaths and population, or from survivors."""
    if request.per not in (None, 1):
        raise FpmError(advice("Counts have no unit. Leave {per} out."))
    if kind == "deaths":
        population = find_column(frame, request.population)
        rates = convert.from_counts(frame[name], frame[population])
        notes.append(f"divided by {population!r}")
        name = f"{name} / {population}"
        remedy = advice("Check {deaths} and {population}, and that neither is in thousands.")
    else:
        keys = [key for key in ("year", "sex", *(request.by or ())) if key in rest]
        if request.by is None:
            keys += known.find_strata(rest, ["age", *keys], "age", name)
        group = np.zeros(len(rest), dtype=np.intp)
        if keys:
            group = rest.groupby(keys, observed=True, dropna=False).ngroup().to_numpy()
        rates = convert.from_survivors(frame[name], ages, group)
        remedy = advice("Check that {survivors} names the number alive at each exact age.")
    convert.evidence(rates, "rate", name, ages, "year").check(request.per, counts=remedy)
    if kind == "deaths" and "year" in rest:
        rivals.about_pooled_deaths(rates, ages, rest["year"], population)
    return rates


def _before_the_last_survivors(rates: Floats, ages: Bands) -> np.ndarray:
    """Mark the ages with a rate: the last has no next, and the survivors run out among the old."""
    ends = np.isnan(rates) & ((ages.first >= VERY_OLD) | (ages.first == ages.first.max()))
    return ages.first < ages.first[ends].min()
