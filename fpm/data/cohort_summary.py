"""A cohort described in a few lines."""

from typing import TYPE_CHECKING

import numpy as np

from fpm.errors import counted

if TYPE_CHECKING:
    from fpm.data.cohort import Cohort


def summarise(cohort: "Cohort") -> str:
    """Write the counts, the life table and the notes."""
    schema, weights = cohort._schema, cohort.weights
    lines = [
        f"Cohort: {counted(len(cohort), 'patient')}, {counted(cohort.died.sum(), 'death')}, "
        f"{counted((cohort.time - cohort.entry).sum(), 'person-year')}"
    ]
    if schema.weights:
        lines.append(
            f"Weighted by {schema.weights!r}: {counted(weights.sum(), 'patient')}, "
            f"{counted(weights[cohort.died].sum(), 'death')}"
        )
    lines += [cohort._status] if cohort._status else []
    censored = "" if cohort.max_time is None else f" (censored at {cohort.max_time:g})"
    lines.append(f"Follow-up: up to {cohort.time.max():.2f} years{censored}")
    if late := (cohort.entry > 0).sum():
        lines.append(f"Delayed entry: {counted(late, 'patient')}")
    calendar = {"ages": cohort.age} if schema.age else {}
    if schema.age:
        youngest, median, oldest = np.percentile(cohort.age, [0, 50, 100])
        lines.append(f"Age at diagnosis: {youngest:.3g} to {oldest:.4g}, median {median:.3g}")
    if schema.year or schema.diagnosis:
        calendar["years of diagnosis"] = cohort.year
        lines.append(f"Diagnosed: {int(cohort.year.min())} to {int(cohort.year.max())}")
    if cohort._rate_is_ready:
        lines.append("Expected rates at exit: a ready column")
    if cohort.table is not None:
        lines.extend(repr(cohort.table).splitlines())
    elif not cohort._rate_is_ready:
        lines.append("No life table: models describe observed survival")

    notes = list(cohort._notes)
    if same_day := cohort._arrays["same_day"].sum():
        notes.append(f"Zero follow-up became one day for {counted(same_day, 'patient')}.")
    whole = [name for name, values in calendar.items() if (values == np.floor(values)).all()]
    if whole and cohort.table is not None:
        notes.append(
            f"The {' and the '.join(whole)} are whole numbers, taken as given. That biases "
            "expected survival upward: use exact values, or add 0.5."
        )
    return "\n  ".join([*lines, *(f"Note: {note}" for note in notes)])
