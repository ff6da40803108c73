"""The flexible parametric model, ready to be fitted."""

from collections import ChainMap
from collections.abc import Mapping, Sequence

from fpm.advice import advice
from fpm.data.cohort import Cohort, require_cohort
from fpm.errors import FpmError, calling_frame, choose, suggests_keywords, warn, whole_number
from fpm.estimates.request import read_numbers
from fpm.fitting.assembly import FittedRows, Variance, assemble
from fpm.fitting.fit import Fit
from fpm.fitting.setup import Setup
from fpm.model.design import TimeOptions
from fpm.model.formula import Covariates
from fpm.model.knots import CONVENTIONS
from fpm.model.log_hazard.panels import CLOCKS
from fpm.model.optimiser import MOST_ITERATIONS
from fpm.model.scales import LOG_HAZARD, SCALES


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
    scale : {"hazard", "odds", "probit", "log_hazard"}
        What the splines model: the log cumulative excess hazard, the log odds, the probit, or
        the log of the excess hazard itself, as in stpm3 and strcs. The last cannot be negative.
    cure : bool
        Make the excess hazard zero from the last knot on.
    offset : str, optional
        A column that is added to the predictor.
    convention : {"stpm2", "stpm3"}
        Whose knots and spline origins to use. "stpm2" gives its coefficients too.
    orthogonalize : bool
        False leaves the time splines as raw truncated powers (stpm2's ``noorthog``).
    clock : {"log", "time", "shifted_log"}
        On the log-hazard scale, whether the time splines are in ln(t), t or ln(t + 0.1).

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
        clock: str = "log",
    ) -> None:
        records = require_cohort("Model", cohort)
        choose("scale", scale, [*SCALES, LOG_HAZARD])
        if choose("clock", clock, CLOCKS) != "log" and scale != LOG_HAZARD:
            raise FpmError(
                advice(
                    "{clock} needs {scale}: the other scales are in ln(t).",
                    clock=clock,
                    scale=LOG_HAZARD,
                )
            )
        if cure and scale == LOG_HAZARD:
            raise FpmError(
                advice(
                    "A log hazard never reaches zero, so a cure model needs {scale}.",
                    scale="hazard",
                )
            )
        options = TimeOptions(
            df=df,
            knots=None if knots is None else read_numbers("knots", knots),
            df_tvc=dict(df_tvc) if isinstance(df_tvc, Mapping) else df_tvc,
            cure=bool(cure),
            convention=choose("convention", convention, CONVENTIONS),
            orthogonalize=bool(orthogonalize),
        )
        if cure and cohort.expected_rate is None:
            raise FpmError("A cure model needs expected rates: give the Cohort a life table.")
        caller = calling_frame()[0]
        scope = ChainMap(dict(caller.f_locals), caller.f_globals)
        covariates = Covariates.resolve(formula, tvc, records.data, scope)
        rows = FittedRows.of(records, covariates.variables, offset)
        self.cohort = rows.cohort(cohort)
        self._setup = Setup.build(rows, covariates, scale, options, clock)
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
            The units are patients, counted as the cohort's `weight_type` says. Sampling weights
            always give the sandwich.
        cluster : str, optional
            A column whose values are the independent units. It implies ``cov="robust"``, and
            needs at least 30 clusters that are not a factor of the model.
        max_iterations : int

        Returns
        -------
        Fit

        Warns
        -----
        ConvergenceWarning
            If no maximum was found (`Fit.converged` is false), or some coefficients are unbounded.
        FpmWarning
            If the clusters cannot give a variance, or follow-up is in completed years.
        """
        setup = self._setup
        variance = Variance.of(setup.rows, cov, cluster)
        maximum = setup.maximum(whole_number("max_iterations", max_iterations, 1, 10**5))
        return Fit(*assemble(setup.rows, variance, maximum), self)

    def __repr__(self) -> str:
        design, records = self._setup.design, self._setup.rows.records
        varying = f", tvc={design.covariates.tvc!r}" if design.covariates.tvc else ""
        return (
            f"Model({design.covariates.formula!r}{varying}): {len(design.names)} coefficients, "
            f"{records.first_rows().sum():,} patients. Call fit()."
        )


def setup_of(model: Model) -> Setup:
    """Return what a model holds."""
    return model._setup  # noqa: SLF001
