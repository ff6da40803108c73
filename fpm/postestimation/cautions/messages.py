"""Word the warnings and notes about marked results."""

import math

import numpy as np

from fpm.advice import advice
from fpm.arrays import Bools, Floats, Ints
from fpm.errors import ConvergenceWarning, FpmWarning, NegativeHazardWarning, listing
from fpm.postestimation.cautions.marks import ABSURD_RISE, LATE_YEARS, VAGUE_SE, Misgivings
from fpm.postestimation.cautions.support import Support
from fpm.postestimation.fitted import NOT_CONVERGED, Fitted


def explain(
    marks: Misgivings, fitted: Fitted, support: Support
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
        f"After {LATE_YEARS:g} years, the standard error passes {100 * VAGUE_SE:g} points in "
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
            f"Net survival rises by over {100 * ABSURD_RISE:g} points, or by more than chance "
            f"explains, in {places} at times {times}. Those rows are marked as not reliable. If "
            "few old patients are left, report earlier times; otherwise check the life table and "
            "look for missed deaths."
        )
    return (
        f"The excess hazard is negative, so net survival rises, in {places} at times {times}. "
        "Those rows are marked as not reliable. Report earlier times, or fit with fewer degrees "
        "of freedom; if Pohar Perme rises too, check the life table and look for missed deaths."
    )
