"""The counts behind an estimate, and what to say where they run short."""

from typing import NamedTuple

import numpy as np

from fpm.arrays import SAME_TIME, Bools, Floats, Ints, blocks
from fpm.errors import listing
from fpm.nonparametric.expected_survival import expected_survivors
from fpm.nonparametric.intervals.breaks import interval_of
from fpm.nonparametric.standardisation import Analysis, GroupResult

# Both from the UK registries' standard operating procedure for cancer survival.
FEWEST_DEATHS = 10
FEWEST_EXPECTED_SURVIVORS = 10

_ROWS_PER_BLOCK = 2**16
_ROUNDING = 1e-12
_WIDEST_FOR_POHAR_PERME = 0.5


class Counts(NamedTuple):
    """One group's patients at risk, its deaths since `given`, and whether those are enough."""

    at_risk: Floats
    deaths: Floats
    reliable: Bools


def count(analysis: Analysis, group: int) -> Counts:
    """Count by case weights, leaving out any stratum that has no share in the standard."""
    patients, times = analysis.patients, analysis.times
    # A patient is counted at a time if they entered before the one and leave from the other.
    enter_before = np.where(times > analysis.given, times * (1 - _ROUNDING), times + SAME_TIME)
    leave_from, die_before = times * (1 - _ROUNDING), np.append(analysis.given, times)
    die_before = die_before * (1 + _ROUNDING)
    if analysis.rules is not None:
        breaks = analysis.rules.breaks
        first = interval_of(np.array([analysis.given]), breaks)[0]
        end = np.minimum(np.maximum(interval_of(times, breaks), first + 1), len(breaks) - 1)
        enter_before, leave_from = breaks[end] - SAME_TIME, breaks[end - 1] - SAME_TIME
        die_before = np.append(analysis.given, times) - SAME_TIME
    at_risk, deaths = np.zeros((2, len(times)))
    enough = np.ones(len(times), dtype=bool)
    for stratum in analysis.groups.strata[group]:
        for rows in (stratum.rows[part] for part in blocks(len(stratum.rows), _ROWS_PER_BLOCK)):
            weights, exit = patients.weights[rows], patients.exit[rows]
            at_risk += _before(patients.entry[rows], weights, enter_before)
            at_risk -= _before(exit, weights, leave_from)
            dead = _before(exit, weights * patients.died[rows], die_before)
            deaths += dead[1:] - dead[0]
        enough &= _enough_expected(analysis, stratum.rows)
    return Counts(np.maximum(at_risk, 0), deaths, enough & (deaths >= FEWEST_DEATHS - 1e-9))


def _before(moments: Floats, weights: Floats, limits: Floats) -> Floats:
    """Sum the weights whose moment is before each of the ascending limits."""
    if len(limits) <= 8:
        return np.array([(weights * (moments < limit)).sum() for limit in limits])
    places = np.searchsorted(np.maximum.accumulate(limits), moments, side="right")
    return np.cumsum(np.bincount(places, weights, len(limits) + 1)[:-1], dtype=np.float64)


def _enough_expected(analysis: Analysis, rows: Ints) -> Bools:
    patients, times = analysis.patients, analysis.times
    rows = rows[patients.counted[rows]] if patients.counted.any() else rows
    if patients.own is None:
        return np.full(len(times), patients.weights[rows].sum() >= FEWEST_EXPECTED_SURVIVORS)
    total, done = np.zeros(len(times)), 0
    # The first few patients usually settle it.
    while done < len(rows) and total.min() < FEWEST_EXPECTED_SURVIVORS:
        some, done = rows[done : 4 * done + 128], 4 * done + 128
        total += sum(expected_survivors(patients.own.take(some), patients.weights[some], times))
    return total >= FEWEST_EXPECTED_SURVIVORS


def starts_late(result: GroupResult) -> bool:
    """Say whether a part has no one at risk at the start of the curve."""
    return any(each.origin + SAME_TIME < each.opens < np.inf for each in result.stretches)


def shortfalls(analysis: Analysis, results: list[GroupResult]) -> list[str]:
    """Explain every NaN, and every estimate that rests on less than was asked for."""
    ended, late, empty, void = [], [], [], []
    for group, result in enumerate(results):
        label = analysis.groups.describe(group)

        def within(name: str, label: str = label) -> str:
            return f"{name} of {label}" if name else label

        empty += [within(name) for name in result.empty]
        values = np.array([curve.value for curve in result.measures.values()])
        unknown, explained = bool(np.isnan(values).any()), bool(result.empty)
        for name, opens, closes, origin in result.stretches:
            horizon = analysis.times[-1] if origin == analysis.given else analysis.given
            if origin + SAME_TIME < opens < np.inf:
                late.append(f"{opens:.4g} years in {within(name)}")
                explained = True
            if unknown and closes < horizon:
                ended.append(f"{max(closes, origin):.6g} years in {within(name)}")
                explained = True
        void += [label] if unknown and not explained else []
    stratified = analysis.standardised and not analysis.individual
    offer = "Use weighting='individual', or merge groups with age_breaks= in Standard.merged()."
    sentences = [
        (
            ended,
            "No one is at risk after {}, so later estimates are NaN. "
            + (offer if stratified else "Ask for earlier times."),
        ),
        (
            late,
            "No one is at risk before {}, so estimates are conditional on being alive then, and "
            "NaN before. Say so with given=.",
        ),
        (
            empty,
            "There are no patients in {}, so the standardised estimate is NaN. " + offer
            if stratified
            else "There are no newly diagnosed patients in {}, so the standard's other shares "
            "were scaled up. Merge groups in an fpm.Standard to keep estimates comparable.",
        ),
        (
            void,
            "The estimate is NaN in {}: it needs patients diagnosed within the window, or alive "
            "at given=. Widen the window or merge groups.",
        ),
    ]
    said = [
        text.format(listing(dict.fromkeys(places), 4, str)) for places, text in sentences if places
    ]
    return [" ".join(said)] if said else []


def unfinished_intervals(analysis: Analysis, counts: list[Counts], estimate: Floats) -> list[str]:
    """Point out a life table's estimates for an interval that no one was followed through."""
    if analysis.rules is None:
        return []
    patients, places = analysis.patients, []
    for group, strata in enumerate(analysis.groups.strata):
        ends = [patients.exit[stratum.rows].max() for stratum in strata if len(stratum.rows)]
        beyond = analysis.times > min(ends, default=np.inf) + SAME_TIME
        if (beyond & (counts[group].at_risk > 0) & ~np.isnan(estimate[group]).any(axis=0)).any():
            places.append(f"{min(ends):.4g} years in {analysis.groups.describe(group)}")
    note = (
        f"Follow-up ends within an interval, at {listing(places, 4, str)}. As in Stata, the "
        "estimate at the end of that interval rests on the part that was observed."
    )
    return [note] if places else []


def coarse_intervals(analysis: Analysis) -> list[str]:
    """Point out intervals over which Pohar Perme's weights change too much to be held fixed."""
    rules = analysis.rules
    if rules is None or analysis.method != "pohar_perme" or "net_survival" not in analysis.measures:
        return []
    wide = np.diff(rules.breaks) > _WIDEST_FOR_POHAR_PERME + SAME_TIME
    if not wide.any():
        return []
    return [
        f"Intervals of over six months, the first from {rules.breaks[:-1][wide][0]:.4g} years, can "
        "move the Pohar Perme estimate by a percentage point or more. Compare with "
        "breaks='monthly', or leave out breaks=."
    ]
