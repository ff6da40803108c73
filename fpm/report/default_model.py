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
from fpm.report.settings import Keywords, Settings


class ChosenModel(NamedTuple):
    """A fit, with the keywords of `Model` or, if it is `automatic`, of `auto_fit`.

    `fall_back` says why the automatic model took the place of the default one, if it did.
    """

    fit: fpm.Fit
    keywords: Keywords
    automatic: bool = False
    fall_back: str = ""


def fit_model(cohort: fpm.Cohort, settings: Settings) -> ChosenModel:
    """Fit the user's model, or the first of the default ones that has a maximum."""
    by = _modelled(cohort, settings.by)
    if settings.model_kind == "auto":
        return _automatic(cohort, by)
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
    if tries_crossed and (fit := _if_sound(cohort, crossed, settings.fit)) is not None:
        return ChosenModel(fit, crossed)
    if settings.model_kind or settings.model or settings.fit:
        fit = fpm.Model(cohort, **chosen).fit(**settings.fit)
        if not fit.converged:
            raise FpmError(fit.notes[0] + advice(" For that model, give {model}.", model="auto"))
    elif (fit := _if_sound(cohort, chosen, settings.fit)) is None:
        return _automatic(cohort, by)._replace(fall_back=_why_not(cohort, chosen))
    if tries_crossed:
        warn(
            "The data cannot carry a separate age curve for each group, so the groups share the "
            "shape of the age effect. "
            + advice("To choose another model, give {formula} or {model}.", model="auto")
        )
    return ChosenModel(fit, chosen)


def _automatic(cohort: fpm.Cohort, by: list[str]) -> ChosenModel:
    keywords = {"by": by} if by else {}
    return ChosenModel(fpm.auto_fit(cohort, **keywords), keywords, automatic=True)


def _why_not(cohort: fpm.Cohort, model: Keywords) -> str:
    fault = "has no maximum on"
    try:
        with collected():
            fpm.Model(cohort, **model)
    except FpmError:
        fault = "cannot be built from"
    return f"The default model {fault} these data, so fpm's automatic model was fitted instead."


def _if_sound(cohort: fpm.Cohort, model: Keywords, fitting: Keywords) -> fpm.Fit | None:
    """Return the fit if it has a finite maximum. Only then do its warnings count."""
    with collected() as held:
        try:
            fit = fpm.Model(cohort, **model).fit(**fitting)
        except FpmError:
            return None
    if not fit.converged or fit.unbounded:
        return None
    for warning in held:
        warn(message_of(warning), type(warning))
    return fit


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
