"""Give each site of a table its standard."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fpm.advice import Message, Refused
from fpm.data.records import Records
from fpm.data.standards.front import STANDARD_NAMES, Standard, read_standard, shares_of
from fpm.data.standards.shares import ICSS_BREAKS, Shares
from fpm.description import STANDARD, Fingerprint
from fpm.errors import FpmError, choose, listing, nearest, show
from fpm.estimates.request import standard_fingerprint
from fpm.registry.periods import Calendar
from fpm.registry.series import TOTAL, Dimension
from fpm.registry.sites import GENERAL, standard_for

NONE = "none"


class SiteStandards:
    """The `standard` keyword: a family, one standard for all, or a mapping of exceptions."""

    def __init__(self, standard: Any, programme: str, sites: Dimension | None) -> None:
        self._sites = sites or Dimension("", [], np.empty(0, dtype=np.intp))
        exceptions = dict(standard) if isinstance(standard, Mapping) else {}
        # A flag gives every code as text.
        spellings = {
            show(level): level for level in self._sites.levels if not isinstance(level, str)
        }
        exceptions = {spellings.get(name, name): choice for name, choice in exceptions.items()}
        if standard is None or isinstance(standard, Mapping):
            standard = "nordcan" if programme == "nordcan" else "icss"
        known = [name for level in self._sites.levels for name in self._sites.names(level)]
        if absent := [name for name in exceptions if name not in (*known, TOTAL)]:
            raise FpmError(
                Message(Refused("standard"), " names ")
                + f"{listing(absent)}, which is not among the table's sites: "
                f"{listing(known) or 'it has none'}.{nearest(absent[0], known)}"
            )
        read: dict[Any, Shares | None] = {}
        self.shares: list[Shares | None] = []
        # The table names a published standard in each row, but two of the user's can be namesakes.
        self.fingerprints: list[Fingerprint] = []
        for level in (*self._sites.levels, TOTAL):
            own = [exceptions[name] for name in self._sites.names(level) if name in exceptions]
            choice = self._resolve(own[0] if own else standard, level)
            if choice not in read:
                read[choice] = None if choice == NONE else read_standard(choice)
            self.shares.append(read[choice])
            if isinstance(choice, Standard):
                kind = f"{STANDARD} for {show(level)}" if sites else STANDARD
                self.fingerprints.append(standard_fingerprint(shares_of(choice), kind))

    @property
    def age_breaks(self) -> tuple[float, ...]:
        """The age groups of age-specific rows: those of the standard for all sites together."""
        return (self.shares[-1] and self.shares[-1].age_breaks) or ICSS_BREAKS

    def columns(self, records: Records) -> list[str]:
        """Name the columns that any of the standards reads."""
        distinct = {id(shares): shares for shares in self.shares if shares}
        return [name for shares in distinct.values() for name in shares.columns(records)]

    def fix_recent(self, records: Records, calendar: Calendar) -> None:
        """Give "recent" standards the ages of each site's patients in its latest period."""
        for place, shares in enumerate(self.shares):
            if shares is None or not shares.recent:
                continue
            is_total = place == len(self._sites.levels)
            own = records if is_total else records.take(self._sites.codes == place)
            for span in reversed(calendar.spans):
                weights = own.weights * own.population()[0] * calendar.diagnosed_in(span, own)
                if weights.any():
                    found = np.bincount(shares.strata_of(own), weights, len(shares.shares))
                    self.shares[place] = replace(
                        shares, name=f"own ages in {span}", shares=found / found.sum(), recent=False
                    )
                    break

    def describe(self) -> str:
        """Say which sites have which standard."""
        titles = [shares.name if shares else NONE for shares in self.shares]
        usual, others = titles[-1], dict[str, list[str]]()
        for level, title in zip(self._sites.levels, titles, strict=False):
            if title != usual:
                others.setdefault(title, []).append(str(self._sites.names(level)[-1]))
        parts = [f"{title} for {listing(names, 20, str)}" for title, names in others.items()]
        return f"Standard: {'; '.join([*parts, f'otherwise {usual}' if parts else usual])}."

    def _resolve(self, choice: Any, level: Any) -> Standard | str:
        if isinstance(choice, Standard):
            return choice
        name = choose("standard", str(choice).lower(), (*GENERAL, *STANDARD_NAMES, NONE))
        if name not in GENERAL:
            return name
        # A group of codes takes the standard of most of its patients.
        votes: dict[str, float] = defaultdict(float)
        for names, size in self._sites.members.get(level, {self._sites.names(level): 1}).items():
            votes[standard_for(names, name)] += size
        return max(sorted(votes), key=votes.__getitem__)
