"""The two sides of a check, and the covariance of their difference."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from fpm.arrays import Bools, Floats, Ints, blocks
from fpm.data.records import Records
from fpm.errors import FpmError, listing
from fpm.estimates.request import Request
from fpm.nonparametric.influence import influence
from fpm.nonparametric.study_design import prepare
from fpm.postestimation.averages.cells import Plan, make_plan
from fpm.postestimation.averages.variance import covariate_influence
from fpm.postestimation.fitted import Fitted, Training
from fpm.postestimation.sources import MeanSource
from fpm.postestimation.statistics import Statistic

MOST_COMPARISONS = 2_000
MOST_INFLUENCES = 400_000_000

_ROWS_PER_BLOCK = 4096
_CELLS_PER_BLOCK, _FEWEST_ROWS_PER_BLOCK = 50_000, 512
# The chance of none, with this many expected, is below rounding error.
_SURE_OF_A_SURVIVOR = 40


class Comparison(NamedTuple):
    """Both estimates, shape (groups, measures, times), and the covariance of their difference.

    `unseen` is how much net survival is expected to be missing from the non-parametric side.
    """

    keys: pd.DataFrame
    model: Floats
    nonparametric: Floats
    covariance: Floats
    third_moment: Floats
    unseen: Floats
    at_risk: Floats
    reliable: Bools
    warnings: list[str]

    @property
    def se(self) -> Floats:
        """The standard error of the difference."""
        se = np.sqrt(np.diag(self.covariance)).reshape(self.model.shape)
        return np.where(np.isnan(self.nonparametric), np.nan, se)


def compare(
    fitted: Fitted, training: Training, cohort: Records, request: Request, weighting: str
) -> Comparison:
    """Estimate both sides, and add up the squares of each patient's influence on the gap."""
    plan = _plan(fitted, training, cohort, request)
    model_request, request = _in_each_routes_terms(fitted, request)
    statistic = Statistic.curves(model_request)
    _require_room(len(plan.groups), statistic.size, len(cohort))
    empirical = [
        influence(cohort, replace(request, measures=(name,)), weighting)
        for name in request.measures
    ]
    groups = empirical[0].groups

    # Apart from the coefficients, a patient moves only the estimates of their own group.
    own = np.zeros((len(training.records), statistic.size))
    positions, averaged = empirical[0].cohort.position, plan.patients.position
    assert positions is not None and averaged is not None
    group_of = np.zeros(len(own), dtype=np.intp)
    for group, rows in enumerate(groups.rows):
        fitted_rows = positions[rows]
        for run in blocks(len(rows), _ROWS_PER_BLOCK):
            values = np.hstack([each.values[group][run] for each in empirical])
            own[fitted_rows[run]] = np.where(np.isnan(values), 0, -values)
        group_of[fitted_rows] = group
    curves = []
    for cell, rows in zip(plan.cells(), plan.groups.rows, strict=True):
        source = MeanSource(fitted.predictor, cell.among(rows), plan.patients.weights[rows])
        curves.append(statistic.compute(source))
        for run, (pulls,) in covariate_influence([source], statistic, len(rows)):
            own[averaged[rows[run]]] += pulls.T

    nonparametric, at_risk, reliable = (
        np.stack([getattr(each, name) for each in empirical], axis=1)
        for name in ("estimate", "at_risk", "reliable")
    )
    gradient = np.concatenate([curve.jacobian for curve in curves])
    covariance, third_moment = _moments(training, gradient, own, group_of)
    model = np.array([curve.value for curve in curves]).reshape(nonparametric.shape)
    is_net = np.array([[name == "net_survival"] for name in request.measures])
    share = _unseen_share(plan, request.times, at_risk[:, 0])[:, None] if is_net.any() else 0
    return Comparison(
        keys=groups.keys,
        model=model,
        nonparametric=nonparametric,
        covariance=covariance,
        third_moment=third_moment.reshape(model.shape),
        unseen=model * is_net * share,
        at_risk=at_risk,
        reliable=reliable,
        warnings=list(dict.fromkeys(note for each in empirical for note in each.notes)),
    )


def sides(
    fitted: Fitted, training: Training, cohort: Records, request: Request, weighting: str
) -> tuple[Floats, Floats]:
    """Return the two estimates alone, at ascending times: each (groups, measures, times)."""
    plan = _plan(fitted, training, cohort, request)
    model_request, request = _in_each_routes_terms(fitted, request)
    analysis, joined, *_ = prepare(cohort, request, weighting=weighting)
    places = [analysis.measures.index(name) for name in request.measures]
    nonparametric = analysis.values(joined.weights)[:, places]
    compute, weights = Statistic.curves(model_request).compute, plan.patients.weights
    model = [compute(MeanSource(fitted.predictor, cell, weights)).value for cell in plan.cells()]
    return np.reshape(model, nonparametric.shape), nonparametric


def _unseen_share(plan: Plan, times: Floats, at_risk: Floats) -> Floats:
    """Return the share of patients expected to be frailer than every survivor: (groups, times).

    Pohar Perme gives their survival to the rare sample in which one of them lives. In all other
    samples it is too low, and its standard error does not show that.
    """
    assert plan.fitted.table is not None
    placed, weights = plan.patients.place(plan.fitted.table), plan.patients.weights
    shares = np.zeros(at_risk.shape)
    for group in range(len(plan.groups)):
        rows, mass = plan.groups.members(group, weights)
        ascending, places = np.unique(times, return_inverse=True)
        hazards, counts = np.empty((len(ascending), len(rows))), weights[rows]
        for run in blocks(len(rows), _ROWS_PER_BLOCK):
            hazards[:, run] = placed.take(rows[run]).steps(times.max()).cumulative_hazard(ascending)
        for column, place in enumerate(places):
            order, survivors = _frailest(hazards[place], counts, at_risk[group, column])
            shares[group, column] = mass[order] @ np.exp(-survivors)
    return shares


def _frailest(hazards: Floats, weights: Floats, at_risk: float) -> tuple[Ints, Floats]:
    """Order the patients from the frailest, with the survivors expected among them so far.

    It may stop where a survivor has become certain, which spares sorting a large cohort.
    """
    alive = np.exp(hazards.min() - hazards) * weights
    alive *= at_risk / alive.sum()
    some = np.sort(hazards[:: 1 + len(hazards) // _ROWS_PER_BLOCK])
    rows = np.flatnonzero(hazards >= some[-1 - len(some) // 20])
    if alive[rows].sum() < _SURE_OF_A_SURVIVOR:
        rows = np.arange(len(hazards))
    order = rows[np.argsort(-hazards[rows])]
    return order, np.cumsum(alive[order])


def _in_each_routes_terms(fitted: Fitted, request: Request) -> tuple[Request, Request]:
    """Without expected rates, the model's net survival is what Kaplan-Meier estimates."""
    if fitted.excess:
        return request, request
    names = ("all_cause_survival" if name == "net_survival" else name for name in request.measures)
    return request, replace(request, measures=tuple(names))


def _plan(fitted: Fitted, training: Training, cohort: Records, request: Request) -> Plan:
    """Average over those followed from diagnosis: late entrants are selected survivors."""
    if not (cohort.entry == 0).any():
        raise FpmError(
            "No patient is followed from diagnosis, so survival from diagnosis cannot be estimated "
            "without a model. Compare the hazards with fpm.PiecewiseModel instead."
        )
    plan = make_plan(fitted, training, request, over=cohort)
    if len(without := np.flatnonzero(plan.groups.stand_ins)):
        names = listing(without, 4, plan.groups.describe)
        raise FpmError(
            f"Some groups have no patient followed from diagnosis ({names}), so their survival "
            "cannot be estimated without a model. Merge groups, or leave them out with "
            "cohort.query()."
        )
    return plan


def _require_room(n_groups: int, per_group: int, n_patients: int) -> None:
    if n_groups * per_group > MOST_COMPARISONS or per_group * n_patients > MOST_INFLUENCES:
        raise FpmError(
            f"{n_groups:,} groups at {per_group:,} times and measures are too many. The limits are "
            f"{MOST_COMPARISONS:,} comparisons, and {MOST_INFLUENCES:,} for patients times those "
            "of one group. Ask for fewer times or groups."
        )


def _moments(
    training: Training, gradient: Floats, own: Floats, group_of: Ints
) -> tuple[Floats, Floats]:
    through_coefficients = training.coefficient_influence()
    units, copies = training.units.codes, training.units.row_copies
    per_copy = training.sample.weights / copies
    covariance, third = np.zeros((len(gradient), len(gradient))), np.zeros(len(gradient))
    size = max(_CELLS_PER_BLOCK // len(gradient), _FEWEST_ROWS_PER_BLOCK)
    for rows in _runs_of_whole_units(units, len(own), size):
        total = through_coefficients.take(rows, axis=0) @ gradient.T
        by_group = total.reshape(len(rows), -1, own.shape[1])
        by_group[np.arange(len(rows)), group_of[rows]] += own.take(rows, axis=0)
        total *= per_copy[rows, None]
        repeats = copies[rows]
        if units is not None:
            starts = np.flatnonzero(np.diff(units[rows], prepend=-1))
            total, repeats = np.add.reduceat(total, starts), repeats[starts]
        weighted = total * repeats[:, None]
        covariance += weighted.T @ total
        third += np.einsum("nk,nk,nk->k", weighted, total, total)
    return covariance, third


def _runs_of_whole_units(units: Ints | None, n_rows: int, size: int) -> Iterator[Ints]:
    units = np.arange(n_rows) if units is None else units
    order = np.argsort(units, kind="stable")
    cuts = np.searchsorted(units[order], units[order[size::size]])
    return (rows for rows in np.split(order, cuts) if len(rows))
