"""What the CSV, the workbook and the report all show."""

import re
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from fpm import __version__
from fpm.advice import advice
from fpm.errors import FpmError, listing, show
from fpm.estimates.table import Estimates, tabulation_of
from fpm.measures import MEASURES
from fpm.registry.cell import MODEL, NUMBERS, POHAR_PERME
from fpm.registry.disclosure import without_counts
from fpm.registry.result import outline_of
from fpm.registry.rules import FLAGGED, REPORTED, SUPPRESSED
from fpm.registry.series import TOTAL
from fpm.registry.site_standards import NONE

NO_ESTIMATE, HIDDEN_COUNT = "\u2013", "hidden"

_AREA = re.compile(r"area|region|county|country|district|province|state|municip|alliance|board")
_EXCLUSIONS = ["reason", "applied", "found", "excluded", "remaining", "note"]
_DESIGNS = {
    "cohort": "A cohort estimate follows the patients diagnosed in its period.",
    "period": "A period analysis uses all follow-up within its years, whenever the patient was "
    "diagnosed, and predicts the survival of those diagnosed in them. Its patients are those "
    "diagnosed in the period, and its deaths are all those within it.",
    "hybrid": "A hybrid analysis adds the early follow-up of recent patients to a period analysis.",
    "complete": "A complete analysis uses all the follow-up there is, though recent patients have "
    "not been followed for the whole time.",
}


class Publication:
    """A table in the user's labels, with its changes, exclusions and methods.

    `spell` writes the options that a message recommends. `imputation` holds the sentences that
    say how a column was imputed.
    """

    def __init__(
        self,
        tables: Estimates,
        exclusions: pd.DataFrame | None = None,
        areas: str | None = None,
        warnings: Sequence[str] = (),
        spell: Callable[[str], str] = str,
        imputation: Sequence[str] = (),
    ) -> None:
        self._imputation = imputation
        self.outline = outline_of(tables)
        self._tables, self._about, self._spell = tables, tabulation_of(tables).about, spell
        columns = set(getattr(exclusions, "columns", ()))
        if exclusions is not None and not columns.issuperset(_EXCLUSIONS):
            raise FpmError("exclusions must be the table of exclusions that prepare() returns.")
        self._exclusions = exclusions
        self.groups = [name for name in (self.outline.site, *self.outline.by) if name]
        self.areas = read_areas(areas, self.outline.by)
        self.warnings = [self.said(text) for text in warnings]
        self.notes = [str(spell(note)) for note in tables.notes]
        self.level = f"{100 * tables.level:g}%"
        subject = self._about.subject(tabulation_of(tables).frame["measure"].unique())
        self.title, _, self.qualifiers = subject.partition("; ")

    def said(self, message: str) -> str:
        """Write a message from outside the table, without its counts if those are hidden."""
        text = str(self._spell(message))
        return without_counts(text) if self.outline.hide_below else text

    @cached_property
    def frame(self) -> pd.DataFrame:
        """The rows, with their groups as text."""
        return self._labelled(self._tables)

    @property
    def tidy(self) -> pd.DataFrame:
        """The rows, each with the question that it answers."""
        counts = [name for name in ("patients", "deaths", "at_risk") if name in self.frame]
        whole = [name for name in counts if (self.frame[name].dropna() % 1 == 0).all()]
        frame = self.frame.astype(dict.fromkeys(whole, "Int64"))
        for name, value in (("level", self._tables.level), ("description", self.qualifiers)):
            frame.insert(frame.shape[1], f"{name}_" if name in frame else name, value)
        return frame

    @cached_property
    def keys(self) -> list[str]:
        """The columns that tell the lines of a printed table apart, periods being across."""
        varying = [name for name in ("measure", "method") if self.frame[name].nunique() > 1]
        return [*self.groups, *varying, "time"]

    def lines(self, frame: pd.DataFrame) -> list[tuple[list[str], pd.DataFrame]]:
        """Return the words that open each line of a printed table, and its rows."""
        words: dict[str, Callable[[Any], str]] = {
            "measure": lambda name: MEASURES[name].label,
            "method": {POHAR_PERME: "Without a model", MODEL: "Model"}.__getitem__,
            "time": "{:g}".format,
        }
        return [
            (
                [words.get(name, str)(value) for name, value in zip(self.keys, key, strict=True)],
                rows,
            )
            for key, rows in frame.groupby(self.keys, sort=False)
        ]

    def is_headline(self, frame: pd.DataFrame) -> pd.Series:
        """Mark the rows that are at the total of each column with more groups than the sexes."""
        many = [
            n for n in self.outline.by if n in self.outline.totals and self.frame[n].nunique() > 3
        ]
        return (frame[many] == TOTAL).all(axis=1)

    def heading(self, name: str) -> str:
        """Write the heading of a column."""
        words = {"time": "Years", self.outline.site: "Site"}.get(name, name.replace("_", " "))
        return words[:1].upper() + words[1:]

    @cached_property
    def changes(self) -> pd.DataFrame:
        """The change from each period to the next, and from the first to the last."""
        periods = self.outline.periods
        pairs = list(pairwise(periods))
        if len(periods) > 2:
            pairs.append((periods[0], periods[-1]))
        found = {a: self._labelled(self._tables.contrast("period", a)) for a in periods[:-1]}
        parts = [found[a][found[a]["period"] == b].assign(baseline=a) for a, b in pairs]
        columns = [*self.keys, "baseline", "period", *NUMBERS, "status", "reason"]
        return (
            pd.concat(parts, ignore_index=True)[columns] if parts else pd.DataFrame(columns=columns)
        )

    @cached_property
    def exclusions(self) -> pd.DataFrame | None:
        """The exclusions. With hidden counts there is no running total to take differences of."""
        if self._exclusions is None:
            return None
        table = self._exclusions[_EXCLUSIONS].astype(object)
        table["note"] = [self.said(note) for note in table["note"]]
        if least := self.outline.hide_below:
            for name in ("found", "excluded"):
                table[name] = [HIDDEN_COUNT if 0 < n < least else n for n in table[name]]
            table = table.drop(columns="remaining")
        return table.drop(columns="applied").rename(columns=str.capitalize)

    @property
    def cohort_notes(self) -> list[str]:
        """What was dropped or changed in making the cohort."""
        notes = [self.said(note) for note in self.outline.cohort_notes]
        notes = [note for note in notes if note not in self.warnings]
        if self._exclusions is None:
            notes.insert(0, "No table of exclusions came with these patients.")
        return notes

    @property
    def summary(self) -> str:
        """Count the estimates by their status."""
        counts = self.frame["status"].value_counts()
        parts = [f"{counts.get(name, 0):,} {name}" for name in (REPORTED, FLAGGED, SUPPRESSED)]
        return (
            f"The table has {len(self.frame):,} estimates: {parts[0]}, {' and '.join(parts[1:])}."
        )

    @property
    def key(self) -> str:
        """Explain the unit, and the marks that occur."""
        used = "".join({marks(row) for row in self.frame.itertuples()})
        meanings = {
            "p": "p: period analysis.",
            "*": "*: flagged, mostly because age groups were thin.",
            "u": "u: flagged, and not age-standardised.",
        }
        said = [f"In percent, with {self.level} confidence limits."]
        said += [text for mark, text in meanings.items() if mark in used]
        if SUPPRESSED in set(self.frame["status"]):
            said.append(f"{NO_ESTIMATE}: suppressed.")
        return " ".join(said)

    @property
    def methods(self) -> list[str]:
        """Describe the methods, a paragraph at a time."""
        measures, designs = set(self.frame["measure"]), set(self.frame["design"])
        said = [f"{self.title}; {self.qualifiers}. {self._about.basis}"]
        if "net_survival" in measures:
            said.append(
                "Net survival is survival as it would be if the cancer were the only cause of "
                "death. It was estimated by Pohar Perme's method in continuous time, and can "
                "exceed 100% by chance."
            )
        if MODEL in set(self.frame["method"]):
            said.append(
                "The model is a penalised surface of the excess hazard over age and time, fitted "
                "to each cell and sex by fpm's auto_fit."
            )
        said.append(" ".join(text for name, text in _DESIGNS.items() if name in designs))
        if self._imputation:
            said.append(" ".join(self._imputation))
        said += [note for note in self.notes if note not in self.warnings]
        if len(self.outline.periods) > 1:
            said.append(
                "A change is a difference of two estimates. Where a period analysis shares deaths "
                "with a cohort, its limits allow for their approximate correlation. No limits are "
                "adjusted for the number of comparisons."
            )
        return [*said, f"The estimates were made with fpm {__version__}."]

    def _labelled(self, estimates: Estimates) -> pd.DataFrame:
        frame = estimates.to_frame(labels=True)
        for name in self.groups:
            frame[name] = [each if isinstance(each, str) else show(each) for each in frame[name]]
        return frame


def read_areas(areas: str | None, by: Sequence[str]) -> str | None:
    """Return the column whose values a funnel plot compares."""
    if areas is None:
        return next((name for name in by if _AREA.search(name.casefold())), None)
    if areas not in by:
        raise FpmError(
            advice("{areas} must be one of the columns of {by}: ") + f"{listing(by) or 'none'}."
        )
    return areas


def marks(row: Any) -> str:
    """Return the marks beside one estimate, or one change."""
    if row.status == SUPPRESSED:
        return ""
    found = ["p"] if getattr(row, "design", "") == "period" else []
    if row.status == FLAGGED:
        found.append("u" if getattr(row, "standard", "") == NONE else "*")
    return " ".join(found)


def limits_of(row: Any) -> str:
    """Write a row's limits in percent."""
    return "" if np.isnan(row.estimate) else f"{100 * row.lower:.1f} to {100 * row.upper:.1f}"
