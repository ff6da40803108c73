"""Check that the rows of one `id` are one patient's successive spans."""

import numpy as np
import pandas as pd

from fpm.advice import advice
from fpm.arrays import SAME_TIME, Bools, Floats, Ints
from fpm.data.columns import refuse_rows
from fpm.data.records import Records
from fpm.errors import counted


def is_continued(patient: Ints, entry: Floats, time: Floats) -> Bools:
    """Mark the rows at whose exit another row of the same patient enters."""
    entries = pd.MultiIndex.from_arrays([patient, entry.round(6)])
    continued = pd.MultiIndex.from_arrays([patient, time.round(6)]).isin(entries)
    return np.asarray(continued & (time > entry))


def checked(records: Records, event: str, in_days: bool) -> Records:
    """Refuse spans that cannot be one patient's, and close the gaps that are only rounding.

    `in_days` says that follow-up was given in days or dates, where a span may begin on the day
    after the one before it ended.
    """
    schema = records.schema
    order, same_patient = records.in_sequence()
    this, before = order[same_patient], order[np.flatnonzero(same_patient) - 1]

    def refuse(name: str | None, rows: Ints, fault: str, remedy: str) -> None:
        marked = np.zeros(len(records), dtype=bool)
        marked[rows] = True
        refuse_rows(records.data[name], marked, fault, remedy)

    gap = records.entry[this] - records.time[before]
    refuse(
        schema.id,
        this[gap < -SAME_TIME],
        "has spans of one patient that overlap",
        advice(
            "Give each span its start with {entry}. If the rows are different patients or "
            "tumours, give each its own {id}."
        ),
    )
    refuse(
        event,
        before[records.died[before]],
        "is a death, though the patient has a later span,",
        advice("Only a patient's last span can end in death: check {died}, or mark them as alive."),
    )
    fixed = [(schema.birth or schema.age, records.age)] if schema.age else []
    fixed += [(schema.diagnosis, records.diagnosis_days)] if schema.diagnosis else []
    fixed += [(schema.year, records.year)] if schema.year else []
    for name, values in fixed:
        refuse(
            name,
            this[np.abs(values[this] - values[before]) > 1e-4],
            "changes between the spans of one patient",
            "It must be the value at diagnosis in every span: fpm moves it along by itself.",
        )
    if schema.weights and schema.weight_type != "sampling":
        refuse(
            schema.weights,
            this[records.weights[this] != records.weights[before]],
            "changes between the spans of one patient",
            advice(
                "A count of patients must be the same in every span. For other weights, give "
                "{weight_type}.",
                weight_type="sampling",
            ),
        )
    adjoins = gap <= SAME_TIME + (1 / schema.days_per_year if in_days else 0)
    entry = records.entry.copy()
    entry[this[adjoins]] = records.time[before[adjoins]]
    notes = records.notes
    if next_day := (adjoins & (gap > SAME_TIME)).sum():
        spans = counted(next_day, "span")
        notes += (f"Took {spans} that began the day after the one before as continuing it.",)
    return records.changed(entry=entry, notes=notes)
