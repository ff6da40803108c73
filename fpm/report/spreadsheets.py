"""The CSV files, in which each row says which question it answers."""

from typing import Any

import numpy as np
import pandas as pd

from fpm.data.cohort import records_of
from fpm.data.standards.front import read_standard
from fpm.estimates.table import Estimates, pooled_columns, tabulation_of
from fpm.report.analysis import ReportResults
from fpm.report.titles import design, subject

_FORMULA_STARTS = ("=", "+", "-", "@")
_MARKS = ["reliable", "extrapolated"]


def net_survival(analysis: ReportResults) -> pd.DataFrame:
    """Return the model's net survival with the Pohar Perme estimate in further columns."""
    frame = _numbers(analysis.net)
    parts = [frame.drop(columns=_MARKS)]
    if analysis.pohar_perme is not None:
        beside = _numbers(analysis.pohar_perme).loc[:, "estimate":].add_prefix("pohar_perme_")
        parts.append(beside.rename(columns={"pohar_perme_estimate": "pohar_perme"}))
    # Programs may read the estimates by position, so all else comes after them.
    return _described(pd.concat([*parts, frame[_MARKS]], axis=1), analysis.net, analysis, None)


def crude_probabilities(analysis: ReportResults) -> pd.DataFrame:
    """Return the model's crude probabilities of death."""
    reference = analysis.settings.reference_name if analysis.settings.adjusted else None
    return _described(_numbers(analysis.crude), analysis.crude, analysis, reference)


def as_csv(frame: pd.DataFrame) -> bytes:
    """Write a frame so that a spreadsheet shows its text as text."""
    frame = frame.apply(lambda c: c if c.dtype.kind in "iufbM" else c.astype(object).map(_as_text))
    text = frame.rename(columns=_as_text).to_csv(index=False, lineterminator="\r\n")
    # Excel takes a file for UTF-8 only if it has a byte-order mark.
    return text.encode("ascii" if text.isascii() else "utf-8-sig")


def _numbers(estimates: Estimates) -> pd.DataFrame:
    """Return the frame without the columns of pooling, which `_described` puts last."""
    frame, errors, about = tabulation_of(estimates)
    pooling = list(pooled_columns(frame[about.keys], errors))
    return estimates.to_frame(labels=True).drop(columns=pooling)


def _described(
    frame: pd.DataFrame, estimates: Estimates, analysis: ReportResults, reference: str | None
) -> pd.DataFrame:
    settings, sizes = analysis.settings, analysis.averaged.sizes
    window, standard = records_of(analysis.cohort).window, settings.averaging.get("standard")
    shares = read_standard(standard)
    sizes = sizes if (sizes % 1).any() else sizes.astype(np.int64)
    columns: dict[str, Any] = {
        "patients": np.repeat(sizes, len(frame) // len(sizes)),
        "averaged_over": f"patients {analysis.averaged.who}",
        "design": design(analysis),
        "window": None if window is None else str(window),
        "query": settings.query,
        "standard": None if shares is None else shares.name,
        "given": settings.given,
        "shares_at": None if shares is None else settings.shares_at,
        "reference": reference,
        "level": tabulation_of(estimates).about.level,
        "description": subject(estimates),
    }
    if (asked := settings.imputation) is not None:
        columns |= {"imputed": asked.column, "imputations": asked.m}
        columns |= tabulation_of(estimates).errors.missing_information
        if estimates is analysis.net and analysis.pohar_perme is not None:
            beside = tabulation_of(analysis.pohar_perme).errors.missing_information
            columns |= {f"pohar_perme_{name}": values for name, values in beside.items()}
    frame = frame.copy()
    for name, values in columns.items():
        # A group column of the same name keeps it.
        while name in frame.columns:
            name += "_"
        frame[name] = values
    return frame


def _as_text(value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    is_formula = isinstance(value, str) and value.lstrip().startswith(_FORMULA_STARTS)
    return f"'{value}" if is_formula else value
