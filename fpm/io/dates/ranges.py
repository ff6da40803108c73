"""A column of dates, some of which may be incomplete or unreadable."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fpm.advice import advice
from fpm.arrays import Bools
from fpm.errors import FpmError, name_rows, show
from fpm.io.frames import plain_code
from fpm.io.missing import make_missing


@dataclass(frozen=True)
class DateRange:
    """The days that each cell of a column allows.

    Attributes
    ----------
    written : Series
        The column as it came.
    first, last : Series
        Equal for a whole date, and NaT where there is none.
    coded : ndarray
        Marks the codes for a date of which nothing is known, such as 99999999.
    unread : ndarray
        Marks the other cells that are filled but are no date.
    """

    written: pd.Series
    first: pd.Series
    last: pd.Series
    coded: Bools
    unread: Bools

    @classmethod
    def whole(cls, written: pd.Series, dates: pd.Series, coded: Bools | None = None) -> "DateRange":
        """Describe a column with no incomplete dates."""
        none = np.zeros(len(dates), dtype=bool)
        return cls(written, dates, dates, none if coded is None else coded, none)

    def longer_than(self, days: int) -> Bools:
        """Mark the dates whose last day is more than so many days after their first."""
        if self.last is self.first:
            return np.zeros(len(self.first), dtype=bool)
        return self.last.to_numpy() - self.first.to_numpy() > np.timedelta64(days, "D")

    def example(self, rows: Bools) -> str:
        """Show the first of the marked cells."""
        return show(plain_code(self.written.iloc[int(rows.argmax())]))

    def refuse_unread(self) -> None:
        """Raise if a cell is no date at all."""
        if self.unread.any():
            raise FpmError(
                self._fault("is not a date", self.unread)
                + "Write whole dates as 2020-12-31, or let fpm.prepare count and exclude them. "
                + advice(
                    "If it is a code for unknown, list it in {missing_values} as you read the file."
                )
            )

    def refuse_incomplete(self, rows: Bools) -> None:
        """Raise if any of the incomplete dates is marked."""
        if rows.any():
            raise FpmError(
                self._fault("is not a date", rows)
                + advice(
                    "They lack the day or the month. Complete them, or give {partial_dates} to put "
                    "each in the middle of what the patient's other dates allow.",
                    partial_dates="middle",
                )
            )

    def refuse_coded(self, frame: pd.DataFrame | None = None) -> None:
        """Raise if there is a code for an unknown date."""
        if self.coded.any():
            raise FpmError(
                self._fault("is not a date", self.coded)
                + "That is a code for unknown. If it marks the living, fill in the end of their "
                "follow-up. Otherwise "
                + make_missing(self.written.name, self.written[self.coded].unique(), frame)
            )

    def _fault(self, fault: str, rows: Bools) -> str:
        where = name_rows(self.written.index, rows)
        return f"Column {self.written.name!r} {fault} in {where}, such as {self.example(rows)}. "
