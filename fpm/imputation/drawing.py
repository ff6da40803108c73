"""Fit a model for each group of patients, and draw their unknown values."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from fpm.advice import advice
from fpm.arrays import Bools, Floats, Ints
from fpm.data.records import Records
from fpm.errors import counted, listing
from fpm.estimates.groups import name_row
from fpm.estimates.overlap import row_hashes
from fpm.imputation.grouping import (
    ENOUGH_KNOWN,
    FEW,
    MANY,
    ModelGroup,
    foreign_levels,
    model_groups,
)
from fpm.imputation.logit import Posterior
from fpm.imputation.predictors import Predictors, by_frequency

# The chance of a false alarm, and the least excess of chi-square for each patient that matters.
_BY_CHANCE, _JAGGED = 1e-4, 0.005


class _GroupModel(NamedTuple):
    """The patients to draw for, with their `columns`. Among one level there is no `posterior`."""

    gaps: Ints
    columns: Floats
    levels: Ints
    posterior: Posterior | None
    barred: Bools | None


class Drawer:
    """The imputation models of one column. `level` is each patient's, or -1.

    Attributes
    ----------
    drawn : ndarray, shape (patients,)
        Marks the patients who get a value.
    """

    def __init__(
        self,
        records: Records,
        column: str,
        patient: Ints,
        first: Ints,
        level: Ints,
        using: Sequence[str],
        by: Sequence[str],
    ) -> None:
        self._level, self._column, self._by = level, column, list(by)
        self._patients = patients = records.take(first)
        self.predictors = Predictors(records, patient, first, using, by)
        self._codes = [by_frequency(patients.data[name], patients.weights) for name in by]
        self._overall = np.bincount(level[level >= 0], patients.weights[level >= 0]).round(6)
        self._residuals = np.zeros((len(level), len(self._overall)))
        self._groups = model_groups(self._codes, patients.heads, level >= 0)
        self._unseen: dict[str, list[int]] = {}
        self._models = [self._fit(each) for each in self._groups if level[each.served].min() < 0]
        self.drawn = np.zeros(len(level), dtype=bool)
        for model in self._models:
            self.drawn[model.gaps] = True

    def draw(self, random: np.random.Generator) -> Ints:
        """Return every patient's level in one imputation."""
        level = self._level.copy()
        for gaps, columns, levels, posterior, barred in self._models:
            own = 0 if posterior is None else posterior.draw_levels(columns, random, barred)
            level[gaps] = levels[own]
        return level

    def codes_taken_for_amounts(self) -> tuple[str, ...]:
        """Name the linear predictors whose neighbouring values differ as unrelated groups do."""
        ranks = self.predictors.possible_codes()
        return tuple(name for name, rank in ranks.items() if self._is_jagged(rank))

    def notes(self) -> list[str]:
        """Say what was done with missing predictors, and with small groups."""
        shared = [
            patient
            for group in self._groups
            if group.depth < len(self._by)
            for patient in group.served[self.drawn[group.served]]
        ]
        if not shared:
            return self.predictors.notes
        return [
            *self.predictors.notes,
            f"Groups with fewer than {ENOUGH_KNOWN} known values of {self._column!r} share an "
            f"imputation model with others: {self._named(shared)}.",
        ]

    def doubts(self) -> list[str]:
        """Warn of the patients about whom the known values say little or nothing."""
        patients, column, doubts = self._patients, self._column, []
        for name, unseen in self._unseen.items():
            values = (patients.label(name, v) for v in patients.data[name].iloc[unseen].unique())
            parted = self._by and name not in self._by
            among = " among those who share their model" if parted else ""
            doubts.append(
                f"No patient with {name}={listing(values, write=str)} has a known value{among}, so "
                f"the imputations of {counted(len(unseen), 'patient')} are guesses. Leave them "
                "out, or merge that group with another."
            )
        if len(left := np.flatnonzero((self._level < 0) & ~self.drawn)):
            doubts.append(
                f"No patient has a known {column!r} in {self._named(left)}, so it stays unknown "
                f"for {counted(patients.heads[left].sum(), 'patient')}, and results for the known "
                "values do not cover them. " + advice("Leave them out with {query:query()}.")
            )
        if self._by and len(thin := self._mostly_drawn()):
            doubts.append(
                f"In {self._named(thin)}, most values of {column!r} are imputed, and some level is "
                f"known for fewer than {FEW} patients. Do not report results by {column!r} there, "
                "or merge those groups with others."
            )
        return doubts

    def _fit(self, group: ModelGroup) -> _GroupModel:
        members, level = group.members, self._level[group.members]
        known, design = level >= 0, self.predictors.design(members, self._level)
        for name, unseen in design.unseen.items():
            if len(unseen := np.intersect1d(unseen, group.served)):
                self._unseen.setdefault(name, []).extend(unseen)
        gaps = np.flatnonzero(~known & np.isin(members, group.served))
        # Patients draw in an order of their own, so that the order of rows changes nothing.
        others = self._patients.data.iloc[members[gaps]].drop(columns=self._column)
        ties = np.broadcast_to(row_hashes(column for _, column in others.items()), len(gaps))
        gaps = gaps[np.lexsort((ties, *design.order[gaps].T))]
        sizes = np.bincount(level[known], self._patients.weights[members[known]]).round(6)
        levels = np.lexsort((-self._overall[: len(sizes)], -sizes))
        levels = levels[: np.count_nonzero(np.bincount(level[known]))]
        posterior = barred = None
        if len(levels) > 1:
            own = pd.Index(levels).get_indexer(pd.Index(level[known]))
            posterior = Posterior(own, design.columns[known], design.weights[known])
            chances = posterior.chances(design.columns[known], posterior.mode)
            self._residuals[np.ix_(members[known], levels)] = np.eye(len(levels))[own] - chances
            if group.depth < len(self._by):
                codes = self._codes[group.depth]
                counts = self._known_sizes(members, codes[members])[:, levels]
                barred = foreign_levels(counts)[codes[members[gaps]]]
        return _GroupModel(members[gaps], design.columns[gaps], levels, posterior, barred)

    def _known_sizes(self, members: Ints, group: Ints) -> Floats:
        """Count the known values of some patients, by their group and level."""
        level, sizes = self._level[members], np.zeros((group.max() + 1, len(self._overall)))
        known = level >= 0
        np.add.at(sizes, (group[known], level[known]), self._patients.heads[members[known]])
        return sizes

    def _is_jagged(self, rank: Ints) -> bool:
        """Compare the residuals of neighbouring values, in pairs that do not overlap."""
        members = np.flatnonzero((self._level >= 0) & (rank >= 0))
        if not len(members):
            return False
        rank = rank[members]
        sizes = self._known_sizes(members, rank)
        sums = np.zeros_like(sizes)
        np.add.at(sums, rank, self._residuals[members] * self._patients.heads[members, None])
        own = sizes.sum(axis=1, keepdims=True)
        odd = np.arange(1, len(own), 2)
        odd = odd[own[odd, 0] * own[odd - 1, 0] > 0]
        both = sizes[odd] + sizes[odd - 1]
        steps = sums[odd] / own[odd] - sums[odd - 1] / own[odd - 1]
        variance = both / (own[odd] * own[odd - 1])
        statistic = (steps[both > 0] ** 2 / variance[both > 0]).sum()
        df = np.count_nonzero(both) - len(odd)
        return bool(statistic - df > _JAGGED * own.sum() and chdtrc(df, statistic) < _BY_CHANCE)

    def _mostly_drawn(self) -> Ints:
        """Find the patients of the groups in which a rare level rests largely on the draws."""
        keys = self._patients.data[self._by]
        group = keys.groupby(self._by, observed=True, dropna=False, sort=False).ngroup().to_numpy()
        sizes = self._known_sizes(np.arange(len(group)), group)
        drawn = np.bincount(group, self._patients.heads * self.drawn)
        rare = ((sizes > 0) & (sizes < FEW)).any(axis=1)
        return np.flatnonzero((rare & (drawn >= MANY) & (drawn > sizes.sum(axis=1)))[group])

    def _named(self, patients: Sequence[int] | Ints) -> str:
        keys = self._patients.data[self._by].iloc[np.asarray(patients)].drop_duplicates()
        labels = self._patients.schema.labels
        return listing(range(len(keys)), 5, lambda row: f"({name_row(keys, row, labels)})")
