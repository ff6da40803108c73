"""The flexible parametric model: H is a function of a predictor that is a spline in ln(t)."""

from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from fpm.arrays import Floats, blocks
from fpm.errors import FpmError
from fpm.model.design import Design
from fpm.model.formula import Covariates
from fpm.model.formula.covariates import INTERCEPT
from fpm.model.interface import Account, Hazards, Outline, Timeline
from fpm.model.likelihood import Likelihood, Sample, influence_of_rows
from fpm.model.optimiser import maximise
from fpm.model.profiles import Profiles
from fpm.model.scales import SCALES
from fpm.model.splines import Spline

KIND = "cumulative"
SPLINES = ("rcs(", "bs(", "cr(", "cc(", "poly(")
# Where H and all its derivatives vanish on every scale, as they do at time 0.
_PREDICTOR_AT_ZERO = -1e4


@dataclass(frozen=True)
class Predictor:
    """A design with its coefficients. `HazardModel` says what each member gives."""

    design: Design
    scale: str
    coefficients: Floats

    @property
    def names(self) -> list[str]:
        """The name of each coefficient."""
        return self.design.names

    @property
    def covariates(self) -> Covariates:
        """The formulas, with what they learnt."""
        return self.design.covariates

    @property
    def outline(self) -> Outline:
        """The facts about its shape."""
        knots, cure = np.exp(self.design.baseline.knots), self.design.baseline.flat_tail
        varying = {name: np.exp(spline.knots) for name, spline in self.design.varying.items()}
        tail = "constant" if cure else "linear in ln(t)"
        return Outline(KIND, self.scale, knots, varying, tail, float(knots[-1]) if cure else None)

    def at(self, times: Floats) -> Timeline:
        """Prepare for times that all patients share."""
        return _TimeFunctions(self, times).hazards

    def cumulative_for(self, profiles: Profiles) -> Callable[[Floats], Floats]:
        """Return the function that gives H at each patient's own time."""
        design = self.design
        multipliers = self.coefficients[:, None] * profiles.covariates[design.covariate_of]

        def cumulative(time: Floats) -> Floats:
            if (time == time[0]).all():
                level = design.time_functions(np.log(time[:1]))[:, 0] @ multipliers
            else:
                level = np.einsum("pn,pn->n", design.time_functions(np.log(time)), multipliers)
            return SCALES[self.scale].derivatives(level + profiles.offset)[0]

        return cumulative

    def steepness(self, profiles: Profiles) -> float:
        """Return the predictor's steepest slope at the knots."""
        knots = [spline.knots for spline in (self.design.baseline, *self.design.varying.values())]
        functions = self.design.time_functions(np.concatenate(knots), slopes=True)
        return float(np.abs(self.by_covariate(functions.T) @ profiles.covariates).max())

    def influence(self, sample: Sample, information_root: Floats) -> Floats:
        """Return the derivative of the coefficients in each row's weight."""
        scale = SCALES[self.scale]
        return influence_of_rows(self.design, scale, sample, self.coefficients, information_root)

    def refit(self, sample: Sample) -> "Predictor":
        """Fit again with the same knots."""
        likelihood = Likelihood(self.design, SCALES[self.scale], sample)
        search = maximise(likelihood, likelihood.to_working(self.coefficients))
        if not search.outcome.converged:
            raise FpmError(f"The refit did not converge: {search.outcome.value}.")
        return replace(self, coefficients=likelihood.to_reported @ search.working)

    def columns(self, sample: Sample) -> Floats:
        """Return the design at each row's exit."""
        functions = self.design.time_functions(np.log(sample.time))
        return (functions * sample.covariates[self.design.covariate_of]).T

    def account(self, excess: bool, convention: str) -> Account:
        """Describe the model."""
        scale, word, outline = SCALES[self.scale], "excess " if excess else "", self.outline
        kind = "model" if outline.cure_time is None else "cure model"
        return Account(
            f"Flexible parametric {kind} of the {scale.description.format(word)}",
            describe_splines(self.covariates, outline, convention),
            scale.ratio and scale.ratio.format(word),
            *split_by_ratio(self.covariates),
        )

    def to_document(self) -> dict[str, Any]:
        """Return the scale and the splines in time."""
        return {
            "scale": self.scale,
            "baseline": asdict(self.design.baseline),
            "varying": {name: asdict(spline) for name, spline in self.design.varying.items()},
        }

    @classmethod
    def from_document(
        cls, saved: dict[str, Any], covariates: Covariates, coefficients: Floats
    ) -> "Predictor":
        """Undo `to_document`."""
        if saved["scale"] not in SCALES:
            raise FpmError("its coefficients do not fit its design")
        varying = {name: checked_spline(spline) for name, spline in saved["varying"].items()}
        design = Design(covariates, checked_spline(saved["baseline"]), varying)
        return cls(design, saved["scale"], coefficients)

    def by_covariate(self, functions: Floats) -> Floats:
        """Add up coefficient times function for each covariate: (times, p) to (times, columns)."""
        spread = np.zeros((len(self.coefficients), len(self.covariates.names)))
        spread[np.arange(len(spread)), self.design.covariate_of] = self.coefficients
        return functions @ spread


def describe_splines(covariates: Covariates, outline: Outline, convention: str) -> list[str]:
    """Write the lines of a summary that give the formula and the splines in time."""
    knots = ", ".join(f"{knot:.3g}" for knot in outline.knots)
    lines = [
        f"Formula: {covariates.formula}",
        f"Baseline: df {len(outline.knots) - 1}, knots at {knots} years ({convention} convention)",
    ]
    if terms := [f"{name} (df {len(own) - 1})" for name, own in outline.tvc_knots.items()]:
        lines.append(f"Time-dependent: {', '.join(terms)}")
    return lines


def split_by_ratio(covariates: Covariates) -> tuple[list[str], list[str]]:
    """Part the main effects into those that have a single ratio and those that have none."""
    varying = {name for term in covariates.varying for name in term.variables}
    parts: tuple[list[str], list[str]] = [], []
    for term in covariates.main:
        has_none = bool(varying & set(term.variables)) or any(s in term.name for s in SPLINES)
        parts[has_none].extend(name for name in term.columns if name != INTERCEPT)
    return parts


def checked_spline(saved: dict[str, Any]) -> Spline:
    """Rebuild a spline from a saved file."""
    spline = Spline(**saved)
    size = len(spline.knots) - 1 - spline.flat_tail
    if spline.rotation.shape != (size, size) or spline.shift.shape != (size,):
        raise FpmError("a spline does not fit its knots")
    if not (np.diff(spline.knots) > 0).all():
        raise FpmError("a spline's knots do not increase")
    return spline


class _TimeFunctions:
    """Each coefficient's function of time, and its rate of change: shape (times, p).

    `levels` and `rates` are the same, added up for each covariate: shape (times, columns).
    """

    def __init__(self, predictor: Predictor, times: Floats) -> None:
        self.predictor, self._times, at_zero = predictor, times, times == 0
        self._log_time = np.log(np.where(at_zero, 1, times))
        self.functions = predictor.design.time_functions(self._log_time).T
        self.levels = predictor.by_covariate(self.functions)
        self.levels[at_zero] = 0
        self.levels[at_zero, 0] = _PREDICTOR_AT_ZERO

    @cached_property
    def changes(self) -> Floats:
        slopes = self.predictor.design.time_functions(self._log_time, slopes=True).T
        return slopes / np.where(self._times == 0, np.nan, self._times)[:, None]

    @cached_property
    def rates(self) -> Floats:
        return self.predictor.by_covariate(self.changes)

    def hazards(self, profiles: Profiles, size: int) -> Iterator[tuple[slice, Hazards]]:
        for part in blocks(len(self.levels), size):
            yield part, _LinkedHazards(self, part, profiles)


class _LinkedHazards:
    """H = g(eta) and h = g'(eta) times the rate at which eta changes."""

    def __init__(self, basis: _TimeFunctions, part: slice, profiles: Profiles) -> None:
        self._basis, self._part, self._covariates = basis, part, profiles.covariates
        predictor = basis.levels[part] @ profiles.covariates
        if profiles.offset.any():
            predictor += profiles.offset
        derivatives = SCALES[basis.predictor.scale].derivatives(predictor)
        self.cumulative, self._first, self._second, _ = derivatives

    @cached_property
    def hazard(self) -> Floats:
        return self._first * self._rate

    def jacobian(self, by_cumulative: Floats | None, by_hazard: Floats | None) -> Floats:
        parts = self._chained(by_cumulative, by_hazard)
        jacobian = sum(own[..., None] * functions[:, None] for own, functions in parts)
        return jacobian * self._covariates[self._basis.predictor.design.covariate_of].T

    def gradient(
        self, by_cumulative: Floats | None, by_hazard: Floats | None, weights: Floats
    ) -> Floats:
        weighted, places = (self._covariates * weights).T, self._basis.predictor.design.covariate_of
        parts = self._chained(by_cumulative, by_hazard)
        return np.asarray(sum((own @ weighted)[:, places] * functions for own, functions in parts))

    @cached_property
    def _rate(self) -> Floats:
        return self._basis.rates[self._part] @ self._covariates

    def _chained(
        self, by_cumulative: Floats | None, by_hazard: Floats | None
    ) -> list[tuple[Floats, Floats]]:
        """Pair the derivatives in eta, and in its rate of change, with their functions of time."""
        functions = self._basis.functions[self._part]
        if by_hazard is None:
            assert by_cumulative is not None
            return [(by_cumulative * self._first, functions)]
        # On the hazard scale, h is its own derivative in eta.
        change = self.hazard if self._second is self._first else self._second * self._rate
        by_predictor = by_hazard * change
        if by_cumulative is not None:
            by_predictor += by_cumulative * self._first
        return [
            (by_predictor, functions),
            (by_hazard * self._first, self._basis.changes[self._part]),
        ]
