"""Split patients into the groups of `by`, and those into the strata of a standard."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from fpm.arrays import Bools, Floats, Ints
from fpm.data.columns import require_column
from fpm.data.patients import Patients
from fpm.data.standards import AGE_GROUP, age_groups
from fpm.errors import FpmError
from fpm.estimates.request import Request

MOST_GROUPS = 10_000


class Stratum(NamedTuple):
    """One stratum of the standard within one group.

    Attributes
    ----------
    name : str
        Such as "age_group=75+". Empty without a standard.
    rows : ndarray
        Its patients' positions, ascending. There may be none.
    share : float
        Its share in the standard: always positive, and 1 without a standard.
    observed_share : float
        Its share of the group's case weights. A patient's individual weight is
        ``share / observed_share``.
    """

    name: str
    rows: Ints
    share: float
    observed_share: float


@dataclass(frozen=True)
class Groups:
    """Groups in sorted order: a row of `keys`, and the `rows` and `strata` of each."""

    keys: pd.DataFrame
    rows: list[Ints]
    strata: list[list[Stratum]]

    def __len__(self) -> int:
        return len(self.keys)

    def describe(self, group: int) -> str:
        """Name a group, as in 'sex=1, stage=2'."""
        parts = [f"{name}={column.iloc[group]}" for name, column in self.keys.items()]
        return ", ".join(parts) or "the cohort"


def columns_in_use(patients: Patients, request: Request) -> list[str]:
    """Name the columns that `by` and `standard` read, for the check on missing values."""
    columns = request.standard._columns(patients) if request.standard else []
    for name in request.by:
        if _is_derived(patients, name):
            columns += patients._age_columns()
        else:
            require_column(patients._data, name, "by= names")
            columns.append(name)
    return columns


def split(patients: Patients, request: Request, counted: Bools | None = None) -> Groups:
    """Split patients who have no missing value in `columns_in_use`.

    `counted` marks the patients whose mix gives the observed shares; the default is all.
    """
    codes, keys = _number_groups(patients, request.by)
    request.require_room(len(keys))
    rows = _rows_by_code(codes, len(keys))
    standard = request.standard
    if standard is None:
        return Groups(keys, rows, [[Stratum("", members, 1.0, 1.0)] for members in rows])
    weights = patients.weights if counted is None else patients.weights * counted
    stratum_of, n_strata = standard._strata_of(patients), len(standard._shares)
    names = [standard._describe(stratum) for stratum in range(n_strata)]
    strata = []
    for members in rows:
        own = stratum_of[members]
        totals = np.bincount(own, weights[members], n_strata).astype(np.float64)
        observed = totals / (totals.sum() or 1.0)
        shares: Floats = observed if standard._internal else standard._shares
        strata.append(
            [
                Stratum(names[place], members[within], shares[place], observed[place])
                for place, within in enumerate(_rows_by_code(own, n_strata))
                if shares[place] > 0
            ]
        )
    return Groups(keys, rows, strata)


def _is_derived(patients: Patients, name: str) -> bool:
    return name == AGE_GROUP and name not in patients._data.columns


def _number_groups(patients: Patients, by: tuple[str, ...]) -> tuple[Ints, pd.DataFrame]:
    codes = np.zeros(len(patients), dtype=np.intp)
    keys = pd.DataFrame(index=range(1))
    for name in by:
        column = age_groups(patients.age) if _is_derived(patients, name) else patients._data[name]
        own, levels = pd.factorize(column, sort=True)
        codes, combinations = pd.factorize(codes * len(levels) + own, sort=True)
        if len(combinations) > MOST_GROUPS:
            raise FpmError(
                f"by= makes {len(combinations):,} groups; the limit is {MOST_GROUPS:,}. "
                f"Is {name!r} continuous? Cut it into groups first."
            )
        keys = keys.take(combinations // len(levels)).reset_index(drop=True)
        keys[name] = levels.take(combinations % len(levels))
    return codes, keys


def _rows_by_code(codes: Ints, n_codes: int) -> list[Ints]:
    # NumPy sorts 16-bit integers in linear time.
    order = np.argsort(codes.astype(np.uint16) if n_codes < 2**16 else codes, kind="stable")
    return np.split(order, np.cumsum(np.bincount(codes, minlength=n_codes))[:-1])
