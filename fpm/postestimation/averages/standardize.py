"""Standardised estimates and avoidable deaths."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fpm.arrays import Floats
from fpm.errors import FpmError, counted, listing, nearest, show
from fpm.estimates.bootstrap import Bootstrap
from fpm.estimates.groups import name_row
from fpm.estimates.overlap import row_hashes
from fpm.estimates.request import Request
from fpm.estimates.table import Estimates
from fpm.estimates.uncertainty import Uncertainty, fingerprint
from fpm.postestimation.averages.cells import Plan, make_plan
from fpm.postestimation.averages.variance import average
from fpm.postestimation.cautions.support import MOST_OUTSIDE, Support, typical
from fpm.postestimation.curve import Curve
from fpm.postestimation.fitted import Fitted, Training
from fpm.postestimation.reach import Observed
from fpm.postestimation.statistics import Statistic

_ROWS_TO_JUDGE_BY = 500


def standardize(plan: Plan, statistic: Statistic, variance: str, bootstrap: Bootstrap) -> Estimates:
    """Average a statistic over the cells of a plan."""
    statistic = statistic.over_lifetime(plan.table, lambda: plan.youngest)
    keys, settings, labels = plan.keys, plan.at.settings, plan.patients.schema.labels
    labels = labels | {
        name: labels[own] for own, name in plan.at.spellings.items() if own in labels
    }
    merged = plan.merged() if variance == "delta" else plan
    observed, beyond_own = _observed(merged, settings, statistic)
    averages = average(merged, merged.cells(), observed.closes, statistic, variance, bootstrap)
    # Cells come setting by setting; the table goes group by group.
    order = np.arange(len(keys)).reshape(len(settings), -1).T.ravel()
    keys = keys.take(order) if len(settings) > 1 else keys
    support = Support(
        observed.take(order),
        averages.rises[order],
        averages.alive[order],
        lambda row: name_row(keys, row, labels) or "the patients averaged",
        _beyond_range(plan) + beyond_own,
        np.repeat(~plan.groups.stand_ins, len(settings)),
    )
    warnings, notes = [*plan.warnings, *averages.warnings], [*plan.notes, *averages.notes]
    notes += _about_brief_follow_up(plan, statistic, averages.estimate, observed)
    # Whoever writes a formula chooses what to leave out, and needs no warning of it.
    if plan.fitted.predictor.outline.automatic:
        warnings += _about_ignored_groups(plan)
    else:
        notes += _about_ignored_groups(plan)
    return statistic.tabulate(
        plan.fitted,
        keys,
        averages.estimate[order],
        _errors(plan, averages.loadings[order], variance, bootstrap),
        support,
        labels=labels,
        patients=_who(plan),
        warnings=warnings,
        notes=notes,
        qualifiers=[*_selection(plan), *plan.at.qualifiers],
        set_columns=list(plan.at.spellings.values()),
    )


def avoidable_deaths(
    fitted: Fitted,
    training: Training | None,
    request: Request,
    column: str,
    baseline: Any,
    over: Any,
    variance: str,
    bootstrap: Bootstrap,
    share: bool = False,
) -> Estimates:
    """Count the deaths that each group would be spared with the baseline's excess hazard."""
    if column not in fitted.variables:
        raise FpmError(
            f"The model does not use {show(column)}, so its groups have the same excess hazard."
            f"{nearest(column, fitted.variables)} It uses {listing(fitted.variables) or 'nothing'}."
        )
    request = replace(request, by=(*(name for name in request.by if name != column), column))
    plan = make_plan(fitted, training, request, over=over)
    patients, groups = plan.patients, plan.groups
    code = fitted.code_of(patients, column, baseline)
    others = np.flatnonzero(~groups.keys[column].isin([code]).to_numpy())
    if not len(others):
        raise FpmError(f"Every patient has {column}={show(baseline)}: there is no other group.")
    settings = [{}, {column: code}]
    sides = [plan.cells_of(plan.profiles(setting, keep_mortality=True)) for setting in settings]
    cells = [side[group] for side in sides for group in others]
    statistic = Statistic.curves(request)
    observed, beyond_own = _observed(plan, settings, statistic)
    opens, closes, outside, deathless = observed.take(np.array([others, len(groups) + others]))
    averages = average(plan, cells, closes.ravel(), statistic, variance, bootstrap)
    estimate, loadings, rises, alive = (
        values.reshape(2, len(others), *values.shape[1:]) for values in averages[:4]
    )
    support = Support(
        Observed(opens.max(axis=0), closes.min(axis=0), outside.max(axis=0), deathless.max(axis=0)),
        rises.max(axis=0),
        alive.max(axis=0),
        lambda row: groups.describe(others[row]),
        _beyond_range(plan) + beyond_own,
        ~groups.stand_ins[others],
    )
    sizes = np.array([patients.weights[groups.rows[group]].sum() for group in others])
    measure, largest = "avoidable_deaths", sizes[:, None, None]
    spared = sizes[:, None] * (estimate[0] - estimate[1])
    errors = largest * (loadings[0] - loadings[1])
    if share:
        with np.errstate(divide="ignore", invalid="ignore"):
            left = Curve(estimate[1], loadings[1]) / Curve(estimate[0], loadings[0])
        measure, spared, errors = "avoidable_share", 1 - left.value, -left.jacobian
    return Statistic.curves(replace(request, measures=(measure,))).tabulate(
        fitted,
        groups.keys.take(others),
        spared,
        _errors(plan, errors, variance, bootstrap),
        support,
        labels=patients.schema.labels,
        patients=_who(plan),
        warnings=[*plan.warnings, *averages.warnings],
        notes=[
            *plan.notes,
            *averages.notes,
            *_about_brief_follow_up(plan, statistic, estimate, observed),
        ],
        qualifiers=[
            *_selection(plan),
            f"with the excess hazard of {column}={patients.label(column, code)}",
        ],
        bounds=(np.array(-np.inf), np.array(1.0)) if share else (-largest, largest),
    )


def _about_brief_follow_up(
    plan: Plan, statistic: Statistic, estimate: Floats, observed: Observed
) -> list[str]:
    """Say where the patients of `over` were followed less long than fitted patients like them.

    They lend only their covariates, so the result is a prediction as sound as the model.
    """
    if plan.patients.position is not None:
        return []
    times = np.append(statistic.times, statistic.horizon(estimate)).clip(max=plan.fitted.last_time)
    closes = observed.closes.reshape(-1, len(plan.groups)).max(axis=0)
    between = (plan.ends * 1.01 < times[:, None]) & (times[:, None] <= closes * 1.01)
    if not len(brief := np.flatnonzero(between.any(axis=0))):
        return []
    ends = listing(
        brief, 3, lambda own: f"{plan.ends[own]:.3g} years in ({plan.groups.describe(own)})"
    )
    if not len(plan.groups.keys.columns):
        ends = f"{plan.ends[0]:.3g} years"
    alike = f" with the same {listing(names)}" if (names := plan.fitted.variables) else ""
    return [
        f"The follow-up of the patients averaged ends at {ends}. Later values are predictions, "
        f"which assume that they will fare as did the fitted patients{alike}."
    ]


def _about_ignored_groups(plan: Plan) -> list[str]:
    """Say so if the model cannot tell the groups apart."""
    data, variables = plan.patients.data, plan.fitted.variables
    ignored = [
        name
        for name, levels in plan.groups.keys.items()
        if name in data.columns
        and name not in variables
        and levels.nunique() > 1
        and not any(_divides(data[own], data[name]) for own in variables if own in data.columns)
    ]
    if not ignored:
        return []
    return [
        f"The model does not use {listing(ignored)}, so it gives those groups the same hazard"
        + (f", apart from their differences in {listing(variables)}" if variables else "")
        + ". To compare them, fit a model that includes it."
    ]


def _divides(column: pd.Series, groups: pd.Series) -> bool:
    """Say whether the groups are bands, or unions of levels, of the column."""
    values, members = pd.Series(pd.factorize(column, sort=True)[0]), pd.factorize(groups)[0]
    if column.dtype.kind != "f" and pd.Series(members).groupby(values).nunique().max() == 1:
        return True
    bands = values.groupby(members).agg(["min", "max"]).sort_values("min").to_numpy()
    return bool((bands[1:, 0] > bands[:-1, 1]).all())


def _who(plan: Plan) -> str:
    size = counted(plan.patients.heads.sum(), "patient")
    whose = "given in over=" if plan.patients.position is None else "of the fit"
    return f"the model, averaged over {size} {whose}"


def _selection(plan: Plan) -> list[str]:
    """Say in a title who was averaged, if it is not the fitted population."""
    if plan.patients.position is not None:
        return []
    size = counted(plan.patients.heads.sum(), "patient")
    return [", ".join([f"averaged over {size}", *plan.patients.qualifiers()])]


def _errors(plan: Plan, loadings: Floats, variance: str, bootstrap: Bootstrap) -> Uncertainty:
    fitted = plan.fitted
    if variance == "delta":
        return Uncertainty.joint(loadings, fitted.identity, fitted.sample)
    hashes = row_hashes(column for _, column in plan.patients.data.items())
    # One seed draws the same patients for every average of a fit over its own patients.
    same_draws = variance == "bootstrap" and plan.patients.position is not None
    errors = Uncertainty.joint(
        loadings, bootstrap.source(fitted.identity) * same_draws, fitted.sample
    )
    return replace(errors, averaged=fingerprint(hashes), resampled=variance == "bootstrap")


def _observed(
    plan: Plan, settings: Sequence[Mapping[str, Any]], statistic: Statistic
) -> tuple[Observed, list[str]]:
    """Say, for each cell, when patients like most of its own were under observation.

    It also returns what to say of values beyond the range of their own group, if there are many.
    """
    patients, reach, groups = plan.patients, plan.fitted.reach, range(len(plan.groups))
    latest = statistic.times.max() if statistic.axis == "time" else np.inf
    few = [plan.groups.members(group, patients.weights, _ROWS_TO_JUDGE_BY) for group in groups]
    ends = np.cumsum([len(rows) for rows, _ in few])
    some, cells, notes = np.concatenate([rows for rows, _ in few]), [], []
    for setting in settings:
        data = patients.setting(setting).data
        opens, closes, outside, deathless = reach.like(data, some)
        unseen = (closes < min(latest, plan.fitted.last_time)) | (opens > reach.first + 0.1)
        # A few patients usually show that it is nowhere near the share that marks an average.
        doubtful = np.maximum((unseen | deathless) / 0.5, outside / MOST_OUTSIDE)
        shares = [
            part @ mass for part, (_, mass) in zip(np.split(doubtful, ends[:-1]), few, strict=True)
        ]
        if max(shares) < 0.5:
            cells += [(0.0, np.inf, False, False)] * len(groups)
            continue
        everyone = reach.like(data)
        cells += [
            typical(everyone, *plan.groups.members(group, patients.weights)) for group in groups
        ]
        if everyone.outside.any():
            notes += reach.beyond_own_range(data, patients.schema.labels)
    opens, closes, outside, deathless = map(np.array, zip(*cells, strict=True))
    if patients.position is not None:
        closes = np.minimum(closes, np.tile(plan.ends, len(settings)))
    return Observed(opens, closes, outside, deathless), list(dict.fromkeys(notes))


def _beyond_range(plan: Plan) -> list[str]:
    covariates, settings = plan.fitted.predictor.covariates, plan.at.settings
    notes = covariates.beyond_range(pd.DataFrame(settings)) if settings[0] else []
    if plan.patients.position is not None:
        return notes
    kept = plan.patients.data.drop(columns=list(settings[0]), errors="ignore")
    return notes + covariates.beyond_range(kept)
