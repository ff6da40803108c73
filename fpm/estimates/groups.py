"""Split patients into the groups of `by`, and those into the strata of a standard."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from fpm.advice import advice
from fpm.arrays import Bools, Floats, Ints
from fpm.data.columns import require_column
from fpm.data.patients import Patients
from fpm.data.records import Records, nobody_from_diagnosis
from fpm.data.standards.shares import AGE_GROUP, age_groups
from fpm.errors import FpmError, counted, listing
from fpm.estimates.request import Request
from fpm.io.frames import Labels, label_of

MOST_GROUPS = 10_000
# Fewer patients than both of these say little about the mix at diagnosis.
_ENOUGH_FOR_A_MIX, _FEWEST_SHARE = 100, 0.05
# Years to entry, and a share of patients above what a window of one year lets in by then.
_EARLY_ENTRY = ((0.02, 0.04), (1 / 12, 0.12), (0.25, 0.3))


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
    """Groups in sorted order: a row of `keys`, and the `rows` and `strata` of each.

    Attributes
    ----------
    labels : dict
        The data's labels of coded columns.
    counted : ndarray, shape (n,)
        Marks the population: the rows whose mix the estimates refer to.
    stand_ins : ndarray, shape (groups,)
        Marks the groups in which nobody is followed from diagnosis.
    """

    keys: pd.DataFrame
    rows: list[Ints]
    strata: list[list[Stratum]]
    labels: Labels
    counted: Bools
    stand_ins: Bools

    def __len__(self) -> int:
        return len(self.keys)

    def describe(self, group: int) -> str:
        """Name a group, as in 'sex=Male, stage=Distant'."""
        return name_row(self.keys, group, self.labels) or "the cohort"

    def members(self, group: int, weights: Floats, most: int | None = None) -> tuple[Ints, Floats]:
        """Return a group's rows, and their shares in its standardised average."""
        strata = self.strata[group]
        return spread(
            [each.rows for each in strata], [each.share for each in strata], weights, most
        )

    def merged(self, codes: Ints) -> "Groups":
        """Return the groups of the rows 0, 1, 2 and so on, into which `codes` merge these."""

        def among(rows: Ints) -> Ints:
            return np.sort(pd.unique(codes[rows]))

        strata = [[each._replace(rows=among(each.rows)) for each in own] for own in self.strata]
        counted = np.bincount(codes, self.counted) > 0
        return replace(self, rows=list(map(among, self.rows)), strata=strata, counted=counted)

    def doubts(self, patients: Patients) -> list[str]:
        """Return the warnings of a result that rests on the population's mix."""
        if self.counted.all() and not self.stand_ins.any():
            return []
        without = [self.describe(group) for group in np.flatnonzero(self.stand_ins).tolist()]
        doubts = [nobody_from_diagnosis(listing(without, 4, str))] if without else []
        heads, few = patients.heads * patients.first_rows(), []
        for group, rows in enumerate(self.rows):
            size, everyone = heads[rows] @ self.counted[rows], heads[rows].sum()
            if size < min(_ENOUGH_FOR_A_MIX, _FEWEST_SHARE * everyone):
                few.append(
                    f"{size:,.0f} of {counted(everyone, 'patient')} in {self.describe(group)}"
                )
        if few:
            doubts.append(
                f"Only {listing(few, 4, str)} are followed from diagnosis, and the result rests "
                "on their mix of ages and covariates. Include more newly diagnosed patients."
            )
        elif isinstance(patients, Records) and (early := self._entering_early(patients, heads)):
            doubts.append(
                f"{listing(early, 4, str)} enter within three months of diagnosis, and are left "
                "out of the mix that the result refers to, like all late entrants. If they differ "
                "from the others, the result is biased. If they could not have been missed by "
                "dying earlier, let them enter at diagnosis."
            )
        return doubts

    def _entering_early(self, records: Records, heads: Floats) -> list[str]:
        """Name the groups with more early entrants than a calendar window of a year would give."""
        late = heads * ~self.counted
        if records.in_window is not None:
            late = late * records.in_window
        found = []
        for group, rows in enumerate(self.rows):
            size, entry = heads[rows] @ self.counted[rows], records.entry[rows]
            sizes = [(late[rows][entry <= years].sum(), share) for years, share in _EARLY_ENTRY]
            if any(count >= 10 and count > share * (count + size) for count, share in sizes):
                found.append(f"{counted(sizes[-1][0], 'patient')} in {self.describe(group)}")
        return found


def spread(
    strata: Sequence[Ints], shares: Iterable[float], weights: Floats, most: int | None = None
) -> tuple[Ints, Floats]:
    """Divide each stratum's share among its rows, in proportion to their weights.

    With `most`, about that many evenly spaced rows stand for a larger stratum.
    """
    strata = [rows[:: 1 + len(rows) // (most + 1)] if most else rows for rows in strata]
    pairs = zip(strata, shares, strict=True)
    mass = [share * weights[rows] / weights[rows].sum() for rows, share in pairs]
    return np.concatenate(strata), np.concatenate(mass)


def name_row(keys: pd.DataFrame, row: int, labels: Labels) -> str:
    """Write one row of group columns in the user's labels."""
    values = ((name, column.iloc[row]) for name, column in keys.items())
    return ", ".join(f"{name}={label_of(labels.get(name), value)}" for name, value in values)


def columns_in_use(patients: Patients, request: Request) -> list[str]:
    """Name the columns that `by` and `standard` read, for the check on missing values."""
    columns = request.standard.columns(patients) if request.standard else []
    for name in request.by:
        if _is_derived(patients, name):
            columns += patients.age_columns()
        else:
            require_column(patients.data, name, advice("{by} names"))
            columns.append(name)
    return columns


def split(patients: Patients, request: Request) -> Groups:
    """Split patients who have no missing value in `columns_in_use`."""
    codes, keys = _number_groups(patients, request.by)
    request.require_room(len(keys))
    rows = _rows_by_code(codes, len(keys))
    standard = request.standard
    about = patients.schema.labels, *patients.population(codes)
    if standard is None:
        return Groups(keys, rows, [[Stratum("", members, 1.0, 1.0)] for members in rows], *about)
    weights = patients.weights * about[1]
    stratum_of, n_strata = standard.strata_of(patients), len(standard.shares)
    names = [standard.describe(stratum, patients) for stratum in range(n_strata)]
    strata, fixed = [], standard.shares_for(patients)
    for members in rows:
        own = stratum_of[members]
        totals = np.bincount(own, weights[members], n_strata).astype(np.float64)
        observed = totals / (totals.sum() or 1.0)
        shares: Floats = observed if standard.internal else fixed
        strata.append(
            [
                Stratum(names[place], members[within], shares[place], observed[place])
                for place, within in enumerate(_rows_by_code(own, n_strata))
                if shares[place] > 0
            ]
        )
    return Groups(keys, rows, strata, *about)


def _is_derived(patients: Patients, name: str) -> bool:
    return name == AGE_GROUP and name not in patients.data.columns


def _number_groups(patients: Patients, by: tuple[str, ...]) -> tuple[Ints, pd.DataFrame]:
    codes = np.zeros(len(patients), dtype=np.intp)
    keys = pd.DataFrame(index=range(1))
    for name in by:
        column = age_groups(patients.age) if _is_derived(patients, name) else patients.data[name]
        own, levels = pd.factorize(column, sort=True)
        codes, combinations = pd.factorize(codes * len(levels) + own, sort=True)
        if len(combinations) > MOST_GROUPS:
            raise FpmError(
                advice("{by} makes ")
                + f"{len(combinations):,} groups; the limit is {MOST_GROUPS:,}. "
                f"Is {name!r} continuous? Cut it into groups first."
            )
        keys = keys.take(combinations // len(levels)).reset_index(drop=True)
        keys[name] = levels.take(combinations % len(levels))
    return codes, keys


def _rows_by_code(codes: Ints, n_codes: int) -> list[Ints]:
    if n_codes == 1:
        return [np.arange(len(codes))]
    # NumPy sorts 16-bit integers in linear time.
    order = np.argsort(codes.astype(np.uint16) if n_codes < 2**16 else codes, kind="stable")
    return np.split(order, np.cumsum(np.bincount(codes, minlength=n_codes))[:-1])
