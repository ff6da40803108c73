"""The table as `Estimates`, with contrasts that know which of its rows share patients."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from fpm.advice import advice
from fpm.arrays import Floats, Ints
from fpm.data.standards.shares import AGE_GROUP
from fpm.description import Description
from fpm.errors import FpmError, choose, counted, suggests_keywords
from fpm.estimates.limits import confidence_limits
from fpm.estimates.table import Estimates, tabulation_of
from fpm.estimates.uncertainty import Uncertainty
from fpm.imputation.rubin import each_once, pool_estimates
from fpm.io.frames import one_code
from fpm.registry.index import INDEX
from fpm.registry.pooling import POOLING, judged
from fpm.registry.rules import FLAGGED, REPORTED, SUPPRESSED
from fpm.registry.series import TOTAL


@dataclass(frozen=True)
class TableOutline:
    """How a table was laid out, for its contrasts and its outputs.

    Attributes
    ----------
    overlap : ndarray, shape (rows, periods)
        Each row's correlation with the same row of every period.
    share_of_total : dict
        For each column with a total, each row's share of that total's patients, unless hidden.
    """

    site: str | None
    by: tuple[str, ...]
    totals: tuple[str, ...]
    periods: tuple[str, ...]
    cohort_notes: tuple[str, ...]
    hide_below: int | None
    overlap: Floats
    share_of_total: dict[str, Floats]


class RegistryTables(Estimates):
    """The `Estimates` of `fpm.registry_tables`."""

    def __init__(
        self,
        frame: pd.DataFrame,
        errors: Uncertainty,
        about: Description,
        outline: TableOutline,
        imputations: Sequence[Estimates] = (),
    ) -> None:
        super().__init__(frame, errors, about)
        self.outline, self._imputations = outline, tuple(imputations)

    def as_pooled(self, pooled: Estimates, results: Sequence[Any], rows: list[Ints]) -> Estimates:
        """Finish what `fpm.pool` made of some `rows` of each imputation's table."""
        outlines = [outline_of(each) for each in results]
        if len({(own.totals, own.periods, own.hide_below) for own in outlines}) > 1:
            raise FpmError(
                "The imputations' tables differ in their totals, periods or hidden counts. "
                + advice("Make each with the same call, and list the {periods}.")
            )
        frame, errors, about = tabulation_of(pooled)
        frames = [tabulation_of(t).frame.iloc[own] for t, own in zip(results, rows, strict=True)]
        outline = replace(
            self.outline,
            cohort_notes=tuple(each_once(own.cohort_notes for own in outlines)),
            overlap=self.outline.overlap[rows[0]],
            share_of_total={n: own[rows[0]] for n, own in self.outline.share_of_total.items()},
        )
        frame = judged(frame, frames, bool(outline.hide_below))
        about = replace(about, notes=(*about.notes, POOLING))
        return RegistryTables(frame, errors, about, outline, results)

    @suggests_keywords
    def contrast(self, column: str, baseline: Any, kind: str = "difference") -> Estimates:
        """Compare each value of a column with one of them, as `Estimates.contrast` does.

        The result has a `status` and a `reason` too. Its limits allow for the patients whom a
        period analysis shares with an earlier cohort, and a total with its parts. A pooled table
        takes the contrast within each imputation, and pools it.
        """
        if self._imputations:
            return pool_estimates([t.contrast(column, baseline, kind) for t in self._imputations])
        frame, errors, about = tabulation_of(self)
        choose("column", column, about.groups)
        if not frame[column].isin([baseline]).any():
            baseline = one_code(about.labels.get(column), baseline, column)
        is_baseline = frame[column].isin([baseline]).to_numpy()
        summaries = [INDEX, TOTAL] if column in self.outline.share_of_total else [INDEX]
        is_summary = frame[column].isin(summaries)
        if column == "method" or baseline == INDEX or (column, baseline) == (AGE_GROUP, TOTAL):
            raise FpmError(
                f"{baseline!r} rests on the same patients as the other values of {column!r}, and "
                "their covariance is not known. Choose another column or baseline."
            )
        cell = frame.groupby([key for key in about.keys if key != column], sort=False).ngroup()
        partner = np.full(len(frame), -1)
        partner[cell[is_baseline]] = np.flatnonzero(is_baseline)
        partner = partner[cell]
        kept = is_baseline | ((partner >= 0) & ~is_summary.to_numpy()) | ~is_baseline.any()
        comparable = Estimates(
            frame[kept].reset_index(drop=True), errors.take(np.flatnonzero(kept)), about
        )
        found, _, said = tabulation_of(comparable.contrast(column, baseline, kind))
        rows = np.flatnonzero(kept & ~is_baseline)
        one, other = frame.iloc[rows], frame.iloc[partner[rows]]
        correlation = self._correlation(column, baseline, rows, one["se"], other["se"])
        value = found["estimate"].to_numpy()
        se = _joint_se(one, other, correlation, kind)
        scale = "log" if kind == "ratio" else "plain"
        lower, upper = confidence_limits(value, se, about.level, scale)
        status, reason = _judge(one, other, value)
        found = found.assign(se=se, lower=lower, upper=upper, reliable=status == REPORTED)
        notes = list(said.notes)
        if not kept.all():
            notes.append(f"Left out {counted((~kept).sum(), 'row')}: totals, or with no baseline.")
        if correlation.any():
            notes.append("The correlation of two rows that share patients is approximated.")
        return Estimates(
            found.assign(status=status, reason=reason),
            Uncertainty.independent(se, errors.sample),
            replace(said, notes=tuple(notes)),
        )

    def _correlation(
        self, column: str, baseline: Any, rows: Ints, se: pd.Series, baseline_se: pd.Series
    ) -> Floats:
        if column == "period":
            return self.outline.overlap[rows, self.outline.periods.index(baseline)]
        if baseline == TOTAL and column in self.outline.share_of_total:
            # A total is close to the mean of its parts, weighted by their patients.
            ratio = (se.where(se > 0).to_numpy()) / baseline_se.where(baseline_se > 0).to_numpy()
            share = self.outline.share_of_total[column][rows]
            # A part's share of the precision stands in for a hidden share of the patients.
            share = np.where(np.isnan(share), ratio**-2, share)
            return np.minimum(np.nan_to_num(share * ratio), 1)
        return np.zeros(len(rows))


def outline_of(tables: Any) -> TableOutline:
    """Return a table's outline, and refuse any other result."""
    if not isinstance(tables, RegistryTables):
        raise FpmError(f"This takes the result of registry_tables(), not {type(tables).__name__}.")
    return tables.outline


def _joint_se(one: pd.DataFrame, other: pd.DataFrame, correlation: Floats, kind: str) -> Floats:
    first, second = one["se"].to_numpy(), other["se"].to_numpy()
    if kind == "ratio":
        below = other["estimate"].where(other["estimate"] != 0).to_numpy()
        first, second = first / below, second * one["estimate"].to_numpy() / below**2
    return np.sqrt(np.maximum(first**2 + second**2 - 2 * correlation * first * second, 0))


def _judge(one: pd.DataFrame, other: pd.DataFrame, value: Floats) -> tuple[np.ndarray, np.ndarray]:
    statuses = np.array([one["status"], other["status"]], dtype=object)
    cases = [
        ((statuses == SUPPRESSED).any(axis=0), SUPPRESSED, "One of the estimates is suppressed."),
        (np.isnan(value), SUPPRESSED, "The baseline's estimate is 0."),
        (
            one["standard"].to_numpy() != other["standard"].to_numpy(),
            FLAGGED,
            "The two estimates are not standardised alike.",
        ),
        ((statuses == FLAGGED).any(axis=0), FLAGGED, "One of the estimates is flagged."),
    ]
    conditions, outcomes, reasons = (list(each) for each in zip(*cases, strict=True))
    return np.select(conditions, outcomes, REPORTED), np.select(conditions, reasons, "")
