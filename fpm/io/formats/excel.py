"""Excel workbooks."""

import functools
import io
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fpm.advice import advice
from fpm.errors import FpmError
from fpm.io.cells import clean_columns, is_value
from fpm.io.frames import plain_code
from fpm.io.layout import Row, filled, header_row, make_table
from fpm.io.options import Options, Table, pick_sheet, reading, require_library

MOST_CELLS = 100_000_000

_SAMPLE_ROWS = 300


def read_workbook(
    path: Path, options: Options, *, old_format: bool
) -> dict[str, Callable[[], Table]]:
    """Return a reader for each sheet that holds a table, by the sheet's name."""
    sheets = _old_sheets(path, options) if old_format else _sheets(path, options)
    readers: dict[str, Callable[[], Table]] = {
        name: functools.partial(_table, name, rows, options, f"Sheet {name!r} of {path.name}")
        for name, rows in sheets.items()
        if len(sheets) == 1 or _holds_data(rows[:_SAMPLE_ROWS])
    }
    if not readers:
        fault = f"No sheet of {path.name} holds a table of data. "
        raise FpmError(fault + advice("Name one with {sheet}."))
    return readers


def _holds_data(rows: list[Row]) -> bool:
    """Tell data from notes: in data, most of the rows with several cells have a number or date."""
    cells = [list(row.values()) for row in map(filled, rows) if len(row) > 1]
    numbered_notes = [row for row in cells if len(row) == 2 and str(row[1]).count(" ") > 5]
    with_values = sum(any(map(is_value, row)) for row in cells) - len(numbered_notes)
    return len(cells) > 1 and with_values >= len(cells) / 2


def _table(name: str, rows: list[Row], options: Options, source: str) -> Table:
    place = header_row(rows[: _SAMPLE_ROWS + (options.header or 0)], options, source)
    below = [row for row in rows[place + 1 :] if row]
    cells = np.full((len(below), max(map(len, rows[place:]))), None, dtype=object)
    for line, row in zip(cells, below, strict=True):
        line[: len(row)] = row
    body = pd.DataFrame(cells, dtype=object)
    table = make_table(rows[:place], rows[place], body, source, life_table=options.life_table)
    table.frame, table.sheet = clean_columns(table.frame, options, untyped=True), name
    return table


def _wanted(names: list[str], options: Options, path: Path) -> list[str]:
    return names if options.sheet is None else [pick_sheet(names, options.sheet, path)]


def _sheets(path: Path, options: Options) -> dict[str, list[Row]]:
    import openpyxl

    sheets = {}
    with reading(path, "an Excel workbook"), path.open("rb") as stream:
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
        for name in _wanted([sheet.title for sheet in book.worksheets], options, path):
            # Some programs state a wrong size, which would cut the sheet short.
            book[name].reset_dimensions()
            sheets[name] = _trimmed(book[name].iter_rows(values_only=True), name)
    return sheets


def _old_sheets(path: Path, options: Options) -> dict[str, list[Row]]:
    xlrd = require_library("xlrd", "an .xls workbook")

    def value(cell: Any) -> Any:
        # A date below 1 is a time of day.
        if cell.ctype == xlrd.XL_CELL_DATE and cell.value >= 1:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return "#N/A"
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else plain_code(cell.value)

    sheets = {}
    with reading(path, "an Excel workbook"):
        book = xlrd.open_workbook(file_contents=path.read_bytes(), logfile=io.StringIO())
        for name in _wanted(book.sheet_names(), options, path):
            rows = book.sheet_by_name(name).get_rows()
            sheets[name] = _trimmed(([value(cell) for cell in row] for row in rows), name)
    return sheets


def _trimmed(rows: Iterable[Row], name: str) -> list[Row]:
    kept: list[Row] = []
    height = width = 0
    for row in rows:
        end = len(row)
        while end and row[end - 1] in (None, ""):
            end -= 1
        kept.append(row[:end])
        if end:
            height, width = height + 1, max(width, end)
        if height * width > MOST_CELLS or len(kept) > 2**21:
            raise FpmError(
                f"Sheet {name!r} spans more than {MOST_CELLS:,} cells, the limit. Clear any stray "
                "cell far from the table, or export it as CSV."
            )
    return kept
