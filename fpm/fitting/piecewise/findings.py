"""Say what was done to the intervals of a piecewise model, and what is wrong with its fit."""

import numpy as np

from fpm.arrays import SAME_TIME, Floats
from fpm.data.records import Records
from fpm.errors import counted, listing
from fpm.fitting.piecewise.intervals import KEPT_BREAKS, CutFollowUp
from fpm.fitting.piecewise.steps import Steps
from fpm.model.optimiser import STILL_MOVING, Search

_FEW_VALUES = 4


def describe_merges(before: CutFollowUp, after: CutFollowUp, fault: str) -> list[str]:
    """Name the intervals that merging gave, if any."""
    removed = np.setdiff1d(before.breaks, after.breaks)
    if not len(removed):
        return []
    merged = np.unique(np.searchsorted(after.breaks, removed) - 1)
    lost = [year for year in KEPT_BREAKS if np.abs(removed - year).min() <= SAME_TIME]
    return [
        f"Intervals with {fault} were merged with their neighbours, giving "
        f"{listing(np.array(after.names())[merged], write=str)} years."
        + (f" The break at {listing(lost)} could not be kept." if lost else "")
    ]


def describe_failure(search: Search) -> str:
    """Explain why no maximum was found."""
    return (
        f"The fit did not converge after {counted(search.iterations, 'iteration')}: "
        f"{search.outcome.value}. Its numbers are not estimates. Use fewer breaks or covariates, "
        "or raise max_iterations."
    )


def describe_plateau(
    steps: Steps, step: Floats, intervals: CutFollowUp, columns: Floats, records: Records
) -> tuple[tuple[str, ...], str]:
    """Name the coefficients that the next `step` would still move, and the patients concerned."""
    spans = np.ones(len(step) + 1)
    spans[steps.slots[:, 1:]] = np.ptp(columns[1:], axis=1)
    moves = np.abs(step) * spans[:-1]
    unbounded = tuple(np.array(steps.names)[moves >= min(STILL_MOVING, moves.max())].tolist())
    falls = np.zeros(len(records))
    for place, own in enumerate(steps.by_interval(step)):
        falls = np.maximum(falls, -(own @ columns) * (intervals.time_at_risk(place) > 0))
    falling, traits = falls >= 0.1 * falls.max(), []
    for name in steps.covariates.variables:
        found = records.data[name][falling].unique()
        if len(found) <= _FEW_VALUES and len(found) < records.data[name].nunique():
            traits.append(f"{name} {', '.join(sorted(records.label(name, v) for v in found))}")
    group = f"a group ({'; '.join(traits)})" if traits else "a group"
    when = " in some interval. Use fewer breaks, or merge" if steps.roles.varying else ". Merge"
    return unbounded, (
        f"The coefficients {listing(unbounded, most=30, write=str)} are unbounded, so they mean "
        f"nothing and have no limits. The likelihood has no finite maximum, because {group} has "
        f"no excess deaths{when} that group with another."
    )
