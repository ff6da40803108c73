"""The vocabulary that both routes share, parsed in one place."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fpm.advice import Message, Refused, advice
from fpm.arrays import Floats
from fpm.data.columns import names_from
from fpm.data.life_table import LifeTable, mortality_of
from fpm.data.mortality import Mortality
from fpm.data.standards.front import Standard, read_standard
from fpm.data.standards.shares import Shares
from fpm.description import STANDARD, Fingerprint
from fpm.errors import FpmError, choose, listing, number_between
from fpm.estimates.limits import CI_SCALES
from fpm.io.frames import plain_code
from fpm.measures import CURVES, MEASURES

LIFETIME = "lifetime"
REFERENCE_TABLE = "reference table"
LATEST_TIME = 200
MOST_TIMES = 100_000
MOST_ESTIMATES = 10_000_000


@dataclass(frozen=True)
class Request:
    """What was asked for.

    Attributes
    ----------
    times : ndarray
        In the caller's order, with repeats.
    lifetime : bool
        Whether the one time stands for the end of life.
    own_times : ndarray or None
        A time for each row, of which `times` holds only the latest.
    """

    times: Floats
    measures: tuple[str, ...]
    by: tuple[str, ...] = ()
    standard: Shares | None = None
    reference: Mortality | None = None
    given: float = 0.0
    level: float = 0.95
    ci_scale: str | None = None
    shares_at: str = "diagnosis"
    lifetime: bool = False
    own_times: Floats | None = None

    @property
    def moments(self) -> Floats:
        """The time of each estimate, in a shape that broadcasts to (groups, measures, times)."""
        return self.times if self.own_times is None else self.own_times[:, None, None]

    def reads(self, measure: str) -> str:
        """Say whether a measure reads the "model", the life "table" or "both"."""
        return MEASURES[measure].source(self.given)

    def scale_for(self, measure: str, default: str | None = None) -> str:
        """Return the scale of a measure's limits: the caller's, the route's or the measure's."""
        return self.ci_scale or default or MEASURES[measure].ci_scale

    def require_room(self, n_groups: int) -> None:
        """Refuse a result too large to hold."""
        size = n_groups * len(self.measures) * len(self.times)
        if size > MOST_ESTIMATES:
            raise FpmError(
                f"{n_groups:,} rows or groups at {len(self.times):,} times make {size:,} "
                f"estimates; the limit is {MOST_ESTIMATES:,}. Ask for fewer at once, or average "
                "over the rows with standardize()."
            )

    def qualifiers(self) -> list[str]:
        """Describe the request in the words of a title."""
        words = [f"standardised to {self.standard.name}"] if self.standard else []
        if self.standard and self.given:
            words[0] += " among the survivors" if self.shares_at == "given" else " at diagnosis"
        words += ["reference-adjusted"] if self.reference else []
        years = "year" if self.given == 1 else "years"
        words += [f"given alive at {self.given:g} {years}"] if self.given else []
        if self.lifetime:
            words.append("over the rest of life")
        elif any(MEASURES[name].lifelong for name in self.measures):
            ends = np.unique(self.moments)
            words.append(f"restricted to {f'{ends[0]:g} years' if len(ends) == 1 else 'each time'}")
        return words

    def notes(self) -> list[str]:
        """Say where a standard's shares hold, where that could be misread."""
        if not (self.standard and self.given) or self.standard.internal:
            return []
        then = f"{self.given:g} year{'' if self.given == 1 else 's'}"
        if self.shares_at == "given":
            return [f"The standard's shares hold among those alive at {then}."]
        return [
            "The standard's shares hold at diagnosis, so groups with different early survival "
            f"have different mixes at {then}. To compare later survival alone, give "
            + advice("{shares_at}.", shares_at="given")
        ]

    def basis(self, patients: str, table: Mortality | None) -> str:
        """Name the patients and the life tables behind a result, in one sentence."""
        named = [f"{kind}: {each.source}" for kind, each in self._tables(table)]
        return "; ".join([f"From {patients}", *named]) + "."

    def fingerprints(self, table: Mortality | None) -> tuple[Fingerprint, ...]:
        """Identify the life tables and the standard behind a result, which names do not."""
        tables = [table_fingerprint(each, kind) for kind, each in self._tables(table)]
        return (*tables, *([standard_fingerprint(self.standard)] if self.standard else []))

    def _tables(self, table: Mortality | None) -> list[tuple[str, Mortality]]:
        tables = {"life table": table, REFERENCE_TABLE: self.reference}
        return [(kind, each) for kind, each in tables.items() if each is not None]


def table_fingerprint(table: Mortality, kind: str = "life table") -> Fingerprint:
    """Identify a life table by its rates."""
    return Fingerprint(kind, f"{table.ages} {table.years}", table.figures)


def standard_fingerprint(shares: Shares, kind: str = STANDARD) -> Fingerprint:
    """Identify a standard by its shares."""
    layout = f"{shares.age_breaks} {shares.selection}"
    return Fingerprint(kind, layout, shares.figures, shares.slack)


def read_request(
    times: Any,
    measure: str | Sequence[str],
    *,
    by: str | Sequence[str] | None = None,
    standard: Standard | str | None = None,
    reference: LifeTable | None = None,
    given: float | None = None,
    level: float = 0.95,
    ci_scale: str | None = None,
    shares_at: str = "diagnosis",
    offered: Iterable[str] = CURVES,
    allow_lifetime: bool = False,
) -> Request:
    """Check the shared keywords. `offered` lists the measures that the caller can estimate."""
    listed = list(measure) if isinstance(measure, list | tuple) else [measure]
    if not listed:
        raise FpmError("measure is empty. Name at least one, such as 'net_survival'.")
    if reference is not None and not isinstance(reference, LifeTable):
        raise FpmError("reference must be a LifeTable, such as table.at_year(2000).")
    lifetime = allow_lifetime and isinstance(times, str) and times == LIFETIME
    times = read_times("times", LATEST_TIME if lifetime else times)
    start = read_times("given", 0.0 if given is None else given)
    if len(start) != 1:
        raise FpmError("given must be one time, in years since diagnosis.")
    if (times < start).any():
        raise FpmError(
            f"Some times ({listing(times[times < start])}) come before "
            + advice("{given}", given=plain_code(start[0]))
            + advice(
                ". Times count from diagnosis: for five more years given one, use 6 in {times}."
            )
        )
    return Request(
        times=times,
        measures=tuple(choose("measure", name, offered) for name in listed),
        by=names_from("by", by),
        standard=read_standard(standard),
        reference=None if reference is None else mortality_of(reference, REFERENCE_TABLE),
        given=float(start[0]),
        level=number_between("level", level, 0, 1, "write 95% as 0.95"),
        ci_scale=None if ci_scale is None else choose("ci_scale", ci_scale, CI_SCALES),
        shares_at=choose("shares_at", shares_at, ("diagnosis", "given")),
        lifetime=lifetime,
    )


def names_a_column(times: Any) -> bool:
    """Tell the name of a column from "lifetime", and from a number written as text."""
    return isinstance(times, str) and times != LIFETIME and not times.replace(".", "", 1).isdigit()


def read_numbers(keyword: str, values: Any) -> Floats:
    """Read one number or a list of them."""
    # Counted before conversion, since a range can be larger than memory.
    size = len(values) if isinstance(values, Sequence) else getattr(values, "size", 1)
    if size > MOST_TIMES:
        raise FpmError(f"{keyword} has {size:,} values; the limit is {MOST_TIMES:,}.")
    try:
        array = np.atleast_1d(values)
        numbers = array.astype(np.float64)
    except (TypeError, ValueError):
        array = numbers = np.empty(0)
    if array.dtype.kind in "bmM" or numbers.ndim != 1 or not len(numbers):
        raise FpmError(f"{keyword} must be a number or a list of numbers, such as [1, 5, 10].")
    return numbers


def read_times(keyword: str, values: Any) -> Floats:
    """Read times in years since diagnosis."""
    times = read_numbers(keyword, values)
    if (bad := ~((times >= 0) & (times <= LATEST_TIME))).any():
        raise FpmError(
            Message(Refused(keyword), " must be years since diagnosis, ")
            + f"from 0 to {LATEST_TIME}, not "
            f"{listing(times[bad])}. Divide days by 365.24 and months by 12."
        )
    return times
