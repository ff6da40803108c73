"""Run the main job, and everything that the report shows beside it."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

import fpm
from fpm.data.cohort import records_of
from fpm.diagnostics.check.result import Check
from fpm.errors import FpmError, warn
from fpm.fitting.inference import parts_of
from fpm.report.default_model import fit_model
from fpm.report.inputs import Inputs, load_inputs
from fpm.report.settings import CRUDE, Keywords, Settings

Result = TypeVar("Result")

_USUAL_TIMES = (1, 5, 10)
_AGES_PER_CURVE = 30


@dataclass(frozen=True)
class ReportResults:
    """The results. Those that the data could not give are None, and `warnings` says why.

    Attributes
    ----------
    inputs : Inputs
        Its settings name the model that was fitted and the times that were used.
    net, pohar_perme, crude : Estimates
        At the settings' times. The `_curves` are the same on a fine grid.
    age_request : dict or None
        The keywords of `Fit.meansurv` that gave `age_curves`.
    checks : list of (dict, Check)
        The keywords of each check, and its result.
    """

    inputs: Inputs
    fit: fpm.Fit
    net: fpm.Estimates
    net_curves: fpm.Estimates
    pohar_perme: fpm.Estimates | None
    pohar_perme_curves: fpm.Estimates | None
    age_request: Keywords | None
    age_curves: fpm.Estimates | None
    crude: fpm.Estimates
    crude_curves: fpm.Estimates
    checks: list[tuple[Keywords, Check]]
    warnings: tuple[str, ...] = ()

    @property
    def settings(self) -> Settings:
        """What was done."""
        return self.inputs.settings

    @property
    def cohort(self) -> fpm.Cohort:
        """The patients that were fitted."""
        assert self.fit.model is not None
        return self.fit.model.cohort

    def net_table(self) -> pd.DataFrame:
        """Return the model's net survival with the Pohar Perme estimate in further columns."""
        frame = self.net.to_frame(labels=True)
        if self.pohar_perme is None:
            return frame
        beside = self.pohar_perme.to_frame().loc[:, "estimate":].add_prefix("pohar_perme_")
        beside = beside.rename(columns={"pohar_perme_estimate": "pohar_perme"})
        return pd.concat([frame, beside], axis=1)


def analyse(settings: Settings) -> ReportResults:
    """Run the analysis, collecting every warning instead of showing it."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", fpm.FpmWarning)
        analysis = _run(load_inputs(settings))
    results = [analysis.net, analysis.pohar_perme, analysis.age_curves, analysis.crude]
    messages = [str(warning.message) for warning in caught]
    messages += [note for result in results if result is not None for note in result.notes]
    return replace(analysis, warnings=tuple(dict.fromkeys(messages)))


def _run(inputs: Inputs) -> ReportResults:
    settings, reference = inputs.settings, inputs.reference
    fit, model = fit_model(inputs.cohort, settings)
    assert fit.model is not None
    cohort = fit.model.cohort
    times = settings.times or _default_times(float(cohort.time.max()))
    settings = replace(settings, model=model, times=times)
    grid = max(times) * np.linspace(0, 1, 61) ** 1.5
    averaging, empirical = settings.averaging, settings.empirical

    net = fit.meansurv(times, **averaging)
    crude = fit.standardize(times, CRUDE, reference=reference, **averaging)
    pohar_perme = _optional("Pohar Perme", fpm.estimate, cohort, times, **empirical)
    ages = _age_request(fit, cohort, settings)
    age_curves = ages and _optional("The age curves", fit.meansurv, **ages)
    checks = [(k, _optional("A check", fpm.check, fit, **k)) for k in _check_requests(settings)]
    # The pictures repeat the tables on a finer grid, and so would repeat their warnings.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fpm.FpmWarning)
        net_curves = fit.meansurv(grid, **averaging)
        crude_curves = fit.standardize(grid, CRUDE, reference=reference, **averaging)
        steps = np.linspace(0, max(times), 241)
        pohar_perme_curves = (
            None if pohar_perme is None else fpm.estimate(cohort, steps, **empirical)
        )
    return ReportResults(
        inputs=inputs._replace(settings=settings),
        fit=fit,
        net=net,
        net_curves=net_curves,
        pohar_perme=pohar_perme,
        pohar_perme_curves=pohar_perme_curves,
        age_request=ages if age_curves else None,
        age_curves=age_curves or None,
        crude=crude,
        crude_curves=crude_curves,
        checks=[(keywords, check) for keywords, check in checks if check is not None],
    )


def _optional(name: str, step: Callable[..., Result], *args: Any, **keywords: Any) -> Result | None:
    try:
        return step(*args, **keywords)
    except FpmError as error:
        warn(f"{name} had to be left out. {error}")
        return None


def _default_times(last: float) -> list[float]:
    times: list[float] = [time for time in _USUAL_TIMES if time <= last]
    return times or [math.floor(100 * last) / 100]


def _age_request(fit: fpm.Fit, cohort: fpm.Cohort, settings: Settings) -> Keywords | None:
    """Set the age for everyone, over all but the rarest ages of the cohort."""
    age, variables = records_of(cohort).schema.age, parts_of(fit).fitted.variables
    if age not in variables:
        return None
    youngest, oldest = (
        np.percentile(records_of(cohort).data[age], [1, 99]).round().astype(int).tolist()
    )
    ages = range(youngest, oldest + 1, max(math.ceil((oldest - youngest) / _AGES_PER_CURVE), 1))
    keywords = {**settings.averaging, "by": [name for name in settings.by if name in variables]}
    keywords = {name: value for name, value in keywords.items() if value and name != "standard"}
    return {"times": settings.times, "at": {age: ages}, **keywords}


def _check_requests(settings: Settings) -> list[Keywords]:
    """Check the reported curves, and the age groups, within which their faults could cancel."""
    level = {name: value for name, value in settings.averaging.items() if name == "level"}
    by_age = {"by": ["age_group"], **level}
    return [by_age] if settings.empirical == by_age else [settings.empirical, by_age]
