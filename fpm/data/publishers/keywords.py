"""What the caller of `LifeTable.read` said about the table."""

from typing import Any, NamedTuple

from fpm.errors import FpmError

KINDS = ("rate", "death", "survival")

# The default of year=, where None already means a table for all years.
RECOGNISE: Any = type("Recognise", (), {"__repr__": lambda self: "<recognised>"})()


class TableKeywords(NamedTuple):
    """None leaves a choice to the file. `kind` is one of `KINDS`, 'deaths' or 'survivors'."""

    age: str | None
    year: str | None
    by: tuple[str, ...] | None
    kind: str | None
    value: str | None
    population: str | None
    where: dict[str, Any]
    per: Any
    span: str | None
    max_age: int | None


class NoLifeTableError(FpmError):
    """A table without ages or rates, such as a list of contents."""


class AmbiguousColumnsError(FpmError):
    """Several columns could be the one wanted. Headings above them may tell them apart."""
