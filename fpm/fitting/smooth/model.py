"""The penalised model of the log excess hazard, ready to be fitted."""

from collections import ChainMap
from dataclasses import replace

import numpy as np

from fpm.arrays import Floats, frozen
from fpm.data.cohort import Cohort, require_cohort
from fpm.errors import calling_frame, choose, listing, number_between, suggests_keywords
from fpm.fitting.assembly import FittedRows, Maximum, Variance, assemble
from fpm.fitting.findings import about_the_start
from fpm.fitting.fit import Fit
from fpm.model.formula import Covariates
from fpm.model.log_hazard.likelihood import HazardLikelihood
from fpm.model.log_hazard.model import LogHazardModel, Smoothing
from fpm.model.log_hazard.panels import CLOCKS
from fpm.model.log_hazard.penalised import Penalty
from fpm.model.smooths.laml import Choice, choose_smoothing
from fpm.model.smooths.layout import input_term, lay_out
from fpm.model.smooths.priors import prior_of, require_distinct_effects
from fpm.model.smooths.terms import TIME, read_formula

# The standard error of a log hazard that the likelihood has stopped holding.
_UNBOUNDED = 1e3


class SmoothModel:
    """A model of the log excess hazard with penalised splines, whose smoothness the data choose.

    Parameters
    ----------
    cohort : Cohort
        Without expected rates, this is a model of the hazard itself.
    formula : str
        The usual terms, and these, in which ``time`` is the time since diagnosis:
        ``s(x)``, a curve; ``te(x, y, ...)``, a surface with its main effects; ``ti(x, y, ...)``,
        a pure interaction; and ``re(cluster)``, a normal random intercept. A smooth takes
        ``by=factor`` for one in each group, and ``k=`` knots or the ``knots=`` themselves, with
        a list for each variable of a surface and with times in years. By default a curve has 10
        knots and each variable of a surface has 5, but 8 for time on a log clock.
    clock : {"shifted_log", "log", "time"}
        Whether the splines of time are in ln(t + 0.1), ln(t) or t. Knots are evenly spaced on a
        log clock. Otherwise they are at evenly spaced quantiles of the distinct values.
    prior : float or None
        The SD of a weak normal prior on each difference between groups and on each straight
        line, which keeps them finite where there are no excess deaths. None gives survPen's model.
    offset : str, optional
        A column that is added to the log excess hazard.

    Attributes
    ----------
    cohort : Cohort
        The patients fitted: those with no missing value in the formula.

    References
    ----------
    Fauvernier, Roche, Uhry, Tron, Bossard and Remontet (2019), Journal of the Royal Statistical
    Society C 68:1233.
    """

    @suggests_keywords
    def __init__(
        self,
        cohort: Cohort,
        formula: str = "te(time, age)",
        *,
        clock: str = "shifted_log",
        prior: float | None = 2.0,
        offset: str | None = None,
    ) -> None:
        records = require_cohort("SmoothModel", cohort)
        choose("clock", clock, CLOCKS)
        if prior is not None:
            prior = number_between("prior", prior, 1e-3, 1e3, "it is an SD, or None for no prior")
        caller = calling_frame()[0]
        scope = ChainMap(dict(caller.f_locals), caller.f_globals)
        self._formula = read = read_formula(formula, scope)
        self._covariates = Covariates.resolve(read.ordinary, read.inputs, records.data, scope)
        self._rows = rows = FittedRows.of(records, self._covariates.variables, offset)
        self.cohort = rows.cohort(cohort)
        self._sample = sample = rows.sample(self._covariates, "mean")
        self._layout = lay_out(read.smooths, self._covariates, CLOCKS[clock], sample, records.label)
        require_distinct_effects(self._layout, sample)
        self._prior = prior_of(self._layout, self._covariates, sample, prior)

    @suggests_keywords
    def fit(self, cov: str = "observed", cluster: str | None = None) -> Fit:
        """Choose the smoothing by Laplace approximate marginal likelihood (LAML), and fit.

        Parameters
        ----------
        cov : {"observed", "robust"}
            The inverse of the penalised information, or the sandwich. Both allow for the bias
            of smoothing, and neither for the choice of it.
        cluster : str, optional
            As for `Model.fit`.

        Returns
        -------
        Fit
            With `edf`, `smoothing` and `laml`. Its `llf` is not penalised.

        Warns
        -----
        ConvergenceWarning
            If no maximum was found (`Fit.converged` is false), or LAML did not settle.
        FpmWarning
            If the formula has no baseline: an ``s()`` or a ``te()`` of ``time``.
        """
        variance = Variance.of(self._rows, cov, cluster)
        return Fit(*assemble(self._rows, variance, self._maximum()), self)

    def __repr__(self) -> str:
        return (
            f"SmoothModel({self._formula.text!r}): {len(self._layout.names)} coefficients, "
            f"{self._rows.records.first_rows().sum():,} patients. Call fit()."
        )

    def _maximum(self) -> Maximum:
        layout, sample, scale = self._layout, self._sample, self._rows.weight_scale
        likelihood = HazardLikelihood(layout.basis, replace(sample, weights=sample.weights * scale))
        diagonals = np.reshape(list(layout.penalties.values()), (-1, len(layout.names)))
        choice = choose_smoothing(likelihood, diagonals, self._prior)
        fit, root = choice.fit, choice.fit.peak.covariance_root
        smoothing = Smoothing(
            formula=self._formula.text,
            edf=float(fit.edf.sum()),
            laml=fit.laml + (0 if self._prior.matrix.any() else layout.laml_shift),
            edf_of={name: float(fit.edf[places].sum()) for name, places in layout.places.items()},
            multipliers=dict(
                zip(layout.penalties, np.exp(fit.log_multipliers).tolist(), strict=True)
            ),
        )
        predictor = LogHazardModel(
            choice.likelihood.basis, self._covariates, layout.names, frozen(fit.peak.coefficients),
            {}, smoothing, Penalty(fit.penalty.matrix / scale, fit.penalty.centre),
        )  # fmt: skip
        failure = self._failure(choice, root)
        notes = [
            "The observed information was nearly singular, so LAML and the effective degrees of "
            "freedom use the information in the deaths alone."
        ]
        unsettled = [
            "The search for the smoothing stopped before LAML had settled, so the curves may be "
            "too rough or too smooth. Use fewer smooths or knots, or fpm.auto_fit(cohort)."
        ]
        return Maximum(
            predictor=predictor,
            sample=sample,
            information_root=root * np.sqrt(scale),
            converged=not failure,
            llf=fit.peak.expansion.value / scale,
            iterations=fit.peak.iterations,
            convention="survPen",
            faults=failure or ([] if choice.settled else unsettled),
            notes=notes if choice.in_deaths and not failure else [],
            doubts=[] if failure else self._about_baseline() + about_the_start(predictor, sample),
            smoothing_root=root @ root.T @ fit.penalty.root(),
            terms=self._terms(),
        )

    def _terms(self) -> list[tuple[str, ...]]:
        """List each effect's columns. A random intercept's clusters borrow from each other."""
        terms = [term.variables for term in self._covariates.main]
        for smooth in (term for term in self._formula.smooths if term.kind != "re"):
            inputs = [input_term(self._covariates, own) for own in smooth.margins if own != TIME]
            names = [name for term in inputs for name in term.variables]
            terms.append(tuple(dict.fromkeys([*names, smooth.by] if smooth.by else names)))
        return terms

    def _about_baseline(self) -> list[str]:
        if any(TIME in term.margins and term.kind != "ti" for term in self._formula.smooths):
            return []
        return [
            "The formula has no s() or te() of time, so the baseline hazard is constant, which "
            "seldom fits. Unlike Model, SmoothModel adds no baseline of its own: add s(time)."
        ]

    def _failure(self, choice: Choice, root: Floats) -> list[str]:
        held = self._prior.matrix.any()
        remedy = (
            "Use a simpler formula" if held else "Give prior=2.0, which keeps every effect finite"
        )
        remedy += ", or use fpm.auto_fit(cohort)."
        if choice.fit.laml == -np.inf:
            return [f"The fit did not converge: the penalised likelihood has no maximum. {remedy}"]
        some = self._sample.take(slice(None, None, 1 + len(self._sample.time) // 20_000))
        design = self._layout.basis.columns(some.covariates, some.time)
        if held or np.linalg.norm(design.T @ root, axis=1).max() < _UNBOUNDED:
            return []
        spread = np.linalg.norm(root, axis=1) * np.abs(design).max(axis=1)
        loose = np.array(self._layout.names)[spread > 0.1 * spread.max()]
        return [
            f"The fit did not converge: {listing(loose, write=str)} can run to infinity, as for a "
            f"group with no excess deaths. {remedy}"
        ]
