"""Write the options that a message recommends as flags."""

import functools
import shlex
from collections.abc import Mapping
from typing import Any

from fpm.advice import Option, Refused, spelt
from fpm.cli.arguments import describe_analyse
from fpm.cli.flags import flag
from fpm.cli.parser import Command


def in_flags(message: str) -> str:
    """Write an error, a warning or a note for a user of the command."""
    return spelt(message, as_flag)


def as_flag(option: Option) -> str:
    """Write an option as it would be typed, or say that only Python has it."""
    keyword, value = option
    # A keyword that only life tables have, such as max_age, can be recommended at any step.
    name = next((n for n in (flag(keyword), flag(f"table_{keyword}")) if n in _flags()), None)
    if name is None and isinstance(option, Refused):
        return option.as_keyword()
    if name is None:
        bare = Option(keyword.rpartition("table_")[2], value)
        return f"{bare.as_keyword()} (in Python)"
    if value is ... or value is True:
        return name
    if value is False:
        return flag(f"no_{keyword}")
    if keyword.endswith("labels") and isinstance(value, Mapping):
        return " ".join(f"{name} {shlex.quote(f'{k}:{_typed(v)}')}" for k, v in value.items())
    if keyword.endswith("where") and isinstance(value, Mapping):
        rows = (
            f"{column}={_typed(each)}"
            for column, kept in value.items()
            for each in (kept if isinstance(kept, list | tuple) else [kept])
        )
        return " ".join(f"{name} {shlex.quote(row)}" for row in rows)
    text = _typed(value)
    # After a space, argparse would take a list such as -1,-9 for a flag.
    return f"{name}{'=' if text.startswith('-') else ' '}{shlex.quote(text)}"


def _typed(value: Any) -> str:
    if isinstance(value, Mapping):
        return ",".join(f"{key}={_typed(each)}" for key, each in value.items())
    if isinstance(value, list | tuple):
        return ",".join(map(_typed, value)) or "none"
    if isinstance(value, float):
        return f"{value:.10g}"
    if value is None:
        return "none"
    return "tab" if value == "\t" else str(value)


@functools.cache
def _flags() -> frozenset[str]:
    command = Command()
    describe_analyse(command)
    return frozenset(command.flags)
