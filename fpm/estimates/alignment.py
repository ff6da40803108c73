"""Match the rows of several results."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np
import pandas as pd

from fpm.arrays import Bools, Ints
from fpm.description import Description
from fpm.errors import FpmError

_REMEDY = "Ask for them with the same keywords, apart from at=."


class Described(Protocol):
    """A tidy frame of estimates, and what it is."""

    @property
    def frame(self) -> pd.DataFrame:
        """One row for each estimate."""

    @property
    def about(self) -> Description:
        """Names the columns that identify a row."""


def line_up(
    tables: Sequence[Described], single_values_serve_all: bool = False
) -> tuple[pd.DataFrame, list[Ints], Description]:
    """Return the keys of the most detailed result, and each result's row for each of them.

    A result serves every value of a group column that it lacks, or that `at` set to one value.
    With `single_values_serve_all`, the same goes for its only measure or its only time.
    """
    lead = max(tables, key=lambda table: (len(table.frame), len(table.about.keys)))
    keys = lead.frame[lead.about.keys].reset_index(drop=True)
    rows = [_rows_for(keys, lead, table, single_values_serve_all) for table in tables]
    notes = dict.fromkeys(note for table in tables for note in table.about.notes)
    inputs = dict.fromkeys(each for table in tables for each in table.about.fingerprints)
    return keys, rows, replace(lead.about, notes=tuple(notes), fingerprints=tuple(inputs))


def marks_of(parts: Sequence[pd.DataFrame]) -> dict[str, Bools]:
    """Mark a result from the matched rows behind it: all must be reliable, and any extrapolated."""
    marks = {}
    for name, together in (("reliable", np.logical_and), ("extrapolated", np.logical_or)):
        if found := [part[name].to_numpy(dtype=bool) for part in parts if name in part.columns]:
            marks[name] = together.reduce(found)
    return marks


def _rows_for(keys: pd.DataFrame, lead: Described, table: Described, lenient: bool) -> Ints:
    frame, about = table.frame, table.about
    if about.keys == lead.about.keys and np.array_equal(
        keys.to_numpy(), frame[about.keys].to_numpy()
    ):
        return np.arange(len(frame))
    free = {*about.set_columns, *(["measure", about.axis] if lenient else [])}
    shared = [n for n in about.keys if not (n in free and frame[n].nunique(dropna=False) == 1)]
    if (not lenient and about.axis != lead.about.axis) or not set(shared) <= set(keys.columns):
        raise FpmError(f"The results must have the same groups, measures and times. {_REMEDY}")
    if not shared:
        return np.zeros(len(keys), dtype=np.intp)
    own, wanted = (pd.MultiIndex.from_frame(each[shared].astype(object)) for each in (frame, keys))
    first = np.flatnonzero(~own.duplicated())
    places = own[first].get_indexer(wanted)
    if (places < 0).any() or len(np.unique(places)) < len(first):
        raise FpmError(f"The results must have the same groups, measures and times. {_REMEDY}")
    return first[places]
