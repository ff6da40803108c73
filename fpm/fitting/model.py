"""The flexible parametric model, ready to be fitted."""

import copy
from collections import ChainMap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fpm.arrays import Floats, Ints, frozen, triangular_factor
from fpm.data.cohort import Cohort
from fpm.data.columns import as_floats, refuse_rows, require_column
from fpm.errors import (
    ConvergenceWarning,
    FpmError,
    NegativeHazardWarning,
    calling_frame,
    choose,
    suggests_keywords,
    warn,
    whole_number,
)
from fpm.estimates.overlap import signature
from fpm.estimates.request import read_numbers
from fpm.estimates.uncertainty import fingerprint
from fpm.fitting.findings import describe_failure, describe_negative_hazard, describe_plateau
from fpm.fitting.fit import Fit
from fpm.fitting.record import Record
from fpm.model.design import TimeOptions, build_design
from fpm.model.formula import Covariates
from fpm.model.knots import CONVENTIONS
from fpm.model.likelihood import Likelihood, Sample
from fpm.model.optimiser import MOST_ITERATIONS, Outcome, Search, maximise
from fpm.model.scales import SCALES
from fpm.model.start import search_from_pilot, starting_values
from fpm.postestimation.fitted import Fitted, Training
from fpm.postestimation.quantities import Predictor


class Model:
    """A flexible parametric model of the excess hazard, with restricted cubic splines in ln(t).

    Parameters
    ----------
    cohort : Cohort
        Without expected rates, this is an ordinary Royston-Parmar model.
    formula : str
        The covariates, in formulaic's or patsy's notation: ``"rcs(age, df=3) + C(sex)"``.
    df : int
        Degrees of freedom of the baseline. 1 gives a Weibull model on the hazard scale.
    knots : sequence of float, optional
        All baseline knots in years, the two boundaries included, in place of `df`.
    tvc : str, optional
        A formula of the terms whose effect varies with time.
    df_tvc : int or mapping
        Their degrees of freedom: one number, or one for each term (or its column). Terms that
        a mapping leaves out get 3.
    scale : {"hazard", "odds", "probit"}
        What the splines model: the log cumulative excess hazard, the log odds or the probit.
    cure : bool
        Make the excess hazard zero from the last knot on.
    offset : str, optional
        A column that is added to the predictor.
    convention : {"stpm2", "stpm3"}
        Whose knots and spline origins to use. "stpm2" gives its coefficients too.
    orthogonalize : bool
        False leaves the time splines as raw truncated powers (stpm2's ``noorthog``).

    Attributes
    ----------
    cohort : Cohort
        The patients fitted: those with no missing value in the formulas.

    References
    ----------
    Royston and Parmar (2002), Statistics in Medicine 21:2175. Lambert and Royston (2009),
    Stata Journal 9:265.
    """

    @suggests_keywords
    def __init__(
        self,
        cohort: Cohort,
        formula: str = "1",
        *,
        df: int = 5,
        knots: Sequence[float] | None = None,
        tvc: str | None = None,
        df_tvc: int | Mapping[str, int] = 3,
        scale: str = "hazard",
        cure: bool = False,
        offset: str | None = None,
        convention: str = "stpm2",
        orthogonalize: bool = True,
    ) -> None:
        if not isinstance(cohort, Cohort):
            raise FpmError(
                f"Model takes a Cohort, not {type(cohort).__name__}. Make one with "
                "fpm.Cohort(data, table, event=..., ...)."
            )
        self._scale = choose("scale", scale, SCALES)
        self._offset = offset
        self._options = TimeOptions(
            df=df,
            knots=None if knots is None else read_numbers("knots", knots),
            df_tvc=dict(df_tvc) if isinstance(df_tvc, Mapping) else df_tvc,
            cure=bool(cure),
            convention=choose("convention", convention, CONVENTIONS),
            orthogonalize=bool(orthogonalize),
        )
        if cure and cohort.expected_rate is None:
            raise FpmError("A cure model needs expected rates: give the Cohort a life table.")
        if offset is not None:
            require_column(cohort._data, offset, "offset= names")
        caller = calling_frame()[0]
        scope = ChainMap(dict(caller.f_locals), caller.f_globals)
        covariates = Covariates.resolve(formula, tvc, cohort._data, scope)
        self.cohort = cohort._complete([*covariates.variables, *([offset] if offset else [])])
        self._build(covariates)
        for name in covariates.linear_in_tvc_only():
            warn(
                f"{name!r} is a factor in the formula but a number in tvc, so its change over time "
                f"is linear in its codes. For each level's own, write C({name}) in tvc too."
            )

    @suggests_keywords
    def fit(
        self,
        cov: str = "observed",
        cluster: str | None = None,
        *,
        max_iterations: int = MOST_ITERATIONS,
    ) -> Fit:
        """Maximise the likelihood by Newton's method, with the analytic gradient and Hessian.

        The search has converged when one more step promises less than 1e-12 in twice the
        log-likelihood, and the information matrix is positive definite.

        Parameters
        ----------
        cov : {"observed", "robust"}
            The inverse observed information, or the sandwich times G / (G - 1) for G units.
            Each row is one unit, whatever its weight.
        cluster : str, optional
            A column whose values are the independent units. It implies ``cov="robust"``.
        max_iterations : int

        Returns
        -------
        Fit

        Warns
        -----
        ConvergenceWarning
            If no maximum was found (`Fit.converged` is false), or some coefficients are unbounded.
        NegativeHazardWarning
            If the excess hazard is negative at some deaths.
        """
        units = self._units(choose("cov", cov, ("observed", "robust")), cluster)
        likelihood, search = self._search(whole_number("max_iterations", max_iterations, 1, 10**5))
        coefficients = frozen(likelihood.to_reported @ search.working)
        predictor = Predictor(self._design, self._scale, coefficients)
        root = likelihood.to_reported @ search.covariance_root
        if not search.outcome.converged:
            root = np.full_like(root, np.nan)
        training = Training(self.cohort, self._sample, predictor, root, units)
        if units is not None and search.outcome.converged:
            totals = training.total_by_unit(likelihood.scores(search.working))
            meat_root = triangular_factor(totals).T * np.sqrt(len(totals) / (len(totals) - 1))
            root = root @ (search.covariance_root.T @ meat_root)

        unbounded, findings = self._examine(likelihood, search, max_iterations)
        for message, category in findings:
            warn(message, category)
        cohort = self.cohort
        fitted = Fitted(
            predictor=predictor,
            covariance_root=frozen(np.ascontiguousarray(root)),
            schema=cohort._schema,
            table=cohort.table,
            offset=self._offset,
            excess=cohort.expected_rate is not None,
            converged=search.outcome.converged,
            last_time=float(cohort.time.max()),
            sample=signature(cohort),
        )
        record = Record(
            llf=search.llf,
            nobs=float(cohort.weights.sum()),
            deaths=likelihood.deaths,
            iterations=search.iterations,
            convention=self._options.convention,
            variance=f"clustered by {cluster}" if cluster else cov,
            unbounded=unbounded,
            notes=tuple(message for message, _ in findings),
            data_fingerprint=fingerprint(*self._outcomes()),
        )
        return Fit(fitted, record, training, self)

    def __repr__(self) -> str:
        covariates = self._design.covariates
        varying = f", tvc={covariates.tvc!r}" if covariates.tvc else ""
        return (
            f"Model({covariates.formula!r}{varying}): {len(self._design.names)} coefficients, "
            f"{len(self.cohort):,} patients. Call fit()."
        )

    def _build(self, covariates: Covariates) -> None:
        cohort = self.cohort
        if not cohort.died.any():
            raise FpmError("The cohort has no deaths, so there is nothing to fit. Check died=.")
        origin = "upper" if self._options.convention == "stpm3" else "mean"
        zeros = np.zeros(len(cohort))
        self._sample = Sample(
            covariates=covariates.learn(cohort._data, cohort.weights, origin),
            offset=as_floats(cohort._data[self._offset]) if self._offset else zeros,
            entry=cohort.entry,
            time=cohort.time,
            died=cohort.died,
            weights=cohort.weights,
            expected_rate=zeros if cohort.expected_rate is None else cohort.expected_rate,
        )
        self._design = build_design(
            covariates, self._options, cohort.time, cohort.died, cohort.weights
        )

    def _varied(self, *, without_tvc: bool = False, **options: Any) -> "Model":
        """Return the model of the same patients with other `TimeOptions`."""
        model, old = copy.copy(self), self._design.covariates
        if "df" in options:
            options["knots"] = None
        if without_tvc:
            options["df_tvc"] = 1
        model._options = replace(self._options, **options)
        tvc = None if without_tvc else old.tvc
        model._build(Covariates.resolve(old.formula, tvc, self.cohort._data, old.context))
        return model

    def _search(self, max_iterations: int = MOST_ITERATIONS) -> tuple[Likelihood, Search]:
        parts = self._design, SCALES[self._scale], self._sample
        likelihood = Likelihood(*parts)
        start = likelihood.to_working(starting_values(self._design, self._sample))
        search = search_from_pilot(likelihood, *parts, start, max_iterations)
        return likelihood, search or maximise(likelihood, start, max_iterations)

    def _outcomes(self) -> list[Floats]:
        sample = self._sample
        counted = sample.weights * sample.died
        return [counted, counted * sample.expected_rate, sample.time, sample.entry]

    def _units(self, cov: str, cluster: str | None) -> Ints | None:
        if cluster is None:
            return np.arange(len(self.cohort)) if cov == "robust" else None
        column = require_column(self.cohort._data, cluster, "cluster= names")
        refuse_rows(column, column.isna().to_numpy(), "is missing", "Give each row a cluster.")
        units, levels = pd.factorize(column)
        if len(levels) < 2:
            raise FpmError(f"Column {cluster!r} has one value: a variance needs several clusters.")
        return units

    def _examine(
        self, likelihood: Likelihood, search: Search, max_iterations: int
    ) -> tuple[tuple[str, ...], list[tuple[str, Any]]]:
        """Return the unbounded coefficients, and each finding with its kind of warning."""
        where = self.cohort, self._design.covariates.variables
        if not search.outcome.converged:
            cut_short = search.outcome is Outcome.UNFINISHED and max_iterations < MOST_ITERATIONS
            remedy = "Raise max_iterations." if cut_short else self._suggest_simpler()
            return (), [
                (f"{describe_failure(likelihood, search, *where)} {remedy}", ConvergenceWarning)
            ]
        unbounded: tuple[str, ...] = ()
        findings: list[tuple[str, Any]] = []
        if search.outcome is Outcome.PLATEAU:
            unbounded, message = describe_plateau(likelihood, search, self._design.names, *where)
            if self._design.varying:
                message += f" {self._suggest_simpler()}"
            findings.append((message, ConvergenceWarning))
        if len(rows := likelihood.falling_at_death(search.working)):
            findings.append((describe_negative_hazard(rows, *where), NegativeHazardWarning))
        return unbounded, findings

    def _suggest_simpler(self) -> str:
        """Try ever simpler models, and name the first that has a maximum."""
        for words, changes in self._simplifications():
            try:
                if self._varied(**changes)._search()[1].outcome is Outcome.MAXIMUM:
                    return f"Try a simpler model: {words} reaches a maximum on these data."
            except FpmError:
                continue
        return (
            "Simpler time splines do not help: try a simpler model with fewer covariates, merged "
            "groups or more patients."
        )

    def _simplifications(self) -> Iterator[tuple[str, dict[str, Any]]]:
        fewest = 2 if self._options.cure else 1
        varying = self._design.varying.values()
        if any(len(spline) > 1 for spline in varying):
            yield f"df_tvc={fewest}", {"df_tvc": fewest}
        if varying:
            yield "tvc=None", {"without_tvc": True}
        for df in (3, fewest):
            if df < len(self._design.baseline.knots) - 1:
                yield f"df={df}{', tvc=None' if varying else ''}", {"df": df, "without_tvc": True}
