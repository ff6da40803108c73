"""Messages that carry the keywords they recommend, so that the command can show them as flags."""

import string
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple


class Option(NamedTuple):
    """A keyword that a message recommends. A `value` of ``...`` leaves the choice to the user."""

    keyword: str
    value: Any = ...

    def as_keyword(self) -> str:
        """Write it as in a call."""
        return f"{self.keyword}={'' if self.value is ... else repr(self.value)}"


class _Called(Option):
    """An option that Python sets through a call, whose name is shown in its place."""

    call = ""

    def as_keyword(self) -> str:
        return self.call


class Refused(Option):
    """An option that a message finds fault with. It is spelt like any other, but is no remedy."""

    def as_keyword(self) -> str:
        """Write it as in a call, or by its name alone if it has no value."""
        return self.keyword if self.value is ... else super().as_keyword()


class Message(str):
    """Text in which some parts are options. It reads as Python; `spelt` writes it in other ways.

    Adding text to it keeps the options. Putting it in an f-string does not.
    """

    parts: tuple[str | Option, ...]

    def __new__(cls, *parts: "str | Option") -> "Message":
        """Join plain text, options and other messages."""
        flat = [each for part in parts for each in _parts_of(part)]
        words = (part.as_keyword() if isinstance(part, Option) else part for part in flat)
        message = super().__new__(cls, "".join(words))
        message.parts = tuple(flat)
        return message

    def __add__(self, other: str) -> "Message":
        return Message(self, other)

    def __radd__(self, other: str) -> "Message":
        return Message(other, self)


def advice(template: str, **values: Any) -> Message:
    """Write a sentence whose fields are keywords, as in ``advice("Try {died}.", died=[1, 2])``.

    A field without a value stands for the bare keyword, and ``{age_breaks:Standard.merged()}``
    for one that Python sets through a call. The template must be a constant: add the user's text
    to the result.
    """
    parts: list[str | Option] = []
    for text, keyword, call, _ in string.Formatter().parse(template):
        parts.append(text)
        if keyword:
            option = (_Called if call else Option)(keyword, values.get(keyword, ...))
            if isinstance(option, _Called):
                option.call = str(call)
            parts.append(option)
    return Message(*parts)


def separated(separator: str, items: Iterable[str | Option]) -> Message:
    """Join texts or options as `str.join` would, but keep the options and skip empty texts."""
    parts: list[str | Option] = []
    for item in items:
        if item:
            parts += [separator, item] if parts else [item]
    return Message(*parts)


def sentences(texts: Iterable[str]) -> Message:
    """Join texts with spaces, keeping their options."""
    return separated(" ", texts)


def options_in(text: str) -> tuple[Option, ...]:
    """Return the options that a text recommends."""
    options = (part for part in _parts_of(text) if isinstance(part, Option))
    return tuple(option for option in options if not isinstance(option, Refused))


def spelt(text: str, spell: Callable[[Option], str]) -> str:
    """Write a text with its options spelt by `spell`."""
    return "".join(spell(part) if isinstance(part, Option) else part for part in _parts_of(text))


def _parts_of(part: str | Option) -> tuple[str | Option, ...]:
    return part.parts if isinstance(part, Message) else (part,)
