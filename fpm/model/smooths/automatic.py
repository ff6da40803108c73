"""The automatic model, as the later layers know it: a shifted surface for each group."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fpm.arrays import Floats, Ints, blocks
from fpm.errors import FpmError, listing, show
from fpm.model.formula import Covariates
from fpm.model.interface import Account, Hazards, Outline, Timeline
from fpm.model.likelihood import Sample
from fpm.model.log_hazard.basis import Basis, finite_array
from fpm.model.log_hazard.likelihood import HazardLikelihood
from fpm.model.log_hazard.model import Smoothing
from fpm.model.log_hazard.surface import Surface
from fpm.model.profiles import Profiles
from fpm.model.scales import LOG_HAZARD
from fpm.model.smooths.averaged import CLOCK, Tensor
from fpm.model.smooths.shifted import AGE, STEEPEST, Shift, ShiftedSurface

KIND = "automatic"
MOST_GROUPS = 40
_LARGEST_SURFACE = 64


class Group(NamedTuple):
    """The patients who share a surface.

    Attributes
    ----------
    levels : tuple of int
        The place of the group's level in each factor.
    diagonals : ndarray or None
        Of its penalties, for refits. They are not saved.
    weight_scale : float
        Turns the group's case weights into numbers of independent patients, for refits.
    """

    name: str
    levels: tuple[int, ...]
    basis: Basis
    shift: Shift
    diagonals: Floats | None = None
    weight_scale: float = 1.0


class Grouping(NamedTuple):
    """Reads the age and the group from the formula's columns: any age, and then the factors."""

    covariates: Covariates

    @property
    def factors(self) -> list[Any]:
        """The terms that make the groups."""
        return [term for term in self.covariates.main if term.name in self.covariates.levels]

    def levels(self, columns: Floats) -> Ints:
        """Return the place of each row's level in each factor: shape (factors, n)."""
        names, places = self.covariates.names, np.zeros((len(self.factors), columns.shape[1]))
        for own, term in zip(places, self.factors, strict=True):
            own += (
                np.arange(1, len(term.columns) + 1) @ columns[list(map(names.index, term.columns))]
            )
        return places.astype(np.intp)

    def kinds(self, columns: Floats) -> tuple[list[list[int]], Ints]:
        """List the combinations of levels that occur, and give each row's place among them."""
        levels, codes = self.levels(columns), np.zeros(columns.shape[1], dtype=np.intp)
        for own in levels:
            codes = pd.factorize(codes * (own.max() + 1) + own, sort=True)[0]
        member = np.empty(codes.max() + 1, dtype=np.intp)
        member[codes] = np.arange(len(codes))
        return levels[:, member].T.tolist(), codes

    def name(self, levels: Any, label: Callable[[str, Any], str]) -> str:
        """Describe a group."""
        pairs = [
            (term.variables[0], self.covariates.levels[term.name][place])
            for term, place in zip(self.factors, levels, strict=True)
        ]
        return ", ".join(f"{column} {label(column, level)}" for column, level in pairs)

    def with_age(self, columns: Floats) -> Floats:
        """Return the constant and the age, which is 0 in a cohort that has none."""
        has_age = len(self.covariates.main) > len(self.factors) + 1
        return columns[: AGE + 1] if has_age else columns[:1] * [[1.0], [0.0]]


@dataclass(frozen=True)
class AutomaticModel:
    """The groups' coefficients lie end to end. `HazardModel` says what each member gives."""

    covariates: Covariates
    groups: tuple[Group, ...]
    coefficients: Floats
    smoothing: Smoothing

    @property
    def names(self) -> list[str]:
        """The name of each coefficient."""
        return [f"{g.name}.{j}" for g in self.groups for j in range(1, len(g.basis) + 1)]

    @property
    def outline(self) -> Outline:
        """The facts about its shape. The knots are those of the group followed longest."""
        knots = max((group.basis.knots for group in self.groups), key=lambda own: own[-1])
        return Outline(
            KIND, LOG_HAZARD, CLOCK.years(knots), {}, "such that the excess hazard stays constant",
            may_rise=any(group.shift.rate for group in self.groups), automatic=True,
            edf=self.smoothing.edf, smoothing=self.smoothing.multipliers, laml=self.smoothing.laml,
        )  # fmt: skip

    def at(self, times: Floats) -> Timeline:
        """Prepare for times that all patients share."""
        timelines: dict[int, Timeline] = {}

        def hazards(profiles: Profiles, size: int) -> Iterator[tuple[slice, Hazards]]:
            running = []
            for number, rows, own in self._divide(profiles):
                if number not in timelines:
                    timelines[number] = self._surfaces[number].at(times)
                running.append((rows, self._places[number], timelines[number](own, size)))
            for part in blocks(len(times), size):
                pieces = [(rows, places, next(own)[1]) for rows, places, own in running]
                shape = part.stop - part.start, len(profiles), len(self.coefficients)
                yield part, _GroupedHazards(pieces, shape)

        return hazards

    def cumulative_for(self, profiles: Profiles) -> Callable[[Floats], Floats]:
        """Return the function that gives H at each patient's own time."""
        parts = [(r, self._surfaces[n].cumulative_for(own)) for n, r, own in self._divide(profiles)]

        def cumulative(time: Floats) -> Floats:
            result = np.empty(len(time))
            for rows, function in parts:
                result[rows] = function(time[rows])
            return result

        return cumulative

    def steepness(self, profiles: Profiles) -> float:
        """Return about how fast ln H can change in ln t."""
        return max(self._surfaces[n].surface.steepness(own) for n, _, own in self._divide(profiles))

    def influence(self, sample: Sample, information_root: Floats) -> Floats:
        """Return the derivative of the coefficients in each row's weight, at this smoothing."""
        influence = np.zeros((len(sample.time), len(self.coefficients)))
        for number, rows, own in self._samples(sample):
            own = self.groups[number].shift.applied_to(own)
            places, root = self._places[number], information_root[self._places[number]]
            scores = HazardLikelihood(self.groups[number].basis, own).scores(
                self.coefficients[places]
            )
            influence[rows, places] = scores @ (root @ root.T)
        return influence

    def refit(self, sample: Sample) -> "AutomaticModel":
        """Average the six fits again, with the same knots and shifts."""
        coefficients = self.coefficients.copy()
        for number, _, own in self._samples(sample):
            group = self.groups[number]
            assert group.diagonals is not None
            own = replace(own, weights=own.weights * group.weight_scale)
            coefficients[self._places[number]] = (
                Tensor(group.basis, group.diagonals).fit(own, group.shift).coefficients
            )
        return replace(self, coefficients=coefficients)

    def columns(self, sample: Sample) -> Floats:
        """Return the design at each row's exit."""
        columns = np.zeros((len(sample.time), len(self.coefficients)))
        for number, rows, own in self._samples(sample):
            design = self.groups[number].basis.columns(own.covariates, own.time)
            columns[rows, self._places[number]] = design.T
        return columns

    def account(self, excess: bool, convention: str) -> Account:
        """Describe the model."""
        title = (
            f"Automatic model of the {'excess ' if excess else ''}hazard: {self.smoothing.formula}"
        )
        return Account(title, self.smoothing.lines(), None, [], [], self.names)

    def to_document(self) -> dict[str, Any]:
        """Return the groups and their smoothing."""
        groups = [
            {"name": g.name, "levels": g.levels, "basis": g.basis.to_document(), "shift": g.shift}
            for g in self.groups
        ]
        return {"groups": groups, "smoothing": self.smoothing._asdict()}

    @classmethod
    def from_document(
        cls, saved: dict[str, Any], covariates: Covariates, coefficients: Floats
    ) -> "AutomaticModel":
        """Undo `to_document`."""
        if not 0 < len(saved["groups"]) <= MOST_GROUPS:
            raise FpmError("it has no groups, or too many")
        factors, groups = Grouping(covariates).factors, []
        for own in saved["groups"]:
            levels = finite_array(own["levels"], (len(factors),)).astype(np.intp).tolist()
            shift = Shift(*finite_array(own["shift"], (3,)).tolist())
            basis = Basis.from_document(own["basis"], AGE + 1)
            sound = shift.rate >= 0 and 0 <= shift.slope <= STEEPEST and basis.clock == CLOCK
            if not sound or len(basis) > _LARGEST_SURFACE:
                raise FpmError("a group's surface is not that of an automatic model")
            groups.append(Group(str(own["name"]), tuple(levels), basis, shift))
        if len({group.levels for group in groups}) < len(groups):
            raise FpmError("it has a group twice")
        finite_array(coefficients, (sum(len(group.basis) for group in groups),))
        return cls(
            covariates, tuple(groups), coefficients, Smoothing.from_document(saved["smoothing"])
        )

    @cached_property
    def _places(self) -> list[slice]:
        ends = np.cumsum([0, *(len(group.basis) for group in self.groups)]).tolist()
        return list(map(slice, ends, ends[1:]))

    @cached_property
    def _surfaces(self) -> list[ShiftedSurface]:
        return [
            ShiftedSurface(Surface(group.basis, self.coefficients[places]), group.shift)
            for group, places in zip(self.groups, self._places, strict=True)
        ]

    def _members(self, columns: Floats) -> Iterator[tuple[int, Ints, Floats]]:
        """Yield each group that has some of these rows, the rows, and their constant and age."""
        grouping = Grouping(self.covariates)
        levels, unplaced = grouping.levels(columns), np.ones(columns.shape[1], dtype=bool)
        ages = grouping.with_age(columns)
        for number, group in enumerate(self.groups):
            rows = np.flatnonzero(
                (levels == np.array(group.levels, dtype=np.intp)[:, None]).all(axis=0)
            )
            unplaced[rows] = False
            if len(rows):
                yield number, rows, ages[:, rows]
        if unplaced.any():
            absent = np.unique(levels[:, unplaced], axis=1).T
            names = listing(absent, 4, lambda own: f"({grouping.name(own, lambda _, v: show(v))})")
            raise FpmError(
                f"The fit had no patients with {names}, and each group has a surface of its own. "
                "Ask about the groups that were fitted, or fit with fewer columns in by=."
            )

    def _divide(self, profiles: Profiles) -> list[tuple[int, Ints, Profiles]]:
        members = self._members(profiles.covariates)
        return [(n, rows, Profiles(ages, profiles.offset[rows], None)) for n, rows, ages in members]

    def _samples(self, sample: Sample) -> Iterator[tuple[int, Ints, Sample]]:
        for number, rows, ages in self._members(sample.covariates):
            yield number, rows, replace(sample.take(rows), covariates=ages)


class _GroupedHazards:
    """Puts each group's hazards in its patients' columns, and its derivatives in its own places."""

    def __init__(
        self, pieces: list[tuple[Ints, slice, Hazards]], shape: tuple[int, int, int]
    ) -> None:
        self._pieces, self._shape = pieces, shape
        self.cumulative = self._gathered(lambda own: own.cumulative)

    @cached_property
    def hazard(self) -> Floats:
        return self._gathered(lambda own: own.hazard)

    def jacobian(self, by_cumulative: Floats | None, by_hazard: Floats | None) -> Floats:
        jacobian = np.zeros(self._shape)
        for rows, places, own in self._pieces:
            jacobian[:, rows, places] = own.jacobian(_of(by_cumulative, rows), _of(by_hazard, rows))
        return jacobian

    def gradient(
        self, by_cumulative: Floats | None, by_hazard: Floats | None, weights: Floats
    ) -> Floats:
        gradient = np.zeros(self._shape[::2])
        for rows, places, own in self._pieces:
            gradient[:, places] = own.gradient(
                _of(by_cumulative, rows), _of(by_hazard, rows), weights[rows]
            )
        return gradient

    def _gathered(self, read: Callable[[Hazards], Floats]) -> Floats:
        values = np.empty(self._shape[:2])
        for rows, _, own in self._pieces:
            values[:, rows] = read(own)
        return values


def _of(values: Floats | None, rows: Ints) -> Floats | None:
    return None if values is None else values[:, rows]
