"""Which question a table of estimates answers."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from fpm.io.frames import Labels
from fpm.measures import MEASURES

# The qualifier of hazards that hold from each time to the next, however few the times are.
PIECEWISE = "piecewise constant"
STANDARD = "standard"
# A file in single precision holds the same table as one in double.
_SAME_FIGURE = 1e-6


class Fingerprint(NamedTuple):
    """Tells a life table or a standard from others of its `kind`, whatever they are called.

    Attributes
    ----------
    layout : str
        Its ages and years, and the selection of any patients that it is taken from.
    figures : tuple of (str, float)
        A number for each of its groups.
    slack : float
        How far the figures may move between imputations, if they are taken from the patients.
    """

    kind: str
    layout: str
    figures: tuple[tuple[str, float], ...]
    slack: float = 0.0

    def matches(self, other: "Fingerprint", imputed: bool = False) -> bool:
        """Tell whether two are the same, apart from the coding and order of their groups."""
        ours, theirs = dict(self.figures), dict(other.figures)
        if ours.keys() & theirs.keys() or len(ours) != len(theirs):
            pairs = [(ours.get(name, 0), theirs.get(name, 0)) for name in ours | theirs]
        else:
            pairs = list(zip(sorted(ours.values()), sorted(theirs.values()), strict=True))
        slack = max(self.slack, other.slack) if imputed else 0.0
        return (self.kind, self.layout) == (other.kind, other.layout) and all(
            math.isclose(*pair, rel_tol=_SAME_FIGURE, abs_tol=slack) for pair in pairs
        )


@dataclass(frozen=True)
class Description:
    """What a table of estimates is, for its title, its plot and its contrasts.

    Attributes
    ----------
    groups : tuple of str
        The group columns.
    axis : str or None
        The column that varies along a curve: "time", "centile" or none.
    qualifiers : tuple of str
        Phrases that complete the title, such as "standardised to ICSS 1".
    labels : dict
        The data's own labels of coded group columns.
    steps : bool
        Whether curves are step functions, as non-parametric ones are.
    contrast : str or None
        "difference" or "ratio", for the result of a contrast.
    observed : bool
        Whether it comes from a fit without expected rates, whose survival is not net survival.
    basis : str
        A sentence on the patients and the life table behind it.
    fingerprints : tuple of Fingerprint
        Those of the life tables and standards behind it.
    set_columns : tuple of str
        The group columns that `at` set for everyone.
    derived : bool
        Whether it is a function of other results, so that its rows may share their errors.
    ci_scale : str or None
        The scale of limits that the caller asked for.
    default_scales : tuple of (str, str)
        A route's own scale of limits, for some measures.
    """

    groups: tuple[str, ...]
    level: float
    axis: str | None = "time"
    qualifiers: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    labels: Labels = field(default_factory=dict)
    steps: bool = False
    contrast: str | None = None
    observed: bool = False
    basis: str = ""
    fingerprints: tuple[Fingerprint, ...] = ()
    set_columns: tuple[str, ...] = ()
    derived: bool = False
    ci_scale: str | None = None
    default_scales: tuple[tuple[str, str], ...] = ()

    @property
    def keys(self) -> list[str]:
        """The columns that identify a row."""
        return [*self.groups, "measure", *([self.axis] if self.axis else [])]

    @property
    def observed_keys(self) -> list[str]:
        """The same, without the columns that `at` set."""
        return [name for name in self.keys if name not in self.set_columns]

    def other_inputs(self, other: "Description", imputed: bool = False) -> list[str]:
        """Name the kinds of life table and standard that both results used, but not the same."""
        ours, theirs = self.fingerprints, other.fingerprints
        unmatched = {
            one.kind
            for own, others in ((ours, theirs), (theirs, ours))
            for one in own
            if not any(one.matches(each, imputed) for each in others)
        }
        return sorted(unmatched & {each.kind for each in ours} & {each.kind for each in theirs})

    def scale_of(self, measure: str) -> str:
        """Return the scale on which a measure's limits are symmetric."""
        return self.ci_scale or dict(self.default_scales).get(measure, MEASURES[measure].ci_scale)

    def name_of(self, measure: str) -> str:
        """Name a measure in words."""
        known = MEASURES[measure]
        return (known.observed if self.observed else None) or known.label

    def subject(self, measures: Iterable[str]) -> str:
        """Say what was estimated: the title without the level of its limits."""
        first, *others = map(self.name_of, measures)
        names = ", ".join([first, *(name[0].lower() + name[1:] for name in others)])
        return "; ".join([names, *self.qualifiers])
