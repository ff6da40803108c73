"""Which coefficient acts in which interval, and the step function that they make."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fpm.arrays import Floats, Ints
from fpm.fitting.piecewise.intervals import CutFollowUp, places_of_exit, years_within
from fpm.model.formula import Covariates
from fpm.model.interface import Account, Outline
from fpm.model.likelihood import Sample
from fpm.model.predictor import split_by_ratio

# The share of a column's variance below which the other columns account for it.
_ACCOUNTED_FOR = 1e-12


class Roles(NamedTuple):
    """The design columns after the constant, by name.

    Attributes
    ----------
    shared, varying : list of str
        Those with one coefficient, and those with one in each interval.
    relative : list of str
        The varying columns that the others already hold, as a spline of age holds age. They have
        no coefficient in the first interval, so the later ones are changes from it.
    """

    shared: list[str]
    varying: list[str]
    relative: list[str]

    @classmethod
    def of(cls, covariates: Covariates, columns: Floats) -> "Roles":
        """Sort design columns of shape (1 + k, n)."""
        names = covariates.names
        varying = list(dict.fromkeys(name for term in covariates.varying for name in term.columns))
        shared = [name for name in names[1:] if name not in varying]
        if not varying:
            return cls(shared, [], [])
        ordered = columns[[names.index(name) for name in (*shared, *varying)]].T
        ordered -= ordered.mean(axis=0)
        held = _held_by_earlier(ordered)[len(shared) :]
        return cls(
            shared, varying, [name for name, is_held in zip(varying, held, strict=True) if is_held]
        )

    def count(self, intervals: int) -> int:
        """Count the coefficients."""
        return intervals * (1 + len(self.varying)) + len(self.shared) - len(self.relative)


@dataclass(frozen=True)
class Steps:
    """A log hazard that is constant within intervals.

    It has the part of `HazardModel` that variances, tests and summaries ask for.

    Attributes
    ----------
    slots : ndarray, shape (intervals, 1 + k)
        The coefficient of each design column in each interval, or -1 where it has none.
    """

    covariates: Covariates
    roles: Roles
    breaks: Floats
    names: list[str]
    slots: Ints
    coefficients: Floats

    @classmethod
    def on(cls, intervals: CutFollowUp, covariates: Covariates, roles: Roles) -> "Steps":
        """Lay out the intervals' log hazards, the shared effects, and then the varying ones."""
        spans = [f"years {name}" for name in intervals.names()]
        names, columns = [*spans, *roles.shared], covariates.names
        slots = np.full((len(spans), len(columns)), -1)
        slots[:, 0] = np.arange(len(spans))
        for place, name in enumerate(roles.shared, start=len(spans)):
            slots[:, columns.index(name)] = place
        for name in roles.varying:
            first = int(name in roles.relative)
            slots[first:, columns.index(name)] = len(names) + np.arange(len(spans) - first)
            names += [f"{name}:{span}" for span in spans[first:]]
        return cls(covariates, roles, intervals.breaks, names, slots, np.zeros(len(names)))

    @property
    def outline(self) -> Outline:
        """The facts about its shape."""
        return Outline("piecewise", "piecewise", self.breaks.copy(), {}, "constant")

    def by_interval(self, values: Floats) -> Floats:
        """Arrange something of each coefficient, shape (p, ...), as (intervals, 1 + k, ...)."""
        return np.concatenate([values, np.zeros((1, *values.shape[1:]))])[self.slots]

    def columns(self, sample: Sample) -> Floats:
        """Return the design at each row's exit: shape (n, p)."""
        design = np.zeros((len(sample.time), len(self.names) + 1))
        slots = self.slots[places_of_exit(sample.time, self.breaks)]
        np.put_along_axis(design, slots, sample.covariates.T, axis=1)
        return design[:, :-1]

    def influence(self, sample: Sample, information_root: Floats) -> Floats:
        """Return the derivative of the coefficients in each row's weight: shape (n, p)."""
        scores = np.zeros((len(self.names) + 1, len(sample.time)))
        exits = places_of_exit(sample.time, self.breaks)
        for place, effects in enumerate(self.by_interval(self.coefficients)):
            years = years_within(sample.entry, sample.time, self.breaks, place)
            rows = np.flatnonzero((years > 0) | (exits == place))
            columns = sample.covariates[:, rows]
            hazard, died = np.exp(effects @ columns), sample.died[rows] & (exits[rows] == place)
            residual = -hazard * years[rows]
            residual[died] += hazard[died] / (hazard + sample.expected_rate[rows])[died]
            scores[np.ix_(self.slots[place], rows)] += columns * residual
        return scores[:-1].T @ information_root @ information_root.T

    def account(self, excess: bool, convention: str) -> Account:
        """Describe the model."""
        covariates, hazard = self.covariates, "excess hazard" if excess else "hazard"
        lines = [f"Formula: {covariates.formula}"]
        if covariates.varying:
            lines.append(f"By interval: {', '.join(term.name for term in covariates.varying)}")
        with_ratio = self._with_ratio()
        without = [name for name in self.names[len(self.slots) :] if name not in with_ratio]
        title = f"Piecewise constant model of the {hazard}"
        return Account(title, lines, f"{hazard} ratio", with_ratio, without)

    def _with_ratio(self) -> list[str]:
        """Name the effects that are log ratios: not splines, nor parts of a changing effect."""
        terms, relative = (*self.covariates.main, *self.covariates.varying), self.roles.relative
        entangled = {
            v for term in terms if set(term.columns) & set(relative) for v in term.variables
        }
        plain = tuple(term for term in terms if not entangled & set(term.variables))
        columns = split_by_ratio(replace(self.covariates, main=plain, varying=()))[0]
        slots = self.slots[:, np.isin(self.covariates.names, columns)]
        return [self.names[slot] for slot in np.unique(slots) if slot >= len(self.slots)]


def _held_by_earlier(columns: Floats) -> list[bool]:
    """Mark the columns, shape (n, k), that are combinations of those before them."""
    basis, held = columns[:, :0], []
    for column in columns.T:
        left = column - basis @ (column @ basis)
        held.append(bool(left @ left <= _ACCOUNTED_FOR * (column @ column)))
        if not held[-1]:
            basis = np.column_stack([basis, left / np.linalg.norm(left)])
    return held
