"""Join the sheets and files of a life table, and settle its strata, years and oldest age."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from fpm.advice import advice
from fpm.arrays import Bools, Ints
from fpm.data.mortality import YOUNGEST_OPEN_BAND
from fpm.data.publishers.bands import Bands, holds_years, overlap, single_years, year_bands
from fpm.data.publishers.columns import BIRTH, OTHER_YEAR, find_strata, reduced
from fpm.data.publishers.keywords import KINDS_IN_WORDS
from fpm.data.publishers.part import TablePart
from fpm.data.rate_grid import VERY_OLD, warn_of_no_deaths
from fpm.data.sexes import means_both, unaccented
from fpm.errors import FpmError, counted, listing, show, warn
from fpm.io.frames import VALUE_LABELS, Labels

# Censuses are ten years apart. Over twice that, a straight line says little of the years between.
_WIDEST_GAP = 20
_COARSE = "$coarse"


class Joined(NamedTuple):
    """Rows with `age`, `rate`, any `year`, and the strata `by`; and how they came about."""

    frame: pd.DataFrame
    by: tuple[str, ...]
    max_age: int | None
    source: str


def join(parts: Sequence[TablePart], by: tuple[str, ...] | None, max_age: int | None) -> Joined:
    """Make one table of single ages and years."""
    frame = pd.concat([part.frame for part in parts], ignore_index=True)
    for key in ("year", "sex"):
        if len({key in part.frame.columns for part in parts}) > 1:
            raise FpmError(
                f"Some of the life table's sheets or files give a {key} and others do not. "
                + advice("Leave those out (see {sheet}), or add a column ")
                + f"{key!r} to them."
            )
    ages = Bands(*map(np.concatenate, zip(*(part.ages for part in parts), strict=True)))
    notes = list(dict.fromkeys(note for part in parts for note in part.notes))
    spans = {"age": (ages.first, np.where(ages.open, ages.last.max(), ages.last))}
    if (ages.width > 1).any():
        notes.append("each age band's rate at all its ages")
    if "year" in frame.columns:
        years = year_bands(frame["year"])
        spans["year"] = (years.first, years.last)
        if overlap(years):
            middle = (years.first + years.last) // 2
            spans["year"] = (middle, middle)
            notes.append("the middle year of each window")
        elif (years.width > 1).any():
            notes.append("each period's rates in all its years")
    frame = single_years(
        frame.assign(**{_COARSE: ages.open & (ages.first < ages.first.max())}), spans
    )
    coarse = frame.pop(_COARSE).to_numpy()
    if "year" in spans:
        notes += _years_between(np.unique(frame["year"]))
    sex_names = {part.sex_name for part in parts}
    renaming = {"sex": sex_names.pop()} if by is None and len(sex_names) == 1 else {}
    if by is None:
        sex = ["sex"] if "sex" in frame.columns else []
        if sex and all(map(means_both, frame["sex"].unique())):
            sex = []
            notes.append("the sexes together")
        by = (*sex, *find_strata(frame, [*spans, *sex], "age", "rate"))
        if "year" not in spans:
            _refuse_years_as_strata(frame, by)
    elif "sex" in frame.columns and frame["sex"].nunique() == 1 and len(parts) == 1:
        notes.append(f"for sex {show(frame['sex'].iloc[0])}")

    if coarse.any() and set(by) <= set(frame.columns):
        frame = _finest_rows(frame, coarse, [*by, *spans])
    if max_age is None and set(by) <= set(frame.columns):
        max_age = _last_complete_age(frame, [*by, *spans.keys() - {"age"}], ages)
        if max_age is not None:
            notes.append(f"max_age lowered to {max_age}, the last age without gaps")
            warn(
                f"The life table lacks a usable {parts[0].column!r} at some ages above {max_age}, "
                f"so older patients get the rates of age {max_age}. "
                + advice("Set {max_age} to choose.")
            )
        oldest = int(frame["age"].max()) if max_age is None else max_age
        warn_of_no_deaths(frame["rate"].to_numpy(), frame["age"].to_numpy(), oldest)
    frame["rate"] = frame["rate"].where(np.isfinite(frame["rate"]))
    labels = {renaming.get(name, name): codes for name, codes in _labels(parts, by).items()}
    frame, by = frame.rename(columns=renaming), tuple(renaming.get(name, name) for name in by)
    frame.attrs = {VALUE_LABELS: {**labels, "age": _last_band(ages, parts)}}
    columns = dict.fromkeys(
        f"column {part.column!r}, read as {KINDS_IN_WORDS[part.kind]}" for part in parts
    )
    source = listing(columns, write=str) + (f" ({'; '.join(notes)})" if notes else "")
    return Joined(frame, by, max_age, source)


def _finest_rows(frame: pd.DataFrame, coarse: Bools, keys: list[str]) -> pd.DataFrame:
    """Where a table gives 85+ beside 85, 86 and so on, let the band only fill their gaps."""
    cell = frame.groupby(keys, observed=True, dropna=False).ngroup().to_numpy()
    given = frame["rate"].notna().to_numpy()
    unneeded = coarse & np.isin(cell, cell[given & ~coarse])
    replaced = ~coarse & ~given & np.isin(cell, cell[coarse & ~unneeded])
    return frame[~unneeded & ~replaced].copy()


def _years_between(years: Ints) -> list[str]:
    """Note the years that will be interpolated."""
    gaps = np.diff(years)
    if not (gaps > 1).any():
        return []
    if gaps.max() > _WIDEST_GAP:
        start = years[gaps.argmax()]
        raise FpmError(
            f"The life table has no years between {start} and {start + gaps.max()}, which is too "
            + advice("far to interpolate. Correct a typo, or keep one run of years with {where}.")
        )
    return [f"{counted((gaps - 1).sum(), 'year')} interpolated on the log scale"]


def _last_band(ages: Bands, parts: Sequence[TablePart]) -> dict[int, str]:
    """Label the last age with the band that it ends."""
    last = int(ages.last.max())
    if ages.open.any():
        # The last of 0, 1, 5, 10 and so on is only assumed to be open.
        sure = last >= YOUNGEST_OPEN_BAND or all(part.ages_in_words for part in parts)
        return {last: f"{last}+"} if sure else {}
    first = int(ages.first[ages.last == last].min())
    return {last: f"{first}-{last}"} if first < last else {}


def _refuse_years_as_strata(frame: pd.DataFrame, by: tuple[str, ...]) -> None:
    """As a stratum, the year would stay the same throughout a patient's follow-up."""
    for name in by:
        if not holds_years(frame[name]):
            if reduced(name) in OTHER_YEAR and reduced(name) != "time":
                raise FpmError(
                    f"Column {name!r} of the life table is named as calendar years, but has "
                    f"{show(frame[name].iloc[0])}. Write them as 2019 or 2015-2019, "
                    + advice("or list the column in {by} if it is a stratum.")
                )
            continue
        if BIRTH.search(unaccented(name)):
            raise FpmError(
                f"Column {name!r} of the life table seems to hold years of birth. Use the period "
                + advice("table, or list the column in {by} if it is a stratum.")
            )
        raise FpmError(
            f"Column {name!r} of the life table seems to hold calendar years. "
            + advice("Set {year}, or list it in {by} if it is a stratum.", year=name)
        )


def _last_complete_age(frame: pd.DataFrame, groups: list[str], ages: Bands) -> int | None:
    """Return the age below the first gap, if the gaps are all at the oldest ages."""
    n_groups = len(frame[groups].drop_duplicates()) if groups else 1
    usable = frame.loc[np.isfinite(frame["rate"]).to_numpy(), [*groups, "age"]].drop_duplicates()
    youngest, oldest = int(frame["age"].min()), int(frame["age"].max())
    gaps = np.bincount(usable["age"], minlength=oldest + 1)[youngest:] < n_groups
    if not gaps.any():
        return None
    first_gap = youngest + int(gaps.argmax())
    # A table closes its last band with certain death, whatever its age.
    closes = np.isinf(frame["rate"][frame["age"].to_numpy() >= first_gap]).all()
    at_the_end = first_gap >= VERY_OLD or (closes and first_gap == ages.first.max())
    return first_gap - 1 if at_the_end and first_gap > youngest else None


def _labels(parts: Sequence[TablePart], by: tuple[str, ...]) -> Labels:
    labels: Labels = {name: {} for name in by}
    for part in parts:
        for name in by:
            for code, label in part.labels.get(name, {}).items():
                if labels[name].setdefault(code, label).casefold() != label.casefold():
                    raise FpmError(
                        f"The life table's files label {name}={show(code)} as both {label!r} and "
                        f"{labels[name][code]!r}. Recode one of them."
                    )
    return {name: codes for name, codes in labels.items() if codes}
