"""CSV, TSV and columns set apart by spaces."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fpm.advice import advice
from fpm.errors import FpmError, counted, listing, warn
from fpm.io.cells import MISSING, clean_columns, is_value, means_no_number, tidy
from fpm.io.encoding import read_utf8
from fpm.io.frames import LARGEST_EXACT
from fpm.io.layout import column_names, filled, header_row, is_period, make_table
from fpm.io.numerals import possible_marks, unflagged
from fpm.io.options import Options, Table

MOST_CELLS = 1_000_000_000

# Older versions of pandas lose the last digits of small rates unless asked not to.
_PANDAS = tuple(int(part) for part in pd.__version__.split(".")[:2])
_EXACT_FLOATS = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}
_SAMPLE_LINES = 300
_SEPARATORS = ("\t", ";", "|", ",")
_QUOTED_COMMA = re.compile(rb'"[^",\n]*\d,\d')
_EXCEL_HINT = re.compile(rb'"?sep=([\t -!#-~])"?[,;\t]*\n', re.IGNORECASE)


def read_text(path: Path, options: Options) -> Table:
    """Read a text file, finding its separator, header and decimal mark."""
    data = read_utf8(path, options.encoding)
    separator = options.separator
    if hint := _EXCEL_HINT.match(data):
        separator, data = separator or hint[1].decode(), data[hint.end() - 1 :]
    stream = io.BytesIO(data)
    lines = [stream.readline() for _ in range(_SAMPLE_LINES + (options.header or 0))]
    lines = [line for line in lines if line]
    separator = separator or _find_separator(lines, years_are_names=options.life_table)
    records = list(_records(lines, separator, path))
    rows = [row for _, row in records]
    place = header_row(rows, options, path.name)
    header, sample, skipped = rows[place], rows[place + 1 :], records[place][0]
    # In a header of several rows, the last name may stand over several columns.
    stacked = options.life_table and bool(sample) and len(sample[len(sample) // 2]) == len(header)
    header = header if stacked else header[: max(filled(header)) + 1]
    if _has_row_names(header, sample, lines[skipped:]):
        header = ["", *header]
    body = data[sum(map(len, lines[:skipped])) :]
    if options.life_table:
        sample = [list(map(unflagged, row)) for row in sample]
    marks = _decimal_marks(sample, options)
    frame = _parse_body(body, separator, header, sample, marks, options, path, skipped)
    table = make_table(rows[:place], header, frame, path.name, life_table=options.life_table)
    _check_lines(body, separator, len(header), frame, table.extent, path, skipped, options)
    # Between commas, a decimal comma needs quotation marks.
    if not marks and separator == "," and not _QUOTED_COMMA.search(body):
        marks = frozenset(".")
    table.frame = clean_columns(table.frame, options, untyped=True, marks=marks)
    return table


def _parse_body(
    body: bytes,
    separator: str,
    header: Sequence[str],
    sample: Sequence[Sequence[str]],
    marks: frozenset[str],
    options: Options,
    path: Path,
    skipped: int,
) -> pd.DataFrame:
    """Split the rows with pandas, which also reads the numbers that leave no doubt."""
    width = max([len(header), *map(len, sample)])
    if width * body.count(b"\n") > MOST_CELLS:
        raise FpmError(f"{path.name} has more than {MOST_CELLS:,} cells, the limit. Export fewer.")
    names = column_names(header, width)
    as_text = {place for place, name in enumerate(names) if options.keeps_as_text(name)}
    mark = next(iter(marks)) if len(marks) == 1 else "."

    def parse(text_columns: set[int]) -> pd.DataFrame:
        return pd.read_csv(
            io.BytesIO(body),
            sep=r"\s+" if separator == " " else separator,
            header=None,
            names=range(width),
            dtype=dict.fromkeys(text_columns, object),
            decimal=mark,
            skipinitialspace=True,
            keep_default_na=False,
            na_values={place: [] if place in as_text else MISSING for place in range(width)},
            low_memory=False,
            **_EXACT_FLOATS,
        )

    try:
        frame = parse(as_text)
        doubtful = {place for place in frame if _in_doubt(frame[place], len(marks) == 1)}
        frame = parse(as_text | doubtful) if doubtful else frame
        if not isinstance(frame.index, pd.RangeIndex):
            raise ValueError("the first row has more fields than the header")
        return frame
    except (ValueError, OverflowError) as error:
        for line, row in _records(io.BytesIO(body), separator, path):
            if len(row) > width:
                raise _too_many_fields(path, line + skipped, row, len(header)) from None
        raise FpmError(
            f"{path.name} cannot be split into columns ({str(error).strip()}). "
            + advice("Look for a quotation mark that is never closed, or set {separator}.")
        ) from None


def _check_lines(
    body: bytes,
    separator: str,
    width: int,
    frame: pd.DataFrame,
    extent: int,
    path: Path,
    skipped: int,
    options: Options,
) -> None:
    """Catch rows with too many or too few fields, whose values may be in the wrong columns."""
    lines = body.count(b"\n") + (0 if body.endswith(b"\n") else 1)
    if frame.shape[1] == width and lines == len(frame):
        # pandas has refused longer rows, so these counts prove that none is shorter.
        last_filled = frame[width - 1].notna().all()
        counted_out = b'"' not in body and body.count(separator.encode()) == lines * (width - 1)
        if last_filled or (counted_out and separator != " "):
            return
    short, seen = [], 0
    for line, row in _records(io.BytesIO(body), separator, path):
        if all(tidy(cell) in MISSING for cell in row):
            continue
        # The rows after the data are notes, which need no fixed number of fields.
        if (seen := seen + 1) > extent:
            break
        if len(row) > width and "".join(row[width:]).strip():
            raise _too_many_fields(path, line + skipped, row, width)
        if any("\n" in cell and cell.count(separator) >= max(width - 1, 1) for cell in row):
            raise FpmError(
                f"A quotation mark in {path.name} is not closed until line {line + skipped}, so "
                "several rows would be read as one cell. Remove the stray mark."
            )
        # A life table may have a heading, such as a year or a sex, above each block of rows.
        if len(row) < width and not (options.life_table and len(row) == 1 and separator != " "):
            short.append(line + skipped)
    if short:
        fault = (
            f"{path.name} has fewer fields than its {width} column names on "
            f"{counted(len(short), 'line')} ({listing(short, most=5)})."
        )
        if separator == " ":
            raise FpmError(fault + advice(" Write missing values as NA, or set {separator}."))
        warn(f"{fault} Their last columns were read as missing: check that no value has shifted.")


def split_lines(lines: Iterable[bytes], separator: str, path: Path) -> list[list[str]]:
    """Split lines into fields."""
    return [row for _, row in _records(lines, separator, path)]


def _records(lines: Iterable[bytes], separator: str, path: Path) -> Iterator[tuple[int, list[str]]]:
    """Yield the fields of each row, with the number of the line on which it ends."""
    texts = (line.decode() for line in lines)
    if separator == " ":
        texts = (text.replace("\t", " ").strip(" \n") + "\n" for text in texts)
    reader = csv.reader(texts, delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            yield reader.line_num, row
    except csv.Error as error:
        raise FpmError(
            f"{path.name} cannot be split into columns ({error}). Look for a quotation mark that "
            "is never closed."
        ) from None


def _find_separator(lines: list[bytes], *, years_are_names: bool) -> str:
    """Prefer the mark that cuts most rows, and a row of names, into equally many fields."""

    def are_names(row: list[str]) -> bool:
        cells = [tidy(cell) for cell in row]
        if years_are_names and separator != " ":
            cells = [cells[0], *(cell for cell in cells[1:] if not is_period(cell))]
        return not any(map(is_value, cells))

    scores = {}
    for separator in (*_SEPARATORS, " "):
        try:
            rows = [row for row in split_lines(lines, separator, Path()) if "".join(row).strip()]
        except FpmError:
            continue
        widths = Counter(len(row) for row in rows if len(row) > 1)
        if widths and widths.total() >= len(rows) / 2:
            width = max(widths, key=lambda fields: (widths[fields], fields))
            first = next(row for row in rows if len(row) >= width - 1 and len(row) > 1)
            named = are_names(first) or any(len(r) == width and are_names(r) for r in rows[:30])
            scores[separator] = (named, separator != " ", widths[width] / len(rows) > 0.8, width)
    if not scores:
        return ","
    best = max(score[:3] for score in scores.values())
    tied = [separator for separator, score in scores.items() if score[:3] == best]
    # Commas also occur in numbers and names, so they give way to any mark that fits as well.
    return max(tied, key=lambda mark: (mark in "\t;", scores[mark][3]))


def _has_row_names(header: list[str], sample: list[list[str]], lines: list[bytes]) -> bool:
    """Recognise R's write.table, which quotes row names and gives their column no name."""
    rows = [row for row in sample if row]
    return (
        bool(rows)
        and all(len(row) == len(header) + 1 for row in rows)
        and all(re.match(rb'"\d+"[^"]', line) for line in lines if line.strip())
        and any(row[-1] for row in rows)
        and len({row[0] for row in rows}) == len(rows)
    )


def _decimal_marks(sample: list[list[str]], options: Options) -> frozenset[str]:
    """Return the decimal marks that some column of the first rows can only have."""
    if options.decimal:
        return frozenset(options.decimal)
    columns: dict[int, list[Any]] = {}
    for row in sample:
        for place, cell in filled(row).items():
            if not means_no_number(cell):
                columns.setdefault(place, []).append(cell)
    fitting = map(possible_marks, columns.values())
    return frozenset().union(*(marks for marks in fitting if len(marks) == 1))


def _in_doubt(column: pd.Series, mark_is_known: bool) -> bool:
    """Tell whether pandas may have misread 1.234, or rounded a long identifier."""
    if column.dtype.kind != "f":
        return False
    values = np.abs(column.to_numpy())
    values = values[np.isfinite(values)]
    return bool(len(values)) and (not mark_is_known or values.max() >= LARGEST_EXACT)


def _too_many_fields(path: Path, line: int, row: list[str], width: int) -> FpmError:
    return FpmError(
        f"Line {line} of {path.name} has {len(row)} fields under {counted(width, 'column name')}. "
        + advice("Put quotation marks around values that hold the separator, or set {separator} ")
        + advice("or {header}.")
    )
