"""Turn a frame and the keywords of `Cohort` into `Records`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fpm.advice import advice
from fpm.arrays import Bools, Floats, frozen
from fpm.data.calendar import LAST_YEAR
from fpm.data.cohort import dating, deaths, spans, stand_ins, suspicions, vital_status
from fpm.data.cohort.follow_up import check_plausible, longest_time, read_durations
from fpm.data.columns import as_floats, find_column, names_from, refuse_rows, require_column
from fpm.data.mortality import Mortality
from fpm.data.patients import OLDEST_PATIENT, DateSource, Schema
from fpm.data.records import Records
from fpm.errors import FpmError, counted, listing
from fpm.io import COLUMN_NOTES
from fpm.io.options import name_key

# Keyword: the column that it names.
Columns = dict[str, str]


def read_records(
    frame: pd.DataFrame,
    table: Mortality | None,
    columns: Columns,
    sources: Sequence[DateSource],
    schema: Schema,
    *,
    died: Any,
    time_unit: str,
    max_time: float | None,
    add_half: Any,
) -> Records:
    """Validate the rows, and derive their follow-up and expected rates."""
    _check_keywords(frame, columns, sources, schema)
    _refuse_stand_ins(frame, columns, schema, time_unit)
    data, notes = _with_dates(frame, sources, schema)
    records = Records(data, replace(schema, add_half=_to_halve(frame, columns, add_half)))
    records.notes = notes
    records.table, records.max_time, records.time_unit = table, max_time, time_unit
    needed = [*columns.values(), *(table.columns_in(frame) if table else [])]
    records = records.complete(needed)
    if schema.id is not None and len(records) < len(data):
        dropped = data[data[needed].isna().any(axis=1).to_numpy()]
        records = records.remembering(dropped.drop(columns=list(records.schema.add_half)))
    suspicions.about_missing_exits(
        data[columns.get("exit") or columns["time"]], frame[columns["event"]]
    )
    _add_halves(records)
    if schema.birth is not None and "age" in frame.columns:
        suspicions.about_age_beside_birth(records.data["age"], records.age)
    elif schema.birth is not None:
        records.data = records.data.assign(age=records.age.copy())
    elif schema.age is not None:
        suspicions.about_ages(schema.age, records.age, schema.labels.get(schema.age, {}))
    if schema.id is not None:
        records.patient = frozen(pd.factorize(records.data[schema.id])[0])
    records = _read_follow_up(records, columns, died)
    _read_expected_rate(records, columns.get("expected_rate"))
    records.notes += deaths.about_too_few_deaths(records, columns["event"])
    if table is not None and add_half is None:
        records.notes += suspicions.about_whole_numbers(records)
    records.notes += suspicions.about_weights(records)
    return records


def _refuse_stand_ins(
    frame: pd.DataFrame, columns: Columns, schema: Schema, time_unit: str
) -> None:
    limits: dict[str, float] = {"age": OLDEST_PATIENT, "year": LAST_YEAR}
    if "age" in columns:
        stand_ins.refuse_age_bands(frame, columns["age"])
    if "time" in columns:
        times = stand_ins.as_numbers(frame[columns["time"]])
        limits["time"] = longest_time(times, time_unit, schema.days_per_year)
    for keyword, name in columns.items():
        if keyword in limits:
            stand_ins.refuse_codes(frame, name, schema.labels.get(name, {}), limits[keyword])
    if "time" in columns:
        stand_ins.about_possible_codes(frame, columns["time"])


def _with_dates(
    frame: pd.DataFrame, sources: Sequence[DateSource], schema: Schema
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """Return a copy of the frame with its dates as datetimes, and notes on how they were read."""
    ranges = dating.date_ranges(frame, sources, schema)
    dating.refuse_faults(frame, sources, ranges, schema)
    dating.warn_of_doubts(ranges)
    dates, data = dating.placed(ranges, frame.get(schema.id)), frame.copy()
    from_file = {name_key(name): note for name, note in frame.attrs.get(COLUMN_NOTES, {}).items()}
    notes = []
    for keyword, name, parts in sources:
        if parts or dates[keyword] is not ranges[keyword].written:
            data[name] = dates[keyword].array
        notes += [from_file.get(name_key(name), ""), dating.note_of_placing(ranges[keyword])]
    return data, tuple(filter(None, dict.fromkeys(notes)))


def _to_halve(frame: pd.DataFrame, columns: Columns, add_half: Any) -> tuple[str, ...]:
    """Read `add_half`, in which "age" and "year" stand for the columns of those keywords."""
    roles: Columns = {
        keyword: columns[keyword] for keyword in ("age", "year") if keyword in columns
    }
    names = [roles.get(name, find_column(frame, name)) for name in names_from("add_half", add_half)]
    for name in names:
        require_column(frame, name, advice("{add_half} names"))
    return tuple(dict.fromkeys(names))


def _add_halves(records: Records) -> None:
    for name in records.schema.add_half:
        column = records.data[name]
        known = column.notna().to_numpy()
        values = np.full(len(column), np.nan)
        values[known] = as_floats(column[known])
        remedy = advice("Leave it out of {add_half}.")
        refuse_rows(column, known & (values % 1 != 0), "is not a whole number", remedy)
        records.data = records.data.assign(**{name: values + 0.5})
    if names := records.schema.add_half:
        records.notes += (f"Added half a year to {listing(names)}.",)


def _read_follow_up(records: Records, columns: Columns, died: Any) -> Records:
    data, schema, max_time = records.data, records.schema, records.max_time
    event = data[columns["event"]]
    relative = records.table is not None or "expected_rate" in columns
    dead, records.status = vital_status.read_deaths(
        event, died, schema.labels.get(event.name, {}), needs_every_death=relative
    )
    if "diagnosis" in columns:
        records.diagnosis_days  # noqa: B018  (read now, so that a bad column is refused here)
    if "year" in columns:
        records.year  # noqa: B018

    def years_to(keyword: str, is_exit: bool = False) -> Floats:
        column = data[columns[keyword]]
        if keyword == "time" or column.dtype.kind != "M":
            return read_durations(column, records.time_unit, schema.days_per_year, is_exit=is_exit)
        days = schema.days(data, columns[keyword], keyword) - records.diagnosis_days
        return days / schema.days_per_year

    exit_keyword = "time" if "time" in columns else "exit"
    exit_column, time = data[columns[exit_keyword]], years_to(exit_keyword, is_exit=True)
    refuse_rows(exit_column, time < 0, "is before the diagnosis", "Correct or remove them.")
    entry = np.maximum(years_to("entry"), 0) if "entry" in columns else np.zeros(len(records))
    if records.patient is not None and records.time_unit.startswith("completed_"):
        # Where follow-up was split, the time is exact: only the last exit was rounded down.
        as_written = years_to(exit_keyword)
        time = np.where(spans.is_continued(records.patient, entry, as_written), as_written, time)
    ages = records.age if schema.age else None
    suspicions.refuse_attained_age(exit_column, entry, time, ages)
    must_be_possible = records.table is not None and max_time is None
    check_plausible(exit_column, time, ages, records.time_unit, must_be_possible)
    same_day = time == 0
    time[same_day] = 1 / schema.days_per_year
    if "entry" in columns:
        refuse_rows(
            data[columns["entry"]],
            entry >= time,
            "is not before the exit",
            "Those patients were never at risk: correct or remove them.",
        )
    records = records.changed(time=time, entry=entry, died=dead, same_day=same_day)
    deaths.check_closing_date(records, columns["event"], assumed=died is None)
    if records.patient is not None:
        in_days = exit_column.dtype.kind in "mM" or records.time_unit == "days"
        records = spans.checked(records, columns["event"], in_days)
    if max_time is not None:
        records = records.changed(died=dead & (time <= max_time), time=np.minimum(time, max_time))
        records = _without(records, records.entry >= records.time, "that enter after max_time")
    return _without(records, records.weights == 0, "of weight zero")


def _without(records: Records, rows: Bools, reason: str) -> Records:
    if rows.all():
        raise FpmError(f"The cohort has only rows {reason}, so there is nothing to analyse.")
    if not rows.any():
        return records
    return records.only(~rows, f"Left out {counted(rows.sum(), 'row')} {reason}.")


def _read_expected_rate(records: Records, ready_column: str | None) -> None:
    if (table := records.table) is not None:
        records.stratum = frozen(records.strata_in(table))
        table.doubt_sexes(records.data, records.schema.labels)
        records.expected_rate = records.rates_at_exit()
        whole = records.joined()
        placed = whole.place(table, "exact", since=whole.entry)
        records.notes += tuple(placed.outrun(whole.time, since=whole.entry))
    if ready_column is not None:
        column = records.data[ready_column]
        rates = as_floats(column)
        refuse_rows(column, rates < 0, "is a negative rate", "Correct them.")
        ages = records.age if records.schema.age else None
        suspicions.about_expected_rates(ready_column, rates, ages)
        records.expected_rate, records.rate_is_ready = frozen(rates), True


def _check_keywords(
    frame: pd.DataFrame, columns: Columns, sources: Sequence[DateSource], schema: Schema
) -> None:
    if frame.empty:
        raise FpmError("The data have no rows.")
    dated_entry = any(source.keyword == "entry" for source in sources)
    rules: Sequence[tuple[bool, str]] = (
        ("event" not in columns, "Name the column of vital status with {event}."),
        (
            ("time" in columns) == ("exit" in columns),
            "Give the follow-up in one way: {time}, or the dates {diagnosis} and {exit}.",
        ),
        ({"age", "birth"} <= set(columns), "Give {age} or {birth}, not both."),
        (
            "diagnosis" not in columns and (bool({"exit", "birth"} & set(columns)) or dated_entry),
            "A date of exit, birth or entry needs the date of diagnosis too: give {diagnosis}.",
        ),
        (
            schema.weight_type is not None and "weights" not in columns,
            "{weight_type} says what the weights mean: name their column with {weights}.",
        ),
    )
    for broken, remedy in rules:
        if broken:
            raise FpmError(advice(remedy))
