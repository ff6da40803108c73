"""The model that the command fits unless told otherwise."""

import keyword
from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

import fpm
from fpm.advice import advice
from fpm.data.cohort import records_of
from fpm.data.columns import require_column
from fpm.errors import FpmError, collected, message_of, warn
from fpm.imputation.rubin import in_each
from fpm.report.settings import Keywords, Settings


class ChosenModel(NamedTuple):
    """The fit to each cohort, with the keywords of `Model` or, if it is `automatic`, of `auto_fit`.

    `fall_back` says why the automatic model took the place of the default one, if it did.
    """

    fits: list[fpm.Fit]
    keywords: Keywords
    automatic: bool = False
    fall_back: str = ""


def fit_model(cohorts: Sequence[fpm.Cohort], settings: Settings) -> ChosenModel:
    """Fit the user's model, or the first default one that has a maximum in every imputation."""
    cohort = cohorts[0]
    by = _modelled(cohort, settings.by)
    if settings.model_kind == "auto":
        return _automatic(cohorts, by)
    age = f"rcs({_in_formula(str(records_of(cohort).schema.age))}, df=3)"
    groups = " * ".join(f"C({_in_formula(name)})" for name in by)
    additive = f"{age} + {groups}" if groups else age
    chosen: Keywords = {"formula": additive, "df": 5, "tvc": additive, "df_tvc": 3}
    if "formula" in settings.model:
        chosen["tvc"] = None
    chosen |= settings.model
    if not chosen["tvc"]:
        del chosen["tvc"], chosen["df_tvc"]
    tries_crossed = bool(groups) and "formula" not in settings.model
    crossed = {**chosen, "formula": f"{age} * {groups}"}
    if tries_crossed and (fits := _if_sound(cohorts, crossed, settings.fit)) is not None:
        return ChosenModel(fits, crossed)
    if settings.model_kind or settings.model or settings.fit:
        fits = in_each(cohorts, _fitted, chosen, settings.fit)
        if (fit := next((each for each in fits if not each.converged), None)) is not None:
            raise FpmError(fit.notes[0] + advice(" For that model, give {model}.", model="auto"))
    elif (fits := _if_sound(cohorts, chosen, settings.fit)) is None:
        return _automatic(cohorts, by)._replace(fall_back=_why_not(cohort, chosen))
    if tries_crossed:
        warn(
            "The data cannot carry a separate age curve for each group, so the groups share the "
            "shape of the age effect. "
            + advice("To choose another model, give {formula} or {model}.", model="auto")
        )
    return ChosenModel(fits, chosen)


def _fitted(cohort: fpm.Cohort, model: Keywords, fitting: Keywords) -> fpm.Fit:
    return fpm.Model(cohort, **model).fit(**fitting)


def _automatic(cohorts: Sequence[fpm.Cohort], by: list[str]) -> ChosenModel:
    keywords = {"by": by} if by else {}
    return ChosenModel(in_each(cohorts, fpm.auto_fit, **keywords), keywords, automatic=True)


def _why_not(cohort: fpm.Cohort, model: Keywords) -> str:
    fault = "has no maximum on"
    try:
        with collected():
            fpm.Model(cohort, **model)
    except FpmError:
        fault = "cannot be built from"
    return f"The default model {fault} these data, so fpm's automatic model was fitted instead."


def _if_sound(
    cohorts: Sequence[fpm.Cohort], model: Keywords, fitting: Keywords
) -> list[fpm.Fit] | None:
    """Return the fits if all have a finite maximum. Only then do their warnings count."""
    with collected() as held:
        try:
            fits = in_each(cohorts, _fitted, model, fitting)
        except FpmError:
            return None
    if any(not fit.converged or fit.unbounded for fit in fits):
        return None
    for warning in held:
        warn(message_of(warning), type(warning))
    return fits


def _modelled(cohort: fpm.Cohort, by: Sequence[str]) -> list[str]:
    """Leave out groups of age, which the age spline already tells apart, and single groups."""
    names = []
    for name in by:
        if name == "age_group" and name not in records_of(cohort).data.columns:
            continue
        column = require_column(records_of(cohort).data, name, advice("{by} names"))
        by_group = pd.Series(cohort.age, column.index).groupby(column, observed=True)
        ages = by_group.agg(["min", "max"]).sort_values("min")
        # Groups cut from whole years of age overlap by up to a year in exact age.
        if (ages["min"].to_numpy()[1:] < ages["max"].to_numpy()[:-1] - 1).any():
            names.append(name)
    return names


def _in_formula(name: str) -> str:
    return name if name.isidentifier() and not keyword.iskeyword(name) else f"Q({name!r})"
