"""The workbook. Every cell is written through `_put`, which keeps text from becoming a formula."""

import io
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from openpyxl import Workbook
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.styles import Alignment, Border, Font, PatternFill, Side
from openpyxl.utils import get_column_letter

from fpm.registry.cell import NUMBERS
from fpm.registry.rules import FLAGGED
from fpm.report.yearly.content import HIDDEN_COUNT, NO_ESTIMATE, Publication, limits_of, marks

Sheet = Any

_TITLE, _PLAIN = Font(name="Calibri", size=14, bold=True), Font(name="Calibri", size=11)
_QUIET = Font(name="Calibri", size=10, color="555555")
_FLAGGED = Font(name="Calibri", size=11, italic=True, color="8A3B00")
_HEAD = {
    "font": Font(name="Calibri", size=11, bold=True, color="FFFFFF"),
    "fill": PatternFill("solid", fgColor="1F4E79"),
}
_LEFT, _RIGHT, _CENTRE = (Alignment(horizontal=side) for side in ("left", "right", "center"))
_INDENTED = Alignment(horizontal="left", indent=1)
_WRAPPED = Alignment(wrap_text=True, vertical="top")
_RULE = Border(top=Side("thin", color="BBBBBB"))
_WIDEST, _TEXT_WIDTH = 60, 110


def workbook(publication: Publication) -> bytes:
    """Write the sheets Publication, Change, Rows, Exclusions and Methods."""
    book = Workbook()
    book.properties.creator = "fpm"
    book.active.title = "Publication"
    _publication(book.active, publication)
    if len(publication.changes):
        _listing(book.create_sheet("Change"), _changes(publication), "0.0")
    _listing(book.create_sheet("Rows"), publication.tidy, "0.0000")
    _exclusions(book.create_sheet("Exclusions"), publication)
    methods = book.create_sheet("Methods")
    _put(methods, 1, 1, "Methods", font=_TITLE)
    warnings = [f"Warning: {text}" for text in publication.warnings]
    _paragraphs(methods, 2, [*publication.methods, *warnings], 1)
    methods.column_dimensions["A"].width = _TEXT_WIDTH
    for sheet in book:
        sheet.page_setup.orientation, sheet.page_setup.fitToHeight = "landscape", 0
        sheet.sheet_properties.pageSetUpPr.fitToPage = True
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def _put(sheet: Sheet, row: int, column: int, value: Any, **styles: Any) -> None:
    cell = sheet.cell(row, column)
    if isinstance(value, str):
        cell.value = ILLEGAL_CHARACTERS_RE.sub("\ufffd", value) or None
        if value:
            cell.data_type = "s"
        if value.lstrip().startswith(("=", "+", "-", "@")):
            # Without this, editing the cell would turn its text into a formula.
            cell.quotePrefix = True
    elif not pd.isna(value):
        cell.value = value.item() if isinstance(value, np.generic) else value
    for name, style in styles.items():
        setattr(cell, name, style)


def _publication(sheet: Sheet, publication: Publication) -> None:
    """Lay out a line for each group and time, with the periods across."""
    keys, periods, top = publication.keys, publication.outline.periods, 5
    heads = [publication.heading(name) for name in keys]
    heads += ["Patients", "%", f"{publication.level} limits", ""] * len(periods)
    _put(sheet, 1, 1, publication.title, font=_TITLE)
    _put(sheet, 2, 1, f"{publication.qualifiers}. The sheet Rows gives every reason.", font=_QUIET)
    _put(sheet, 3, 1, publication.key, font=_QUIET)
    for column, head in enumerate(heads, 1):
        _put(sheet, top - 1, column, "", **_HEAD)
        _put(sheet, top, column, head, alignment=_LEFT if column <= len(keys) else _RIGHT, **_HEAD)
    for place, period in enumerate(periods):
        first = len(keys) + 1 + 4 * place
        _put(sheet, top - 1, first, period, alignment=_CENTRE)
        sheet.merge_cells(None, top - 1, first, top - 1, first + 3)
    lines, previous = publication.lines(publication.frame), ""
    for number, (words, rows) in enumerate(lines, top + 1):
        rule = {"border": _RULE} if words[0] != previous else {}
        previous = words[0]
        for column, word in enumerate(words, 1):
            value = float(word) if column == len(keys) else word
            _put(sheet, number, column, value, alignment=_LEFT, **rule)
        for place, row in enumerate(rows.itertuples()):
            style = {"font": _FLAGGED if row.status == FLAGGED else _PLAIN, **rule}
            cells = (
                (HIDDEN_COUNT if pd.isna(row.patients) else row.patients, "#,##0", _RIGHT),
                (NO_ESTIMATE if pd.isna(row.estimate) else 100 * row.estimate, "0.0", _RIGHT),
                (limits_of(row), "@", _RIGHT),
                (marks(row), "@", _INDENTED),
            )
            for column, (value, form, side) in enumerate(cells, len(keys) + 1 + 4 * place):
                _put(sheet, number, column, value, number_format=form, alignment=side, **style)
    widths = [
        _width([head, *(words[n] for words, _ in lines)])
        for n, head in enumerate(heads[: len(keys)])
    ]
    _set_widths(sheet, [*widths, *[9, 7, 14, 6] * len(periods)])
    sheet.freeze_panes = sheet.cell(top + 1, len(keys) + 1)
    sheet.print_title_rows = f"{top - 1}:{top}"
    sheet.sheet_view.showGridLines = False


def _changes(publication: Publication) -> pd.DataFrame:
    frame = publication.changes.drop(columns="se")
    frame[["estimate", "lower", "upper"]] *= 100
    heads = {"baseline": "From", "period": "To", "estimate": "Change (points)"}
    heads |= {side: f"{side.capitalize()} {publication.level} limit" for side in ("lower", "upper")}
    return frame.rename(columns=lambda name: heads.get(name) or publication.heading(name))


def _listing(sheet: Sheet, frame: pd.DataFrame, decimals: str) -> None:
    """Write a frame under a row of headings with filters."""
    widths = []
    for column, (name, values) in enumerate(frame.items(), 1):
        side = _CENTRE if values.dtype.kind in "iufb" else _INDENTED
        _put(sheet, 1, column, str(name), alignment=side, **_HEAD)
        rounded = name in NUMBERS or str(name).endswith(("(points)", " limit"))
        style = {"alignment": side, **({"number_format": decimals} if rounded else {})}
        for row, value in enumerate(values, 2):
            _put(sheet, row, column, value, **style)
        widths.append(_width([f"{name}   ", *([] if rounded else map(str, values.unique()))]))
    _set_widths(sheet, widths)
    sheet.freeze_panes, sheet.auto_filter.ref = "A2", sheet.dimensions
    sheet.print_title_rows = "1:1"


def _exclusions(sheet: Sheet, publication: Publication) -> None:
    if (table := publication.exclusions) is None:
        _set_widths(sheet, [_TEXT_WIDTH])
        _paragraphs(sheet, 1, publication.cohort_notes, 1)
        return
    _listing(sheet, table, "0")
    for row in sheet.iter_rows(min_col=2, max_col=table.shape[1] - 1):
        for cell in row:
            cell.alignment, cell.number_format = _RIGHT, "#,##0"
    _paragraphs(sheet, len(table) + 3, publication.cohort_notes, table.shape[1])


def _paragraphs(sheet: Sheet, first: int, texts: Sequence[str], columns: int) -> None:
    for row, text in enumerate(texts, first):
        _put(sheet, row, 1, text, alignment=_WRAPPED)
        if columns > 1:
            sheet.merge_cells(None, row, 1, row, columns)
        # Not every spreadsheet program fits a row to its wrapped text.
        sheet.row_dimensions[row].height = 15 * math.ceil(len(text) / _TEXT_WIDTH) + 8


def _width(texts: Sequence[str]) -> float:
    return min(max(map(len, texts)) + 3, _WIDEST)


def _set_widths(sheet: Sheet, widths: Sequence[float]) -> None:
    for column, width in enumerate(widths, 1):
        sheet.column_dimensions[get_column_letter(column)].width = width
