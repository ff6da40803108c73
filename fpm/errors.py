"""fpm's errors and warnings, and the phrases they share."""

import difflib
import functools
import inspect
import numbers
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType
from typing import Any, ParamSpec, TypeVar

import numpy as np

from fpm.advice import Message, Option, Refused, options_in

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")


class FpmError(ValueError):
    """Input that fpm cannot use. The message names the cause and the remedy."""

    @property
    def remedies(self) -> tuple[Option, ...]:
        """The keywords that the message recommends, each with its value or else ``...``."""
        return options_in(message_of(self))


class KeywordError(FpmError, TypeError):
    """A keyword that the function does not take."""


class FpmWarning(UserWarning):
    """A number may be wrong. The message says why, and what to do."""


class ConvergenceWarning(FpmWarning):
    """The likelihood has no maximum, or has it where some coefficients are infinite."""


class NegativeHazardWarning(FpmWarning):
    """The fitted excess hazard is negative somewhere, so net survival rises there."""


_HELD: ContextVar[list[FpmWarning] | None] = ContextVar("held_warnings", default=None)


def calling_frame() -> tuple[FrameType, int]:
    """Return the innermost frame outside fpm, and how far above the caller it is."""
    frame, depth = sys._getframe(1), 0  # noqa: SLF001  (documented, despite its name)
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "fpm":
        frame, depth = frame.f_back, depth + 1
    return frame, depth


def warn(message: str, category: type[FpmWarning] = FpmWarning) -> None:
    """Warn, pointing at the user's line, unless warnings are being `collected`."""
    held = _HELD.get()
    if held is None:
        warnings.warn(category(message), stacklevel=calling_frame()[1] + 1)
    elif message not in map(message_of, held):
        held.append(category(message))


@contextmanager
def collected() -> Iterator[list[FpmWarning]]:
    """Hold back this thread's warnings from fpm, each once, without touching Python's filters."""
    held: list[FpmWarning] = []
    token = _HELD.set(held)
    try:
        yield held
    finally:
        _HELD.reset(token)


def message_of(problem: Exception) -> str:
    """Return the text of an error or a warning, with any options that it carries."""
    return problem.args[0] if problem.args and isinstance(problem.args[0], str) else str(problem)


def show(value: Any) -> str:
    """Write a value as the user would type it."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return f"{value:.10g}"
    return repr(value) if isinstance(value, str) else str(value)


def listing(values: Iterable[Any], most: int = 8, write: Callable[[Any], str] = show) -> str:
    """Join the first few values, and count the rest."""
    values = list(values)
    shown = ", ".join(write(value) for value in values[:most])
    return shown if len(values) <= most else f"{shown} and {len(values) - most:,} more"


def counted(number: float, noun: str) -> str:
    """Write '1 row' or '1,200 rows'."""
    return f"{number:,.0f} {noun}{'' if number == 1 else 's'}"


def name_rows(index: Any, mask: np.ndarray) -> str:
    """Count the marked rows and name the first few by their index labels."""
    positions = np.flatnonzero(mask)
    more = ", ..." if len(positions) > 5 else ""
    return f"{counted(len(positions), 'row')} (index {listing(index[positions[:5]])}{more})"


def nearest(name: Any, choices: Iterable[Any]) -> str:
    """Return " Did you mean ...?", or nothing if no choice is close."""
    spellings = {str(choice).casefold(): choice for choice in choices}
    close = difflib.get_close_matches(str(name).casefold(), spellings, n=1)
    return f" Did you mean {show(spellings[close[0]])}?" if close else ""


def choose(keyword: str, value: Any, choices: Iterable[str]) -> str:
    """Return `value` if it is one of `choices`; otherwise suggest the nearest."""
    choices = list(choices)
    if isinstance(value, str) and value in choices:
        return value
    given = Refused(keyword, value.item() if isinstance(value, np.generic) else value)
    raise FpmError(
        Message(given, f" is not known.{nearest(value, choices)} ")
        + f"The choices are {listing(choices, most=20)}."
    )


def _subject(keyword: str) -> Message:
    """Open an error with a keyword, or with words that describe a part of its value."""
    return Message(Refused(keyword) if keyword.isidentifier() else keyword)


def whole_number(keyword: str, value: Any, lowest: int, highest: int) -> int:
    """Return `value` if it is a whole number within the limits."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and lowest <= value <= highest and value == int(value)):
        # Calendar years are written without a comma.
        limits = f"{lowest} to {highest}" if lowest > 1000 else f"{lowest:,} to {highest:,}"
        raise FpmError(
            _subject(keyword) + f" must be a whole number from {limits}, not {show(value)}."
        )
    return int(value)


def number_between(keyword: str, value: Any, lowest: float, highest: float, hint: str) -> float:
    """Return `value` if it is a number strictly between the limits."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and lowest < value < highest):
        raise FpmError(
            _subject(keyword) + f" must be a number above {lowest:g} and below {highest:g}, "
            f"not {show(value)}: {hint}."
        )
    return float(value)


def suggests_keywords(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """Make a public function answer a misspelt keyword with the nearest real one."""
    known = [name for name in inspect.signature(function).parameters if name not in ("self", "cls")]
    title = function.__qualname__.removesuffix(".__init__")

    @functools.wraps(function)
    def checked(*args: Parameters.args, **kwargs: Parameters.kwargs) -> Result:
        for keyword in kwargs:
            if keyword not in known:
                raise KeywordError(
                    f"{title}() has no keyword {keyword!r}.{nearest(keyword, known)} "
                    f"It takes {', '.join(known)}."
                )
        return function(*args, **kwargs)

    return checked
