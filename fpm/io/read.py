"""Read a data file of any supported format."""

import functools
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from fpm.advice import advice
from fpm.errors import FpmError, listing, nearest, suggests_keywords
from fpm.io.cells import clean_columns, tidy
from fpm.io.encoding import check_encoding
from fpm.io.formats import delimited, excel, r, seer, stata, statistical
from fpm.io.frames import VALUE_LABELS, as_frame
from fpm.io.options import LatestYear, Options, Table, name_key, several
from fpm.io.unreadable import refuse_other_text, within_memory

FilePath = str | os.PathLike[str]

# A file's first bytes outrank its name: many an ".xls" is text.
_SIGNATURES = {
    b"PK\x03\x04": "xlsx",
    b"\xd0\xcf\x11\xe0": "xls",
    b"<stata_dta>": "dta",
    b"PAR1\x15": "parquet",
    b"$FL2@": "sav",
    b"$FL3@": "sav",
    b"HEADER RECORD*******LIB": "xpt",
    b"\0" * 12 + b"\xc2\xea\x81\x60": "sas7bdat",
}
_SUFFIXES = {
    **{suffix: suffix for suffix in ("dta", "parquet", "sav", "por", "xpt", "sas7bdat", "dic")},
    **dict.fromkeys(("rda", "rdata", "rds"), "r"),
}


@suggests_keywords
def read_data(
    path: FilePath,
    *,
    sheet: str | int | None = None,
    header: int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    latest_year: LatestYear = None,
    missing_values: Any = (),
    text: str | Sequence[str] = (),
) -> pd.DataFrame:
    """Read a CSV, Excel, Stata, SAS, SPSS, Parquet, R or SEER*Stat file.

    Most files need no keyword. Where a file can be read in two ways, the error names the keyword
    that settles it.

    Parameters
    ----------
    path : str or path
        The file. For a SEER*Stat export, either the .dic or the text file beside it.
    sheet : str or int, optional
        The sheet of a workbook, or the object in an R file: its name, or its position from 0.
    header : int, optional
        The row that holds the column names, counted from 1 as a spreadsheet does.
    encoding : str, optional
        Such as ``"cp1250"``. The default is what the file states, or Unicode, or else cp1252 with
        a warning.
    separator : str, optional
        The character between fields. ``" "`` stands for any run of spaces and tabs.
    decimal : {".", ","}, optional
        The decimal mark. The other mark may then separate thousands.
    dayfirst : bool, optional
        Whether 01/02/2003 is in February. By default it is decided once, from all the dates.
    latest_year : int or mapping, optional
        Two-digit years are placed in the hundred years that end here. A mapping gives a year
        for each column.
    missing_values : value, list or mapping, optional
        Further values that mean missing, in every column, such as ``"99/99/9999"``. A mapping
        gives them for single columns, as in ``{"age": [99]}``.
    text : str or list of str, optional
        Columns to keep as written, but for stray spaces: identifiers with leading zeros, say.

    Returns
    -------
    DataFrame
        Numbers are 64-bit, and written dates are datetimes. Coded columns keep their codes, with
        any labels in ``frame.attrs["value_labels"]`` as ``{column: {code: label}}``.
    """
    options = Options(
        sheet, header, encoding, separator, decimal, dayfirst, latest_year,
        several(missing_values), several(text),
    )  # fmt: skip
    readers = open_tables(path, options)
    if len(readers) > 1:
        raise FpmError(
            f"{Path(path).name} holds several tables: {listing(readers)}. "
            + advice("Choose one with {sheet}.")
        )
    frame = next(iter(readers.values()))().frame
    by_column = missing_values if isinstance(missing_values, Mapping) else ()
    for keyword, names in (("text", options.text), ("missing_values", by_column)):
        for name in names:
            if name_key(name) not in map(name_key, frame.columns):
                raise FpmError(
                    advice(f"{{{keyword}}} names no column: ")
                    + f"{name!r}.{nearest(name, frame.columns)}"
                )
    return frame


def open_tables(path: FilePath, options: Options) -> dict[str, Callable[[], Table]]:
    """Return a reader for each table in a file, by the name of its sheet or object."""
    if not isinstance(path, str | os.PathLike):
        raise FpmError(f"Expected the path of a file, not {type(path).__name__}.")
    check_encoding(options.encoding)
    file = Path(path).expanduser()
    with within_memory(file.name):
        readers = _readers(file, options)
    return {name: functools.partial(_guarded, read, file) for name, read in readers.items()}


def _guarded(read: Callable[[], Table], file: Path) -> Table:
    with within_memory(file.name):
        return read()


def _readers(file: Path, options: Options) -> dict[str, Callable[[], Table]]:
    kind = _kind_of(file)
    if kind in ("xlsx", "xls"):
        return excel.read_workbook(file, options, old_format=kind == "xls")
    if kind == "r":
        return r.read_r(file, options)
    if options.sheet is not None:
        raise FpmError(
            advice("{sheet} is for workbooks and R files, and ") + f"{file.name} is neither."
        )
    return {file.name: lambda: _read_only_table(file, kind, options)}


def _kind_of(file: Path) -> str:
    try:
        with file.open("rb") as stream:
            start = stream.read(32)
    except FileNotFoundError:
        beside = os.listdir(file.parent) if file.parent.is_dir() else []
        raise FpmError(
            f"There is no file {str(file)!r}.{nearest(file.name, beside)} Check the path."
        ) from None
    except (OSError, ValueError) as error:
        raise FpmError(f"{str(file)!r} cannot be opened ({error}). Check the path.") from None
    if not start:
        raise FpmError(f"{file.name} is empty. Export it again.")
    suffix = file.suffix.lower().lstrip(".")
    if suffix in ("zip", "ods", "xlsb"):
        raise FpmError(f"fpm does not read .{suffix} files. Unpack it, or save it as .xlsx or CSV.")
    signed = (kind for signature, kind in _SIGNATURES.items() if start.startswith(signature))
    return next(signed, _SUFFIXES.get(suffix, "text"))


def _read_only_table(file: Path, kind: str, options: Options) -> Table:
    if kind == "dic":
        return seer.read_export(file, None, options)
    if kind == "text":
        if dictionary := seer.dictionary_beside(file):
            return seer.read_export(dictionary, file, options)
        if options.separator is None:
            refuse_other_text(file, options.encoding)
        return delimited.read_text(file, options)
    if kind == "dta":
        frame = stata.read_stata(file, options)
    elif kind == "parquet":
        frame = statistical.read_parquet(file)
    else:
        frame = statistical.read_sas_or_spss(file, kind, options)
    frame = as_frame(frame.rename(columns=tidy), file.name)
    frame.attrs[VALUE_LABELS] = {tidy(n): codes for n, codes in frame.attrs[VALUE_LABELS].items()}
    return Table(clean_columns(frame, options, untyped=False))
