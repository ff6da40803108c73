"""Estimate the cells of one series. This is all that a worker does."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fpm.arrays import SAME_TIME, Floats
from fpm.data.cohort.front import Cohort, cohort_of
from fpm.data.life_table import LifeTable, life_table_of
from fpm.data.records import Records
from fpm.data.standards.shares import Shares
from fpm.errors import FpmError, collected, message_of
from fpm.estimates.table import Estimates, tabulation_of
from fpm.fitting.smooth.automatic import auto_fit
from fpm.nonparametric.estimate import estimate
from fpm.registry.fallbacks import ROUNDING, AgeGroups, CellAttempt, in_years, too_few_survivors
from fpm.registry.overlap import correlations
from fpm.registry.periods import Calendar, YearSpan
from fpm.registry.rules import FLAGGED, REPORTED, SUPPRESSED, Thresholds
from fpm.registry.site_standards import NONE

POHAR_PERME, MODEL = "pohar_perme", "model"
NUMBERS = ["estimate", "se", "lower", "upper"]


@dataclass(frozen=True)
class TablePlan:
    """What is asked of every cell.

    Attributes
    ----------
    for_index : bool
        Whether cells too thin to report are estimated all the same, as parts of the index.
    """

    times: tuple[float, ...]
    measures: tuple[str, ...]
    given: float
    reference: LifeTable | None
    level: float
    rules: Thresholds
    calendar: Calendar
    methods: tuple[str, ...]
    for_index: bool


class SeriesTask(NamedTuple):
    """The patients of one site and group, and what to do with them."""

    records: Records
    shares: Shares | None
    age_specific: bool
    plan: TablePlan


class CellOutcome(NamedTuple):
    """A cell at one time by one method. `values` has the `NUMBERS` of each measure, if any."""

    status: str
    reason: str
    standard: str = NONE
    values: Floats | None = None
    failed: bool = False


def run_series(task: SeriesTask) -> list[dict[str, Any]]:
    """Return a row for each period, method, measure and time. Suppressed ones keep any values."""
    plan, calendar = task.plan, task.plan.calendar
    records = task.records.numbered()
    cells: dict[tuple[YearSpan, float], TableCell] = {}
    verdicts: dict[tuple[YearSpan, str, float], CellOutcome] = {}
    for span in calendar.spans:
        designs = {time: calendar.design(span, time) for time in plan.times}
        for design in dict.fromkeys(designs.values()):
            times = [time for time in plan.times if designs[time] == design]
            # A model is fitted to all the follow-up.
            until = np.inf if MODEL in plan.methods else max(times)
            cell = TableCell(calendar.select(span, design, records, until), task)
            cells |= {(span, time): cell for time in times}
            for method in plan.methods:
                verdicts |= {(span, method, t): v for t, v in cell.judge(times, method).items()}
    shared = {
        time: correlations([cells[span, time].records for span in calendar.spans], plan.given, time)
        for time in plan.times
    }
    rows = []
    for place, span in enumerate(calendar.spans):
        for method in plan.methods:
            for which, measure in enumerate(plan.measures):
                for time in plan.times:
                    cell, verdict = cells[span, time], verdicts[span, method, time]
                    values = [np.nan] * 4 if verdict.values is None else verdict.values[which]
                    rows.append(
                        {
                            "period": str(span), "measure": measure, "time": time,
                            **dict(zip(NUMBERS, values, strict=True)),
                            "design": calendar.design(span, time), "standard": verdict.standard,
                            "method": method, "patients": cell.patients,
                            "deaths": cell.deaths(time), "at_risk": cell.at_risk(time),
                            "status": verdict.status, "reason": verdict.reason,
                            "weight": cell.weight, "failed": verdict.failed,
                            "overlap": shared[time][place],
                        }
                    )  # fmt: skip
    return rows


class TableCell:
    """One site, group and period under one design."""

    def __init__(self, records: Records | None, task: SeriesTask) -> None:
        self.records, self._task, self._plan = records, task, task.plan
        self._counted = np.empty(0, dtype=bool) if records is None else records.population()[0]
        self.patients = 0.0 if records is None else float(records.heads @ self._counted)
        self.weight = 0.0 if records is None else float(records.weights @ self._counted)

    def deaths(self, time: float) -> float:
        """Count the deaths after `given`, up to a time."""
        if (own := self.records) is None:
            return 0.0
        after, until = self._plan.given * (1 + 1e-12), time * (1 + 1e-12)
        return float(own.heads @ (own.died & (own.time > after) & (own.time <= until)))

    def at_risk(self, time: float) -> float:
        """Count the patients under observation at a time."""
        if (own := self.records) is None:
            return 0.0
        time *= 1 - 1e-12
        return float(own.heads @ ((own.entry < time) & (own.time >= time)))

    def judge(self, times: list[float], method: str) -> dict[float, CellOutcome]:
        """Apply the rules at each time. Whatever goes wrong becomes the cell's reason."""
        lacks: dict[float, str] = {}
        try:
            with collected():
                lacks = {time: self._lack(time) for time in times}
                hopeful = self.records is not None and self._plan.for_index
                found = self._estimate([t for t in times if hopeful or not lacks[t]], method)
        except Exception as error:
            kind = "" if isinstance(error, FpmError) else f"{type(error).__name__}: "
            reason = f"The estimate failed: {kind}{message_of(error)}"
            failure = CellOutcome(SUPPRESSED, reason, self._title, failed=True)
            found = {time: failure for time in times if not lacks.get(time)}
        for time, lack in lacks.items():
            if lack:
                unknown = CellOutcome(SUPPRESSED, "", self._title)
                found[time] = found.get(time, unknown)._replace(status=SUPPRESSED, reason=lack)
        return found

    @property
    def _title(self) -> str:
        return self._task.shares.name if self._task.shares else NONE

    @cached_property
    def _groups(self) -> AgeGroups:
        assert self.records is not None
        return AgeGroups(self.records, self._counted, self._task.shares, self._plan.rules)

    @cached_property
    def _cohort(self) -> Cohort:
        assert self.records is not None
        table = self.records.table
        return cohort_of(self.records, None if table is None else life_table_of(table))

    def _lack(self, time: float) -> str:
        """Name the rule that the cell as a whole breaks, if any."""
        rules = self._plan.rules
        least = rules.min_age_specific if self._task.age_specific else rules.min_patients
        if self.records is None or self.patients < least - ROUNDING:
            return f"Fewer than {least:g} patients." if least > 1 else "Too few patients."
        if self.deaths(time) < rules.min_deaths - ROUNDING:
            return f"Fewer than {rules.min_deaths:g} deaths within {in_years(time)}."
        if self.records.time.max() < time - SAME_TIME:
            return f"Follow-up does not reach {in_years(time)}."
        if self._groups.expected_survivors(time).sum() < rules.min_expected_survivors - ROUNDING:
            return f"The cell has {too_few_survivors(rules, time)}."
        return ""

    def _estimate(self, times: list[float], method: str) -> dict[float, CellOutcome]:
        """Take each time down its own attempts. Times that are at the same one share a call."""
        if not times:
            return {}
        modelled, given = method == MODEL, self._plan.given
        projected = modelled or self._plan.measures == ("expected_survival",)
        with collected() as of_the_fit:
            route = auto_fit(self._cohort).standardize if modelled else self._without_model
        queues: dict[float, Iterator[tuple[CellAttempt, str]]] = {
            time: self._groups.attempts(time, given, modelled) for time in times
        }
        found: dict[float, CellOutcome] = {}
        while waiting := [time for time in times if time not in found]:
            turns: dict[CellAttempt, dict[float, str]] = {}
            for time in waiting:
                # An attempt that is bound to fail would cost the other times a second call.
                turns_left = (
                    each
                    for each in queues[time]
                    if projected or not self._groups.falls_short(each[0], time)
                )
                if turn := next(turns_left, None):
                    turns.setdefault(turn[0], {})[time] = turn[1]
                else:
                    why = self._groups.shortfall(time, given, modelled)
                    found[time] = CellOutcome(SUPPRESSED, f"{why}.", self._title)
            for attempt, whys in turns.items():
                for time, (values, doubts) in self._try(route, attempt, list(whys)).items():
                    said = [*map(message_of, of_the_fit), *doubts]
                    found[time] = self._verdict(attempt, whys[time], values, said)
        return found

    def _without_model(self, *arguments: Any, **keywords: Any) -> Estimates:
        return estimate(self._cohort, *arguments, **keywords)

    def _try(
        self, route: Callable[..., Estimates], attempt: CellAttempt, times: list[float]
    ) -> dict[float, tuple[Floats, list[str]]]:
        """Return the values and the warnings at the times that have an estimate."""
        plan = self._plan
        with collected() as held:
            result = route(
                times, list(plan.measures), standard=self._groups.standard(attempt),
                given=plan.given or None, reference=plan.reference, level=plan.level,
                **({"weighting": "individual"} if attempt.individual else {}),
            )  # fmt: skip
        frame: pd.DataFrame = tabulation_of(result).frame
        values = frame[NUMBERS].to_numpy().reshape(len(plan.measures), len(times), len(NUMBERS))
        known = np.isfinite(values).all(axis=(0, 2))
        if held and len(times) > 1:
            # A warning may be about one of the times alone.
            apart = (self._try(route, attempt, [time]) for time in np.array(times)[known].tolist())
            return {time: each for found in apart for time, each in found.items()}
        doubts = [str(message_of(warning)) for warning in held]
        return {t: (values[:, place], doubts) for place, t in enumerate(times) if known[place]}

    def _verdict(
        self, attempt: CellAttempt, why: str, values: Floats, doubts: list[str]
    ) -> CellOutcome:
        standard = self._groups.standard(attempt)
        title = NONE if standard is None else standard.name
        done = ["age groups were merged"] if self._groups.is_merged(attempt) else []
        if attempt.individual:
            title += ", by individual weights"
            done.append("patients were weighted individually")
        outcome = " and ".join(done) or "the estimate is not standardised"
        said = [f"{why}, so {outcome}.", *doubts] if why else doubts
        return CellOutcome(FLAGGED if said else REPORTED, " ".join(said), title, values)
