"""Where follow-up falls short of the question, and what to tell the user about it."""

from typing import NamedTuple

import numpy as np

from fpm.advice import advice, sentences
from fpm.arrays import SAME_TIME, Bools, Floats, Ints, stable_order
from fpm.errors import counted, listing
from fpm.nonparametric.analysis import Analysis, GroupResult
from fpm.nonparametric.intervals.breaks import interval_of
from fpm.nonparametric.risk_sample import running

_WIDEST_FOR_POHAR_PERME = 0.5
_BIAS_THAT_MATTERS = 0.005
_PATIENTS_TO_JUDGE_BY = 200
_FEWEST_IN_A_PILE = 10
_HARMLESS_PART_OF_AN_INTERVAL = 0.05
_DAY = 1 / 365.24


class Caution(NamedTuple):
    """A warning, and the estimates not to report: `rows` broadcasts to (groups, times)."""

    text: str
    rows: Bools


def starts_late(result: GroupResult) -> bool:
    """Say whether a part has no one at risk at the start of the curve."""
    return any(each.origin + SAME_TIME < each.opens < np.inf for each in result.stretches)


def shortfalls(analysis: Analysis, results: list[GroupResult]) -> list[Caution]:
    """Explain every NaN, and every curve that starts later than was asked for."""
    ended, late, empty, void = [], [], [], []
    for group, result in enumerate(results):
        empty += [_name(analysis, group, name) for name in result.empty]
        values = np.array([curve.value[result.shown] for curve in result.measures.values()])
        unknown, explained = bool(np.isnan(values).any()), bool(result.empty)
        for name, opens, closes, origin in result.stretches:
            horizon = analysis.times[-1] if origin == analysis.given else analysis.given
            if origin + SAME_TIME < opens < np.inf:
                late.append(f"{opens:.4g} years in {_name(analysis, group, name)}")
                explained = True
            if unknown and closes < horizon:
                ended.append(f"{max(closes, origin):.6g} years in {_name(analysis, group, name)}")
                explained = True
        void += [_name(analysis, group)] if unknown and not explained else []
    standard = analysis.standardisation
    stratified = standard.applies and not standard.individual
    offer = advice(
        "Use {weighting}, or merge groups with {age_breaks:Standard.merged()}.",
        weighting="individual",
    )
    absent = (
        "patients at risk at the start" if standard.at_given.all() else "newly diagnosed patients"
    )
    parts = [
        (
            "No one is at risk after ",
            ended,
            ", so later estimates are NaN. " + (offer if stratified else "Ask for earlier times."),
        ),
        (
            "No one is at risk before ",
            late,
            ", so estimates are conditional on being alive then, and NaN before. Say so with "
            + advice("{given}."),
        ),
        (
            f"There are no {'patients' if stratified else absent} in ",
            empty,
            ", so the standardised estimate is NaN. " + offer
            if stratified
            else ", so the standard's other shares were scaled up. Merge groups in an "
            "fpm.Standard to keep estimates comparable.",
        ),
        (
            "The estimate is NaN in ",
            void,
            advice(
                ": it needs patients diagnosed within the window, or alive at {given}. Widen the "
                "window or merge groups."
            ),
        ),
    ]
    said = [start + _places(places) + end for start, places, end in parts if places]
    marked = np.array([[starts_late(result) or bool(result.empty)] for result in results])
    return [Caution(sentences(said), marked)] if said else []


def ended_early(analysis: Analysis, estimated: Bools) -> list[Caution]:
    """Find the `estimated` values that reach past the last patient, who was still alive.

    A life table gives them for the interval in which that happens, and individual weights for as
    long as any stratum has patients.
    """
    standard = analysis.standardisation
    weighted = standard.applies and standard.individual
    if analysis.rules is None and (standard.internal or not weighted):
        return []
    places, marked = [], np.zeros(estimated.shape, dtype=bool)
    slack: Floats | float = SAME_TIME
    if analysis.rules is not None:
        breaks = analysis.rules.breaks
        widths = np.diff(breaks, prepend=0)[interval_of(analysis.times, breaks)]
        slack = SAME_TIME + _HARMLESS_PART_OF_AN_INTERVAL * widths
    for group, strata in enumerate(analysis.groups.strata):
        parts = {each.name: each.rows for each in strata if len(each.rows)}
        if weighted and standard.internal:
            parts = {"": analysis.groups.rows[group]}
        for name, rows in parts.items():
            end = _last_seen_alive(analysis, rows)
            if (beyond := estimated[group] & (analysis.times > end + slack)).any():
                places.append(f"{end:.4g} years in {_name(analysis, group, name)}")
                marked[group] |= beyond
    if weighted and not standard.internal:
        text: str = (
            f"Follow-up ends at {_places(places)}. Later estimates rest on the other strata, so "
            "they no longer keep to the standard. Ask for earlier times, or merge groups with "
            + advice("{age_breaks:Standard.merged()}.")
        )
    else:
        text = (
            f"Follow-up ends within an interval, at {_places(places)}. As in Stata, the estimate "
            "at the end of that interval rests on the part that was observed. Report earlier "
            "times only."
        )
    return [Caution(text, marked)] if places else []


def piled_exits(analysis: Analysis) -> list[Caution]:
    """Find follow-up that was cut just short of a break or a time, as on an anniversary."""
    if analysis.unit:
        return []
    patients, rules = analysis.patients, analysis.rules
    censored = ~patients.died & (patients.exit < analysis.times[-1] - SAME_TIME)
    if patients.continued is not None:
        censored &= ~patients.continued
    places, marked = [], np.zeros((len(analysis.groups), len(analysis.times)), dtype=bool)
    for group, rows in enumerate(analysis.groups.rows):
        if pile := _first_pile(analysis, rows, rows.compress(censored.take(rows))):
            size, moment, width = pile
            places.append(
                f"{counted(size, 'patient')} within {counted(np.ceil(width / _DAY), 'day')} "
                f"before {moment:.4g} years in {_name(analysis, group)}"
            )
            marked[group] = rules is not None and analysis.times >= moment - SAME_TIME
    effect = (
        "They are missing from those at risk at that time"
        if rules is None
        else "A life table takes them as lost within the interval, which biases it"
    )
    text = (
        f"Censoring piles up, as when follow-up is cut on an anniversary: {_places(places)}. "
        f"{effect}. "
        + advice("Give the Cohort the whole follow-up and cut it with {max_time}, ")
        + "or move those exits to that time."
    )
    return [Caution(text, marked)] if places else []


def _first_pile(
    analysis: Analysis, rows: Ints, censored: Ints
) -> tuple[float, float, float] | None:
    """Return how many of a group's `censored` rows pile up, before what time, and how closely."""
    patients, rules = analysis.patients, analysis.rules
    exits, heads = patients.exit[censored], patients.copies[censored]
    if heads.sum() < _FEWEST_IN_A_PILE:
        return None
    moments = analysis.times if rules is None else rules.breaks
    moments = moments[moments > analysis.given + SAME_TIME]
    order = stable_order(exits)
    # Wide enough for leap days, and for years taken as 365 days.
    width = _DAY + moments / 1000
    edges = moments - np.array([[11], [1], [0]]) * width - SAME_TIME
    before, piles = np.diff(running(heads[order])[np.searchsorted(exits[order], edges)], axis=0)
    for place in np.flatnonzero((piles >= _FEWEST_IN_A_PILE) & (piles > before)):
        present = (patients.entry[rows] < moments[place]) & (patients.exit[rows] >= edges[1, place])
        # In continuous time a pile does no harm while most patients remain.
        if piles[place] >= (0.5 if rules is None else 0.1) * (patients.copies[rows] @ present):
            return piles[place], moments[place], width[place]
    return None


def within_a_year(analysis: Analysis) -> list[Caution]:
    """Find the times about which follow-up in completed years says nothing."""
    moments = np.append(analysis.given, analysis.times)
    between = np.abs(moments - np.rint(moments)) > SAME_TIME
    if analysis.unit < 1 or not between.any():
        return []
    text = (
        "Follow-up in completed years does not show when within a year patients died, so the "
        f"estimates for {listing(np.unique(moments[between]), 4)} years may be far out. Ask for "
        "whole years."
    )
    return [Caution(text, between[0] | between[1:])]


def stpp_errors(analysis: Analysis) -> list[str]:
    """Warn of those formulas of stpp that leave out the sampling of the patients' ages."""
    adjusted = analysis.patients.reference is not None and "all_cause_survival" in analysis.bases
    names = ["crude_other"] if "crude_other" in analysis.bases else []
    if adjusted:
        names.append("reference-adjusted all-cause survival")
    if analysis.stpp is None or not names:
        return []
    return [
        f"stpp's standard error of {' and of '.join(names)} takes the patients' ages as fixed, and "
        "can be far too small. Give variance='bootstrap', or leave out convention=."
    ]


def coarse_intervals(analysis: Analysis, net: Floats) -> tuple[list[str], list[str]]:
    """Return warnings, or else notes, about intervals too wide for the estimates `net`."""
    rules = analysis.rules
    if rules is None or analysis.method != "pohar_perme":
        return [], []
    wide = np.diff(rules.breaks) > _WIDEST_FOR_POHAR_PERME + SAME_TIME
    wide &= rules.breaks[:-1] >= analysis.given - SAME_TIME
    if not wide.any():
        return [], []
    text = (
        f"Intervals of over six months, the first from {rules.breaks[:-1][wide][0]:.4g} years, can "
        "move the Pohar Perme estimate by a percentage point or more. "
    )
    missed = np.append(0, np.cumsum(_missed_hazard(analysis) * wide))
    bias = np.nan_to_num(net) * missed[np.searchsorted(rules.breaks, analysis.times - SAME_TIME)]
    if (points := 100 * np.abs(bias).max()) <= 100 * _BIAS_THAT_MATTERS:
        return [], [text + "Compare with breaks='monthly', or leave out breaks=."]
    text += (
        f"Here they move it by up to about {points:.1f} points, because each interval uses the "
        "expected rates at its start. "
    )
    return [text + "Use breaks='monthly', or leave out breaks=."], []


def _missed_hazard(analysis: Analysis) -> Floats:
    """Gauge the expected hazard that each interval loses by keeping the rates of its start."""
    patients, rules = analysis.patients, analysis.rules
    assert rules is not None and patients.own is not None
    # Evenly spaced in age, so that the choice does not depend on the order of the rows.
    rows = np.flatnonzero(patients.exit >= analysis.times[-1] / 2)
    if not len(rows):
        return np.zeros(len(rules.breaks) - 1)
    ranks = np.linspace(0, len(rows) - 1, min(len(rows), _PATIENTS_TO_JUDGE_BY)).astype(np.intp)
    rows = rows[stable_order(patients.own.age[rows])[ranks]]
    placed, starts = patients.own.take(rows), rules.breaks[:-1, None]
    exact = placed.steps(rules.breaks[-1]).cumulative_hazard(rules.breaks)
    held = placed.rate(starts + rules.margin) * np.diff(rules.breaks)[:, None]
    weights = np.exp(exact[:-1]) * (patients.exit[rows] >= starts) * patients.weights[rows]
    return ((np.diff(exact, axis=0) - held) * weights).sum(1) / np.maximum(weights.sum(1), 1e-300)


def _last_seen_alive(analysis: Analysis, rows: Ints) -> float:
    """Return when the last of some patients was censored, or infinity if the last ones died."""
    patients = analysis.patients
    exits = patients.exit[rows]
    last = rows[exits == exits.max()]
    if patients.died[last].all():
        return np.inf
    recorded = patients.mid_unit is not None and patients.mid_unit[last].any()
    return float(exits.max()) + analysis.unit / 2 * recorded


def _name(analysis: Analysis, group: int, stratum: str = "") -> str:
    label = analysis.groups.describe(group)
    return f"{stratum} of {label}" if stratum else label


def _places(places: list[str]) -> str:
    return listing(dict.fromkeys(places), 4, str)
