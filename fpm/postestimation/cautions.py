"""Mark the results of a model that are impossible, or that its data do not support."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fpm.advice import advice
from fpm.arrays import Bools, Floats, Ints, blocks
from fpm.errors import ConvergenceWarning, FpmWarning, NegativeHazardWarning, listing
from fpm.estimates.request import Request
from fpm.measures import MEASURES
from fpm.model.interface import HazardModel
from fpm.model.profiles import Profiles
from fpm.postestimation.fitted import NOT_CONVERGED, Fitted
from fpm.postestimation.reach import Observed
from fpm.postestimation.sources import Cell

# A rise in net survival of under a fifth of a percentage point hardly shows in a printed result.
HARMLESS_RISE = 0.002
_FEW_ALIVE = 0.1
_ROUNDING = 1e-9
_TIMES_TO_JUDGE_BY = 24
_ROWS_TO_JUDGE_BY = 256
_CELLS_PER_BLOCK = 100_000
# A curve can be anything outside its patients' range, so this share of an average can spoil it.
MOST_OUTSIDE = 0.25
# In years. The first entry of all is sharp; that of one kind of patient is partly chance.
_LATEST_FIRST_ENTRY, _LATEST_ENTRY_OF_A_KIND = 0.02, 0.25

# Where the excess hazard may be negative: the standard errors that chance explains, and the rise
# that is too much.
_BY_CHANCE, _ABSURD_RISE = 3.0, 0.1
# Later than this, and less precise than this, its net survival was too high in simulation.
_LATE_YEARS, _VAGUE_SE = 5.0, 0.05


class Support(NamedTuple):
    """What stands behind each group's results.

    Attributes
    ----------
    observed : Observed
        One value for each group.
    rises : ndarray, shape (groups, times)
        How far net survival lies above its lowest earlier value.
    alive : ndarray, shape (groups,)
        All-cause survival to the end of the like patients' follow-up, or 1 if it is not known.
    name : callable
        Names a group in the user's labels.
    beyond_range : list of str
        Says which covariates lie outside the fitted values.
    sound : ndarray or bool
        False for a group that is known to be unreliable for another reason.
    """

    observed: Observed
    rises: Floats
    alive: Floats
    name: Callable[[int], str]
    beyond_range: list[str]
    sound: Bools | bool = True


class Judgement(NamedTuple):
    """Judgement of shape (groups, measures, times), and what to say about them."""

    reliable: Bools
    extrapolated: Bools
    warnings: list[tuple[str, type[FpmWarning]]]
    notes: list[str]


class _Misgivings(NamedTuple):
    """Why estimates are in doubt. Each array broadcasts to (groups, measures, times).

    Attributes
    ----------
    moment, opens, closes : ndarray
        The time that an estimate is for, and when the like patients' follow-up starts and ends.
    asked : ndarray
        It reads the model after `given`.
    unseen, past_everyone : ndarray
        It needs times after the like patients' follow-up, and after everyone's.
    early, bridged : ndarray
        It needs times before anyone was at risk, or within one of the `gaps`.
    outside, deathless : ndarray
        Its patients lie outside the fitted range, or in a group without deaths.
    negative, passes : ndarray
        A negative excess hazard spoils it, or takes it past its usual bounds.
    vague : ndarray
        It is both late and imprecise.
    """

    moment: Floats
    opens: Floats
    closes: Floats
    gaps: list[tuple[float, float]]
    asked: Bools
    unseen: Bools
    past_everyone: Bools
    early: Bools
    bridged: Bools
    outside: Bools
    deathless: Bools
    negative: Bools
    passes: Bools
    vague: Bools


def bounds_of(fitted: Fitted, request: Request, axis: str | None) -> tuple[Floats, Floats]:
    """Return the lowest and the highest possible values, to broadcast with the estimates."""
    lowest, highest = _usual_bounds(request, axis)
    if not fitted.predictor.outline.may_rise:
        return lowest, highest
    falls, rises = (
        np.array([[MEASURES[name].may_pass == bound] for name in request.measures])
        for bound in ("lowest", "highest")
    )
    return np.where(falls, -np.inf, lowest), np.where(rises, np.inf, highest)


def default_scales(fitted: Fitted, individual: bool) -> dict[str, str]:
    """Name the scales of limits that differ from those of the measures themselves."""
    if fitted.predictor.outline.may_rise:
        return {name: "plain" for name, each in MEASURES.items() if each.may_pass == "lowest"}
    return {"net_survival": "loglog"} if individual else {}


def _usual_bounds(request: Request, axis: str | None) -> tuple[Floats, Floats]:
    measures = [MEASURES[name] for name in request.measures]
    lowest, highest = np.array([measure.bounds for measure in measures]).T[..., None]
    in_years = np.array([[axis == "time" and measure.unit == "years"] for measure in measures])
    return lowest, np.where(in_years, request.moments - request.given, highest)


def review(
    fitted: Fitted,
    request: Request,
    axis: str | None,
    estimate: Floats,
    se: Floats,
    support: Support,
) -> Judgement:
    """Judge estimates, and their standard errors, of shape (groups, measures, times)."""
    marks = _mark(fitted, request, axis, estimate, se, support)
    guessed = marks.early | marks.bridged | marks.outside
    doubted = marks.unseen | guessed | marks.negative | marks.vague | marks.deathless
    reliable = ~doubted & np.isfinite(estimate)
    reliable &= np.reshape(support.sound, (-1, 1, 1)) & fitted.converged
    extrapolated = guessed | (marks.asked & (marks.moment > marks.closes * 1.01))
    return Judgement(reliable, extrapolated, *_explain(marks, fitted, support))


def _mark(
    fitted: Fitted,
    request: Request,
    axis: str | None,
    estimate: Floats,
    se: Floats,
    support: Support,
) -> _Misgivings:
    outline, given = fitted.predictor.outline, request.given
    opens, closes, outside, deathless = support.observed.take(np.s_[:, None, None])
    modelled = np.array([[request.reads(name) != "table"] for name in request.measures])
    moments: dict[Any, Any] = {
        "time": request.moments,
        "centile": np.nan_to_num(estimate),
        None: outline.cure_time,
    }
    moment = np.broadcast_to(moments[axis], estimate.shape)
    asked = modelled & (moment > given)

    # Life expectancy and cure extrapolate by design, but need much of the follow-up behind them.
    by_design = np.array([[MEASURES[name].lifelong] for name in request.measures])
    by_design |= outline.cure_time is not None or request.lifetime
    needed = np.where(by_design, np.minimum(moment, fitted.last_time / 2), moment)
    closes = np.minimum(closes, fitted.last_time)
    # Where nearly all have died by then, what comes later hardly moves a measure of all causes.
    of_all_causes = [
        request.reads(n) == "both" and MEASURES[n].unit != "rate" for n in request.measures
    ]
    settled = np.array(of_all_causes)[:, None] & (support.alive[:, None, None] < _FEW_ALIVE)
    unseen = asked & (needed > closes * 1.01) & ~settled
    opens = np.where(opens > given + _LATEST_ENTRY_OF_A_KIND, opens, fitted.reach.first)
    early = asked & (opens > given + _LATEST_FIRST_ENTRY)
    is_rate = np.array([[MEASURES[name].unit == "rate"] for name in request.measures])
    early &= ~is_rate | (moment < opens)
    gaps = [(start, end) for start, end in fitted.reach.gaps if end > given]
    bridged = asked & np.any([(moment > a) & (~is_rate | (moment < b)) for a, b in gaps], axis=0)

    lowest, highest = bounds_of(fitted, request, axis)
    negative = (estimate < lowest - _ROUNDING) | (estimate > highest + _ROUNDING)
    passes, vague = np.zeros_like(negative), np.zeros_like(negative)
    if outline.may_rise:
        lowest, highest = _usual_bounds(request, axis)
        excess = np.maximum(lowest - estimate, estimate - highest)
        passes = excess > _ROUNDING
        negative |= excess > _BY_CHANCE * se + _ROUNDING
        if axis == "time":
            of_net = np.array([[request.reads(name) == "model"] for name in request.measures])
            negative |= of_net & ~is_rate & (support.rises[:, None] > _ABSURD_RISE)
            is_net = np.array([[MEASURES[name].is_net_probability] for name in request.measures])
            vague = is_net & (moment > _LATE_YEARS) & (se > _VAGUE_SE) & ~(unseen | negative)
    elif axis == "time":
        negative |= modelled & ~is_rate & (support.rises[:, None] > HARMLESS_RISE)
    return _Misgivings(
        moment, opens, closes, gaps, asked, unseen, unseen & (needed > fitted.last_time * 1.01),
        early, bridged, asked & outside, asked & deathless, negative, passes, vague,
    )  # fmt: skip


def _explain(
    marks: _Misgivings, fitted: Fitted, support: Support
) -> tuple[list[tuple[str, type[FpmWarning]]], list[str]]:
    """Return the warnings and the notes."""
    warnings: list[tuple[str, type[FpmWarning]]] = []
    notes = fitted.extrapolation(float(marks.moment.max(where=marks.asked, initial=0)))
    if marks.past_everyone.any():
        warnings.append((f"{notes.pop()} Report times within follow-up.", FpmWarning))
    if len(groups := _groups_in(marks.unseen & (marks.closes < fitted.last_time / 1.01))):
        ends = _places(groups, marks.closes[:, 0, 0], support)
        text = (
            f"For patients like those asked about, follow-up ends at {ends}. Later values rest on "
            "the model and on other patients: report earlier times."
        )
        warnings.append((text, FpmWarning))
    if len(groups := _groups_in(marks.early)):
        warnings.append((_describe_late_start(groups, marks.opens[:, 0, 0], support), FpmWarning))
    if marks.bridged.any():
        start, end = marks.gaps[0]
        text = (
            f"Nobody is at risk from {start:.3g} to {end:.3g} years, so the model only "
            "guesses at survival through that time. Report earlier times, or start later with "
        )
        warnings.append((text + advice("{given}."), FpmWarning))
    if len(groups := _groups_in(marks.vague)):
        warnings.append((_describe_vague(groups, support), FpmWarning))
    if marks.outside.any():
        remedy = " Ask about values within the fitted range."
        warnings.append((" ".join(support.beyond_range) + remedy, FpmWarning))
    else:
        notes += support.beyond_range
    if fitted.converged and len(groups := _groups_in(marks.deathless)):
        warnings.append((_describe_deathless(groups, support, fitted.excess), FpmWarning))
    if not fitted.converged:
        warnings.append((NOT_CONVERGED, ConvergenceWarning))
    elif len(groups := _groups_in(marks.negative)):
        text = _describe_rise(
            groups, marks.negative, marks.moment, support, fitted.predictor.outline.may_rise
        )
        warnings.append((text, NegativeHazardWarning))
    elif marks.passes.any():
        notes.append(
            "Fewer patients died than the life table expects, by no more than chance explains, so "
            "the excess hazard is negative in places. Capping those estimates would bias them."
        )
    return warnings, notes


def typical(observed: Observed, rows: Ints, mass: Floats) -> tuple[float, float, bool, bool]:
    """Return what holds for over half of the weight of an average, or for a quarter `outside`."""

    def worst_for_most(values: Floats) -> float:
        if values.min() == values.max():
            return float(values[0])
        codes, found = pd.factorize(values, sort=True)
        running = np.cumsum(np.bincount(codes, mass))
        return float(found[np.searchsorted(running, running[-1] * (0.5 + _ROUNDING))])

    opens, closes, outside, deathless = observed.take(rows)
    return (
        -worst_for_most(-opens),
        worst_for_most(closes),
        bool(mass @ outside > mass.sum() * (MOST_OUTSIDE + _ROUNDING)),
        bool(mass @ deathless > mass.sum() * (0.5 + _ROUNDING)),
    )


def rises_by_row(model: HazardModel, profiles: Profiles, times: Floats, request: Request) -> Floats:
    """Return how far each row's net survival lies above its lowest since `given`: (n, times)."""
    grid = _grid(times, request.given)
    timeline, rises = model.at(grid), np.empty((len(profiles), len(times)))
    for rows in blocks(len(profiles), _CELLS_PER_BLOCK // len(grid)):
        cumulative = next(timeline(profiles.take(rows), len(grid)))[1].cumulative
        with np.errstate(over="ignore", invalid="ignore"):
            survival = _felt(np.exp(cumulative[0] - cumulative), profiles.take(rows), grid, request)
            rises[rows] = _above_lowest(survival)[np.searchsorted(grid, times)].T
    return rises


def rises_of_average(
    model: HazardModel, cell: Cell, weights: Floats, times: Floats, request: Request
) -> Floats:
    """Return the same for an average curve: shape (times,)."""
    grid = _grid(times, request.given)
    timeline = model.at(grid)

    def from_rows(most: int) -> Floats:
        rows, mass = cell.members(weights, most)
        survival = np.zeros(len(grid))
        for run in blocks(len(rows), _CELLS_PER_BLOCK // len(grid)):
            some = cell.population.take(rows[run])
            hazards = next(timeline(some, len(grid)))[1]
            survival += _felt(np.exp(-hazards.cumulative), some, grid, request) @ mass[run]
        with np.errstate(divide="ignore", invalid="ignore"):
            return _above_lowest(survival / survival[0])[np.searchsorted(grid, times)]

    # A few patients usually show that the curve is nowhere near rising.
    rough = from_rows(_ROWS_TO_JUDGE_BY)
    return from_rows(len(weights)) if (rough > HARMLESS_RISE / 10).any() else rough


def alive_until(
    fitted: Fitted, profiles: Profiles, closes: Floats, given: float
) -> tuple[Floats, Floats]:
    """Return each row's all-cause survival to the end of follow-up `closes`, and to `given`."""
    cumulative, placed = fitted.predictor.cumulative_for(profiles), profiles.background

    def survival(times: Floats) -> Floats:
        expected = 0.0 if placed is None else placed.cumulative_hazard(times)
        return np.exp(-cumulative(times) - expected)

    start = survival(np.full(len(profiles), given)) if given else np.ones(len(profiles))
    return survival(closes.clip(_ROUNDING, fitted.last_time)), start


def alive_in_average(
    fitted: Fitted, cell: Cell, weights: Floats, closes: float, given: float
) -> float:
    """Return the share of an average's patients alive at `given` who live until `closes`."""
    if cell.population.background is None:
        return 1.0
    rows, mass = cell.members(weights, _ROWS_TO_JUDGE_BY * 16)
    end, start = alive_until(fitted, cell.population.take(rows), np.full(len(rows), closes), given)
    return float(end @ mass) / max(float(start @ mass), 1e-300)


def _felt(survival: Floats, profiles: Profiles, grid: Floats, request: Request) -> Floats:
    """For measures of a whole life, count a change in net survival by who is left to feel it."""
    if profiles.background is None or not all(MEASURES[m].lifelong for m in request.measures):
        return survival
    expected = profiles.background.steps(grid[-1]).cumulative_hazard(grid)
    changes = np.diff(survival, axis=0) * np.exp(expected[0] - expected[1:])
    return np.cumsum(np.vstack([survival[:1], changes]), axis=0)


def _grid(times: Floats, given: float) -> Floats:
    spread = given + (times.max() - given) * np.linspace(0, 1, _TIMES_TO_JUDGE_BY + 1) ** 1.5
    return np.unique(np.concatenate([spread, times]))


def _above_lowest(survival: Floats) -> Floats:
    return survival - np.minimum.accumulate(survival, axis=0)


def _groups_in(marks: Bools) -> Ints:
    return np.flatnonzero(marks.any(axis=(1, 2)))


def _places(groups: Ints, times: Floats, support: Support) -> str:
    named = [f"{times[group]:.3g} years in {support.name(group)}" for group in groups[:3]]
    return "; ".join(named + [f"and so on in {len(groups) - 3:,} more"] * (len(groups) > 3))


def _describe_late_start(groups: Ints, opens: Floats, support: Support) -> str:
    places = _places(groups, opens, support)
    return (
        f"No patient like those asked about is at risk before {places}, so the model only guesses "
        "at earlier survival. For survival from then on, give "
        + advice("{given}.", given=math.ceil(round(100 * opens[groups].max(), 6)) / 100)
    )


def _describe_deathless(groups: Ints, support: Support, excess: bool) -> str:
    places = listing(groups, 4, lambda group: f"({support.name(group)})")
    return (
        f"The fit had no {'excess deaths' if excess else 'deaths'} among patients like {places}, "
        "so the data do not fix their curves or their limits. Those rows are marked as not "
        "reliable. Merge that group with another, and fit again."
    )


def _describe_vague(groups: Ints, support: Support) -> str:
    places = listing(groups, 4, lambda group: f"({support.name(group)})")
    return (
        f"After {_LATE_YEARS:g} years, the standard error passes {100 * _VAGUE_SE:g} points in "
        f"{places}. With so few patients left, the automatic model's net survival tends to be too "
        "high, so those rows are marked as not reliable. Report earlier times or larger groups."
    )


def _describe_rise(
    groups: Ints, negative: Bools, moment: Floats, support: Support, by_design: bool
) -> str:
    times = listing(np.unique(moment[negative].round(3)), most=5)
    places = listing(groups, 4, lambda group: f"({support.name(group)})")
    if by_design:
        return (
            f"Net survival rises by over {100 * _ABSURD_RISE:g} points, or by more than chance "
            f"explains, in {places} at times {times}. Those rows are marked as not reliable. If "
            "few old patients are left, report earlier times; otherwise check the life table and "
            "look for missed deaths."
        )
    return (
        f"The excess hazard is negative, so net survival rises, in {places} at times {times}. "
        "Those rows are marked as not reliable. Report earlier times, or fit with fewer degrees "
        "of freedom; if Pohar Perme rises too, check the life table and look for missed deaths."
    )
