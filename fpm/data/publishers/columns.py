"""Recognise what the columns of a published life table hold."""

import re
from collections.abc import Iterable
from typing import Any

import pandas as pd

from fpm.data.strata import SEX_NAMES, SEXES, spelling
from fpm.errors import FpmError, listing
from fpm.io.options import Table

# In each list, earlier names are preferred.
AGE = ["age", "agex", "x", "ageyears", "attainedage", "agegroup", "agegrp", "ageband", "ageclass"]
YEAR = ["year", "calendaryear", "calyear", "yr", "years", "period"]
VALUES = {
    "rate": ["rate", "mx", "nmx", "haz", "hazard", "mortalityrate", "deathrate", "mortrate", "mux"],
    "death": ["qx", "nqx", "probdeath", "deathprob", "deathprobability", "probabilityofdying"],
    "survival": ["prob", "survprob", "px", "npx", "survivalprob", "survivalprobability"],
}
_OTHER_FUNCTIONS = ["ax", "nax", "lx", "nlx", "dx", "ndx", "tx", "ex", "deaths", "population"]
_USUAL_STRATA = ("dep", "region", "race", "ethnic", "quintile", "imd", "country", "state", "ses")

_SEX_WORD = re.compile(r"(?<![^\W\d_])(?:(?:fe)?males?|(?:wo)?men)(?![^\W\d_])", re.IGNORECASE)
_PER = re.compile(r"per[ _]?(10(?:[ ,.]?0)+)", re.IGNORECASE)
_BOTH_SEXES = {"total", "both", "both sexes", "all", "persons", "t"}


def reduced(name: Any) -> str:
    """Reduce a column name to its letters and digits: '_age', 'Age (x)' and 'm(x)' are usual."""
    return re.sub(r" \(column \d+\)$|[\W_]", "", _PER.sub("", str(name))).casefold()


def stated_base(name: str) -> int | None:
    """Return 1000 for a column named 'rate per 1,000'."""
    found = _PER.search(name)
    return int(re.sub(r"\D", "", found[1])) if found else None


def find(columns: Iterable[str], names: list[str], keyword: str) -> str | None:
    """Return the column with the most usual of `names`."""
    columns = list(columns)
    for name in names:
        alike = [column for column in columns if reduced(column) == name]
        if len(alike) > 1:
            raise FpmError(f"The life table has {listing(alike)}. Choose one with {keyword}=.")
        if alike:
            return alike[0]
    return None


def sex_named_in(text: str) -> str | None:
    """Return 'male' or 'female' if the text names just one of them."""
    sexes = {spelling(word) for word in _SEX_WORD.findall(text)}
    return sexes.pop() if len(sexes) == 1 else None


def sex_column(frame: pd.DataFrame, labels: dict[str, dict[Any, str]]) -> str | None:
    """Find the column of sexes by its name, or else by the words in it."""
    if named := find(frame.columns, list(SEX_NAMES), "by"):
        return named
    for name in frame.columns:
        if frame[name].dtype.kind == "O" or name in labels:
            codes = labels.get(name, {})
            words = {spelling(codes.get(v, v), "sex") for v in frame[name].dropna().unique()[:9]}
            spelt_out = any(sex_named_in(str(codes.get(v, v))) for v in frame[name].iloc[:1])
            if words - _BOTH_SEXES == SEXES or (spelt_out and words - _BOTH_SEXES <= SEXES):
                return name
    return None


def stack_sexes(table: Table, chosen: str | None) -> pd.DataFrame:
    """Put the sexes below each other, if the file has them side by side.

    `chosen` is the value column that the caller named, if any.
    """
    frame = table.frame
    own: dict[str, dict[str, str]] = {}
    common, bare = {}, []
    for column in frame.columns:
        name, heading = table.written.get(column, (column, ""))
        if sex := sex_named_in(name):
            name = _SEX_WORD.sub("", name).strip(" _.,:-()")
            bare += [] if name else [column]
        sex = sex or sex_named_in(heading)
        if sex is None:
            common[column] = column
        elif own.setdefault(sex, {}).setdefault(name, column) != column:
            raise FpmError(f"The life table has two columns {name!r} for {sex}s. Remove one.")
    shared_names = {name for block in own.values() for name in block}
    if chosen in frame.columns and chosen not in shared_names:
        sexes = [sex for sex, block in own.items() if chosen in block.values()]
        return frame.assign(sex=sexes[0]) if sexes else frame
    if not own or (len(own) == 1 and sex_column(frame, {}) is not None):
        return frame
    # A key that appears once serves both sexes, whichever heading it happens to stand under.
    keys = {n: c for block in own.values() for n, c in block.items() if reduced(n) in AGE + YEAR}
    # Where each sex has a table of its own, whatever else is on the sheet is someone's workings.
    if all(value_columns(block, "") and keys.keys() <= block.keys() for block in own.values()):
        rivals = {*(AGE if keys else ()), *(name for names in VALUES.values() for name in names)}
        common = {name: c for name, c in common.items() if reduced(name) not in rivals}
    blocks = []
    for sex, block in own.items():
        picked = {**common, **keys, **{name or "/".join(bare): c for name, c in block.items()}}
        blocks.append(pd.DataFrame({name: frame[c] for name, c in picked.items()}).assign(sex=sex))
    return pd.concat(blocks, ignore_index=True)


def value_columns(columns: Iterable[str], title: str) -> dict[str, str]:
    """Return the columns that could supply the rates, best first, by their kind."""
    columns = list(columns)
    found = {kind: c for kind, names in VALUES.items() if (c := find(columns, names, kind))}
    bare = [c for c in columns if all(_SEX_WORD.fullmatch(word) for word in c.split("/"))]
    if not found and bare and re.search(r"death rates?\b|\bmx\b", title, re.IGNORECASE):
        return {"rate": bare[0]}
    return found


def find_strata(frame: pd.DataFrame, keys: list[str], age: str, value: str) -> list[str]:
    """Return the fewest further columns that tell apart rows with the same `keys`."""
    functions = {*_OTHER_FUNCTIONS, *(name for names in VALUES.values() for name in names)}
    n_ages = frame[age].nunique()

    def runs_through_the_ages(name: str) -> bool:
        levels = frame[name].nunique()
        if levels < 2 or levels * n_ages > 2 * len(frame) or frame[name].isna().all():
            return False
        return len(frame[[name, age]].drop_duplicates()) >= 0.8 * levels * n_ages

    def distinct(strata: list[str]) -> int:
        return len(frame) - int(frame.duplicated([*keys, *strata]).sum())

    if distinct([]) == len(frame):
        return []
    others = [c for c in frame.columns if c not in (*keys, value) and reduced(c) not in functions]
    strata = [name for name in others if runs_through_the_ages(name)]
    most, last_first = distinct(strata), strata[::-1]
    for name in sorted(last_first, key=lambda c: reduced(c).startswith(_USUAL_STRATA)):
        if distinct(fewer := [other for other in strata if other != name]) == most:
            strata = fewer
    return strata
