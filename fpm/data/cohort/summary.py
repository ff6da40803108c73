"""A cohort described in a few lines."""

import numpy as np

from fpm.data.records import SEEMS_SPLIT, Records
from fpm.errors import counted


def summarise(records: Records, table: str | None) -> str:
    """Write the counts, the description of the life `table`, and the notes."""
    schema, weights, first = records.schema, records.weights, records.first_rows()
    rows = "" if first.all() else f" in {counted(len(records), 'row')}"
    lines = [
        f"Cohort: {counted(first.sum(), 'patient')}{rows}, {counted(records.died.sum(), 'death')}, "
        f"{counted((records.time - records.entry).sum(), 'person-year')}"
    ]
    if schema.weights:
        kind = f" ({schema.weight_type} weights)" if schema.weight_type else ""
        lines.append(
            f"Weighted by {schema.weights!r}{kind}: {counted(weights[first].sum(), 'patient')}, "
            f"{counted(weights[records.died].sum(), 'death')}"
        )
    lines += [records.status] if records.status else []
    censored = "" if records.max_time is None else f" (censored at {records.max_time:g})"
    lines.append(f"Follow-up: up to {records.time.max():.2f} years{censored}")
    if late := (first & (records.entry > 0)).sum():
        lines.append(f"Delayed entry: {counted(late, 'patient')}")
    if schema.age:
        youngest, median, oldest = np.percentile(records.age[first], [0, 50, 100])
        lines.append(f"Age at diagnosis: {youngest:.3g} to {oldest:.4g}, median {median:.3g}")
    if schema.year or schema.diagnosis:
        lines.append(f"Diagnosed: {int(records.year.min())} to {int(records.year.max())}")
    if records.rate_is_ready:
        lines.append("Expected rates at exit: a ready column")
    if table is not None:
        lines.extend(table.splitlines())
    elif not records.rate_is_ready:
        lines.append("No life table: models describe observed survival")
    return "\n  ".join([*lines, *(f"Note: {note}" for note in notes_of(records))])


def notes_of(records: Records) -> list[str]:
    """List what was dropped, changed or suspected in making a cohort."""
    notes = list(records.notes)
    if same_day := records.same_day.sum():
        notes.append(f"Zero follow-up became one day for {counted(same_day, 'patient')}.")
    return notes + ([SEEMS_SPLIT] if records.seems_split else [])
