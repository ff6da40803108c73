"""A flexible parametric model laid out on its rows: the search for its maximum."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from fpm.advice import advice
from fpm.arrays import frozen
from fpm.errors import FpmError
from fpm.fitting.assembly import FittedRows, Maximum
from fpm.fitting.findings import (
    about_the_start,
    describe_failure,
    describe_negative_hazard,
    describe_plateau,
)
from fpm.model.design import Design, TimeOptions
from fpm.model.formula import Covariates
from fpm.model.interface import HazardModel
from fpm.model.likelihood import Likelihood, Sample
from fpm.model.log_hazard.basis import Basis
from fpm.model.log_hazard.likelihood import HazardLikelihood
from fpm.model.log_hazard.model import LogHazardModel
from fpm.model.log_hazard.panels import CLOCKS
from fpm.model.log_hazard.unpenalised import Whitened, design_on
from fpm.model.optimiser import MOST_ITERATIONS, Outcome, Search, maximise
from fpm.model.predictor import Predictor
from fpm.model.scales import LOG_HAZARD, SCALES
from fpm.model.start import search_from_pilot, starting_values

_OFFER = " Or use fpm.auto_fit(cohort), a penalised model that has a maximum however thin the data."


@dataclass(frozen=True)
class Setup:
    """What a `Model` holds."""

    rows: FittedRows
    scale: str
    options: TimeOptions
    sample: Sample
    design: Design
    clock: str = "log"

    @classmethod
    def build(
        cls,
        rows: FittedRows,
        covariates: Covariates,
        scale: str,
        options: TimeOptions,
        clock: str = "log",
    ) -> "Setup":
        """Evaluate the formulas and place the knots."""
        sample = rows.sample(covariates, "upper" if options.convention == "stpm3" else "mean")
        design = design_on(CLOCKS[clock], covariates, options, sample)
        return cls(rows, scale, options, sample, design, clock)

    def varied(self, *, without_tvc: bool = False, **options: Any) -> "Setup":
        """Return the model of the same patients with other `TimeOptions`."""
        old = self.design.covariates
        if "df" in options:
            options["knots"] = None
        if without_tvc:
            options["df_tvc"] = 1
        tvc = None if without_tvc else old.tvc
        covariates = Covariates.resolve(old.formula, tvc, self.rows.records.data, old.context)
        changed = replace(self.options, **options)
        return Setup.build(self.rows, covariates, self.scale, changed, self.clock)

    def search(self, max_iterations: int = MOST_ITERATIONS) -> tuple[Likelihood | Whitened, Search]:
        """Climb the likelihood."""
        if self.scale == LOG_HAZARD:
            basis = Basis.of(self.design, CLOCKS[self.clock])
            whitened = Whitened(HazardLikelihood(basis, self.sample), self.design.names)
            return whitened, whitened.search(whitened.constant_hazard(), max_iterations)
        parts = self.design, SCALES[self.scale], self.sample
        likelihood = Likelihood(*parts)
        start = likelihood.to_working(starting_values(self.design, self.sample))
        search = search_from_pilot(likelihood, *parts, start, max_iterations)
        return likelihood, search or maximise(likelihood, start, max_iterations)

    def maximum(self, max_iterations: int = MOST_ITERATIONS) -> Maximum:
        """Search, and say what is wrong with the end of the search."""
        likelihood, search = self.search(max_iterations)
        where = self.rows.records, self.design.covariates.variables
        unbounded: tuple[str, ...] = ()
        faults, notes = [], []
        if not search.outcome.converged:
            cut_short = search.outcome is Outcome.UNFINISHED and max_iterations < MOST_ITERATIONS
            remedy = "Raise max_iterations." if cut_short else self._suggest_simpler() + _OFFER
            faults.append(describe_failure(likelihood, search, *where) + " " + remedy)
        elif search.outcome is Outcome.PLATEAU:
            unbounded, message = describe_plateau(likelihood, search, self.design.names, *where)
            simpler = " " + self._suggest_simpler() if self.design.varying else ""
            faults.append(message + simpler + _OFFER)
        if search.outcome.converged and len(rows := likelihood.falling_at_death(search.working)):
            notes.append(describe_negative_hazard(rows, *where))
        coefficients = frozen(likelihood.to_reported @ search.working)
        predictor: HazardModel = Predictor(self.design, self.scale, coefficients)
        doubts = []
        if isinstance(likelihood, Whitened):
            predictor = LogHazardModel.of(self.design, likelihood.likelihood.basis, coefficients)
            doubts = about_the_start(predictor, self.sample) if search.outcome.converged else []
        return Maximum(
            predictor=predictor,
            sample=self.sample,
            information_root=likelihood.to_reported @ search.covariance_root,
            converged=search.outcome.converged,
            llf=search.llf,
            iterations=search.iterations,
            convention=self.options.convention,
            unbounded=unbounded,
            faults=faults,
            notes=notes,
            doubts=doubts,
        )

    def _suggest_simpler(self) -> str:
        """Try ever simpler models, and name the first that has a maximum."""
        for words, changes in self._simplifications():
            try:
                if self.varied(**changes).search()[1].outcome is Outcome.MAXIMUM:
                    return "Try a simpler model: " + words + " reaches a maximum on these data."
            except FpmError:
                continue
        return (
            "Simpler time splines do not help: try a simpler model with fewer covariates, merged "
            "groups or more patients."
        )

    def _simplifications(self) -> Iterator[tuple[str, dict[str, Any]]]:
        fewest = 2 if self.options.cure else 1
        varying = self.design.varying.values()
        if any(len(spline) > 1 for spline in varying):
            yield advice("{df_tvc}", df_tvc=fewest), {"df_tvc": fewest}
        if varying:
            yield advice("{tvc}", tvc=None), {"without_tvc": True}
        for df in (3, fewest):
            if df < len(self.design.baseline.knots) - 1:
                words = advice("{df}, {tvc}" if varying else "{df}", df=df, tvc=None)
                yield words, {"df": df, "without_tvc": True}
