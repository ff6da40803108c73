"""The counts behind an estimate, and which estimates should be reported."""

from typing import NamedTuple

import numpy as np

from fpm.arrays import SAME_TIME, Bools, Floats, Ints, blocks
from fpm.nonparametric import cautions
from fpm.nonparametric.analysis import Analysis, GroupResult
from fpm.nonparametric.continuous.locator import Locator
from fpm.nonparametric.expected_survival import expected_survivors
from fpm.nonparametric.intervals.breaks import interval_of
from fpm.nonparametric.study_design import ReadyAnalysis

# Both from the UK registries' standard operating procedure for cancer survival.
FEWEST_DEATHS = 10
FEWEST_EXPECTED_SURVIVORS = 10

_ROWS_PER_BLOCK = 2**16
_ROUNDING = 1e-12
_FEW_LIMITS = 8
# A count that misses by this much is taken as met.
_SLACK = 1e-6


class Review(NamedTuple):
    """Observed patients, shape (groups, times), and what to say about the estimates.

    `deaths` count from `given`. `reliable` takes no account of estimates that are NaN.
    """

    at_risk: Floats
    deaths: Floats
    reliable: Bools
    warnings: list[str]
    notes: list[str]


def review(ready: ReadyAnalysis, results: list[GroupResult], chosen_times: bool = True) -> Review:
    """Count, mark and explain. Unless the user chose the times, marking some is only a note."""
    analysis, notes = ready.analysis, list(ready.notes)
    entry = _counted_from(ready)
    counts = [_count(analysis, group, entry) for group in range(len(results))]
    at_risk, deaths, reliable = (np.array(each) for each in zip(*counts, strict=True))
    reliable &= ~ready.doubted[:, None]
    found = [*cautions.shortfalls(analysis, results), *cautions.piled_exits(analysis)]
    if analysis.bases != ["expected_survival"] or analysis.method in ("ederer2", "hakulinen"):
        names = [name for name in analysis.measures if name != "expected_survival"]
        values = np.array(
            [each.measures[(names or analysis.measures)[0]].value for each in results]
        )
        for caution in (
            *cautions.ended_early(analysis, ~np.isnan(values)),
            *cautions.within_a_year(analysis),
        ):
            reliable &= ~caution.rows
            found += [caution] if chosen_times else []
            notes += [] if chosen_times else [caution.text]
    for caution in found:
        reliable &= ~caution.rows
    warnings = [*ready.warnings, *(caution.text for caution in found)]
    if name := next((name for name in analysis.measures if name.startswith("net_")), None):
        net = np.array([each.measures[name].value for each in results])
        net = np.where(reliable, net if name == "net_survival" else 1 - net, 0)
        biased, possible = cautions.coarse_intervals(analysis, net)
        warnings, notes = warnings + biased, notes + possible
    return Review(at_risk, deaths, reliable, warnings, notes)


def as_counts(values: Floats, heads: Floats) -> np.ndarray:
    """Make counts integers, unless fractional weights are counted."""
    return values if (heads != np.rint(heads)).any() else np.rint(values).astype(np.int64)


def _counted_from(ready: ReadyAnalysis) -> Floats:
    """Return the entries, put off for as long as the patient's row before is still counted."""
    records, rules = ready.cohort, ready.analysis.rules
    if records.patient is None:
        return ready.analysis.patients.entry
    order, same_patient = records.in_sequence()
    later, exits = order[same_patient], records.time[order[np.flatnonzero(same_patient) - 1]]
    free = exits + 2 * SAME_TIME
    if rules is not None:
        free = np.append(rules.breaks, np.inf)[interval_of(exits, rules.breaks) + 1]
    entry = records.entry.copy()
    entry[later] = np.maximum(entry[later], free)
    return entry


def _count(analysis: Analysis, group: int, entry: Floats) -> tuple[Floats, Floats, Bools]:
    """Count observed patients, leaving out any stratum that has no share in the standard."""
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
            weights, exit, died = patients.copies[rows], patients.exit[rows], patients.died[rows]
            at_risk += _before(entry[rows], weights, enter_before)
            at_risk -= _before(exit, weights, leave_from)
            dead = _before(exit.compress(died), weights.compress(died), die_before)
            deaths += dead[1:] - dead[0]
        enough &= _enough_expected(analysis, group, stratum.rows)
    return np.maximum(at_risk, 0), deaths, enough & (deaths >= FEWEST_DEATHS - _SLACK)


def _before(moments: Floats, weights: Floats, limits: Floats) -> Floats:
    """Sum the weights whose moment is before each of the ascending limits."""
    if not moments.any():
        return weights.sum() * (limits > 0)
    if len(limits) <= _FEW_LIMITS:
        return np.array([weights @ (moments < limit) for limit in limits])
    nodes = np.concatenate(
        [[-1], np.maximum.accumulate(limits), [max(moments.max(), limits.max())]]
    )
    return np.cumsum(np.bincount(Locator(nodes)(moments), weights, len(nodes))[1:-1], dtype=float)


def _enough_expected(analysis: Analysis, group: int, rows: Ints) -> Bools:
    patients, times = analysis.patients, analysis.times
    rows, fewest = rows[patients.counted[rows]], FEWEST_EXPECTED_SURVIVORS - _SLACK
    if patients.own is None:
        return np.full(len(times), patients.copies[rows].sum() >= fewest)
    since = analysis.given if analysis.standardisation.counts_survivors(group) else 0.0
    total, done = np.zeros(len(times)), 0
    # The first few patients usually settle it.
    while done < len(rows) and total.min() < fewest:
        some, done = rows[done : 4 * done + 128], 4 * done + 128
        placed, heads = patients.own.take(some), patients.copies[some]
        if since:
            heads = heads * np.exp(placed.cumulative_hazard(np.full(len(some), since)))
        # Survivors only dwindle, so enough at the last time is enough at all.
        if len(times) > 1 and sum(expected_survivors(placed, heads, times[-1:])) >= fewest:
            return np.ones(len(times), dtype=bool)
        total += sum(expected_survivors(placed, heads, times))
    return total >= fewest
