"""A log-hazard model, with or without a penalty, as the later layers know it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from fpm.arrays import Floats
from fpm.errors import FpmError
from fpm.model.design import Design
from fpm.model.formula import Covariates
from fpm.model.interface import Account, Outline, Timeline
from fpm.model.likelihood import Sample
from fpm.model.log_hazard.basis import Basis, finite_array
from fpm.model.log_hazard.likelihood import HazardLikelihood
from fpm.model.log_hazard.penalised import Peak, Penalty, climb
from fpm.model.log_hazard.surface import Surface
from fpm.model.log_hazard.unpenalised import Whitened
from fpm.model.predictor import describe_splines, split_by_ratio
from fpm.model.profiles import Profiles
from fpm.model.scales import LOG_HAZARD

KIND = "log_hazard"


class Smoothing(NamedTuple):
    """How smooth a penalised fit is.

    Attributes
    ----------
    formula : str
        As the user wrote it.
    edf : float
        The effective degrees of freedom of the whole model.
    edf_of, multipliers : dict
        Those of each smooth term, and the multiplier of each penalty.
    """

    formula: str
    edf: float
    laml: float
    edf_of: dict[str, float]
    multipliers: dict[str, float]

    @classmethod
    def from_document(cls, saved: dict[str, Any]) -> "Smoothing":
        """Check what a file holds."""
        edf, laml = finite_array([saved["edf"], saved["laml"]], (2,)).tolist()
        edf_of, multipliers = (
            {str(name): float(finite_array(value, ())) for name, value in saved[key].items()}
            for key in ("edf_of", "multipliers")
        )
        if edf <= 0 or min(multipliers.values(), default=1) <= 0:
            raise FpmError("its smoothing is not positive")
        return cls(str(saved["formula"]), edf, laml, edf_of, multipliers)

    def lines(self) -> list[str]:
        """Give each term's effective degrees of freedom, for a summary."""
        lines = [f"Effective degrees of freedom: {self.edf:.2f} in all. LAML {self.laml:.3f}"]
        for name, edf in self.edf_of.items():
            spread = f", SD {self.multipliers[name] ** -0.5:.3g}" if name.startswith("re(") else ""
            lines.append(f"  {name}: {edf:.2f}{spread}")
        return lines


@dataclass(frozen=True)
class LogHazardModel:
    """A basis with its coefficients. `HazardModel` says what each member gives.

    Attributes
    ----------
    spline_of : dict
        For each time-dependent term of an unpenalised model, its place among the time splines.
    penalty : Penalty or None
        For refits, in the units of the case weights. It is not saved.
    """

    basis: Basis
    covariates: Covariates
    names: list[str]
    coefficients: Floats
    spline_of: dict[str, int]
    smoothing: Smoothing | None = None
    penalty: Penalty | None = None

    @classmethod
    def of(cls, design: Design, basis: Basis, coefficients: Floats) -> "LogHazardModel":
        """Make the unpenalised model of a design, from which `basis` was taken."""
        places = {id(spline): place for place, spline in enumerate(basis.time_splines)}
        spline_of = {name: places[id(spline)] for name, spline in design.varying.items()}
        return cls(basis, design.covariates, design.names, coefficients, spline_of)

    @property
    def surface(self) -> Surface:
        """The log hazard."""
        return Surface(self.basis, self.coefficients)

    @property
    def outline(self) -> Outline:
        """The facts about its shape."""
        basis, clock, smoothing = self.basis, self.basis.clock, self.smoothing
        tail = f"linear in {clock.words}"
        if smoothing is not None:
            return Outline(
                KIND, LOG_HAZARD, clock.years(basis.knots), {}, tail,
                edf=smoothing.edf, smoothing=smoothing.multipliers, laml=smoothing.laml,
            )  # fmt: skip
        knots = [clock.years(spline.knots) for spline in basis.time_splines]
        varying = {name: knots[place] for name, place in self.spline_of.items()}
        return Outline(KIND, LOG_HAZARD, knots[0], varying, tail)

    def at(self, times: Floats) -> Timeline:
        """Prepare for times that all patients share."""
        return self.surface.at(times)

    def cumulative_for(self, profiles: Profiles) -> Callable[[Floats], Floats]:
        """Return the function that gives H at each patient's own time."""
        return self.surface.cumulative_for(profiles)

    def steepness(self, profiles: Profiles) -> float:
        """Return about how fast ln H can change in ln t."""
        return self.surface.steepness(profiles)

    def influence(self, sample: Sample, information_root: Floats) -> Floats:
        """Return the derivative of the coefficients in each row's weight, at this smoothing."""
        scores = HazardLikelihood(self.basis, sample).scores(self.coefficients)
        return scores @ information_root @ information_root.T

    def refit(self, sample: Sample) -> "LogHazardModel":
        """Fit again with the same knots and the same penalty."""
        likelihood = HazardLikelihood(self.basis, sample)
        if self.penalty is not None:
            peak = climb(likelihood, self.penalty, Peak.start(likelihood, self.coefficients))
            if peak.root is None:
                raise FpmError("The refit did not converge.")
            return replace(self, coefficients=peak.coefficients)
        whitened = Whitened(likelihood, self.names)
        search = whitened.search(whitened.to_working(self.coefficients))
        if not search.outcome.converged:
            raise FpmError(f"The refit did not converge: {search.outcome.value}.")
        coefficients = whitened.to_reported @ search.working
        return replace(self, basis=whitened.likelihood.basis, coefficients=coefficients)

    def columns(self, sample: Sample) -> Floats:
        """Return the design at each row's exit."""
        return self.basis.columns(sample.covariates, sample.time).T

    def account(self, excess: bool, convention: str) -> Account:
        """Describe the model."""
        word, clock = "excess " if excess else "", self.basis.clock.words
        subject, ratio = f"model of the log {word}hazard", f"{word}hazard ratio"
        with_ratio, without_ratio = split_by_ratio(self.covariates)
        if self.smoothing is None:
            lines = describe_splines(self.covariates, self.outline, convention)
            title = f"Flexible parametric {subject}, in {clock}"
            return Account(title, lines, ratio, with_ratio, without_ratio)
        ordinary = {name for term in self.covariates.main for name in term.columns}
        return Account(
            f"Penalised {subject}, in {clock}",
            [f"Formula: {self.smoothing.formula}", *self.smoothing.lines()],
            ratio,
            with_ratio,
            without_ratio,
            [name for name in self.names if name not in ordinary],
        )

    def to_document(self) -> dict[str, Any]:
        """Return the basis and the smoothing."""
        return {
            "basis": self.basis.to_document(),
            "spline_of": self.spline_of,
            "smoothing": None if self.smoothing is None else self.smoothing._asdict(),
        }

    @classmethod
    def from_document(
        cls, saved: dict[str, Any], covariates: Covariates, coefficients: Floats
    ) -> "LogHazardModel":
        """Undo `to_document`."""
        basis = Basis.from_document(saved["basis"], len(covariates.names))
        names = [str(name) for name in saved["names"]]
        spline_of = {str(name): int(place) for name, place in saved["spline_of"].items()}
        smoothing = (
            None if saved["smoothing"] is None else Smoothing.from_document(saved["smoothing"])
        )
        needed = [*spline_of.values(), *([0] if smoothing is None else [])]
        if (
            len(set(names)) != len(basis)
            or not np.isin(needed, range(len(basis.time_splines))).all()
        ):
            raise FpmError("its coefficients do not fit its design")
        finite_array(coefficients, (len(basis),))
        return cls(basis, covariates, names, coefficients, spline_of, smoothing)
