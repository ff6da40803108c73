"""What a standard population holds, and how patients are sorted into its groups."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd

from fpm.arrays import Bools, Floats, Ints
from fpm.data.columns import require_column
from fpm.data.patients import Patients
from fpm.data.strata import match_levels, spelt_rows
from fpm.errors import FpmError, counted, listing, name_rows
from fpm.io.frames import Labels

AGE_GROUP = "age_group"
ICSS_BREAKS = (45, 55, 65, 75)
RECENT_YEARS = 5


@dataclass(frozen=True, eq=False)
class Shares:
    """The groups of a standard, one in each row, and their shares.

    Attributes
    ----------
    internal : bool
        Whether the shares are to be taken from each group that the standard is applied to.
    recent : bool
        Whether the shares are to be taken from the most recently diagnosed of all the patients.
    youngest, too_old : float
        The standard was made for ages from the first, and below the second.
    selection, slack
        If the shares are those of a cohort: how it was selected, and how far they may differ in
        another imputation of it.
    """

    name: str
    groups: pd.DataFrame
    shares: Floats
    age_breaks: tuple[float, ...] = ()
    labels: Labels = field(default_factory=dict)
    internal: bool = False
    youngest: float = 0.0
    too_old: float = np.inf
    recent: bool = False
    selection: tuple[str, ...] = ()
    slack: float = 0.0

    @property
    def by(self) -> tuple[str, ...]:
        """The group columns."""
        return tuple(self.groups.columns)

    @cached_property
    def figures(self) -> tuple[tuple[str, float], ...]:
        """Each group's share, under a name that does not depend on how it was written."""
        return tuple(zip(spelt_rows(self.groups, self.labels), self.shares.tolist(), strict=True))

    @cached_property
    def is_by_age_alone(self) -> bool:
        """Whether the groups are just those of `age_breaks`, in their order."""
        if not self.age_breaks or self.by != (AGE_GROUP,):
            return False
        in_order = age_groups(np.empty(0), self.age_breaks).categories
        return list(self.groups[AGE_GROUP]) == list(in_order)

    def columns(self, patients: Patients) -> list[str]:
        """Name the patient columns that the standard reads."""
        plain = [name for name in self.by if not (self.age_breaks and name == AGE_GROUP)]
        for name in plain:
            require_column(patients.data, name, "the standard is grouped by")
        return plain + (patients.age_columns() if self.age_breaks else [])

    def strata_of(self, patients: Patients) -> Ints:
        """Return the position of each patient's group among the shares."""
        if self.is_by_age_alone:
            return np.searchsorted(self.age_breaks, patients.age, side="right")
        own = np.zeros(len(patients), dtype=np.intp)
        listed = np.zeros(len(self.groups), dtype=np.intp)
        for name in self.by:
            codes, levels = pd.factorize(self.groups[name])
            own = own * len(levels) + match_levels(
                group_column(patients, name, self.age_breaks),
                patients.schema.labels.get(name, {}),
                list(levels),
                self.labels.get(name, {}),
                "the standard",
            )
            listed = listed * len(levels) + codes
        strata = pd.Index(listed).get_indexer(own)
        if (strata < 0).any():
            raise FpmError(
                f"The standard has no share for the {listing(self.by)} of "
                f"{name_rows(patients.data.index, strata < 0)}. Give that combination a share "
                "(0 leaves those patients out), or merge groups."
            )
        return strata

    def shares_for(self, patients: Patients) -> Floats:
        """Return the shares, which a `recent` standard takes from these patients."""
        if not self.recent:
            return self.shares
        counted, year = patients.population()[0], np.floor(patients.year)
        weights = patients.weights * counted * (year > year[counted].max() - RECENT_YEARS)
        return np.bincount(self.strata_of(patients), weights, len(self.shares)) / weights.sum()

    def describe(self, stratum: int, patients: Patients) -> str:
        """Name one group, as in 'age_group=75+, stage=Distant'."""
        values = ((name, self.groups[name].iloc[stratum]) for name in self.by)
        return ", ".join(f"{name}={patients.label(name, value)}" for name, value in values)

    def too_young(self, patients: Patients, used: Bools) -> list[str]:
        """Count the patients, among the rows `used`, whom the standard was not made for."""
        if not self.youngest and self.too_old == np.inf:
            return []
        young, old = (
            patients.heads[used & outside & patients.first_rows()].sum()
            for outside in (patients.age < self.youngest, patients.age >= self.too_old)
        )
        said = []
        if young:
            said.append(
                f"{self.name} is for ages {self.youngest:g} and over, yet its youngest group "
                f"includes {counted(young, 'patient')} below that age. Leave them out, or use a "
                "standard that has children."
            )
        if old:
            said.append(
                f"The oldest group of {self.name} ends before age {self.too_old:g}, yet includes "
                f"{counted(old, 'older patient')}. Leave them out, or use a standard for adults."
            )
        return said


def age_groups(age: Floats, breaks: Sequence[float] = ICSS_BREAKS) -> pd.Categorical:
    """Group ages. Each break opens a group, and the outer groups are open."""
    inner = [
        f"{low:g}-{high - 1:g}" if low % 1 == high % 1 == 0 else f"{low:g}-<{high:g}"
        for low, high in pairwise(breaks)
    ]
    names = [f"<{breaks[0]:g}", *inner, f"{breaks[-1]:g}+"]
    codes = np.searchsorted(breaks, age, side="right")
    return pd.Categorical.from_codes(codes, names, ordered=True)


def group_column(patients: Patients, name: str, breaks: Sequence[float]) -> pd.Series:
    """Return a column of the data, or the age groups if there are `breaks`."""
    if breaks and name == AGE_GROUP:
        return pd.Series(age_groups(patients.age, breaks), patients.data.index, name=name)
    return patients.data[name]
