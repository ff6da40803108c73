"""Mark the results of a model that are impossible, or that its data do not support."""

from typing import Any, NamedTuple

import numpy as np

from fpm.arrays import Bools, Floats
from fpm.estimates.request import Request
from fpm.measures import MEASURES
from fpm.postestimation.cautions.support import HARMLESS_RISE, ROUNDING, Support
from fpm.postestimation.fitted import Fitted

_FEW_ALIVE = 0.1
# In years. The first entry of all is sharp; that of one kind of patient is partly chance.
_LATEST_FIRST_ENTRY, _LATEST_ENTRY_OF_A_KIND = 0.02, 0.25

# Where the excess hazard may be negative: the standard errors that chance explains, and the rise
# that is too much.
_BY_CHANCE, ABSURD_RISE = 3.0, 0.1
# Later than this, and less precise than this, its net survival was too high in simulation.
LATE_YEARS, VAGUE_SE = 5.0, 0.05


class Misgivings(NamedTuple):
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


def mark(
    fitted: Fitted,
    request: Request,
    axis: str | None,
    estimate: Floats,
    se: Floats,
    support: Support,
) -> Misgivings:
    """Find each reason to doubt estimates of shape (groups, measures, times)."""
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
    negative = (estimate < lowest - ROUNDING) | (estimate > highest + ROUNDING)
    passes, vague = np.zeros_like(negative), np.zeros_like(negative)
    if outline.may_rise:
        lowest, highest = _usual_bounds(request, axis)
        excess = np.maximum(lowest - estimate, estimate - highest)
        passes = excess > ROUNDING
        negative |= excess > _BY_CHANCE * se + ROUNDING
        if axis == "time":
            of_net = np.array([[request.reads(name) == "model"] for name in request.measures])
            negative |= of_net & ~is_rate & (support.rises[:, None] > ABSURD_RISE)
            is_net = np.array([[MEASURES[name].is_net_probability] for name in request.measures])
            vague = is_net & (moment > LATE_YEARS) & (se > VAGUE_SE) & ~(unseen | negative)
    elif axis == "time":
        negative |= modelled & ~is_rate & (support.rises[:, None] > HARMLESS_RISE)
    return Misgivings(
        moment, opens, closes, gaps, asked, unseen, unseen & (needed > fitted.last_time * 1.01),
        early, bridged, asked & outside, asked & deathless, negative, passes, vague,
    )  # fmt: skip
