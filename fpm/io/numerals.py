"""Numbers written with either decimal mark, and with or without marks between thousands."""

import numbers
import re
import unicodedata
from collections.abc import Iterable
from typing import Any

MARKS = (".", ",")


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}(?P<gap>[{thousands} '])\d{{3}}(?:(?P=gap)\d{{3}})*|\d+"
    return re.compile(
        rf"[+-]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d{{1,3}})?", re.ASCII
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
# Offices mark provisional, estimated or missing figures: 0.0035 p, 976 (e), 12.1*, : c
_MARK = r"(?: ?\*+| ?[†‡]| ?[(\[][a-zA-Z]{1,3}[)\]]"
_FLAGGED = re.compile(
    rf"(\d[\d ,.']*|:){_MARK}| [bcdefinprsuz]{{1,3}})|(\d*[.,]\d+) ?[a-zA-Z]{{1,2}}", re.ASCII
)
_SIGNS = {0x2212: "-", 0x2019: "'"}


def plain(text: str) -> str:
    """Replace full-width digits, typographic signs and unusual spaces."""
    return text if text.isascii() else unicodedata.normalize("NFKC", text).translate(_SIGNS)


def unflagged(cell: Any) -> Any:
    """Remove the flag after a published figure."""
    if not isinstance(cell, str):
        return cell
    text = plain(cell).strip()
    if text == "...":
        return text
    found = _FLAGGED.fullmatch(text) if len(text) < 40 else None
    return (found[1] or found[2]).strip() if found else cell


def is_number(cell: Any) -> bool:
    """Tell whether a cell is a number under either decimal mark."""
    if not isinstance(cell, str):
        return isinstance(cell, numbers.Number) and not isinstance(cell, bool)
    text = plain(cell)
    return len(text) < 100 and any(pattern.fullmatch(text) for pattern in _PATTERNS.values())


def possible_marks(cells: Iterable[Any]) -> set[str]:
    """Return the decimal marks under which every cell is a number."""
    marks = set(MARKS)
    for cell in cells:
        if isinstance(cell, str) and len(cell) < 100:
            marks = {mark for mark in marks if _PATTERNS[mark].fullmatch(plain(cell))}
        elif not is_number(cell):
            marks = set()
        if not marks:
            break
    return marks


def to_number(cell: Any, mark: str) -> int | float:
    """Read a cell that is a number under the decimal `mark`."""
    if not isinstance(cell, str):
        return int(cell) if isinstance(cell, numbers.Integral) else float(cell)
    text = re.sub("[, ']" if mark == "." else "[. ']", "", plain(cell)).replace(",", ".")
    return int(text) if text.lstrip("+-").isdigit() else float(text)
