"""One analysis, as the keywords of the calls that make it up."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from fpm.data.standards.front import Standard
from fpm.diagnostics.check.result import TOLERANCE
from fpm.report.queries import around_imputing

Keywords = dict[str, Any]

CRUDE = ["crude_disease", "crude_other"]


@dataclass(frozen=True)
class TableSource:
    """The files of a life table, the keywords of `LifeTable.read`, and what is done afterwards."""

    paths: list[str]
    keywords: Keywords = field(default_factory=dict)
    labels: dict[str, dict[Any, str]] = field(default_factory=dict)
    rename: dict[str, str] = field(default_factory=dict)


class CalendarWindow(NamedTuple):
    """A "period" or "hybrid" window: two dates, or the first and the last of whole years."""

    kind: str
    limits: tuple[Any, Any]
    whole_years: bool = False

    @property
    def arguments(self) -> tuple[tuple[Any, ...], Keywords]:
        """The arguments and the keywords of the cohort's method."""
        return ((), {"years": self.limits}) if self.whole_years else (self.limits, {})


@dataclass(frozen=True)
class Imputation:
    """The arguments of `impute`. With `by_calendar`, the time of diagnosis is a predictor too."""

    column: str
    unknown: Sequence[Any] = ()
    using: Sequence[str] = ()
    by: Sequence[str] = ()
    m: int = 20
    seed: int = 0
    by_calendar: bool = False

    @property
    def keywords(self) -> Keywords:
        """The keywords of `impute`, but for empty lists."""
        lists = {"unknown": list(self.unknown), "using": list(self.using), "by": list(self.by)}
        return {name: own for name, own in lists.items() if own} | {"m": self.m, "seed": self.seed}


@dataclass(frozen=True)
class Settings:
    """What to analyse and how. The analysis and its script are both made from these.

    Attributes
    ----------
    patients : str or None
        The patient file. None stands for the simulated example, with its own life table.
    reading, prepare, cohort, model, fit : dict
        Keywords of `read_data`, `prepare` (None to skip it), `Cohort`, `Model` and `Model.fit`.
    labels : dict
        Labels of the codes in the patient file, by column.
    model_kind : {"flexible", "auto"} or None
        `Model` or `auto_fit`. None takes `auto_fit` only if the default model has no maximum.
    reference_group : dict
        Values of the life table's strata, whose rates then serve all patients as the reference.
    times : list or None
        None chooses them from the follow-up.
    """

    patients: str | None
    table: TableSource | None
    cohort: Keywords
    reading: Keywords = field(default_factory=dict)
    labels: dict[str, dict[Any, str]] = field(default_factory=dict)
    prepare: Keywords | None = None
    query: str | None = None
    window: CalendarWindow | None = None
    model_kind: str | None = None
    model: Keywords = field(default_factory=dict)
    fit: Keywords = field(default_factory=dict)
    by: list[str] = field(default_factory=list)
    standard: str | None = None
    age_breaks: list[float] | None = None
    weighting: str = "stratified"
    reference: TableSource | None = None
    reference_year: int | None = None
    reference_group: Keywords = field(default_factory=dict)
    times: list[float] | None = None
    given: float = 0
    shares_at: str = "diagnosis"
    tolerance: float = TOLERANCE
    level: float = 0.95
    imputation: Imputation | None = None

    @property
    def queries(self) -> tuple[str | None, str | None]:
        """The parts of the query that are applied before and after any imputing."""
        if self.imputation is None:
            return self.query, None
        return around_imputing(self.query, self.imputation.column)

    @property
    def selects_by_imputed(self) -> bool:
        """Whether the query names the imputed column, and so has to wait for its values."""
        return self.queries[1] is not None

    @property
    def files(self) -> list[str]:
        """The files that are read."""
        tables = [source for source in (self.table, self.reference) if source is not None]
        paths = [path for source in tables for path in source.paths]
        return paths if self.patients is None else [self.patients, *paths]

    @property
    def adjusted(self) -> bool:
        """Whether crude probabilities are reference-adjusted."""
        return self.reference is not None or self.reference_year is not None

    @property
    def reference_name(self) -> str:
        """Name the reference table, for prose."""
        name = "the cohort's life table"
        if self.reference is not None:
            name = ", ".join(Path(path).name for path in self.reference.paths)
        chosen = [f"{column} {value}" for column, value in self.reference_group.items()]
        chosen += [] if self.reference_year is None else [str(self.reference_year)]
        return f"{name} for {', '.join(chosen)}" if chosen else name

    @property
    def reference_rows(self) -> str:
        """The query that picks the reference group out of the life table."""
        return " and ".join(f"{name} == {value!r}" for name, value in self.reference_group.items())

    @property
    def averaging(self) -> Keywords:
        """The keywords that every average shares, but for those left at their defaults."""
        level = None if self.level == 0.95 else self.level
        standard: Any = self.standard
        if self.age_breaks:
            standard = Standard.named(standard).merged(self.age_breaks)
        shares_at = None if self.shares_at == "diagnosis" else self.shares_at
        keywords = {
            "by": self.by, "standard": standard, "given": self.given, "shares_at": shares_at,
            "level": level,
        }  # fmt: skip
        return {name: value for name, value in keywords.items() if value}

    @property
    def empirical(self) -> Keywords:
        """The same for the non-parametric route."""
        individual = self.weighting != "stratified"
        return {**self.averaging, **({"weighting": self.weighting} if individual else {})}
