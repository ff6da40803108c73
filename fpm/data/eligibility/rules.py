"""The inclusion and exclusion rules of the UK registries' procedure, one at a time."""

import itertools
import numbers
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fpm.advice import advice, separated
from fpm.arrays import Bools, Floats
from fpm.data.calendar import day_count, day_counts
from fpm.data.columns import as_floats, refuse_rows
from fpm.data.eligibility import codes
from fpm.data.eligibility.readable import Remark
from fpm.errors import FpmError, counted, show
from fpm.io.cells import tidy
from fpm.io.frames import value_labels


class Rule(NamedTuple):
    """The rows that a rule finds: None if it lacks the keywords of the template `needs`."""

    reason: str
    needs: str
    found: Bools | None
    note: str = ""
    excludes: bool = True


class Eligibility:
    """Apply the rules to a frame whose dates are parsed. `kept` shrinks as they are applied."""

    def __init__(
        self,
        frame: pd.DataFrame,
        named: Mapping[str, str],
        settings: dict,
        remarks: Sequence[Remark],
    ) -> None:
        self.kept = np.ones(len(frame), dtype=bool)
        self._settings, self._remarks = settings, remarks
        self._columns = {keyword: _tidied(frame[name]) for keyword, name in named.items()}
        labels = value_labels(frame)
        self._books = {keyword: labels.get(name, {}) for keyword, name in named.items()}

    def rules(self) -> Iterator[Rule]:
        """Yield the rules in the procedure's order; the caller updates `kept` in between."""
        youngest, oldest = self._settings["ages"]
        yield Rule("site not eligible", "{site} and {sites}", self._other_site())
        yield self._not_malignant()
        yield Rule("diagnosed outside the period", "{period}", self._outside_period())
        yield self._missing(
            "vital status or follow-up missing",
            "{event}, {exit} or {time}",
            "event",
            "exit",
            "time",
        )
        yield self._death_certificate_only()
        yield Rule("sex unknown", "{sex}", self._sex_unknown())
        yield self._missing(
            "date of diagnosis missing", "{diagnosis} or {year}", "diagnosis", "year"
        )
        yield self._missing("date of birth or age missing", "{birth} or {age}", "birth", "age")
        yield Rule("dates in an impossible order", "two dates, or {time}", self._out_of_order())
        yield Rule(f"age outside {youngest} to {oldest}", "{birth} or {age}", self._outside_ages())
        yield self._later_tumours()
        yield self._zero_survival()

    def _missing(self, reason: str, needs: str, *keywords: str) -> Rule:
        gaps = [self._columns[k].isna().to_numpy() for k in keywords if k in self._columns]
        said = (remark.about(self.kept) for remark in self._remarks if remark.keyword in keywords)
        note = separated("; ", said)
        return Rule(reason, needs, np.logical_or.reduce(gaps) if gaps else None, note)

    def _numbers(self, keyword: str) -> Floats:
        """Return a column of the rows kept as numbers, or as days since 1970; NaN elsewhere."""
        column = self._columns[keyword]
        rows = self.kept & column.notna().to_numpy()
        values = np.full(len(column), np.nan)
        if keyword in ("birth", "diagnosis", "exit"):
            values[rows] = day_counts(column[rows])
        elif keyword == "time" and column.dtype.kind == "m":
            values[rows] = column[rows].dt.total_seconds()
        else:
            values[rows] = as_floats(column[rows])
        return values

    def _coded(self, keyword: str, listing_keyword: str, recognise: Any) -> Bools:
        """Mark the kept rows whose value is listed or, with no list, is recognised."""
        column, book = self._columns[keyword], self._books[keyword]
        if (listed := self._settings[listing_keyword]) is not None:
            return codes.is_listed(column, book, listing_keyword, listed)
        marked = np.zeros(len(column), dtype=bool)
        marked[self.kept] = recognise(column[self.kept], book)
        return marked

    def _other_site(self) -> Bools | None:
        if (sites := self._settings["sites"]) is None:
            return None
        return ~codes.is_at_sites(self._columns["site"], self._books["site"], sites)

    def _not_malignant(self) -> Rule:
        rule = Rule("behaviour not malignant", "{behaviour}", None)
        if "behaviour" not in self._columns:
            return rule
        rule = rule._replace(found=~self._coded("behaviour", "malignant", codes.is_malignant))
        if self._settings["malignant"] is not None:
            return rule
        column = self._columns["behaviour"]
        unread = codes.is_no_behaviour(column, self._books["behaviour"])
        remark = Remark("behaviour", unread, column, "not readable as an ICD-O behaviour")
        return rule._replace(note=remark.about(self.kept))

    def _outside_period(self) -> Bools | None:
        if (period := self._settings["period"]) is None:
            return None
        if all(isinstance(end, numbers.Integral) for end in period):
            if "diagnosis" in self._columns:
                when = self._columns["diagnosis"].dt.year.to_numpy(dtype=float, na_value=np.nan)
            else:
                when = self._numbers("year")
            start, end = period
        elif "diagnosis" in self._columns:
            when = self._numbers("diagnosis")
            start, end = (day_count("period", end) for end in period)
        else:
            raise FpmError(
                advice("Without {diagnosis}, the period of diagnosis takes whole years, not dates.")
            )
        if start > end:
            raise FpmError(
                f"The period of diagnosis starts at {show(period[0])}, after its end. Swap the two."
            )
        return (np.floor(when) < np.floor(start)) | (np.floor(when) > np.floor(end))

    def _death_certificate_only(self) -> Rule:
        rule = Rule("death certificate only", "{dco}", None)
        if "dco" not in self._columns:
            return rule
        unflagged = (self._columns["dco"].isna().to_numpy() & self.kept).sum()
        return rule._replace(
            found=self._coded("dco", "dco_codes", codes.is_death_certificate_only),
            note=f"{counted(unflagged, 'row')} with no value kept" if unflagged else "",
        )

    def _sex_unknown(self) -> Bools | None:
        return ~self._coded("sex", "sexes", codes.sex_is_known) if "sex" in self._columns else None

    def _out_of_order(self) -> Bools | None:
        dates = [self._numbers(k) for k in ("birth", "diagnosis", "exit") if k in self._columns]
        faults = [later < earlier for earlier, later in itertools.pairwise(dates)]
        if "time" in self._columns:
            faults.append(self._numbers("time") < 0)
        return np.logical_or.reduce(faults) if faults else None

    def _outside_ages(self) -> Bools | None:
        if "birth" in self._columns:
            # By the calendar: days / 365.24 would make some patients 14 on their 15th birthday.
            born, diagnosed = (
                (d.year * 10_000 + d.month * 100 + d.day).to_numpy(dtype=float, na_value=np.nan)
                for d in (self._columns["birth"].dt, self._columns["diagnosis"].dt)
            )
            age = np.floor((diagnosed - born) / 10_000)
        elif "age" in self._columns:
            age = np.floor(self._numbers("age"))
            if (age > 150).sum() > self.kept.sum() / 2:
                remedy = "If it is in days, divide it by 365.24; if in months, by 12."
                refuse_rows(self._columns["age"], age > 150, "is not an age in years", remedy)
        else:
            return None
        youngest, oldest = self._settings["ages"]
        return (age < youngest) | (age > oldest)

    def _later_tumours(self) -> Rule:
        rule = Rule("later tumour of the same patient and site", "{patient}", None)
        if "patient" not in self._columns:
            return rule
        rows = np.flatnonzero(self.kept)
        keys = pd.DataFrame(
            {
                "patient": pd.factorize(self._columns["patient"])[0],
                "site": codes.site_groups(self._columns["site"]) if "site" in self._columns else 0,
                "when": self._numbers("diagnosis" if "diagnosis" in self._columns else "year"),
            }
        ).iloc[rows]
        keys = keys[(keys["patient"] >= 0) & (keys["site"] >= 0)].sort_values("when", kind="stable")
        later = keys.duplicated(["patient", "site"])
        first = keys.groupby(["patient", "site"])["when"].transform("min")
        notes = [] if "site" in self._columns else ["all rows taken as one site"]
        if tied := (later & (keys["when"] == first)).sum():
            notes.append(f"{counted(tied, 'row')} tied with the first tumour: the upper row kept")
        if unidentified := len(rows) - len(keys):
            notes.append(f"{counted(unidentified, 'row')} with no patient or site kept")
        found = np.zeros(len(self.kept), dtype=bool)
        found[keys.index[later]] = True
        return rule._replace(found=found, note="; ".join(notes))

    def _zero_survival(self) -> Rule:
        found = None
        if "time" in self._columns:
            found = self._numbers("time") == 0
        elif "exit" in self._columns and "diagnosis" in self._columns:
            found = self._numbers("exit") == self._numbers("diagnosis")
        note = "kept: Cohort gives them one day, or half of a completed month or year"
        return Rule(
            "zero survival", "{time}, or {diagnosis} and {exit}", found, note, excludes=False
        )


def _tidied(column: pd.Series) -> pd.Series:
    """Remove stray spaces, and make empty text missing: blank identifiers are not one patient."""
    if column.dtype.kind != "O":
        return column
    places, found = pd.factorize(column)
    cells = pd.Series([*map(tidy, found), None], dtype=object)
    return cells.mask(cells == "").take(places).set_axis(column.index).rename(column.name)
