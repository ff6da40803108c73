"""Run the main job, and everything that the report shows beside it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

import fpm
from fpm.advice import advice
from fpm.data.cohort import records_of
from fpm.data.cohort.summary import notes_of
from fpm.data.records import SEEMS_SPLIT
from fpm.diagnostics.check.front import read_tolerance
from fpm.diagnostics.check.result import TOLERANCE, Check
from fpm.errors import FpmError, collected, message_of, warn
from fpm.estimates.table import tabulation_of
from fpm.fitting.inference import parts_of
from fpm.fitting.summary import Summary
from fpm.imputation.pooled_fit import PooledFit
from fpm.imputation.rubin import each_once, is_about_information
from fpm.report import imputed
from fpm.report.default_model import fit_model
from fpm.report.imputed import pooled
from fpm.report.inputs import Inputs, load_inputs
from fpm.report.population import Averaged, averaged
from fpm.report.settings import CRUDE, Keywords, Settings

Result = TypeVar("Result")

_USUAL_TIMES = (1, 5, 10)
_AGES_PER_CURVE = 30


class GroupDifferences(NamedTuple):
    """Each group's probability of death less the `baseline` group's, before and after adjusting."""

    column: str
    baseline: Any
    own: fpm.Estimates
    adjusted: fpm.Estimates


@dataclass(frozen=True)
class ReportResults:
    """The results. Those that the data could not give are None, and `warnings` says why.

    Attributes
    ----------
    inputs : Inputs
        Its settings name the model that was fitted and the times that were used.
    fits : list of Fit
        One, or one for each imputation, in which case all the estimates are pooled.
    whole_fit : Fit or None
        The only fit, or the pooled one if the coefficients can be pooled.
    net, pohar_perme, crude : Estimates
        At the settings' times. The `_curves` are the same on a fine grid.
    age_request : dict or None
        The keywords of `Fit.meansurv` that gave `age_curves`.
    checks : list of (dict, Check)
        The keywords of each check, and its result.
    automatic : bool
        Whether the fit is `auto_fit`'s, whose keywords the settings' `model` then holds.
    fall_back : str
        Says why, if the user did not ask for that.
    warnings, notes : tuple of str
        Why a number in the tables may be wrong, and what was merely done. Both keep their options.
    """

    inputs: Inputs
    fits: list[fpm.Fit]
    whole_fit: fpm.Fit | None
    net: fpm.Estimates
    net_curves: fpm.Estimates
    pohar_perme: fpm.Estimates | None
    pohar_perme_curves: fpm.Estimates | None
    age_request: Keywords | None
    age_curves: fpm.Estimates | None
    crude: fpm.Estimates
    crude_curves: fpm.Estimates
    checks: list[tuple[Keywords, Check]]
    differences: GroupDifferences | None
    averaged: Averaged
    automatic: bool
    fall_back: str
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def settings(self) -> Settings:
        """What was done."""
        return self.inputs.settings

    @property
    def fit(self) -> fpm.Fit:
        """The fit that was checked: that to the first imputation, if there are several."""
        return self.fits[0]

    @property
    def fmi(self) -> float:
        """The largest fraction of missing information in the tables of an imputed analysis."""
        compared = () if self.differences is None else self.differences[2:]
        return imputed.largest_fmi(self.net, self.pohar_perme, self.crude, *compared)

    @property
    def cohort(self) -> fpm.Cohort:
        """The patients that were fitted."""
        assert self.fit.model is not None
        return self.fit.model.cohort

    def cohort_summary(self) -> str:
        """Describe the cohort, without the notes that `warnings` and `notes` hold."""
        return self.cohort.summary().partition("\n  Note: ")[0]

    def fit_summary(self) -> Summary:
        """Describe the fit, likewise."""
        fitted, record, training = parts_of(self.whole_fit or self.fit)
        bare = fpm.Fit(fitted, replace(record, notes=()), training, self.fit.model)
        if record.pooled:
            bare = PooledFit(fitted, replace(record, notes=()), fits=tuple(self.fits))
        return bare.summary(self.settings.level)


def analyse(settings: Settings) -> ReportResults:
    """Run the analysis, collecting every warning instead of showing it."""
    read_tolerance(settings.tolerance)
    with collected() as held:
        analysis = _run(load_inputs(settings))
    warnings = tuple(
        text for text in map(message_of, held) if text not in analysis.averaged.harmless
    )
    tabled = (analysis.net, analysis.pohar_perme, analysis.crude)
    notes = [analysis.fall_back, *notes_of(records_of(analysis.cohort))]
    notes += each_once(fit.notes for fit in analysis.fits)
    notes += [note for result in tabled if result is not None for note in result.notes]
    if analysis.settings.imputation is not None:
        notes = [note for note in notes if not is_about_information(note)] + _pooling(analysis)
    only_notes = (note for note in dict.fromkeys(notes) if note and note not in warnings)
    return replace(analysis, warnings=warnings, notes=tuple(only_notes))


def _pooling(analysis: ReportResults) -> list[str]:
    """Say which parts of an imputed analysis are pooled, and how much information is missing."""
    notes = [imputed.about_more_imputations(analysis.settings, analysis.fmi)]
    if analysis.settings.selects_by_imputed:
        notes.append("The cohort is described as it is in the first imputation.")
    if analysis.whole_fit is None:
        notes.append(
            "The imputations' fits differ in their knots or levels, so their estimates are pooled "
            "but not their coefficients. The model shown is the first imputation's, and none is "
            "saved."
        )
    return notes


def _run(inputs: Inputs) -> ReportResults:
    settings, reference = inputs.settings, inputs.reference
    settings = replace(settings, imputation=imputed.plan_imputation(inputs.cohort, settings))
    fits, model, automatic, fall_back = fit_model(
        imputed.cohorts_of(inputs.cohort, settings), settings
    )
    cohorts = [each.model.cohort for each in fits if each.model is not None]
    fit, cohort, given = fits[0], cohorts[0], settings.given
    meansurv, standardize = pooled(fits, fpm.Fit.meansurv), pooled(fits, fpm.Fit.standardize)
    estimate = pooled(cohorts, fpm.estimate)
    times = settings.times or _default_times(given, min(float(c.time.max()) for c in cohorts))
    settings = replace(settings, model=model, times=times)
    averaging, empirical = settings.averaging, settings.empirical

    if records_of(cohort).seems_split:
        warn(SEEMS_SPLIT)
    net = meansurv(times, **averaging)
    crude = standardize(times, CRUDE, reference=reference, **averaging)
    pohar_perme = _optional("Pohar Perme", estimate, times, **empirical)
    checks = [(k, _optional("A check", fpm.check, fit, **k)) for k in _check_requests(settings)]
    ages = _age_request(fit, cohort, settings)
    age_curves = ages and _optional("The age curves", _marked(meansurv), **ages)
    differences = _optional("The comparison", _marked(_differences), fits, settings, reference)
    grid = given + (max(times) - given) * np.linspace(0, 1, 61) ** 1.5
    steps = np.linspace(given, max(times), 241)
    return ReportResults(
        inputs=inputs._replace(settings=settings),
        fits=fits,
        whole_fit=imputed.pooled_fit(fits),
        net=net,
        net_curves=_marked(meansurv)(grid, **averaging),
        pohar_perme=pohar_perme,
        pohar_perme_curves=pohar_perme and _marked(estimate)(steps, **empirical),
        age_request=ages if age_curves else None,
        age_curves=age_curves or None,
        crude=crude,
        crude_curves=_marked(standardize)(grid, CRUDE, reference=reference, **averaging),
        checks=[(keywords, check) for keywords, check in checks if check is not None],
        differences=differences,
        automatic=automatic,
        fall_back=fall_back,
        averaged=_marked(averaged)(fits, settings),
    )


def _optional(name: str, step: Callable[..., Result], *args: Any, **keywords: Any) -> Result | None:
    try:
        return step(*args, **keywords)
    except FpmError as error:
        warn(f"{name} had to be left out. " + message_of(error))
        return None


def _marked(step: Callable[..., Result]) -> Callable[..., Result]:
    """Drop a step's warnings: the main tables give them, or its own rows are marked."""

    def quietly(*args: Any, **keywords: Any) -> Result:
        with collected():
            return step(*args, **keywords)

    return quietly


def _default_times(given: float, last: float) -> list[float]:
    times: list[float] = [time for time in _USUAL_TIMES if given < time <= last]
    times = times or [math.floor(100 * last) / 100]
    if times[0] <= given:
        raise FpmError(
            f"Follow-up ends at {last:.3g} years, so nothing is known of survival after {given:g}. "
            + advice("Choose an earlier {given}.")
        )
    return times


def _differences(
    fits: list[fpm.Fit], settings: Settings, reference: fpm.LifeTable | None
) -> GroupDifferences | None:
    """Compare the groups of one column, with their own mortality and with the reference's."""
    if reference is None or len(settings.by) != 1:
        return None
    standardize = pooled(fits, fpm.Fit.standardize)
    own, adjusted = (
        standardize(settings.times, "all_cause_death", reference=table, **settings.averaging)
        for table in (None, reference)
    )
    frame, _, about = tabulation_of(own)
    column = about.groups[0]
    baseline, *others = frame[column].drop_duplicates().tolist()
    if not others:
        return None
    contrasts = (each.contrast(column, baseline) for each in (own, adjusted))
    return GroupDifferences(column, baseline, *contrasts)


def _age_request(fit: fpm.Fit, cohort: fpm.Cohort, settings: Settings) -> Keywords | None:
    """Set the age for everyone, over all but the rarest ages of the cohort."""
    records, variables = records_of(cohort), parts_of(fit).fitted.variables
    age = records.schema.age
    if age not in variables:
        return None
    patients = records.take(records.population()[0])
    order = np.argsort(values := patients.data[age].to_numpy(dtype=np.float64))
    shares = np.cumsum(patients.weights[order]) / patients.weights.sum()
    youngest, oldest = map(round, values[order][np.searchsorted(shares, [0.01, 0.99])].tolist())
    ages = range(youngest, oldest + 1, max(math.ceil((oldest - youngest) / _AGES_PER_CURVE), 1))
    keywords = {**settings.averaging, "by": [name for name in settings.by if name in variables]}
    keywords = _without(keywords, "standard", "shares_at")
    return {"times": settings.times, "at": {age: ages}, **keywords}


def _check_requests(settings: Settings) -> list[Keywords]:
    """Check the reported curves, and the age groups, within which their faults could cancel."""
    tolerance = {} if settings.tolerance == TOLERANCE else {"tolerance": settings.tolerance}
    reported = _without(settings.empirical, "given", "shares_at") | tolerance
    by_age = {"by": ["age_group"], **_without(reported, "by", "standard", "weighting")}
    return [by_age] if reported == by_age else [reported, by_age]


def _without(keywords: Keywords, *names: str) -> Keywords:
    return {name: value for name, value in keywords.items() if name not in names and value != []}
