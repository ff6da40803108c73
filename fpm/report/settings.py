"""One analysis, as the keywords of the calls that make it up."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fpm.data.standards.front import Standard

Keywords = dict[str, Any]

CRUDE = ["crude_disease", "crude_other"]


@dataclass(frozen=True)
class TableSource:
    """The files of a life table, the keywords of `LifeTable.read`, and what is done afterwards."""

    paths: list[str]
    keywords: Keywords = field(default_factory=dict)
    labels: dict[str, dict[Any, str]] = field(default_factory=dict)
    rename: dict[str, str] = field(default_factory=dict)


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
    add_half : list of str
        Columns of whole ages or years, which are moved to the middle of their year.
    window : tuple or None
        "period" or "hybrid", and its two dates.
    times : list or None
        None chooses them from the follow-up.
    """

    patients: str | None
    table: TableSource | None
    cohort: Keywords
    reading: Keywords = field(default_factory=dict)
    labels: dict[str, dict[Any, str]] = field(default_factory=dict)
    prepare: Keywords | None = None
    add_half: list[str] = field(default_factory=list)
    query: str | None = None
    window: tuple[str, Any, Any] | None = None
    model: Keywords = field(default_factory=dict)
    fit: Keywords = field(default_factory=dict)
    by: list[str] = field(default_factory=list)
    standard: str | None = None
    age_breaks: list[float] | None = None
    weighting: str = "stratified"
    reference: TableSource | None = None
    reference_year: int | None = None
    times: list[float] | None = None
    level: float = 0.95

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
        return name if self.reference_year is None else f"{name} for {self.reference_year}"

    @property
    def averaging(self) -> Keywords:
        """The keywords that every average shares, but for those left at their defaults."""
        level = None if self.level == 0.95 else self.level
        standard: Any = self.standard
        if self.age_breaks:
            standard = Standard.icss(int(standard[-1])).merged(self.age_breaks)
        keywords = {"by": self.by, "standard": standard, "level": level}
        return {name: value for name, value in keywords.items() if value}

    @property
    def empirical(self) -> Keywords:
        """The same for the non-parametric route."""
        individual = self.weighting != "stratified"
        return {**self.averaging, **({"weighting": self.weighting} if individual else {})}
