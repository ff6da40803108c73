"""Name what keeps a file from being read: a kind of text that is no table, or too little memory."""

import contextlib
import re
from collections.abc import Iterator
from pathlib import Path

from fpm.errors import FpmError
from fpm.io.encoding import opening_text

_TAG = re.compile(r"<(?:\?xml|!doctype|!--|[a-z][\w:.-]*(?:\s+[\w:.-]+\s*=|\s*>\s*<))", re.I)
_JSON = re.compile(r'(?:\[\s*)?\{\s*"[^"\n]*"\s*:')
_TABLE = "one row for each tumour and a first row of column names"
_SHORTEST_RECORD = 20


def refuse_other_text(path: Path, encoding: str | None) -> None:
    """Refuse XML, HTML, JSON and fixed-width records, each by its name."""
    text = opening_text(path, encoding)
    start = text.lstrip()[:5000]
    remedy = f"Export it as CSV, with {_TABLE}."
    if _TAG.match(start):
        kind = "HTML" if re.search(r"<(?:html|table)\b", start) else "XML"
        if "naaccr" in start.lower():
            kind, remedy = "NAACCR XML", f"{remedy} NAACCR's XML tools and SEER's File*Pro can."
        elif kind == "HTML" or "urn:schemas-microsoft-com:office" in start:
            remedy = "Open it in a spreadsheet, and save it as .xlsx or CSV."
    elif _JSON.match(start):
        kind = "JSON"
    elif _is_fixed_width([line for line in text.splitlines()[:-1][:50] if line.strip()]):
        kind = "fixed-width text without column names"
        remedy = f"{remedy} Or cut it by its record layout with pandas.read_fwf."
    else:
        return
    raise FpmError(f"{path.name} is {kind}, which fpm does not read. {remedy}")


def _is_fixed_width(lines: list[str]) -> bool:
    """Recognise lines that are all records, and whose fields no mark sets apart."""
    if not lines or min(map(len, lines)) < _SHORTEST_RECORD:
        return False
    if any(all(line.count(mark) > 1 for line in lines) for mark in "\t;|,"):
        return False
    # No row of names has a long run of digits, or is mostly digits.
    if all(re.search(r"\d{12}", line) for line in lines):
        return not any(all(mark in line for line in lines) for mark in "\t;|,")
    in_digits = (sum(map(str.isdigit, line)) > len(line.replace(" ", "")) / 2 for line in lines)
    return (
        len(lines) > 2
        and len(set(map(len, lines))) == 1
        and all(in_digits)
        and all(re.search(r"\d{6}", line) for line in lines)
    )


@contextlib.contextmanager
def within_memory(what: str) -> Iterator[None]:
    """Say so if memory runs out, whatever error a library or a reader has made of that."""
    try:
        yield
    except Exception as error:
        cause: BaseException | None = error
        while cause is not None and not _is_lack_of_memory(cause):
            cause = cause.__cause__ or cause.__context__
        if cause is None:
            raise
        raise FpmError(
            f"This computer ran out of memory for {what}. Close other programs, or keep only the "
            "columns and rows that the analysis needs."
        ) from None


def _is_lack_of_memory(error: BaseException) -> bool:
    said = re.search(r"C error: out of memory|Unable to allocate memory", str(error))
    return isinstance(error, MemoryError) or (said is not None and not isinstance(error, FpmError))
