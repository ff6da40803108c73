"""What the caller of `LifeTable.read` said about the table."""

from typing import Any, NamedTuple

from fpm.errors import FpmError

KINDS = ("rate", "death", "survival")
KINDS_IN_WORDS = {
    "rate": "death rates",
    "death": "probabilities of death",
    "survival": "probabilities of survival",
    "deaths": "counts of deaths",
    "survivors": "counts of survivors",
}


class _Recognise:
    def __repr__(self) -> str:
        return "<recognised>"


# The default of year=, where None already means a table for all years.
RECOGNISE: Any = _Recognise()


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


class NoAgesError(NoLifeTableError):
    """A table in which not even the ages were found."""


class AmbiguousColumnsError(FpmError):
    """Several columns could be the one wanted. Headings above them may tell them apart."""
