"""The words of axes and titles, which say what a result is."""

import textwrap
from collections.abc import Sequence
from typing import NamedTuple

from fpm.description import Description
from fpm.measures import MEASURES

_UNITS = {"rate": " (per person-year)", "years": " (years)"}
_GENERAL_NAMES = {"probability": "Probability", "rate": "Hazard", "years": "Time"}
# An axis outlasts a title, which users replace, so it gets a word for each of these qualifiers.
_ADJECTIVES = {
    "set for everyone": "counterfactual",
    "standardised to ": "standardised",
    "reference-adjusted": "reference-adjusted",
    "given alive at ": "conditional",
    "period window ": "period",
    "hybrid window ": "hybrid",
    "restricted to ": "restricted",
}


class Wording(NamedTuple):
    """A measure as one result names it."""

    name: str
    unit: str
    adjectives: tuple[str, ...]

    @classmethod
    def of(cls, about: Description, measure: str) -> "Wording":
        """Name a measure, with a word for each qualifier that bears on it."""
        known, name = MEASURES[measure], about.name_of(measure)
        # A query is the user's own text.
        phrases = [phrase for phrase in about.qualifiers if not phrase.startswith("where ")]
        bears = {
            "reference-adjusted": known.needs_table or about.steps,
            "restricted": known.integral and known.needs_table and known.unit != "probability",
        }
        adjectives = [
            word
            for sign, word in _ADJECTIVES.items()
            if bears.get(word, True) and any(sign in phrase for phrase in phrases)
        ]
        return cls(name, known.unit, tuple(adjectives))


def quantity_in_words(quantities: Sequence[Wording], contrast: str | None) -> str:
    """Label the axis of some quantities that have one unit, by what holds for them all."""
    name, unit, adjectives = quantities[0]
    if any(other.name != name for other in quantities):
        name = _GENERAL_NAMES.get(unit, "Estimate")
    common = [word for word in adjectives if all(word in other.adjectives for other in quantities)]
    name = " ".join([*common, lowered(name)])
    if contrast == "ratio":
        return capitalised(f"{name} ratio") if unit == "rate" else f"Ratio of {name}"
    return capitalised(f"{'difference in ' if contrast else ''}{name}{_UNITS.get(unit, '')}")


def sentence(phrases: Sequence[str], labels: Sequence[str], width: int = 64) -> str:
    """Join phrases into a title, in lines that end with a phrase. `labels` keep their case."""
    lines: list[str] = []
    for phrase in dict.fromkeys(phrases):
        if not lines:
            lines.append(phrase if phrase in labels else capitalised(phrase))
        elif len(lines[-1]) + len(phrase) + 2 <= width:
            lines[-1] += f"; {phrase}"
        else:
            lines[-1:] = [f"{lines[-1]};", phrase]
    return "\n".join(wrapped(line, width + 1) for line in lines)


def wrapped(text: str, width: int) -> str:
    """Break the lines that are too long, keeping dates whole."""
    return "\n".join(
        textwrap.fill(line, width, break_on_hyphens=False) for line in text.split("\n")
    )


def capitalised(words: str) -> str:
    """Raise the first letter, and leave the others."""
    return words[:1].upper() + words[1:]


def lowered(words: str) -> str:
    """Lower the first letter, and leave the others."""
    return words[:1].lower() + words[1:]
