"""Read the dates and numbers that the rules need, making missing whatever cannot be read."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from fpm.advice import advice
from fpm.arrays import Bools
from fpm.data.calendar import FIRST_YEAR, LAST_YEAR
from fpm.data.cohort import dating, stand_ins
from fpm.data.cohort.follow_up import LONGEST_FOLLOW_UP
from fpm.data.columns import as_floats, refuse_rows
from fpm.data.patients import OLDEST_PATIENT, DateSource, Schema
from fpm.errors import counted, show
from fpm.io.frames import plain_code

# The unit of time is not known here, so only a code too long even in days is certain.
_LIMITS = {"age": OLDEST_PATIENT, "year": LAST_YEAR, "time": LONGEST_FOLLOW_UP * 365}


class Remark(NamedTuple):
    """Something to count among the rows that reach the rule for a keyword's column."""

    keyword: str
    rows: Bools
    written: pd.Series
    what: str

    def about(self, kept: Bools) -> str:
        """Count the rows that are still `kept`, with an example; nothing if there are none."""
        if not (rows := self.rows & kept).any():
            return ""
        example = show(plain_code(self.written.iloc[int(rows.argmax())]))
        return (
            f"{counted(rows.sum(), 'row')} of {self.written.name!r}, such as {example}, "
            + self.what
        )


def read_dates(
    frame: pd.DataFrame, sources: Sequence[DateSource], schema: Schema
) -> tuple[dict[str, pd.Series], list[Remark]]:
    """Return the dates by column. A column that is mostly faulty is misunderstood, and refused."""
    ranges, remarks = dating.date_ranges(frame, sources, schema), []
    for source in sources:
        dates = ranges[source.keyword]
        years = dates.first.dt.year.to_numpy(dtype=np.float64, na_value=np.nan)
        odd = (years < FIRST_YEAR) | (years >= LAST_YEAR)
        vague = dating.too_vague(source, dates, schema)
        filled = (dates.first.notna().to_numpy() | dates.unread).sum()
        if (dates.unread | vague | odd).sum() > filled / 2:
            dating.refuse_faults(frame, [source], ranges, schema)
            remedy = "Correct them, or make any code for unknown a missing value."
            refuse_rows(dates.written, odd, "is not a plausible date", remedy)
        ranges[source.keyword] = dating.without(dates, vague | odd)
        keeps = advice("without a day or month: {partial_dates} keeps them", partial_dates="middle")
        remarks += [
            Remark(source.keyword, rows, dates.written, what)
            for rows, what in (
                (dates.unread | odd, "not readable as a date"),
                (dates.coded, "coded as unknown"),
                (vague, keeps),
                (dates.longer_than(0) & ~vague, "incomplete but kept, in the middle of its range"),
            )
        ]
    dating.warn_of_doubts(ranges)
    placed = dating.placed(ranges)
    return {source.name: placed[source.keyword] for source in sources}, remarks


def read_numbers(
    frame: pd.DataFrame, columns: Mapping[str, str], schema: Schema
) -> tuple[dict[str, pd.Series], list[Remark]]:
    """Return, by column, the ages, years and times that had cells which are no such number."""
    read, remarks = {}, []
    if "age" in columns:
        stand_ins.refuse_age_bands(frame, columns["age"])
    for keyword, limit in _LIMITS.items():
        if keyword not in columns or (column := frame[columns[keyword]]).dtype.kind == "m":
            continue
        values, filled = stand_ins.as_numbers(column), column.notna().to_numpy()
        if column.dtype.kind == "O":
            filled = filled & (column.astype(str).str.strip() != "").to_numpy()
        unread = filled & ~np.isfinite(values)
        if unread.sum() > filled.sum() / 2:
            as_floats(column[filled])
        labels = schema.labels.get(column.name, {})
        coded = np.isin(values, stand_ins.codes_for_unknown(values, labels, limit))
        if (unread | coded).any():
            read[column.name] = column.mask(unread | coded)
        remarks += [
            Remark(keyword, unread, column, "not readable as a number"),
            Remark(keyword, coded, column, "coded as unknown"),
        ]
    return read, remarks
