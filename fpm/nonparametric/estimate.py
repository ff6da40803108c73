"""The non-parametric route to `Estimates`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fpm.data.cohort import Cohort, require_cohort
from fpm.data.life_table import LifeTable
from fpm.data.standards.front import Standard
from fpm.errors import choose, suggests_keywords, warn
from fpm.estimates.bootstrap import Bootstrap
from fpm.estimates.overlap import signature
from fpm.estimates.request import read_request
from fpm.estimates.table import Estimates, tabulate
from fpm.estimates.uncertainty import Uncertainty
from fpm.estimates.units import Units
from fpm.nonparametric.cautions import stpp_errors
from fpm.nonparametric.reliability import as_counts, review
from fpm.nonparametric.study_design import basis, prepare
from fpm.nonparametric.variances.limits import life_table_limits
from fpm.running import progress


@suggests_keywords
def estimate(
    cohort: Cohort,
    times: ArrayLike,
    measure: str | Sequence[str] = "net_survival",
    *,
    method: str = "pohar_perme",
    breaks: ArrayLike | str | None = None,
    actuarial: bool = False,
    by: str | Sequence[str] | None = None,
    standard: Standard | str | None = None,
    weighting: str = "stratified",
    reference: LifeTable | None = None,
    given: float | None = None,
    level: float = 0.95,
    ci_scale: str | None = None,
    variance: str = "formula",
    n_boot: int = 200,
    seed: int = 0,
    n_jobs: int | None = None,
    closing: Any = None,
    shares_at: str = "diagnosis",
    convention: str | None = None,
) -> Estimates:
    """Estimate net survival, all-cause survival or crude probabilities without a model.

    Parameters
    ----------
    cohort : Cohort
    times : array_like
        Years since diagnosis. With `breaks`, each must be a break.
    measure : str or sequence of str
        "net_survival", "net_death", "expected_survival", "all_cause_survival",
        "all_cause_death", "crude_disease" or "crude_other".
    method : str
        The estimator of net survival: "pohar_perme", "ederer1", "ederer2", "hakulinen",
        "sasieni_brentnall" (their R1) or "sasieni_brentnall_ratio" (their R2). The last two need
        `reference` and always weight individuals. Expected survival is the mean over the
        population, except that "ederer2" and "hakulinen" give their own.
    breaks : array_like or {"monthly", "registry"}, optional
        Life-table intervals from 0, calculated as by Stata's stnet. "registry" is the schedule
        of the UK procedure. Without breaks, time is continuous: deaths enter as a product-limit,
        and expected mortality is integrated up to each time.
    actuarial : bool
        Calculate the life table as strs does: in the actuarial form, unless entry is delayed.
    by : str or sequence of str, optional
        Group columns. "age_group" stands for the ICSS age groups.
    standard : Standard or str, optional
        "icss1" or another name of `Standard.named`; "recent" for the ages of the last five years
        of diagnosis; or "internal" for each group's own.
    weighting : {"stratified", "individual"}
        Average the estimates of the standard's strata, or weight each patient by the standard
        share over the observed share (Brenner's method).
    reference : LifeTable, optional
        Other-cause mortality to assume in the all-cause, crude and expected measures.
    given : float, optional
        Condition on being alive at this time. `times` still count from diagnosis.
    level : float
        Confidence level.
    ci_scale : {"log", "loglog", "plain"}, optional
        Scale of the limits. By default log for survival in continuous time, and otherwise
        log(-log); for unstratified Ederer and Hakulinen life tables, of the observed survival.
    variance : {"formula", "bootstrap"}
        R2 has no formula and always takes the bootstrap, as does stpp under sampling weights.
    n_boot, seed, n_jobs : int
        The bootstrap's replicates, seed and workers. The numbers do not depend on `n_jobs`.
    closing : date, str or float, optional
        The date on which follow-up closed, for Hakulinen's potential follow-up; a decimal year
        if the cohort has no dates. The default is the cohort's last exit.
    shares_at : {"diagnosis", "given"}
        Whether the standard's shares hold at diagnosis, or among those alive at `given`.
    convention : {"stpp"}, optional
        Take the steps and the variances of Stata's stpp, to reproduce its digits. The steps end
        at deaths alone, and the work grows with patients times distinct times of death.

    Returns
    -------
    Estimates
        With the observed patients `at_risk` at each time (with `breaks`, in the interval that
        ends there), their `deaths` up to it, and `reliable`. That is false with fewer than 10
        deaths, where fewer than 10 patients of a stratum are expected to survive other causes,
        and beyond the follow-up. Where no one is left at risk the estimate is NaN, and a warning
        says why.

    References
    ----------
    Coviello, Dickman, Seppä and Pokhrel (2015), Stata Journal 15, 173-185.
    Sasieni and Brentnall (2017), On standardized relative survival, Biometrics.
    Rutherford and others (2022), on non-parametric reference-adjusted measures.
    """
    request = read_request(
        times, measure, by=by, standard=standard, reference=reference, given=given, level=level,
        ci_scale=ci_scale, shares_at=shares_at,
    )  # fmt: skip
    resampled = choose("variance", variance, ("formula", "bootstrap")) == "bootstrap"
    ready = prepare(
        require_cohort("estimate()", cohort), request, method=method, breaks=breaks,
        actuarial=actuarial, weighting=weighting, closing=closing, convention=convention,
    )  # fmt: skip
    analysis, records, request, qualifiers = ready[:4]
    resampled |= analysis.stpp is not None and analysis.unequal
    resampled |= method == "sasieni_brentnall_ratio" and "net_survival" in analysis.bases
    groups = range(len(analysis.groups))
    results = [analysis.result(group, not resampled) for group in progress(groups, "Groups")]
    curves = [[result.measures[name] for name in request.measures] for result in results]
    values = np.array([[curve.value for curve in row] for row in curves])
    at_risk, deaths, reliable, warnings, notes = review(ready, results)

    asked = np.searchsorted(analysis.times, request.times)
    sample = signature(records)
    if resampled:
        loadings, lost = Bootstrap(n_boot, seed, n_jobs).loadings(
            analysis.values, Units.to_resample(records)
        )
        loadings = loadings[:, [analysis.measures.index(name) for name in request.measures]]
        loadings[np.isnan(values)] = np.nan
        errors = Uncertainty.joint(loadings[:, :, asked], sample=sample)
        warnings += lost
        qualifiers.append("bootstrap")
    else:
        warnings += stpp_errors(analysis)
        variances = np.array([[curve.variance for curve in row] for row in curves])
        errors = Uncertainty.independent(np.sqrt(variances[:, :, asked]), sample)
    values = values[:, :, asked]

    limits = None
    if breaks is not None:
        se, limits = (
            errors.se.reshape(values.shape),
            (np.empty(values.shape), np.empty(values.shape)),
        )
        for cell in np.ndindex(values.shape[:2]):
            curve = curves[cell[0]][cell[1]]
            limits[0][cell], limits[1][cell] = life_table_limits(curve, se[cell], request, asked)
    at_risk, deaths = (as_counts(each[:, None, asked], records.heads) for each in (at_risk, deaths))
    reliable = reliable[:, None, asked] & ~np.isnan(values)
    for warning in warnings:
        warn(warning)
    return tabulate(
        analysis.groups.keys,
        request,
        values,
        errors,
        labels=records.schema.labels,
        limits=limits,
        default_scales={"all_cause_survival": "loglog"} if convention else None,
        extra={"at_risk": at_risk, "deaths": deaths, "reliable": reliable},
        qualifiers=qualifiers,
        notes=[*notes, *warnings],
        steps=True,
        basis=basis(records, request),
        table=records.table,
    )
