"""Split a cohort into series: the patients of one site and group, over all periods."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from fpm.advice import advice
from fpm.arrays import Ints
from fpm.data.records import Records
from fpm.data.standards.shares import AGE_GROUP, age_groups
from fpm.errors import FpmError, counted, listing, show
from fpm.estimates.groups import MOST_GROUPS
from fpm.registry.sites import OTHER_SITES, UNKNOWN_SITE, SiteGroups, codes_in, is_cancer_code

TOTAL, UNKNOWN = "All", "Unknown"
_MOST_NUMBERS = 1_000


@dataclass
class Dimension:
    """A column of the table: its values, and each row's position among them.

    Attributes
    ----------
    members : dict
        Of grouped sites: the values and labels within each group, with their patients.
    """

    name: str
    levels: list[Any]
    codes: Ints
    labels: dict[Any, str] = field(default_factory=dict)
    members: dict[Any, dict[tuple[Any, ...], float]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def value(self, code: int) -> Any:
        """Return a level. The position after the last is the total."""
        return self.levels[code] if code < len(self.levels) else TOTAL

    def names(self, level: Any) -> tuple[Any, ...]:
        """Return a level, and its label if it has one."""
        return (level, self.labels[level]) if level in self.labels else (level,)


def dimension_of(
    records: Records, name: str, breaks: Sequence[float] = (), unknown: str = UNKNOWN
) -> Dimension:
    """Read a column's values. Missing ones are a group, so that totals hold everyone."""
    derived = name == AGE_GROUP and name not in records.data.columns
    column = age_groups(records.age, breaks) if derived else records.data[name]
    codes, found = pd.factorize(column, sort=True)
    if (
        found.dtype.kind in "fM"
        and len(found) > _MOST_NUMBERS
        and name not in records.schema.labels
    ):
        raise FpmError(
            f"Column {name!r} has {len(found):,} values. Is it continuous? Cut it into groups "
            "first, or make it text if its values are codes."
        )
    dimension = Dimension(name, list(found), codes, records.schema.labels.get(name, {}))
    if (missing := codes < 0).any():
        if records.schema.missing == "raise":
            records.complete([name])
        if unknown not in dimension.levels:
            dimension.levels.append(unknown)
        dimension.codes = np.where(missing, dimension.levels.index(unknown), codes)
        count = counted(records.heads[missing & records.first_rows()].sum(), "patient")
        dimension.notes.append(f"Column {name!r} is missing for {count}, shown as {unknown!r}.")
    return dimension


def site_dimension(records: Records, name: str, groups: Any) -> Dimension:
    """Read the sites, or their groups, and count the codes that are not known."""
    own = dimension_of(records, name, unknown=UNKNOWN_SITE)
    sizes = np.bincount(own.codes, records.heads * records.first_rows(), len(own.levels))
    names = [own.names(level) for level in own.levels]

    def count(marked: Sequence[bool], outcome: str) -> None:
        places = [place for place in np.flatnonzero(marked) if own.levels[place] != UNKNOWN_SITE]
        if places:
            values = listing([own.levels[place] for place in places], most=12)
            total = counted(sizes[places].sum(), "patient")
            own.notes.append(f"In column {name!r}, {total} with {values} {outcome}.")

    if groups is None or groups is False:
        coded = np.array([any(map(codes_in, each)) for each in names])
        if sizes[coded].sum() > sizes.sum() / 2:
            strange = [not any(map(is_cancer_code, each)) for each in names]
            count(strange, "had no ICD-10 code of a tumour, and kept their own rows")
        return own
    book = SiteGroups(groups)
    group = [book.group_of(each) for each in names]
    if not set(group) & set(book.names):
        raise FpmError(
            f"No value of column {name!r}, such as {listing(own.levels, most=3)}, is in "
            + advice("{site_groups}. Leave that out to take the values as the groups.")
        )
    for rest, why in ((OTHER_SITES, "fell in no group"), (UNKNOWN_SITE, "had no known code")):
        if rest not in book.names:
            count([each == rest for each in group], f"{why}, and went to {rest!r}")
    if book.is_own:
        wider = [{name for _, name in book.holding(each)} for each in names]
        for rest in book.names:
            moved = [rest in held and rest != each for held, each in zip(wider, group, strict=True)]
            count(moved, f"went to a narrower group, and {rest!r} leaves them out")
    order = dict.fromkeys([*book.names, OTHER_SITES, UNKNOWN_SITE])
    levels = [level for level in order if level in group]
    grouped = Dimension(name, levels, pd.Index(levels).get_indexer(group)[own.codes])
    grouped.notes = own.notes
    for level, each, size in zip(group, names, sizes, strict=True):
        # The group's name speaks for values that are not ICD-10 codes.
        told = each if any(map(codes_in, each)) else (*each, level)
        grouped.members.setdefault(level, {})[told] = size
    return grouped


def split_series(
    dimensions: Sequence[Dimension], totals: Sequence[str], size: int
) -> dict[tuple[int, ...], Ints]:
    """Return the rows of each combination that occurs, and of its totals, in the table's order."""
    for each in dimensions:
        texts = pd.Index(
            [level if isinstance(level, str) else show(level) for level in each.levels]
        )
        if texts.has_duplicates:
            raise FpmError(
                f"Column {each.name!r} has {listing(texts[texts.duplicated()], 5, str)} both as "
                "text and as a number. Make the whole column one or the other."
            )
        if each.name in totals and TOTAL in (*each.levels, *each.labels.values()):
            raise FpmError(
                f"Column {each.name!r} has a value {TOTAL!r}, the name of a total. Rename that "
                + advice("value, or leave the column out of {totals}.")
            )
    found: dict[tuple[int, ...], Ints] = {}
    for summed in _subsets(totals):
        number = np.zeros(size, dtype=np.intp)
        for each in dimensions:
            if each.name not in summed:
                number, kinds = pd.factorize(number * len(each.levels) + each.codes)
                if len(kinds) > MOST_GROUPS:
                    raise FpmError(
                        f"The table has {len(kinds):,} groups; the limit is {MOST_GROUPS:,}. Is "
                        f"{each.name!r} continuous? Cut it into groups first."
                    )
        order = np.argsort(number.astype(np.uint16), kind="stable")
        for rows in np.split(order, np.cumsum(np.bincount(number))[:-1]):
            key = (len(d.levels) if d.name in summed else int(d.codes[rows[0]]) for d in dimensions)
            found[tuple(key)] = rows
    return dict(sorted(found.items(), key=lambda item: item[0]))


def bare(records: Records, columns: Sequence[str]) -> Records:
    """Keep only what estimates read, so that a worker gets no identifier and no other column."""
    schema = records.schema
    names = [schema.age, schema.birth, schema.diagnosis, schema.year, schema.weights, *columns]
    names += records.table_columns(records.table) if records.table else []
    data = records.data[list(dict.fromkeys(records.present(names)))].reset_index(drop=True)
    if schema.id is not None:
        data[schema.id] = pd.factorize(records.data[schema.id])[0]
    data.attrs = {}
    return records.changed(data=data, notes=(), removed_spans=())


def _subsets(names: Sequence[str]) -> Iterator[tuple[str, ...]]:
    for size in range(len(names) + 1):
        yield from combinations(names, size)
