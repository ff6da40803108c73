"""Read the values of flags."""

import math
from argparse import ArgumentTypeError
from typing import Any


def code(text: str) -> Any:
    """Read a number as a number, and anything else as text."""
    try:
        value = float(text)
    except ValueError:
        return text.strip()
    if not math.isfinite(value):
        return text.strip()
    return int(value) if value.is_integer() else value


def names(text: str) -> list[str]:
    """Read a list with commas."""
    listed = [part.strip() for part in text.split(",")]
    if not all(listed):
        raise ArgumentTypeError(f"{text!r} has an empty item; write a list as a,b")
    return listed


def names_or_none(text: str) -> list[str]:
    """Read a list, or the word none as an empty one."""
    return [] if text.strip().lower() == "none" else names(text)


def number(text: str) -> float:
    """Read one number."""
    if isinstance(value := code(text), str):
        raise ArgumentTypeError(f"{text!r} must be a number")
    return value


def codes(text: str) -> list[Any]:
    """Read a list of numbers or words."""
    return [code(part) for part in names(text)]


def codes_by_column(text: str) -> Any:
    """Read a list for all columns, or lists for some, as in age=998,999,size=99."""
    parts = names(text)
    if "=" not in parts[0].strip("="):
        return codes(text)
    listed: dict[str, list[Any]] = {}
    for part in parts:
        if "=" in part:
            column, _, part = part.partition("=")
        listed.setdefault(column.strip(), []).append(code(part))
    return listed


def numbers(text: str) -> list[float]:
    """Read a list of numbers."""
    listed = codes(text)
    if any(isinstance(value, str) for value in listed):
        raise ArgumentTypeError(f"{text!r} must be numbers with commas, as in 1,5,10")
    return listed


def pair(text: str) -> tuple[Any, Any]:
    """Read the first and the last of a range."""
    listed = codes(text)
    if len(listed) != 2:
        raise ArgumentTypeError(f"{text!r} must be the first and the last, with a comma between")
    return listed[0], listed[1]


def years(text: str) -> tuple[int, int]:
    """Read the first and the last calendar year, or one year that is both."""
    listed = codes(text)
    if len(listed) > 2 or not all(isinstance(year, int) for year in listed):
        raise ArgumentTypeError(f"{text!r} must be the first and the last year, as in 2016,2018")
    return listed[0], listed[-1]


def mapping(text: str) -> dict[str, str]:
    """Read a=b,c=d."""
    parts = [part.partition("=") for part in names(text)]
    if not all(key and value for key, _, value in parts):
        raise ArgumentTypeError(f"{text!r} must be pairs with commas, as in a=b,c=d")
    return {key.strip(): value.strip() for key, _, value in parts}


def conditions(text: str) -> list[tuple[str, Any]]:
    """Read a=b, where b may have commas, or a=b,c=d."""
    parts = text.split(",")
    pairs = [part.partition("=") for part in (parts if all("=" in p for p in parts) else [text])]
    if not all(key.strip() and value.strip() for key, _, value in pairs):
        raise ArgumentTypeError(f"{text!r} must be a column and its value, as in geo=DE")
    return [(key.strip(), code(value)) for key, _, value in pairs]


def labels(text: str) -> tuple[str, dict[Any, str]]:
    """Read a column's name and the labels of its codes."""
    column, colon, pairs = text.partition(":")
    if not colon:
        raise ArgumentTypeError(f"{text!r} must be written as in sex:1=Male,2=Female")
    return column.strip(), {code(key): value for key, value in mapping(pairs).items()}


def years_by_column(text: str) -> Any:
    """Read one year, or a year for each column."""
    return {name: code(year) for name, year in mapping(text).items()} if "=" in text else code(text)


def text_or_none(text: str) -> str | None:
    """Read the word none as None."""
    return None if text.strip().lower() in ("none", "") else text


def separator(text: str) -> str:
    """Read a separator, where a tab is hard to type."""
    return "\t" if text in ("tab", "\\t") else text
