"""SEER*Stat exports: a text file, and a .dic file that names its columns and codes."""

import dataclasses
import re
from pathlib import Path, PureWindowsPath

import pandas as pd

from fpm.advice import advice
from fpm.errors import FpmError, counted, listing
from fpm.io.cells import MISSING, clean_columns, means_no_number, tidy
from fpm.io.encoding import read_utf8
from fpm.io.formats.delimited import split_lines
from fpm.io.frames import VALUE_LABELS, Labels
from fpm.io.layout import column_names
from fpm.io.options import Options, Table, name_key

Sections = dict[str, list[tuple[str, str]]]

_SEPARATORS = {"tab": "\t", "comma": ",", "semicolon": ";", "semi-colon": ";", "space": " "}
_QUANTITY = re.compile(r"\d+(?:\.\d+)?|\d+\+? years?", re.ASCII)


def dictionary_beside(path: Path) -> Path | None:
    """Return the SEER*Stat dictionary that goes with a text file, if there is one."""
    unpacked = path.with_suffix("") if path.suffix.lower() == ".gz" else path
    for suffix in (".dic", ".DIC"):
        beside = unpacked.with_suffix(suffix)
        if beside.is_file() and b"[export options]" in beside.read_bytes().lower():
            return beside
    return None


def read_export(dictionary: Path, data: Path | None, options: Options) -> Table:
    """Read an export. Codes for quantities become the quantities; other codes get labels."""
    sections = _sections(read_utf8(dictionary, options.encoding).decode())
    names = [
        name
        for title, entries in sections.items()
        if title.endswith("variables")
        for key, name in entries
        if re.fullmatch(r"var\d+name", key)
    ]
    if not names:
        raise FpmError(f"{dictionary.name} lists no variables: it is not a SEER*Stat dictionary.")
    settings = {key: value.lower() for key, value in sections.get("export options", [])}
    separator = options.separator or _SEPARATORS.get(settings.get("field delimiter", "tab"))
    if separator is None:
        raise FpmError(
            f"{dictionary.name} names an unknown field delimiter. " + advice("Set {separator}.")
        )
    data = data or _data_file(dictionary, sections)
    body = read_utf8(data, options.encoding)
    if settings.get("variable names included") == "true":
        body = body.partition(b"\n")[2]
    if not body.strip():
        raise FpmError(f"{data.name} has no rows of data. Export it again.")
    lines = body.split(b"\n")
    sample = [row for row in split_lines(filter(None, lines), separator, data) if row]
    if wrong := [place for place, row in enumerate(sample) if len(row) != len(names)]:
        raise FpmError(
            f"{dictionary.name} names {counted(len(names), 'variable')}, but row {wrong[0] + 1} of "
            f"{data.name} has {len(sample[wrong[0]])} fields. Export both again, with quotation "
            "marks around fields that contain the delimiter."
        )
    frame = pd.DataFrame(sample, columns=column_names(names, len(names)), dtype=object)
    labels: Labels = {}
    if settings.get("variable format") == "numeric":
        for column, name in zip(frame.columns, names, strict=True):
            formats = sections.get(f"format={name_key(name)}", [])
            book = {_code(code): label for code, label in formats}
            frame[column], is_quantity = _decoded(frame[column], book)
            if book and not is_quantity:
                labels[column] = {code: text for code, text in book.items() if text not in MISSING}
    frame.attrs[VALUE_LABELS] = labels
    options = dataclasses.replace(options, decimal=options.decimal or ".")
    return Table(clean_columns(frame, options, untyped=True))


def _sections(text: str) -> Sections:
    """Read the dictionary's lines in order: its keys may repeat, which configparser forbids."""
    sections: Sections = {}
    title = ""
    entries: list[tuple[str, str]] = []
    for line in map(tidy, text.split("\n")):
        if line.startswith("[") and line.endswith("]"):
            title = name_key(line[1:-1])
            entries = sections.setdefault(title, [])
        elif "=" in line:
            key, _, value = line.partition("=")
            entries.append(
                (key if title.startswith("format=") else name_key(key), value.strip(' "'))
            )
    return sections


def _data_file(dictionary: Path, sections: Sections) -> Path:
    stated = PureWindowsPath(dict(sections.get("system", [])).get("output filename", "")).name
    # The same stem comes first: a pair that was renamed still states its old name.
    names = [dictionary.stem + end for end in (".txt", ".csv", ".txt.gz", ".gz", ".TXT")]
    for name in filter(None, [*names, stated[:200]]):
        if (dictionary.parent / name).is_file():
            return dictionary.parent / name
    raise FpmError(
        f"{dictionary.name} describes the data file {stated or names[0]!r}, which is not in the "
        "same folder. Put it there."
    )


def _code(text: str) -> int | str:
    text = text.strip(' "')
    return int(text) if re.fullmatch(r"-?\d{1,15}", text, re.ASCII) else text


def _decoded(column: pd.Series, book: dict[int | str, str]) -> tuple[pd.Series, bool]:
    """Replace codes for years, ages and months by their values: 0 may stand for 1975."""
    if not book:
        return column, False
    known = {code: label for code, label in book.items() if not means_no_number(label)}
    is_quantity = all(_QUANTITY.fullmatch(label) for label in known.values())
    cells = {cell: _code(cell) for cell in column.unique()}
    if not is_quantity:
        blank = [cell for cell, code in cells.items() if book.get(code, "?") in MISSING]
        return column.mask(column.isin(blank)), False
    unlisted = [c for c, code in cells.items() if code not in book and not means_no_number(tidy(c))]
    if unlisted and any(code != _code(label) for code, label in known.items()):
        raise FpmError(
            f"Column {column.name!r} holds the codes {listing(unlisted)}, which the dictionary "
            "does not explain. Export the data and the dictionary again."
        )
    return column.map({cell: book.get(code, cell) for cell, code in cells.items()}), True
