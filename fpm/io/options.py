"""What the caller said about a file, and what a reader found in it."""

import contextlib
import importlib
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any

import pandas as pd

from fpm.advice import Message, Refused, advice
from fpm.errors import FpmError, FpmWarning, listing, nearest, show, whole_number

LatestYear = int | Mapping[str, int] | None


@dataclass(frozen=True)
class Options:
    """The keywords of `read_data`, checked."""

    sheet: str | int | None = None
    header: int | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    dayfirst: bool | None = None
    latest_year: LatestYear = None
    missing_values: tuple[Any, ...] = ()
    text: tuple[str, ...] = ()
    # Life tables read "110+" themselves, and have no use for dates.
    life_table: bool = False

    def __post_init__(self) -> None:
        if self.header is not None:
            object.__setattr__(self, "header", whole_number("header", self.header, 1, 1000))
        if self.decimal not in (None, ".", ","):
            raise FpmError(
                Message(Refused("decimal"), f" must be '.' or ',', not {show(self.decimal)}.")
            )
        mark = self.separator
        if mark is not None and not (
            isinstance(mark, str) and len(mark) == 1 and mark.isascii() and mark not in '"\r\n\0'
        ):
            raise FpmError(
                Message(Refused("separator"))
                + f" must be one character, such as ';', '\\t' or ' ', not {show(mark)}."
            )

    def keeps_as_text(self, name: Any) -> bool:
        """Tell whether text= names this column."""
        return any(name_key(name) == name_key(listed) for listed in self.text)


@dataclass
class Table:
    """One table of a file, with the words around it."""

    frame: pd.DataFrame
    sheet: str = ""
    title: str = ""
    # For each column: its name as written, which may repeat, and the heading above that.
    written: dict[str, tuple[str, str]] = field(default_factory=dict)
    # In a life table, for each column: every level of a header of several rows, from the top.
    headings: dict[str, tuple[str, ...]] = field(default_factory=dict)
    note: str = ""
    # How many filled rows there are from below the column names to the last row of data.
    extent: int = 0


def name_key(name: Any) -> str:
    """Reduce a name to what is left without letter case and stray spaces."""
    return " ".join(str(name).split()).casefold()


def several(value: Any) -> tuple[Any, ...]:
    """Read a keyword that takes one value or a list."""
    if value is None:
        return ()
    return tuple(value) if isinstance(value, list | tuple | set | range | pd.Index) else (value,)


def pick_sheet(names: list[str], sheet: str | int, path: Path) -> str:
    """Find a sheet by its name, or by its position from 0."""
    alike = [name for name in names if name_key(name) == name_key(sheet)]
    if alike:
        return str(sheet) if sheet in names else alike[0]
    if isinstance(sheet, int) and 0 <= sheet < len(names):
        return names[sheet]
    raise FpmError(
        f"{path.name} has nothing named {show(sheet)}.{nearest(sheet, names)} "
        + advice("Set {sheet} to one of ")
        + f"{listing(names, most=20)}."
    )


def require_library(name: str, kind: str) -> ModuleType:
    """Import a library of the `files` extra, or give the command that installs it."""
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise FpmError(
            f"Reading {kind} needs {name}. In the folder that you installed fpm from, the one with "
            'pyproject.toml, run: python -m pip install ".[files]"'
        ) from error


@contextlib.contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Turn whatever a library raises on a damaged file into one error that names the file."""
    try:
        with warnings.catch_warnings():
            # Libraries remark on styles and extensions, which hold no data.
            warnings.filterwarnings("ignore", module="openpyxl")
            yield
    except (FpmError, FpmWarning):
        raise
    except Exception as error:
        raise FpmError(
            f"{path.name} cannot be read as {kind} ({type(error).__name__}: {str(error)[:200]}). "
            "It may be damaged, incomplete or protected by a password: export it again."
        ) from error
