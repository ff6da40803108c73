"""A completed cohort, which remembers what its imputation knew of."""

import re
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from fpm.advice import advice
from fpm.arrays import Bools, Ints
from fpm.data.records import Records
from fpm.errors import listing

ONE_IMPUTATION = "one imputation of "

_UNFORESEEN = "The imputation "
_ROWS_TO_JUDGE_BY = 20_000
# Neighbours in the order of one column differ in another by this share of what chance gives.
_SMOOTH = 0.1


class ImputedRecords(Records):
    """Records with drawn values, which the title of any result from them says.

    Attributes
    ----------
    imputed, predictors, separate : tuple of str
        The columns that were filled in, those that the draws took into account, and those of
        them whose groups had models of their own.
    selected_by : tuple of str
        The columns of later queries that the draws did not take into account.
    """

    imputed: tuple[str, ...] = ()
    predictors: tuple[str, ...] = ()
    separate: tuple[str, ...] = ()
    selected_by: tuple[str, ...] = ()

    def qualifiers(self) -> list[str]:
        """Say, in the words of a title, how these rows were selected and filled in."""
        return [*super().qualifiers(), ONE_IMPUTATION + " and ".join(self.imputed)]

    def where(self, query: str, keep: Bools) -> Records:
        """Take the rows that satisfy a query. Afterwards its columns may no longer vary."""
        named = self.data[[name for name in self.data if is_named_in(name, query)]]
        selected_by = (*self.selected_by, *self._not_among(self.predictors, named))
        return super().where(query, keep).changed(selected_by=selected_by)

    def unforeseen(
        self, columns: Sequence[str] | pd.DataFrame, site: str | None = None
    ) -> list[str]:
        """Name each column that an analysis sets against imputed values that knew nothing of it."""
        if isinstance(columns, pd.DataFrame):
            used = columns
        else:
            used = self.data[self.present(list(dict.fromkeys(columns)))]
        queries = " ".join(self.queries)
        if not (drawn := [n for n in self.imputed if n in used or is_named_in(n, queries)]):
            return []
        sites = self._not_among(self.separate, used[[name for name in used if name == site]])
        others = {*self.selected_by, *self._not_among(self.predictors, used)} - set(sites)
        return [
            *(
                f"{_UNFORESEEN}had one model for all values of {name!r}. Where their prognoses "
                f"differ much, that can bias survival by {listing(drawn)} by a percentage point "
                "or more. " + advice("Impute again with {by}.", by=name)
                for name in sites
            ),
            *(
                f"{_UNFORESEEN}did not use {name!r}, so any link between that and "
                f"{listing(drawn)} is weakened, which biases these results. "
                + advice("Impute again with {using}, or with {by}.", using=[name], by=name)
                for name in sorted(others, key=str)
            ),
        ]

    def _not_among(self, known: Sequence[str], columns: pd.DataFrame) -> list[str]:
        """Name the columns that vary, and are neither `known` nor made from one that is."""
        names = [name for name in columns if name not in (*known, *self.imputed)]
        if not names:
            return []
        # Shuffled, so that the order of the file makes no two columns look alike.
        rows = np.random.default_rng(0).permutation(np.flatnonzero(self.first_rows()))
        rows = rows[:_ROWS_TO_JUDGE_BY]
        sources = [_ranks(self.data[name].iloc[rows]) for name in self.present(known)]
        sources += [_ranks(pd.Series(each[rows])) for each in (self.time, self.died)]
        return [name for name in names if not _follows(_ranks(columns[name].iloc[rows]), sources)]


def is_unforeseen(note: str) -> bool:
    """Tell whether `ImputedRecords.unforeseen` wrote a note."""
    return note.startswith(_UNFORESEEN)


def is_named_in(column: object, text: str) -> bool:
    """Tell whether a query or a formula has a column's name as a whole word."""
    return bool(re.search(rf"(?<!\w){re.escape(str(column))}(?!\w)", text))


def _ranks(values: pd.Series) -> Ints:
    return pd.factorize(values, sort=True)[0]


def _follows(column: Ints, sources: Iterable[Ints]) -> bool:
    """Tell whether a column is a function of any source, as an age group is of age."""
    if not np.ptp(column):
        return True
    for source in sources:
        order = np.argsort(source, kind="stable")
        steps, tied = np.diff(column[order]), np.diff(source[order]) == 0
        if tied.mean() > 0.5 and not steps[tied].any():
            return True
        if np.mean(steps**2) < _SMOOTH * 2 * column.var():
            return True
    return False
