"""Patients whose follow-up stays in several rows, in a life table."""

import numpy as np

from fpm.arrays import SAME_TIME, Bools, Floats
from fpm.data.records import Records


def changing_at_breaks(records: Records, breaks: Floats) -> Records:
    """Put off each change of row until the next break, unless a gap comes between the rows.

    A life table has one weight and one rate for a patient in an interval: those of its start.
    """
    if records.patient is None:
        return records
    order, adjoins = _adjoining(records)
    stretch = np.cumsum(~adjoins) - 1
    last = order[~np.append(adjoins[1:], False)][stretch]
    entry, end = records.entry[order], records.time[last]
    following = np.append(breaks, np.inf)[np.searchsorted(breaks, entry - SAME_TIME)]
    entry = np.where(adjoins, following, entry)
    # An exit on a break belongs to the interval that starts there.
    kept = entry <= end + SAME_TIME
    kept[:-1] &= ~adjoins[1:] | (entry[:-1] < entry[1:] - SAME_TIME)
    entry, stretch, last = entry[kept], stretch[kept], last[kept]
    continued = np.append(stretch[1:] == stretch[:-1], False)
    time = np.where(continued, np.roll(entry, -1), np.maximum(records.time[last], entry))
    died = records.died[last] & ~continued
    return records.take(order[kept]).changed(entry=entry, time=time, died=died)


def continued_rows(records: Records) -> Bools | None:
    """Mark the rows at whose exit the patient's next row enters."""
    if records.patient is None:
        return None
    order, adjoins = _adjoining(records)
    continued = np.zeros(len(records), dtype=bool)
    continued[order[:-1]] = adjoins[1:]
    return continued


def _adjoining(records: Records) -> tuple[np.ndarray, Bools]:
    order, adjoins = records.in_sequence()
    adjoins[1:] &= records.entry[order[1:]] <= records.time[order[:-1]] + SAME_TIME
    return order, adjoins
