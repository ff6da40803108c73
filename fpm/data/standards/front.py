"""Standard populations: the shares that make groups of patients comparable."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fpm.advice import advice
from fpm.arrays import Floats, frozen
from fpm.data.cohort import Cohort, require_cohort
from fpm.data.columns import as_floats, names_from, require_column
from fpm.data.records import nobody_from_diagnosis
from fpm.data.standards.published import PUBLISHED
from fpm.data.standards.shares import (
    AGE_GROUP,
    ICSS_BREAKS,
    RECENT_YEARS,
    Shares,
    age_groups,
    group_column,
)
from fpm.errors import FpmError, choose, listing, suggests_keywords, warn, whole_number

STANDARD_NAMES = (*PUBLISHED, "internal", "recent")


class Standard:
    """Shares of a standard population over age groups, other columns, or both.

    Parameters
    ----------
    shares : sequence, mapping, Series or DataFrame
        A sequence gives one share for each age group of `age_breaks`. A mapping or Series goes
        from the values of `by` (tuples, for several columns) to shares. A frame has the group
        columns and a column ``share``.
    by : str or sequence of str, optional
        The group columns, where `shares` does not name them.
    age_breaks : sequence of float, optional
        Ages at which each group after the first begins. They define the column ``age_group``
        from the cohort's ages, with values such as ``"<45"``, ``"45-54"`` and ``"75+"``.
    normalize : bool
        Scale counts to shares. Otherwise the shares must sum to 1 or to 100.

    Examples
    --------
    >>> Standard([0.19, 0.23, 0.29, 0.29], age_breaks=[55, 65, 75])  # doctest: +SKIP
    >>> Standard({"female": 0.5, "male": 0.5}, by="sex")  # doctest: +SKIP
    """

    @suggests_keywords
    def __init__(
        self,
        shares: Any,
        by: str | Sequence[str] | None = None,
        *,
        age_breaks: Sequence[float] | None = None,
        normalize: bool = False,
    ) -> None:
        breaks = _read_breaks(age_breaks)
        groups, values = _read_shares(shares, names_from("by", by), breaks)
        total = values.sum()
        if (values < 0).any() or total == 0:
            raise FpmError("A standard's shares must be zero or more, and not all zero.")
        if not normalize and min(abs(total - 1), abs(total / 100 - 1)) > 2e-3:
            raise FpmError(
                f"The standard's shares sum to {total:g}, not 1 or 100. Correct them, or pass "
                "normalize=True if they are counts."
            )
        if groups.duplicated().any():
            raise FpmError("The standard lists a group twice. Give each group one share.")
        if breaks and AGE_GROUP not in groups.columns:
            raise FpmError(f"With age_breaks=, the shares must be by {AGE_GROUP!r}.")
        name = f"the given shares of {' by '.join(groups.columns)}"
        self._shares = Shares(name, groups, frozen(values / total), breaks)

    @property
    def by(self) -> tuple[str, ...]:
        """The group columns."""
        return self._shares.by

    @property
    def age_breaks(self) -> tuple[float, ...]:
        """The ages at which each age group after the first begins."""
        return self._shares.age_breaks

    @property
    def name(self) -> str:
        """What the titles of results call the standard. It can be set."""
        return self._shares.name

    @name.setter
    def name(self, name: str) -> None:
        self._shares = replace(self._shares, name=name)

    @classmethod
    def icss(cls, number: int) -> "Standard":
        """Return International Cancer Survival Standard 1, 2 or 3."""
        return cls.named(f"icss{whole_number('The ICSS number', number, 1, 3)}")

    @classmethod
    def named(cls, name: str) -> "Standard":
        """Return a published age standard, by the name that `standard=` takes.

        Parameters
        ----------
        name : str
            "icss1", "icss2" or "icss3"; "prostate"; "childhood", for ages 0 to 14; or one of
            NORDCAN's: "nordcan1" for most sites, "nordcan2" for those that depend little on age,
            "nordcan3" for those of young adults, "nordcan_bone" and "nordcan_leukaemia", which
            is for acute lymphatic leukaemia.

        Returns
        -------
        Standard
        """
        known = PUBLISHED[choose("name", str(name).lower(), PUBLISHED)]
        plain = shares_of(cls(known.shares, age_breaks=known.breaks))
        youngest, too_old = known.ages
        return standard_of(replace(plain, name=known.title, youngest=youngest, too_old=too_old))

    @classmethod
    @suggests_keywords
    def from_cohort(
        cls,
        cohort: Cohort,
        by: str | Sequence[str] = AGE_GROUP,
        *,
        age_breaks: Sequence[float] | None = None,
    ) -> "Standard":
        """Take the shares from a cohort's patients who are followed from diagnosis.

        Parameters
        ----------
        cohort : Cohort
        by : str or sequence of str
            Group columns. ``"age_group"`` stands for the ICSS age groups, unless the data have
            a column of that name.
        age_breaks : sequence of float, optional
            Other age groups, crossed with `by`.

        Returns
        -------
        Standard
        """
        records = require_cohort("from_cohort()", cohort)
        names, breaks = names_from("by", by), _read_breaks(age_breaks)
        if breaks and AGE_GROUP not in names:
            names = (AGE_GROUP, *names)
        if not breaks and AGE_GROUP in names and AGE_GROUP not in records.data.columns:
            breaks = ICSS_BREAKS
        plain = [name for name in names if not (breaks and name == AGE_GROUP)]
        for name in plain:
            require_column(records.data, name, "by= names")
        counted, stand_ins = records.population()
        if stand_ins.any():
            warn(nobody_from_diagnosis("the cohort"))
        records = records.take(counted).complete(plain)
        keys = [group_column(records, name, breaks).reset_index(drop=True) for name in names]
        totals = pd.Series(records.weights).groupby(keys, observed=True).sum()
        shares = shares_of(cls(totals, names, age_breaks=breaks or None, normalize=True))
        title = f"a cohort's mix of {' and '.join(names)}"
        # Ten times the largest standard error that a share can have.
        slack = float(5 * np.linalg.norm(records.weights) / records.weights.sum())
        shares = replace(shares, selection=tuple(records.qualifiers()), slack=slack)
        return standard_of(replace(shares, name=title, labels=records.schema.labels))

    def merged(self, age_breaks: Sequence[float]) -> "Standard":
        """Return an age standard with fewer groups, each with the sum of its parts' shares.

        Parameters
        ----------
        age_breaks : sequence of float
            The breaks to keep: ``[55, 65, 75]`` merges the two youngest ICSS groups.

        Returns
        -------
        Standard
        """
        breaks = _read_breaks(age_breaks)
        if not breaks or not set(breaks) <= set(self.age_breaks):
            own = listing(self.age_breaks) or "none"
            raise FpmError(advice("{age_breaks} must be some of the standard's own: ") + f"{own}.")
        starts = np.array([-np.inf, *self.age_breaks])
        wider = dict(
            zip(age_groups(starts, self.age_breaks), age_groups(starts, breaks), strict=True)
        )
        groups = self.to_frame()
        groups[AGE_GROUP] = [wider[group] for group in groups[AGE_GROUP]]
        shares = groups.groupby(list(self.by), sort=False, observed=True)["share"].sum()
        fewer = shares_of(Standard(shares, self.by, age_breaks=breaks))
        name = f"{self.name}, with age groups from {listing(breaks)}"
        return standard_of(
            replace(
                self._shares, name=name, groups=fewer.groups, shares=fewer.shares, age_breaks=breaks
            )
        )

    def to_frame(self) -> pd.DataFrame:
        """Return the group columns and `share`."""
        return self._shares.groups.assign(share=self._shares.shares)

    def __repr__(self) -> str:
        return f"Standard: {self.name}\n{self.to_frame().to_string(index=False)}"


def shares_of(standard: Standard) -> Shares:
    """Return what a standard holds."""
    return standard._shares  # noqa: SLF001


def standard_of(shares: Shares) -> Standard:
    """Put the public front on shares that are known to be sound."""
    standard = Standard.__new__(Standard)
    standard._shares = shares  # noqa: SLF001
    return standard


def read_standard(standard: Standard | str | None) -> Shares | None:
    """Read the `standard` keyword."""
    if standard is None or isinstance(standard, Standard):
        return None if standard is None else shares_of(standard)
    if not isinstance(standard, str):
        raise FpmError("standard takes a name such as 'icss1', or an fpm.Standard of shares.")
    name = choose("standard", standard.lower(), STANDARD_NAMES)
    if name in PUBLISHED:
        return shares_of(Standard.named(name))
    groups = replace(shares_of(Standard.icss(1)), youngest=0)
    if name == "recent":
        title = f"the ages of the last {RECENT_YEARS} years of diagnosis"
        return replace(groups, name=title, recent=True)
    return replace(groups, name="each group's own age distribution", internal=True)


def _read_breaks(age_breaks: Sequence[float] | None) -> tuple[float, ...]:
    if age_breaks is None:
        return ()
    breaks = as_floats(pd.Series(age_breaks, name="age_breaks"))
    if not len(breaks) or (np.diff(breaks) <= 0).any():
        raise FpmError("age_breaks must be increasing ages, such as [45, 55, 65, 75].")
    return tuple(breaks.tolist())


def _read_shares(
    shares: Any, by: tuple[str, ...], breaks: tuple[float, ...]
) -> tuple[pd.DataFrame, Floats]:
    if hasattr(shares, "to_pandas"):
        shares = shares.to_pandas()
    if isinstance(shares, pd.DataFrame):
        values = require_column(shares, "share", "holds a standard's shares")
        names = list(by) or [name for name in shares.columns if name != "share"]
        if not names:
            raise FpmError("A standard's frame needs group columns beside 'share'.")
        groups = {name: require_column(shares, name, "by= names").array for name in names}
        return pd.DataFrame(groups), as_floats(values)
    if isinstance(shares, Mapping | pd.Series):
        values = pd.Series(shares, name="share")
        names = list(by) or ([AGE_GROUP] if breaks else list(values.index.names))
        if None in names or len(names) != values.index.nlevels:
            raise FpmError("Name the column of each part of the standard's keys with by=.")
        return values.index.to_frame(index=False).set_axis(names, axis=1), as_floats(values)
    values = pd.Series(shares, name="share")
    if not breaks or len(values) != len(breaks) + 1 or set(by) - {AGE_GROUP}:
        raise FpmError(
            "A list of shares needs age_breaks=, with one break fewer than shares. For other "
            "groups give a mapping, as in Standard({'female': 0.5, 'male': 0.5}, by='sex')."
        )
    return pd.DataFrame({AGE_GROUP: age_groups(np.empty(0), breaks).categories}), as_floats(values)
