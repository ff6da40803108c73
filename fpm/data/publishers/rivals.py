"""Warn where the rest of a sheet suggests that the values taken are not the ones meant."""

import re

import numpy as np
import pandas as pd

from fpm.advice import Message, Option, advice
from fpm.arrays import Floats
from fpm.data.plausibility import level_of
from fpm.data.publishers import columns as known
from fpm.data.publishers.bands import Bands, year_bands
from fpm.data.publishers.rates import numbers
from fpm.data.sexes import means_both, unaccented
from fpm.errors import listing, show, warn

_CAUSE = re.compile(r"causes?(?:name|ofdeath)?|icd(?:10)?|todesursachen?|causa(?:demuerte)?")
_ALL_CAUSES = re.compile(r"\b(?:all|alle|tota\w+|tod[ao]s|toutes|tutte|insgesamt)\b|a0*-[a-z]\d")
_PERSON_YEARS = re.compile(r"years|pyr|^py$|expos|risk")
_LOWEST_LIKELY_LEVEL = 0.4


def about_other_columns(
    frame: pd.DataFrame, kind: str, used: str, ages: Bands, has_sexes: bool
) -> None:
    """Warn of columns like the one used: a second rate, or sexes under names that are not known."""
    middle = (ages.first >= 50) & (ages.first < 80)
    if middle.sum() < 5:
        return

    def risks(name: str) -> Floats:
        values = numbers(frame[name])[middle]
        return 1 - values if kind == "survival" else values

    def is_rival(name: str) -> bool:
        other = risks(name)
        if (both := (own > 0) & (other > 0)).sum() < 5:
            return False
        low, ratio, high = np.quantile(other[both] / own[both], [0.1, 0.5, 0.9])
        return bool(high < 2 * low and 1.1 < max(ratio, 1 / ratio) < 4.4)

    own = risks(used)
    names = [c for c in frame.columns if c != used and frame[c].dtype.kind == "f"]
    synonyms = [c for c in names if known.reduced(c) in known.VALUES[kind]]
    others = [] if has_sexes else [c for c in names if not known.is_another_function(c)]
    if rivals := list(filter(is_rival, synonyms)):
        fault = f"The life table's {used!r} was used, but {listing(rivals)} differs. Choose with "
        warn(Message(fault, Option(kind), "."))
    elif rivals := list(filter(is_rival, others)):
        fault = (
            f"Every patient gets the life table's {used!r}, although it has other such values in "
            f"{listing(rivals)}. If those are for one sex, put 'male' or 'female' in the names. "
            "Otherwise confirm the column with "
        )
        warn(Message(fault, Option(kind), "."))


def about_one_cause(frame: pd.DataFrame) -> None:
    """Warn of a table of deaths from one cause."""
    for name in frame.columns:
        if frame[name].dtype.kind == "O" and _CAUSE.fullmatch(known.reduced(name)):
            levels = frame[name].dropna().unique()
            text = unaccented(str(levels[0])) if len(levels) == 1 else "all"
            if not (means_both(text) or _ALL_CAUSES.search(text)):
                warn(
                    f"Column {name!r} of the life table says {show(levels[0])}. Expected mortality "
                    "must be that from all causes: check that this is."
                )


def about_pooled_deaths(rates: Floats, ages: Bands, years: pd.Series, population: str) -> None:
    """Warn if the deaths of several years may have been divided by one year's population."""
    width, usable = year_bands(years).width, rates > 0
    if (width == 1).all() or not usable.any() or _PERSON_YEARS.search(known.reduced(population)):
        return
    if level_of((rates / width)[usable], ages.first[usable]) >= _LOWEST_LIKELY_LEVEL:
        warn(
            f"The life table's periods last up to {width.max()} years. If the deaths are their "
            f"totals and {population!r} is that of one year, the rates are that many times too "
            + advice("high. Give {population} a column of person-years, named 'person-years'.")
        )
