"""Which question a table of estimates answers."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from fpm.io.frames import Labels
from fpm.measures import MEASURES

# The qualifier of hazards that hold from each time to the next, however few the times are.
PIECEWISE = "piecewise constant"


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
    rates : tuple of (str, str)
        The kind of each life table behind it, and what tells its rates from any others.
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
    rates: tuple[tuple[str, str], ...] = ()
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

    def other_tables(self, other: "Description") -> list[str]:
        """Name the kinds of life table that both results used, but with different rates."""
        both = dict(self.rates).keys() & dict(other.rates).keys()
        return sorted(both & {kind for kind, _ in set(self.rates) ^ set(other.rates)})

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
