"""A completed cohort, which remembers what its imputation knew of."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from fpm.advice import advice
from fpm.arrays import Bools, Floats, Ints
from fpm.data.records import Records
from fpm.data.windows import Window

ONE_IMPUTATION = "one imputation of "

_UNFORESEEN = "The imputation "
_ROWS_TO_JUDGE_BY = 20_000
# Neighbours in the order of one column differ in another by this share of what chance gives.
_SMOOTH = 0.1


class Foresight(NamedTuple):
    """What the draws of one `column` took into account.

    Attributes
    ----------
    categories, amounts : tuple of str
        The predictors with an effect for each value, and those with a trend.
    separate : tuple of str
        The columns whose groups had models of their own.
    codes : tuple of str
        The columns that were given a trend, though their numbers seem to stand for groups.
    window : Window or None
        The one that the cohort had.
    selected_by : tuple of str
        The columns of later queries that were not taken into account.
    """

    column: str
    categories: tuple[str, ...]
    amounts: tuple[str, ...]
    separate: tuple[str, ...]
    codes: tuple[str, ...]
    window: Window | None
    selected_by: tuple[str, ...] = ()


class ImputedRecords(Records):
    """Records with drawn values, which the title of any result from them says."""

    foresights: tuple[Foresight, ...] = ()

    @property
    def imputed(self) -> tuple[str, ...]:
        """The columns that were filled in."""
        return tuple(each.column for each in self.foresights)

    def qualifiers(self) -> list[str]:
        """Say, in the words of a title, how these rows were selected and filled in."""
        return [*super().qualifiers(), ONE_IMPUTATION + " and ".join(self.imputed)]

    def where(self, query: str, keep: Bools) -> Records:
        """Take the rows that satisfy a query. Afterwards its columns may no longer vary."""
        named = self.data[[name for name in self.data if is_named_in(name, query)]]
        foresights = tuple(
            each._replace(selected_by=(*each.selected_by, *self._not_known_to(each, named)))
            for each in self.foresights
        )
        kept = super().where(query, keep)
        return kept if keep.all() else kept.changed(foresights=foresights)

    def unforeseen(
        self, columns: Sequence[str] | pd.DataFrame, site: str | None = None
    ) -> list[str]:
        """Name each column that an analysis sets against imputed values that knew nothing of it."""
        if isinstance(columns, pd.DataFrame):
            used = columns
        else:
            used = self.data[self.present(list(dict.fromkeys(columns)))]
        queries = " ".join(self.queries)
        return [
            note
            for each in self.foresights
            if each.column in used or is_named_in(each.column, queries)
            for note in self._unforeseen_by(each, used, site)
        ]

    def _unforeseen_by(self, seen: Foresight, used: pd.DataFrame, site: str | None) -> list[str]:
        apart = seen._replace(categories=seen.separate, amounts=())
        sites = self._not_known_to(apart, used[[name for name in used if name == site]])
        others = {*seen.selected_by, *self._not_known_to(seen, used)}
        if self.window is not None and seen.window is None:
            dated = self.schema.year or self.schema.diagnosis
            others.update(self._not_known_to(seen, pd.DataFrame({dated: self.in_window})))
        return [
            *(
                f"{_UNFORESEEN}had one model for all values of {name!r}. Where their prognoses "
                f"differ much, that can bias survival by {seen.column!r} by a percentage point "
                "or more. " + advice("Impute again with {by}.", by=name)
                for name in sites
            ),
            *(self._left_out(seen, name) for name in sorted(others - set(sites), key=str)),
        ]

    def _left_out(self, seen: Foresight, name: str) -> str:
        fault = f"did not use {name!r}"
        remedy = advice("Impute again with {using}, or with {by}.", using=[name], by=name)
        if name in seen.codes:
            fault = f"took the codes of groups for amounts in {name!r}"
            remedy = advice("Impute again with {by}, or make it a column of categories.", by=name)
        elif self.changing(self.present([name])):
            fault = f"cannot follow the changes of {name!r}"
            remedy = advice("Copy each patient's last value to a new column, for {using}.")
        return (
            f"{_UNFORESEEN}{fault}, so any link between that and {seen.column!r} is weakened, "
            "which biases these results. " + remedy
        )

    def _not_known_to(self, seen: Foresight, columns: pd.DataFrame) -> list[str]:
        """Name the columns that vary, and are neither predictors nor made from one."""
        known = [*seen.categories, *seen.amounts]
        if not (names := [name for name in columns if name not in (*known, seen.column)]):
            return []
        rows, data = self._rows_to_judge_by(), self.as_at_first_row(self.present(known)).data
        categories = [data[name].iloc[rows] for name in self.present(seen.categories)]
        amounts = [data[name].iloc[rows] for name in self.present(seen.amounts)]
        # A later window ends follow-up by the calendar, at times that the draws never saw.
        origins: list[Floats | float] = [0.0] if self.window == seen.window else []
        if self.patient is not None:
            # Follow-up is split by attained age or calendar time too.
            origins += [self.age[rows]] if self.schema.age else []
            if {self.schema.year, self.schema.diagnosis} & set(known):
                origins.append(self.year[rows])
        amounts += [pd.Series(origin + self.time[rows]) for origin in origins]
        categories.append(pd.Series(self.died[rows]))
        return [
            name for name in names if not _follows(columns[name].iloc[rows], categories, amounts)
        ]

    def _rows_to_judge_by(self) -> Ints:
        """Sample the patients' last rows, in which any column that changes has done so."""
        rows = np.arange(len(self))
        if self.patient is not None:
            order, same_patient = self.in_sequence()
            rows = order[~np.append(same_patient[1:], False)]
        # Shuffled, so that the order of the file makes no two columns look alike.
        return np.random.default_rng(0).permutation(rows)[:_ROWS_TO_JUDGE_BY]


def is_unforeseen(note: str) -> bool:
    """Tell whether `ImputedRecords.unforeseen` wrote a note."""
    return note.startswith(_UNFORESEEN)


def is_named_in(column: object, text: str) -> bool:
    """Tell whether a query or a formula has a column's name as a whole word."""
    return bool(re.search(rf"(?<!\w){re.escape(str(column))}(?!\w)", text))


def _ranks(values: pd.Series) -> Ints:
    return pd.factorize(values, sort=True)[0]


def _follows(
    column: pd.Series, categories: Sequence[pd.Series], amounts: Sequence[pd.Series]
) -> bool:
    """Tell whether a column is a function of any other, as an age group is of age.

    Codes must be so exactly, since districts that are numbered by region are close to it too.
    """
    table = np.column_stack([_ranks(each) for each in (column, *categories, *amounts)])
    # The copies of a patient agree in every column.
    own, *sources = table[~pd.DataFrame(table).duplicated().to_numpy()].T
    if not np.ptp(own):
        return True
    measured = column.dtype.kind == "M" or (column.dtype.kind == "f" and (column % 1 > 0).any())
    for place, source in enumerate(sources):
        is_amount, order = place >= len(categories), np.argsort(source, kind="stable")
        steps, tied = np.diff(own[order]), np.diff(source[order]) == 0
        if (tied.mean() > 0.5 or not is_amount) and not steps[tied].any():
            return True
        if (is_amount or measured) and np.mean(steps**2) < _SMOOTH * 2 * own.var():
            return True
    return False
