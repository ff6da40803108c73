"""Check that the deaths look like deaths: in their timing, and in their number."""

import re
from typing import Any

import numpy as np
import pandas as pd

from fpm.advice import advice
from fpm.arrays import Bools, Floats
from fpm.data.records import Records
from fpm.errors import FpmError, counted, warn

# The healthiest groups of patients, such as men with screen-detected prostate cancer, have about
# this share of the population's deaths.
_LOWEST_SOUND_RATIO = 0.6
_ONE_IN_A_THOUSAND = 3.1
_BEYOND_CHANCE = 4.0
_ROWS_TO_JUDGE_BY = 50_000
# Names under which 1 is always a death, and those under which it is often alive.
_BEYOND_DOUBT = re.compile(r"_?d|dead|died|death|event|fail(?:ure)?", re.IGNORECASE)
_OPEN_TO_DOUBT = re.compile(r"vital|^[cz]ens|^surv", re.IGNORECASE)


def check_closing_date(records: Records, event: str, assumed: bool) -> None:
    """Catch deaths that pile up where follow-up closes, as only the living can.

    If the code of death was `assumed`, that is an error; if the user gave it, a warning.
    """
    schema, rows = records.schema, np.arange(len(records))
    if records.patient is not None:
        last = pd.Series(records.time).groupby(records.patient).transform("max").to_numpy()
        rows = rows[records.time == last]
    rows = rows[:: 1 + len(rows) // _ROWS_TO_JUDGE_BY]
    dead, days = records.died[rows], records.time[rows] * schema.days_per_year
    exits = None
    if schema.diagnosis is not None:
        exits = records.diagnosis_days[rows] + days
    elif schema.year is not None:
        exits = records.year[rows] * schema.days_per_year + days
    # Only a pile on one day leaves no doubt about which code is death.
    died: Any = [0]
    if exits is not None and (share := _share_on_the_last_day(exits, days, dead)):
        where = "on the closing date"
    elif share := _share_on_the_last_day(days, days, dead):
        where = "at the very end of follow-up"
    elif not assumed:
        return
    elif exits is None:
        _doubt_late_deaths(days, dead, event)
        return
    elif share := _share_near_the_end(exits, days, dead):
        where, died = "shortly before the closing date", ...
    elif "vital" in event.lower() and _correlation_score(exits, dead) > _ONE_IN_A_THOUSAND:
        # Weaker evidence will do under the name that NAACCR gives to its status.
        raise FpmError(
            f"The supposed deaths in column {event!r} are nearer to the closing date than the last "
            "contacts of the supposedly living, and in NAACCR's vital status 1 means alive. "
            + advice("Say which value is a death, with {died}.")
        )
    else:
        return
    fault = (
        f"{share:.0%} of the supposed deaths in column {event!r} fall {where}, and few of the "
        "supposedly living are followed that far. "
    )
    if assumed:
        raise FpmError(
            f"{fault}So 1 seems to mean alive, as it does in NAACCR's vital status. "
            + advice("Say which value is a death, with {died}.", died=died)
        )
    warn(fault + advice("Check that {died} lists the deaths, and not the living."))


def _doubt_late_deaths(follow_up: Floats, dead: Bools, event: str) -> None:
    """Without dates there is no closing day, but the living are still followed for longest."""
    if _BEYOND_DOUBT.fullmatch(event) or min(dead.sum(), (~dead).sum()) < 10:
        return
    if _correlation_score(follow_up, dead) < _BEYOND_CHANCE:
        return
    fault = (
        f"The supposed deaths in column {event!r} come after longer follow-up than the supposedly "
        "living have, so 1 may mean alive, as it does in NAACCR's vital status. "
        + advice("Say which value is a death, with {died}.")
    )
    much_later = np.median(follow_up[dead]) > 1.25 * np.median(follow_up[~dead])
    if much_later and _OPEN_TO_DOUBT.search(event):
        raise FpmError(fault)
    if much_later or _OPEN_TO_DOUBT.search(event):
        warn(fault)


def _share_on_the_last_day(exits: Floats, follow_up: Floats, dead: Bools) -> float:
    """Return the share of deaths on the closing day, if it stands out and has few other exits."""
    exits = np.rint(exits)
    of_deaths = exits.compress(dead)
    fewest = max(4, 0.1 * len(of_deaths))
    # Days that are years apart may share a counter, so this only rules a pile out, but quickly.
    counters = of_deaths.clip(-1e9, 1e9).astype(np.intp) & 4095
    if np.bincount(counters).max(initial=0) < fewest:
        return 0.0
    codes, days = pd.factorize(of_deaths)
    deaths = np.bincount(codes)
    if (most := deaths.max()) < fewest:
        return 0.0
    day, next_most = days[deaths.argmax()], np.sort(deaths)[-2] if len(days) > 1 else 0
    # Rows that are all alike, as in a made-up example, are no evidence.
    varied = len(np.unique(exits[~dead])) >= 3 or len(np.unique(follow_up[exits == day])) >= 10
    piled = (
        most >= 3 * next_most and most > 0.9 * (exits == day).sum() and (exits > day).mean() <= 0.05
    )
    return most / dead.sum() if varied and piled else 0.0


def _share_near_the_end(exits: Floats, follow_up: Floats, dead: Bools) -> float:
    """Do the same where last contacts, or dates known to the month or year, blur the pile."""
    start, end = np.quantile(exits - follow_up, 0.02), np.quantile(exits, 0.98)
    if dead.sum() < 10 or (~dead).sum() < 5:
        return 0.0
    for width in (0.02, 0.05, 0.1, 0.15, 0.25):
        late = exits >= end - width * (end - start)
        share = late[dead].mean()
        crowded = share > 0.3 + 1.4 * width and late[~dead].mean() < share / 2
        if crowded and _correlation_score(late, dead) > _BEYOND_CHANCE:
            return share
    return 0.0


def _correlation_score(values: np.ndarray, dead: Bools) -> float:
    """Return by how many standard errors the values are higher among the dead."""
    centred, deaths = values - values.mean(), dead - dead.mean()
    spread = np.sqrt((centred @ centred) * (deaths @ deaths) / len(dead))
    return float(centred @ deaths / spread) if spread else 0.0


def about_too_few_deaths(records: Records, event: str) -> tuple[str, ...]:
    """Warn if the patients die far less than the general population, beyond what chance allows."""
    if records.table is None or records.expected_rate is None:
        return ()
    weights = records.weights
    observed = float(weights @ records.died)
    # Rates rise with age, so those at exit settle nearly every cohort at no cost.
    at_most = weights @ (records.expected_rate * (records.time - records.entry))
    if observed >= _LOWEST_SOUND_RATIO * at_most:
        return ()
    people = records.place(records.table, "exact", since=records.entry)
    each = people.cumulative_hazard(records.time) - people.cumulative_hazard(records.entry)
    expected = weights @ each
    if not expected > 0:
        return ()
    counts = records.schema.weight_type == "frequency" or (
        records.schema.weight_type is None and not (weights % 1).any()
    )
    per_death = 1.0 if counts else weights**2 @ each / expected
    # The square root of a Poisson count has a standard deviation of a half.
    gap = np.sqrt(_LOWEST_SOUND_RATIO * expected / per_death) - np.sqrt(observed / per_death + 1)
    if 2 * gap < _ONE_IN_A_THOUSAND:
        return ()
    note = (
        f"Column {event!r} gives {counted(observed, 'death')}, where the life table expects "
        f"{expected:,.0f} even without the disease, so net survival will exceed 1. "
        + advice("Check that {died} lists every death, whatever its cause, and that the unit of ")
        + "time and the life table are right."
    )
    warn(note)
    return (note,)
