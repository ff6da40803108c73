"""Rubin's rules for fits: pooled coefficients, their tests, and averages within each imputation."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from fpm.arrays import Floats, frozen, triangular_factor
from fpm.data.cohort import Cohort, records_of
from fpm.description import Fingerprint
from fpm.errors import ConvergenceWarning, FpmError, listing, number_between, warn
from fpm.estimates.limits import quantile
from fpm.estimates.request import table_fingerprint
from fpm.estimates.table import Estimates, tabulation_of
from fpm.estimates.uncertainty import SEPARATOR, Uncertainty
from fpm.fitting.fit import Fit
from fpm.fitting.inference import parts_of
from fpm.fitting.record import POOLED, FitParts
from fpm.fitting.summary import Summary
from fpm.imputation import rubin
from fpm.imputation.completed import ImputedRecords
from fpm.postestimation.fitted import Fitted
from fpm.postestimation.reach import Reach


def _averaging(method: Callable[..., Estimates], data_place: int | None = None) -> Any:
    """Make a method of `Fit` take its averages over the fitted patients imputation by imputation.

    `data_place` is where the method takes, by position, rows that it does not average.
    """

    @functools.wraps(method)
    def pooled(fit: "PooledFit", *args: Any, **keywords: Any) -> Estimates:
        data = args[0] if data_place is not None and args else keywords.get("data")
        over = keywords.get("over")
        _warn_if_imputed(over, keywords.get("at"), parts_of(fit).fitted.variables)
        if data is not None or (over is not None and keywords.get("variance", "delta") == "delta"):
            return _with_rubins_limits(method(fit, *args, **keywords), len(fit.fits))
        return rubin.pool_estimates(rubin.in_each(fit.fits, method, *args, **keywords))

    return pooled


@dataclass(frozen=True, eq=False, repr=False)
class PooledFit(Fit):
    """The fits to several imputations as one. `fpm.pool` returns it; it is not built directly.

    It has no likelihood. Its covariance root has a column for each imputation, after those of
    the covariance within them.

    Attributes
    ----------
    fits : tuple of Fit
        The fit to each imputation.
    """

    fits: tuple[Fit, ...] = field(kw_only=True)

    standardize = _averaging(Fit.standardize)
    centiles = _averaging(Fit.centiles)
    cure = _averaging(Fit.cure, data_place=0)
    avoidable_deaths = _averaging(Fit.avoidable_deaths)

    @functools.wraps(Fit.predict)
    def predict(self, *args: Any, **keywords: Any) -> Estimates:  # noqa: D102
        return _with_rubins_limits(Fit.predict(self, *args, **keywords), len(self.fits))

    @property
    def df(self) -> pd.Series:
        """Rubin's degrees of freedom of each coefficient."""
        return self._named(self._errors().missing_information["df"])

    @property
    def fmi(self) -> pd.Series:
        """The fraction of missing information of each coefficient."""
        return self._named(self._errors().missing_information["fmi"])

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values from Student's t."""
        from scipy.special import stdtr

        return self._named(2 * stdtr(self.df.to_numpy(), -np.abs(self.tvalues.to_numpy())))

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return limits from Student's t at the level 1 - `alpha`, in columns 0 and 1."""
        level = 1 - number_between("alpha", alpha, 0, 1, "0.05 gives 95% limits")
        margin = quantile(level, self.df.to_numpy()) * self.bse
        return pd.DataFrame({0: self.params - margin, 1: self.params + margin})

    def summary(self, level: float = 0.95) -> Summary:
        """Describe the fit, with each coefficient's `df` and `fmi`."""
        return _PooledSummary(self, level)

    def t_test(self, r_matrix: Any, **options: Any) -> Any:
        """Test each linear hypothesis, on its own degrees of freedom."""
        from statsmodels.stats.contrast import ContrastResults

        normal = super().t_test(r_matrix, **options)
        df = self._errors(self._hypotheses(r_matrix)[0]).missing_information["df"].clip(max=1e12)
        return ContrastResults(effect=normal.effect, t=normal.tvalue, sd=normal.sd, df_denom=df)

    def wald_test(self, r_matrix: Any, **options: Any) -> Any:
        """Test linear hypotheses jointly, by the F test of Li, Raghunathan and Rubin (1991)."""
        from statsmodels.stats.contrast import ContrastResults

        super().wald_test(r_matrix, **options)
        matrix, constants = self._hypotheses(r_matrix)
        errors, distance = self._errors(matrix), matrix @ self.params.to_numpy() - constants
        assert errors.between is not None
        inverse = np.linalg.pinv(errors.shared @ errors.shared.T, hermitian=True)
        k = int(np.linalg.matrix_rank(matrix))
        rise = max(np.trace(inverse @ errors.between @ errors.between.T) / k, 1e-6)
        t = k * (len(self.fits) - 1)
        if t > 4 and k > 1:
            df = 4 + (t - 4) * (1 + (1 - 2 / t) / rise) ** 2
        else:
            df = t * (1 + 1 / k) * (1 + 1 / rise) ** 2 / 2
        statistic = float(distance @ inverse @ distance / (k * (1 + rise)))
        return ContrastResults(F=statistic, df_num=k, df_denom=min(df, 1e9))

    def lr_test(self, smaller: Any) -> Any:
        """Refuse, since a pooled fit has no likelihood."""
        raise FpmError("A pooled fit has no likelihood. Test its coefficients with wald_test().")

    def _errors(self, matrix: Floats | None = None) -> Uncertainty:
        root = self._fitted.covariance_root
        return _parted(Uncertainty.joint(root if matrix is None else matrix @ root), len(self.fits))

    def _hypotheses(self, r_matrix: Any) -> tuple[Floats, Floats]:
        from patsy import DesignInfo

        constraint = DesignInfo(self._names).linear_constraint(r_matrix)
        return constraint.coefs, constraint.constants.ravel()


class _PooledSummary(Summary):
    def __init__(self, fit: PooledFit, level: float) -> None:
        super().__init__(fit, level)
        self._pooled = fit

    def to_frame(self) -> pd.DataFrame:
        """Return the columns of any summary, with limits from Student's t, `df` and `fmi`."""
        frame, fit = super().to_frame(), self._pooled
        with np.errstate(over="ignore"):
            limits = np.exp(fit.conf_int(1 - self._level).where(frame["ratio"].notna()))
        return frame.assign(lower=limits[0], upper=limits[1], df=fit.df, fmi=fit.fmi)

    def _effects(self, frame: pd.DataFrame) -> pd.DataFrame:
        return super()._effects(frame.drop(columns="df")).rename(columns={"z": "t"})


def pool_fits(fits: Sequence[Fit]) -> PooledFit:
    """Pool the coefficients of fits on one basis."""
    parts, m = [parts_of(fit) for fit in fits], len(fits)
    if any(part.record.pooled for part in parts):
        raise FpmError("These fits are already pooled. Pool all the imputations in one call.")
    if failed := [place for place, fit in enumerate(fits, start=1) if not fit.converged]:
        raise FpmError(
            f"The fit did not converge in imputation {listing(failed)}, and leaving that out would "
            "bias the others. Fit a simpler model to every imputation."
        )
    _require_one_basis(parts)
    first, record, _ = parts[0]
    coefficients = np.array([part.fitted.predictor.coefficients for part in parts])
    within = triangular_factor(np.hstack([part.fitted.covariance_root for part in parts]).T).T
    root = np.hstack([within / np.sqrt(m), rubin.between(coefficients)])
    model: Any = first.predictor
    samples = [part.fitted.sample for part in parts]
    fitted = replace(
        first,
        predictor=replace(model, coefficients=frozen(coefficients.mean(axis=0))),
        covariance_root=frozen(root),
        last_time=min(part.fitted.last_time for part in parts),
        sample=SEPARATOR.join(dict.fromkeys(samples)),
        reach=Reach.narrowest([part.fitted.reach for part in parts]),
        selection=rubin.pooled_qualifiers(first.selection, m),
    )
    unbounded = tuple(dict.fromkeys(name for fit in fits for name in fit.unbounded))
    notes = rubin.each_once(fit.notes for fit in fits)
    notes += [*rubin.about_the_patients(samples), *first.unforeseen]
    for doubt in first.unforeseen:
        warn(doubt)
    if unbounded:
        notes.append(
            f"{listing(unbounded, write=str)} runs to infinity in some imputations, so its pooled "
            "value means nothing, nor do predictions that use it. Pool each fit's predictions."
        )
        warn(notes[-1], ConvergenceWarning)
    if first.predictor.outline.edf:
        notes.append("The smoothing, edf and laml are those of the first imputation.")
    fmi = _parted(Uncertainty.joint(root), m).missing_information["fmi"]
    record = replace(
        record,
        llf=np.nan,
        nobs=float(np.mean([part.record.nobs for part in parts])),
        deaths=float(np.mean([part.record.deaths for part in parts])),
        iterations=max(part.record.iterations for part in parts),
        variance=record.variance + POOLED,
        unbounded=unbounded,
        notes=(*notes, rubin.about_information(fmi, m)),
    )
    return PooledFit(fitted, record, fits=tuple(fits))


def _parted(errors: Uncertainty, m: int) -> Uncertainty:
    shared = errors.shared
    return replace(errors, shared=shared[:, :-m], between=shared[:, -m:], imputations=m)


def _with_rubins_limits(result: Estimates, m: int) -> Estimates:
    frame, errors, about = tabulation_of(result)
    scales = frame["measure"].map(about.scale_of).to_numpy(dtype=object)
    return rubin.with_t_limits(frame, _parted(errors, m), about, scales, [frame])


def _warn_if_imputed(over: Any, at: Any, variables: list[str]) -> None:
    records = records_of(over) if isinstance(over, Cohort) else None
    imputed = records.imputed if isinstance(records, ImputedRecords) else ()
    fixed = at if isinstance(at, Mapping) else ()
    if drawn := [name for name in imputed if name in variables and name not in fixed]:
        warn(
            f"over= is a single imputation, whose {listing(drawn)} is taken as known, so the "
            "limits are too narrow. Leave out over= to average within every imputation, or "
            "pool the results of each fit over its own imputation."
        )


def _basis(fitted: Fitted) -> dict[str, Any]:
    """Return all that gives the coefficients their meaning, by its name in a message."""
    model, table = fitted.predictor, fitted.table
    covariates = model.covariates
    document = {key: value for key, value in model.to_document().items() if key != "smoothing"}
    return {
        "kind of model": [model.outline.kind, model.outline.scale],
        "formula": [model.names, fitted.offset],
        "levels of a factor": covariates.levels,
        "knots or centring of a covariate": covariates.transform_state,
        "knots or splines": document,
        "life table": [fitted.excess, None if table is None else table_fingerprint(table)],
        "selection of patients": fitted.selection,
    }


def _alike(one: Any, other: Any) -> bool:
    if isinstance(one, Fingerprint) or isinstance(other, Fingerprint):
        return type(one) is type(other) and bool(one.matches(other))
    if isinstance(one, Mapping) and isinstance(other, Mapping):
        return one.keys() == other.keys() and all(_alike(one[key], other[key]) for key in one)
    if isinstance(one, list | tuple) and isinstance(other, list | tuple):
        return len(one) == len(other) and all(map(_alike, one, other))
    if np.asarray(one).dtype.kind == np.asarray(other).dtype.kind == "f":
        return np.shape(one) == np.shape(other) and np.allclose(one, other, 1e-8, 1e-10, True)
    return np.array_equal(one, other)


def _require_one_basis(parts: Sequence[FitParts]) -> None:
    first = _basis(parts[0].fitted)
    for place, part in enumerate(parts[1:], start=2):
        for name, value in _basis(part.fitted).items():
            if not _alike(first[name], value):
                raise FpmError(
                    f"Fits 1 and {place} differ in their {name}, so their coefficients do not mean "
                    "the same and cannot be pooled. Pool what each one predicts, as in "
                    "pool([fit.standardize(5) for fit in fits])."
                )
