"""Find the table among the rows of a sheet or a text file."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from fpm.advice import advice
from fpm.errors import FpmError, counted, warn
from fpm.io.cells import is_value, means_no_number, tidy
from fpm.io.numerals import unflagged
from fpm.io.options import Options, Table, name_key

Row = Sequence[Any]

FEWEST_AGE_COLUMNS = 10

_MOST_NOTES = 50
_MOST_HEADINGS = 6
_PERIOD = re.compile(r"(?:1[89]|2[01])\d\d(?: ?[-/\u2013] ?(?:\d\d){1,2})?")
_TOTAL = re.compile(
    r"(?:(?:grand )?totals?|totaal|totale|totalt|sum|summe|gesamt|mean|average):?", re.I
)
_RULE = re.compile(r"[-=_\u2013\u2014]+")
_NOTE = re.compile(r"(?:sources?|notes?|footnotes?)\b[^:]{0,10}:|[*#©]+ ", re.I)


def filled(row: Row) -> dict[int, Any]:
    """Return the cells of a row that hold something, by position."""
    cells = {place: tidy(cell) for place, cell in enumerate(row) if not pd.isna(cell)}
    return {place: cell for place, cell in cells.items() if cell != ""}


def find_header(rows: Sequence[Row], source: str) -> int:
    """Return the position of the row of column names."""
    cells = [filled(row) for row in rows]
    occupied = [i for i, row in enumerate(cells) if row]
    if not occupied:
        raise FpmError(f"{source} is empty. Export it again.")
    values = [{place for place, cell in row.items() if is_value(cell)} for row in cells]
    # Titles are at the top, so the lower half shows what a row of data looks like.
    lower = occupied[len(occupied) // 2 :]
    columns, numeric = _usual([cells[i] for i in lower]), _usual([values[i] for i in lower])
    width = max(len(rows[i]) for i in lower)
    wide = [i for i in occupied if len(columns & cells[i].keys()) > len(columns) / 2]
    with_values = [i for i in wide if values[i] and len(rows[i]) <= width]
    first = next((i for i in with_values if 2 * len(values[i] & numeric) >= len(numeric)), None)
    if first is None:
        return (wide or occupied)[0]

    def fitness(i: int) -> tuple[int, bool, bool, int, int]:
        # Group headings repeat or leave gaps. A title runs over, or an empty row sets it off.
        names = {cell for place, cell in cells[i].items() if place in columns}
        names = {name for name in names if not means_no_number(name)}
        is_comment = str(cells[i][min(cells[i])]).startswith("# ")
        return len(names), len(rows[i]) <= width, not is_comment, i - occupied.index(i), -i

    # Names may be years, as in a table with a column for each.
    named = [
        i
        for i in wide
        if i <= first
        and min(cells[i]) not in values[i]
        and all(re.fullmatch(r"(19|20)\d\d", str(cells[i][place])) for place in values[i])
    ]
    if not named:
        raise FpmError(
            f"{source} has no row of column names above the values in row {first + 1}. "
            + advice("Add one, or set {header} to its row number.")
        )
    return max([i for i in named if i < first] or named, key=fitness)


def _usual(rows: Sequence[Iterable[int]]) -> set[int]:
    """Return the positions that most rows have."""
    uses = Counter(place for row in rows for place in row)
    return {place for place, count in uses.items() if count > len(rows) / 2}


def column_names(header: Row, width: int) -> list[str]:
    """Name every column. Repeated names get their position, so that none is taken by mistake."""
    cells = filled(header)
    names = [str(cells.get(place, f"column {place + 1}")) for place in range(width)]
    repeats = Counter(names)
    return [n if repeats[n] == 1 else f"{n} (column {i + 1})" for i, n in enumerate(names)]


def make_table(
    above: Sequence[Row], header: Row, body: pd.DataFrame, source: str, *, life_table: bool = False
) -> Table:
    """Name the columns of `body`, and remove the rows that are not data."""
    named = filled(header)
    body = _without_empty_rows(body).reset_index(drop=True)
    below: list[dict[int, Any]] = []
    if life_table:
        body = _without_flags(body)
        below = _lower_headings(body)
        body = body.iloc[len(below) :]
    sample = [filled(row) for row in body.iloc[1:30].itertuples(index=False)]
    numeric = _usual([[place for place, cell in row.items() if is_value(cell)] for row in sample])
    title = [" ".join(map(str, filled(row).values())) for row in above]
    if len(body) > 1 and _is_units(units := filled(body.iloc[0].tolist()), numeric):
        title.append(_written(units))
        # In a life table, a lone word heads a block of rows.
        if not (life_table and len(units) == 1):
            warn(f"{source}: left out the row of units below the column names, {title[-1]!r}.")
        body = body.iloc[1:]
    notes: list[str] = []
    while len(body) > 1 and len(notes) < _MOST_NOTES and len(named) > 1:
        last = filled(body.iloc[-1].tolist())
        if not _is_note(last, body):
            break
        notes.append(_written(last))
        body = body.iloc[:-1]
    # Words below a life table cannot be a lost row, as they might be below a list of patients.
    if notes and not (life_table and not any(note[0].isdigit() for note in notes)):
        warn(
            f"{source}: left out {counted(len(notes), 'row')} of totals or notes below the table, "
            f"starting with {notes[-1][:80]!r}."
        )
    extent = int(body.index[-1]) + 1 if len(body) else 0
    if (again := _repeats_of(named, body)).any():
        # A life table may repeat them above each block of rows.
        if not life_table:
            warn(f"{source}: left out {counted(again.sum(), 'row')} repeating the column names.")
        body = body[~again]
    if body.empty:
        raise FpmError(f"{source} has column names but no rows of data. Export it again.")
    names = column_names(header, body.shape[1])
    body = body.set_axis(names, axis=1).reset_index(drop=True)
    unused = [n for i, n in enumerate(names) if i not in named and _blank(body[n]).all()]
    headings = next((row for row in map(filled, reversed(above)) if row), {})
    written, heading = {}, ""
    for place, name in enumerate(names):
        # A heading reaches to the next one, or to the empty column that ends its table.
        heading = str(headings.get(place, heading if place in named else ""))
        written[name] = (str(named.get(place, name)), heading if len(headings) > 1 else "")
    frame = body.drop(columns=unused) if unused else body
    table = Table(frame, title="\n".join(filter(None, title)), written=written, extent=extent)
    if life_table:
        # A title has one cell, at the left.
        upper = [row for row in map(filled, above) if row and max(row) > min(named)]
        table.headings = _headings([*upper[-_MOST_HEADINGS:], named, *below], names)
    return table


def is_period(cell: Any) -> bool:
    """Tell whether a cell is a year or a range of years, which may name a column."""
    return bool(_PERIOD.fullmatch(str(cell)))


def _is_heading(row: dict[int, Any]) -> bool:
    """Tell whether a row has only words, or words and then years."""
    values = [cell for cell in row.values() if is_value(cell) or is_period(cell)]
    words = [cell for cell in row.values() if cell not in values]
    if any(re.search(r"\d", str(cell)) for cell in words[:1] if values):
        return "\\" in str(words[0]) and all(map(is_period, values))
    return all(map(is_period, values)) and len(values) != 1


def _lists_ages(row: dict[int, Any]) -> bool:
    """Tell whether a row counts up in ones or fives, as the names of a column for each age do."""
    cells = [str(cell).removesuffix(".0") for cell in row.values() if is_value(cell)]
    if len(cells) < FEWEST_AGE_COLUMNS or not all(re.fullmatch(r"[0-9]{1,3}", c) for c in cells):
        return False
    return bool(np.isin(np.diff(list(map(int, cells))), (1, 5)).mean() > 0.8)


def _lower_headings(body: pd.DataFrame) -> list[dict[int, Any]]:
    """Return the rows of further names or of units between the column names and the data."""
    rows = [filled(row) for row in body.iloc[:40].itertuples(index=False)]
    numeric = _usual([[p for p, cell in row.items() if is_value(cell)] for row in rows[3:] or rows])
    lower = []
    for row in rows[: min(_MOST_HEADINGS, len(rows) - 1)]:
        words = [p for p in numeric & row.keys() if p > 0 and not means_no_number(row[p])]
        if not (words and _is_heading(row)):
            break
        lower.append(row)
    return lower


def _headings(rows: list[dict[int, Any]], names: list[str]) -> dict[str, tuple[str, ...]]:
    """Read a header of several rows, in which a cell reaches over the empty ones to its right."""
    headings, current = {}, [""] * len(rows)
    for place, name in enumerate(names):
        starts = [level for level, row in enumerate(rows) if place in row]
        for level in range(starts[0] if starts else 0, len(rows)):
            current[level] = str(rows[level].get(place, ""))
        headings[name] = tuple(filter(None, current))
    return headings


def _without_flags(body: pd.DataFrame) -> pd.DataFrame:
    body = body.copy(deep=False)
    for name in body.columns:
        if body[name].dtype.kind == "O":
            codes, cells = pd.factorize(body[name])
            cleaned = np.array([*map(unflagged, cells), None], dtype=object)
            body[name] = pd.Series(cleaned[codes], body.index, dtype=object)
    return body


def _header_of_life_table(rows: Sequence[Row], source: str) -> int:
    """Find the names among rows whose figures may be flagged, and whose names may be years."""

    def disguised(row: Row) -> Row:
        cells = filled(row := [unflagged(cell) for cell in row])
        if _lists_ages(cells):
            return [f"at {cells.get(place, place)}" for place in range(max(cells) + 1)]
        if not _is_heading(cells):
            return row
        names = [f"in {cell}" if is_period(cells.get(i)) else cell for i, cell in enumerate(row)]
        # The keys to the left of a row of years often have no names.
        unnamed = min(cells) if cells and all(map(is_period, cells.values())) else 0
        return [*(f"key {place}" for place in range(unnamed)), *names[unnamed:]]

    return find_header([disguised(row) for row in rows], source)


def header_row(rows: Sequence[Row], options: Options, source: str) -> int:
    """Return the position of the column names: as stated, or as found."""
    if options.header is None:
        return (_header_of_life_table if options.life_table else find_header)(rows, source)
    if options.header > len(rows) or not filled(rows[options.header - 1]):
        fault = f"Row {options.header} of {source} is empty. "
        raise FpmError(fault + advice("{header} counts from 1."))
    return options.header - 1


def _blank(column: pd.Series) -> np.ndarray:
    if column.dtype.kind in "iufb":
        return column.isna().to_numpy()
    codes, cells = pd.factorize(column)
    return np.array([*(tidy(cell) == "" for cell in cells), True])[codes]


def _without_empty_rows(body: pd.DataFrame) -> pd.DataFrame:
    empty = np.ones(len(body), dtype=bool)
    for place in sorted(range(body.shape[1]), key=lambda i: body.dtypes.iloc[i].kind == "O"):
        empty[empty] = _blank(body.iloc[:, place][empty])
        if not empty.any():
            return body
    return body[~empty]


def _repeats_of(named: dict[int, Any], body: pd.DataFrame) -> np.ndarray:
    """Mark the rows that give the column names again, as in exports joined end to end."""
    words = {place: name for place, name in named.items() if not is_value(name)}
    again = np.full(len(body), len(words) > 1)
    for place in sorted(words, key=lambda i: body.dtypes.iloc[i].kind == "O"):
        if body.dtypes.iloc[place].kind != "O" or not again.any():
            return np.zeros(len(body), dtype=bool)
        codes, cells = pd.factorize(body.iloc[:, place][again])
        alike = [name_key(cell) == name_key(words[place]) for cell in cells]
        again[again] = np.array([*alike, False])[codes]
    return again


def _is_units(row: dict[int, Any], numeric: set[int]) -> bool:
    if row and all(_RULE.fullmatch(str(cell)) for cell in row.values()):
        return True
    words = [place for place in numeric & row.keys() if not means_no_number(row[place])]
    # An age band such as "<1" starts a row of data, even if its other cells are missing.
    return not any(map(is_value, row.values())) and any(
        re.search(r"[^\W\d]|%", str(row[place])) for place in words
    )


def _is_note(row: dict[int, Any], body: pd.DataFrame) -> bool:
    place, first = next(iter(row.items()))
    if not isinstance(first, str) or is_value(first):
        return False
    if len(row) == 1 or _NOTE.match(first):
        return True
    # Where the word comes again it is a category, such as both sexes together.
    return bool(
        _TOTAL.fullmatch(first) and (body.iloc[:, place] == body.iloc[-1, place]).sum() == 1
    )


def _written(row: dict[int, Any]) -> str:
    return ", ".join(map(str, row.values()))
