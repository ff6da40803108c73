"""Compare a model's average with the non-parametric estimate in the same patients."""

import numbers
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from fpm.advice import advice
from fpm.arrays import Bools, Floats
from fpm.data.life_table import LifeTable
from fpm.data.records import Records
from fpm.data.standards.front import Standard
from fpm.diagnostics.check.band import Band, joint_band
from fpm.diagnostics.check.difference import Comparison, compare, sides
from fpm.diagnostics.check.result import TOLERANCE, Check, matter
from fpm.errors import FpmError, show, suggests_keywords, warn, whole_number
from fpm.estimates.groups import columns_in_use
from fpm.estimates.request import Request, read_request
from fpm.estimates.table import Estimates, tabulate
from fpm.estimates.uncertainty import Uncertainty
from fpm.fitting.fit import Fit
from fpm.fitting.inference import parts_of
from fpm.postestimation.fitted import Fitted, Training

FEWEST_AT_RISK = 10

_MEASURES = (
    "net_survival", "all_cause_survival", "all_cause_death", "crude_disease", "crude_other",
)  # fmt: skip
_USUAL_TIMES = np.array([0.25, 0.5, 1, 2, 3, 4, 5, 6, 8, 10, 12, 15, 20, 25, 30, 40, 50])


@suggests_keywords
def check(
    fit: Fit,
    times: Any = None,
    *,
    by: str | Sequence[str] | None = None,
    measure: str | Sequence[str] = "net_survival",
    standard: Standard | str | None = None,
    reference: LifeTable | None = None,
    level: float = 0.95,
    seed: int = 0,
    weighting: str = "stratified",
    tolerance: float = TOLERANCE,
) -> Check:
    """Test a model against the non-parametric estimate in the patients it was fitted to.

    The standard error of each difference comes from the patients' influence on both estimates, so
    the noise that they share cancels. The test refers the largest standardised difference to its
    joint normal distribution, and the simultaneous band inverts that test. Both allow for Pohar
    Perme falling short where none of the oldest patients is expected to survive.

    Parameters
    ----------
    fit : Fit
        A converged fit that holds its patients.
    times : float or sequence of float, optional
        Years since diagnosis. The default is 0.25, 0.5, 1, 2, 3, 4, 5, 6, 8, 10, 12, 15, 20 and
        so on, while at least 10 patients are at risk.
    by : str or sequence of str, optional
        Any group columns. ``"age_group"`` gives the ICSS age groups. Faults within groups can
        cancel in the whole cohort, so check by each covariate that matters.
    measure : str or sequence of str
        "net_survival" (against Pohar Perme), "all_cause_survival", "all_cause_death",
        "crude_disease" or "crude_other".
    standard, reference, level
        As for `Fit.standardize`.
    seed : int
        Of the draws from the joint normal distribution.
    weighting : {"stratified", "individual"}
        How the non-parametric side applies `standard`, as in `estimate`.
    tolerance : float
        The largest miss that does not matter, as a probability: 0.01 is one percentage point. In
        a large cohort the test finds misses far smaller than that. It changes the verdict and
        `matters`, but not `pvalue` or `rejected`.

    Returns
    -------
    Check
        Print it for a verdict. It has `pvalue`, `rejected`, `matters`, `to_frame()` and `plot()`.

    Notes
    -----
    Under delayed entry the model is averaged over the patients followed from diagnosis. The
    non-parametric estimate takes censoring and entry as unrelated to prognosis within a group.
    """
    fitted, training = _parts(fit)
    seed = whole_number("seed", seed, 0, 2**63 - 1)
    tolerance = read_tolerance(tolerance)
    request = read_request(
        _default_times(training.records.joined()) if times is None else times, measure, by=by,
        standard=standard, reference=reference, level=level, offered=_MEASURES,
    )  # fmt: skip
    if request.measures == ("net_survival",):
        request = replace(request, reference=None)
    cohort = _patients_compared(training.records, request)
    comparison = compare(fitted, training, cohort, request, weighting)
    # Times of fpm's own choosing that outrun a group are no fault of the caller's.
    if times is not None:
        for message in comparison.warnings:
            warn(message)
    tested = comparison.reliable & (comparison.at_risk >= FEWEST_AT_RISK) & (comparison.se > 0)
    if not tested.any():
        raise FpmError(
            "Nothing can be tested: no group has both 10 deaths so far and "
            f"{FEWEST_AT_RISK} patients at risk, at any time. Use fewer groups, or times within "
            "follow-up."
        )
    band = joint_band(comparison, tested, request.level, seed)
    notes = [*cohort.notes[len(training.records.notes) :], *comparison.warnings]
    misses = matter(comparison.model - comparison.nonparametric, band.lower, band.upper, tolerance)
    notes += _cautions(cohort, request, matters=bool(misses.any()))
    return Check(
        _differences(comparison, request, fitted, tested, band, notes),
        band.pvalue,
        partial(_curves, fitted, training, cohort, request, weighting),
        tolerance,
    )


def read_tolerance(value: Any) -> float:
    """Return a tolerance if it is a probability below 1."""
    if isinstance(value, bool) or not (isinstance(value, numbers.Real) and 0 <= float(value) < 1):
        raise FpmError(
            advice("{tolerance} must be a probability, at least 0 and below 1, ")
            + f"not {show(value)}: write one percentage point as 0.01."
        )
    return float(value)


def _parts(fit: Any) -> tuple[Fitted, Training]:
    if not isinstance(fit, Fit):
        raise FpmError(f"check() takes a Fit, not {type(fit).__name__}. Use fpm.Model(...).fit().")
    fitted, record, training = parts_of(fit)
    if record.pooled:
        raise FpmError(
            "A pooled fit has no one set of patients to check it against. Check the fit to one "
            "imputation, as in check(fit.fits[0]). A saved fit does not keep its fits."
        )
    if training is None:
        raise FpmError("A loaded fit holds no patients to check it against. Fit the model again.")
    if not fit.converged:
        raise FpmError("The fit did not converge, so there is no model to check. See fit.notes.")
    if fitted.excess and fitted.table is None:
        raise FpmError(
            "The non-parametric estimate needs expected rates over the whole of follow-up, and "
            + advice("{expected_rate} gives them at exit only. ")
            + "Give the Cohort a LifeTable and fit again."
        )
    return fitted, training


def _default_times(cohort: Records) -> Floats:
    horizon = np.sort(cohort.time)[-min(FEWEST_AT_RISK, len(cohort))]
    # Times recorded to the year say nothing of the months within it.
    gaps = np.diff(np.unique(cohort.time[cohort.died]))
    resolution = np.median(gaps) if len(gaps) else 0.0
    times = _USUAL_TIMES[(horizon >= _USUAL_TIMES) & (0.99 * resolution <= _USUAL_TIMES)]
    return times if len(times) >= 3 else horizon * np.arange(1, 5) / 4


def _patients_compared(fitted_cohort: Records, request: Request) -> Records:
    """Drop the rows that lack a group, and remember where the rest are among those fitted."""
    cohort = fitted_cohort.numbered()
    columns = columns_in_use(cohort, request)
    columns += cohort.table_columns(request.reference) if request.reference else []
    return cohort.as_at_first_row(columns).complete(columns)


def _cautions(cohort: Records, request: Request, matters: bool) -> list[str]:
    """Name what could part the two estimates even if the model is right."""
    notes = []
    if (cohort.first_rows() & (cohort.entry > 0)).any():
        notes.append(
            "Under delayed entry the model is averaged over the patients followed from diagnosis. "
            "If late entrants had another mix of covariates at diagnosis, that alone can cause a "
            "difference: check within groups of those covariates."
        )
    if matters:
        notes.append(
            advice(
                "A miss that changes over time calls for the group's covariate in {tvc}, or a "
                "higher {df_tvc} or {df}. One that keeps its sign calls for another term in "
                "{formula}."
            )
        )
    whole = cohort.joined()
    censored = np.average(~whole.died & (whole.time < request.times.max()), weights=whole.weights)
    if matters and censored > 0.1:
        notes.append(
            f"{censored:.0%} of the patients are censored before {request.times.max():g} years. If "
            "survival improved over the years of diagnosis, that lowers the late non-parametric "
            "estimates: to rule it out, check by period of diagnosis."
        )
    deaths = pd.Series(cohort.time[cohort.died].round(9)).value_counts(normalize=True)
    if (deaths.reindex(request.times.round(9)) > 0.01).any():
        notes.append(
            "Many deaths are recorded at exactly a time that is checked, where the non-parametric "
            "curve steps and the model cannot. If times are in completed months or years, say so "
            + advice("with {time_unit}.")
        )
    return notes


def _differences(
    comparison: Comparison,
    request: Request,
    fitted: Fitted,
    tested: Bools,
    band: Band,
    notes: list[str],
) -> Estimates:
    difference, se = comparison.model - comparison.nonparametric, comparison.se
    extra = {
        "model": comparison.model,
        "nonparametric": comparison.nonparametric,
        "difference": difference,
        "band_lower": band.lower,
        "band_upper": band.upper,
        "tested": tested,
    }
    return tabulate(
        comparison.keys, replace(request, ci_scale="plain"), difference,
        Uncertainty.independent(se), labels=fitted.schema.labels, extra=extra, notes=notes,
        qualifiers=fitted.qualifiers(), observed=not fitted.excess,
    )  # fmt: skip


def _curves(
    fitted: Fitted,
    training: Training,
    cohort: Records,
    request: Request,
    weighting: str,
    times: Floats,
) -> tuple[Floats, Floats]:
    return sides(fitted, training, cohort, replace(request, times=times), weighting)
