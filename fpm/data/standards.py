"""Standard populations: the shares that make groups of patients comparable."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from fpm.arrays import Floats, Ints, frozen
from fpm.data.cohort import Cohort
from fpm.data.columns import as_floats, names_from, require_column
from fpm.data.patients import Patients
from fpm.data.strata import match_levels
from fpm.errors import FpmError, choose, listing, name_rows, suggests_keywords, whole_number
from fpm.io.frames import Labels

AGE_GROUP = "age_group"
ICSS_BREAKS = (45, 55, 65, 75)

# Corazziari, Quinn and Capocaccia (2004), as in Table 1 of Lambert, Dickman and Rutherford (2015).
_ICSS_SHARES = {
    1: (0.07, 0.12, 0.23, 0.29, 0.29),
    2: (0.28, 0.17, 0.21, 0.20, 0.14),
    3: (0.60, 0.10, 0.10, 0.10, 0.10),
}


def age_groups(age: Floats, breaks: Sequence[float] = ICSS_BREAKS) -> pd.Categorical:
    """Group ages. Each break opens a group, and the outer groups are open."""
    inner = [
        f"{low:g}-{high - 1:g}" if low % 1 == high % 1 == 0 else f"{low:g}-<{high:g}"
        for low, high in pairwise(breaks)
    ]
    names = [f"<{breaks[0]:g}", *inner, f"{breaks[-1]:g}+"]
    codes = np.searchsorted(breaks, age, side="right")
    return pd.Categorical.from_codes(codes, names, ordered=True)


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
        self.age_breaks = _read_breaks(age_breaks)
        groups, values = _read_shares(shares, names_from("by", by), self.age_breaks)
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
        if self.age_breaks and AGE_GROUP not in groups.columns:
            raise FpmError(f"With age_breaks=, the shares must be by {AGE_GROUP!r}.")
        self.by: tuple[str, ...] = tuple(groups.columns)
        self.name = f"the given shares of {' by '.join(self.by)}"
        self._groups = groups
        self._shares = frozen(values / total)
        self._labels: Labels = {}
        # An internal standard takes its shares from each group that it is applied to.
        self._internal = False

    @classmethod
    def icss(cls, number: int) -> "Standard":
        """Return International Cancer Survival Standard 1, 2 or 3."""
        shares = _ICSS_SHARES[whole_number("The ICSS number", number, 1, 3)]
        standard = cls(shares, age_breaks=ICSS_BREAKS)
        standard.name = f"ICSS {number}"
        return standard

    @classmethod
    @suggests_keywords
    def from_cohort(
        cls,
        cohort: Cohort,
        by: str | Sequence[str] = AGE_GROUP,
        *,
        age_breaks: Sequence[float] | None = None,
    ) -> "Standard":
        """Take the shares from a cohort: under a window, from those diagnosed within it.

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
        if not isinstance(cohort, Cohort):
            raise FpmError(f"from_cohort() takes a Cohort, not {type(cohort).__name__}.")
        names, breaks = names_from("by", by), _read_breaks(age_breaks)
        if breaks and AGE_GROUP not in names:
            names = (AGE_GROUP, *names)
        if not breaks and AGE_GROUP in names and AGE_GROUP not in cohort._data.columns:
            breaks = ICSS_BREAKS
        plain = [name for name in names if not (breaks and name == AGE_GROUP)]
        for name in plain:
            require_column(cohort._data, name, "by= names")
        cohort = cohort._take(cohort._newly_diagnosed())._complete(plain)
        keys = [_group_column(cohort, name, breaks).reset_index(drop=True) for name in names]
        totals = pd.Series(cohort.weights).groupby(keys, observed=True).sum()
        standard = cls(totals, names, age_breaks=breaks or None, normalize=True)
        standard.name = f"a cohort's shares of {' by '.join(names)}"
        standard._labels = cohort._schema.labels
        return standard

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
        if self._internal or not breaks or not set(breaks) <= set(self.age_breaks):
            own = "none" if self._internal else listing(self.age_breaks) or "none"
            raise FpmError(f"age_breaks= must be some of the standard's own: {own}.")
        starts = np.array([-np.inf, *self.age_breaks])
        wider = dict(
            zip(age_groups(starts, self.age_breaks), age_groups(starts, breaks), strict=True)
        )
        groups = self.to_frame().assign(**{AGE_GROUP: [wider[g] for g in self._groups[AGE_GROUP]]})
        shares = groups.groupby(list(self.by), sort=False, observed=True)["share"].sum()
        standard = Standard(shares, self.by, age_breaks=breaks)
        standard.name = f"{self.name}, with age groups from {listing(breaks)}"
        standard._labels = self._labels
        return standard

    def to_frame(self) -> pd.DataFrame:
        """Return the group columns and `share`."""
        return self._groups.assign(share=self._shares)

    def __repr__(self) -> str:
        return f"Standard: {self.name}\n{self.to_frame().to_string(index=False)}"

    def _columns(self, patients: Patients) -> list[str]:
        """Name the patient columns that the standard reads."""
        plain = [name for name in self.by if not (self.age_breaks and name == AGE_GROUP)]
        for name in plain:
            require_column(patients._data, name, "the standard is grouped by")
        return plain + (patients._age_columns() if self.age_breaks else [])

    def _strata_of(self, patients: Patients) -> Ints:
        """Return the position of each patient's group among the shares."""
        own = np.zeros(len(patients), dtype=np.intp)
        listed = np.zeros(len(self._groups), dtype=np.intp)
        for name in self.by:
            codes, levels = pd.factorize(self._groups[name])
            own = own * len(levels) + match_levels(
                _group_column(patients, name, self.age_breaks),
                patients._schema.labels.get(name, {}),
                list(levels),
                self._labels.get(name, {}),
                "the standard",
            )
            listed = listed * len(levels) + codes
        strata = pd.Index(listed).get_indexer(own)
        if (strata < 0).any():
            raise FpmError(
                f"The standard has no share for the {listing(self.by)} of "
                f"{name_rows(patients._data.index, strata < 0)}. Give that combination a share "
                "(0 leaves those patients out), or merge groups."
            )
        return strata

    def _describe(self, stratum: int) -> str:
        """Name one group, as in 'age_group=75+, dep=1'."""
        return ", ".join(f"{name}={self._groups[name].iloc[stratum]}" for name in self.by)


def read_standard(standard: "Standard | str | None") -> Standard | None:
    """Read the `standard` keyword."""
    if standard is None or isinstance(standard, Standard):
        return standard
    if not isinstance(standard, str):
        raise FpmError("standard takes a name such as 'icss1', or an fpm.Standard of shares.")
    name = choose("standard", standard.lower(), ("icss1", "icss2", "icss3", "internal"))
    if name != "internal":
        return Standard.icss(int(name[-1]))
    internal = Standard.icss(1)
    internal.name, internal._internal = "each group's own age distribution", True
    return internal


def _group_column(patients: Patients, name: str, breaks: Sequence[float]) -> pd.Series:
    if breaks and name == AGE_GROUP:
        return pd.Series(age_groups(patients.age, breaks), patients._data.index, name=name)
    return patients._data[name]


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
