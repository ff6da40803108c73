"""Cut each group into the samples that a standard averages, or weight its patients."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fpm.arrays import SAME_TIME, Bools, Floats, Ints, stable_order
from fpm.estimates.groups import Groups
from fpm.nonparametric.risk_sample import RiskSample


class Part(NamedTuple):
    """Patients who are analysed together, and their share in the group's estimate.

    `share_variance` is that of the share's logarithm, where the patients supply it.
    """

    name: str
    share: float
    sample: RiskSample
    share_variance: float = 0.0


@dataclass(frozen=True)
class Standardisation:
    """How a standard is applied.

    Attributes
    ----------
    applies : bool
        Whether there is a standard.
    individual : bool
        Whether it weights individuals, or else averages its strata.
    internal : bool
        Whether it is each group's own mix.
    at_given : ndarray, shape (groups,)
        Marks the groups whose shares hold among those alive at `given`.
    landmark : ndarray, shape (groups,)
        Marks the groups that no one enters before `given`.
    """

    groups: Groups
    given: float
    applies: bool
    individual: bool
    internal: bool
    at_given: Bools
    landmark: Bools

    def counts_survivors(self, group: int) -> bool:
        """Say whether a group's mix is read from those at risk at `given`."""
        weighted = self.applies and self.individual and self.at_given[group]
        return bool(self.landmark[group] or weighted)

    def weighs_survivors(self, group: int) -> bool:
        """Say whether a group's parts depend on the estimator's weights at `given`."""
        return self.applies and (self.individual or self.internal) and self.counts_survivors(group)

    def parts(
        self, patients: RiskSample, group: int, divide: bool = False, multiply: bool = False
    ) -> tuple[list[Part], list[str]]:
        """Return the parts of a group, and the names of the strata that have no patients.

        There are no parts where the estimate cannot do without those strata. `divide` and
        `multiply` say whether the estimator's weights hold the own and the reference table.
        """
        strata = self.groups.strata[group]
        members = [stratum.rows for stratum in strata]
        if not patients.weights.all():
            members = [rows[patients.weights[rows] > 0] for rows in members]
        if self.counts_survivors(group):
            patients = replace(patients, counted_at=self.given)
        if not self.applies:
            return [Part("", 1.0, patients.in_order(rows)) for rows in members if len(rows)], []
        presence = [_presence(patients, rows, divide, multiply) for rows in members]
        pairs = zip(members, presence, strict=True)
        sizes = np.array([patients.weights[rows] @ each for rows, each in pairs])
        shares = sizes if self.internal else np.array([stratum.share for stratum in strata])
        filled = sizes > 0 if self.individual else np.array([len(rows) > 0 for rows in members])
        wanted = shares > 0
        empty = [strata[place].name for place in np.flatnonzero(wanted & ~filled)]
        used = np.flatnonzero(wanted & filled)
        if not len(used) or (empty and not self.individual):
            return [], empty
        shares = shares / shares[used].sum()
        if not self.individual:
            return [
                self._stratum(strata[s].name, shares[s], patients, members[s], presence[s])
                for s in used
            ], []
        rows = np.concatenate([members[place] for place in used])
        codes = np.repeat(np.arange(len(used)), [len(members[place]) for place in used])
        order = stable_order(patients.exit[rows])
        sample = patients.take(rows[order])
        if not self.internal:
            factors = shares[used] / sizes[used] * sizes[used].sum()
            present = np.concatenate([presence[place] for place in used])[order]
            sample = replace(
                sample, factor=factors[codes[order]], stratum=codes[order], presence=present
            )
        return [Part("", 1.0, sample)], empty

    def _stratum(
        self, name: str, share: float, patients: RiskSample, rows: Ints, presence: Floats
    ) -> Part:
        if not self.internal:
            return Part(name, share, patients.in_order(rows))
        order = stable_order(patients.exit[rows])
        sample = replace(patients.take(rows[order]), presence=presence[order])
        mass = sample.weights * presence[order]
        return Part(name, share, sample, float((mass**2 / sample.copies).sum() / mass.sum() ** 2))


def at_risk_after(entry: Floats, exit: Floats, moment: float, *, closed: bool) -> Bools:
    """Mark the rows at risk just after a time; if `closed`, also those that end on it."""
    lasts = exit >= moment - SAME_TIME if closed else exit > moment * (1 + 1e-12)
    return (entry <= moment + SAME_TIME) & lasts


def _presence(patients: RiskSample, rows: Ints, divide: bool, multiply: bool) -> Floats:
    """Return what a unit of each row's case weight adds to its stratum's observed share."""
    presence = patients.counted[rows].astype(np.float64)
    if patients.counted_at:
        for table, sign in ((patients.own, divide), (patients.reference, -int(multiply))):
            if sign and table is not None:
                times = np.full(len(rows), patients.counted_at)
                presence *= np.exp(sign * table.take(rows).cumulative_hazard(times))
    return presence
