"""Impute a column for a whole analysis, pool each of its steps, and say what was done."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import fpm
from fpm.advice import advice
from fpm.data.cohort import records_of
from fpm.errors import FpmError, collected, message_of, warn
from fpm.estimates.table import tabulation_of
from fpm.imputation.completed import is_named_in
from fpm.imputation.grouping import ENOUGH_KNOWN
from fpm.imputation.rubin import enough_imputations, in_each
from fpm.report.settings import Imputation, Settings


def plan_imputation(cohort: fpm.Cohort, settings: Settings) -> Imputation | None:
    """Impute within the groups of the analysis, from every other column that it uses."""
    if (asked := settings.imputation) is None:
        return None
    records = records_of(cohort)
    texts = [settings.model.get("formula"), settings.model.get("tvc"), settings.queries[1]]
    named = [name for name in records.data if any(is_named_in(name, t or "") for t in texts)]
    always = (None, asked.column, records.schema.age)
    by = tuple(name for name in settings.by if name in records.data and name not in always)
    dated = [records.schema.year or records.schema.diagnosis] if asked.by_calendar else []
    used = [name for name in (*named, *dated) if name not in always]
    using = tuple(name for name in dict.fromkeys([*used, *asked.using]) if name not in by)
    return replace(asked, using=using, by=by)


def cohorts_of(cohort: fpm.Cohort, settings: Settings) -> list[fpm.Cohort]:
    """Return the cohorts to analyse: the one given, or its imputations."""
    if (asked := settings.imputation) is None:
        return [cohort]
    imputed = fpm.impute(cohort, asked.column, **asked.keywords)
    query = settings.queries[1]
    return imputed if query is None else in_each(imputed, fpm.Cohort.query, query)


def pooled(subjects: Sequence[Any], step: Callable[..., fpm.Estimates]) -> Any:
    """Bind a step to one cohort or fit, or to several whose results it then pools."""

    def run(*args: Any, **keywords: Any) -> fpm.Estimates:
        if len(subjects) == 1:
            return step(subjects[0], *args, **keywords)
        return fpm.pool(in_each(subjects, step, *args, **keywords))

    return run


def pooled_fit(fits: Sequence[fpm.Fit]) -> fpm.Fit | None:
    """Return the one fit that stands for all, unless their coefficients mean different things."""
    if len(fits) == 1:
        return fits[0]
    try:
        with collected() as held:
            fit = fpm.pool(fits)
    except FpmError:
        return None
    for warning in held:
        warn(message_of(warning), type(warning))
    return fit


def largest_fmi(*results: fpm.Estimates | None) -> float:
    """Return the largest fraction of missing information of pooled results."""
    shares = (tabulation_of(each).errors.missing_information["fmi"] for each in results if each)
    return max((share for own in shares for share in own if share >= 0), default=0.0)


def imputation_methods(settings: Settings, cohort: fpm.Cohort, fmi: float) -> list[str]:
    """Describe the imputation behind one of the completed cohorts, in sentences."""
    assert settings.imputation is not None
    asked, records = settings.imputation, records_of(cohort)
    strata = records.table.columns_in(records.data) if records.table else []
    predictors = ", ".join(
        n for n in dict.fromkeys(["age", *strata, *asked.using]) if n not in asked.by
    )
    separate = []
    if asked.by:
        separate = [
            f"Each group of {' and '.join(map(str, asked.by))} had a model of its own, if it had "
            f"at least {ENOUGH_KNOWN} known values. Smaller groups shared one, with the group as "
            "a predictor."
        ]
    codes = "".join(f" or was {code}" for code in asked.unknown)
    selection = []
    if settings.selects_by_imputed:
        selection = [f"Patients with {settings.queries[1]} were selected within each imputation."]
    return [
        f"Where {asked.column} was missing{codes}, it was imputed {asked.m} times (seed "
        f"{asked.seed}), as missing at random, from a multinomial logit on {predictors}, the "
        "event, the Nelson-Aalen estimate, and interactions of age, the event and that estimate.",
        *separate,
        *selection,
        "Each imputation was analysed alike, and the estimates were pooled by Rubin's rules, with "
        "limits from Student's t. Net survival was pooled, and its limits taken, on the log(-log) "
        "scale, unless it was within two standard errors of 0 or 1.",
        f"The largest fraction of missing information was {fmi:.1%}.",
    ]


def about_more_imputations(settings: Settings, fmi: float) -> str:
    """Give the fraction of missing information of the tables, and say whether to impute more."""
    assert settings.imputation is not None
    note = f"The tables' largest fraction of missing information is {fmi:.1%}."
    if (enough := enough_imputations(fmi, settings.imputation.m)) is None:
        return note
    return note + advice(
        " With {imputations}, the limits would depend less on the seed.", imputations=enough
    )
