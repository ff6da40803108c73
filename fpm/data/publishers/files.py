"""Go through the files and sheets of a life table."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from fpm.advice import advice
from fpm.data.publishers.bands import window_named_in
from fpm.data.publishers.columns import has_ages
from fpm.data.publishers.join import Joined, join
from fpm.data.publishers.keywords import NoLifeTableError, TableKeywords
from fpm.data.publishers.part import TablePart, read_part
from fpm.data.sexes import SEXES, means_both, sex_named_in, sexes_of_letters
from fpm.errors import FpmError, collected, listing, message_of, warn
from fpm.io.options import Options, Table
from fpm.io.read import FilePath, open_tables


def read_table(
    paths: Sequence[FilePath], sheets: Sequence[str | int], request: TableKeywords, options: Options
) -> Joined:
    """Read and join the `sheets` of every file; or, if none are named, all that hold a table."""
    # A layout may be tried twice, and a table that is refused needs no warnings.
    with collected() as held:
        parts = []
        for path in paths:
            parts += _parts_of(path, sheets, request, options, len(paths) > 1)
        joined = join(parts, request.by, request.max_age)
    for warning in held:
        warn(message_of(warning), type(warning))
    return joined


def _parts_of(
    path: FilePath,
    sheets: Sequence[str | int],
    request: TableKeywords,
    options: Options,
    several_files: bool,
) -> list[TablePart]:
    choices = [replace(options, sheet=sheet) for sheet in sheets] or [options]
    opened = [open_tables(path, chosen) for chosen in choices]
    readers, name = {k: read for some in opened for k, read in some.items()}, Path(path).name
    to_choose = len(readers) > 1 and not sheets
    choice = advice("Choose one or a list with {sheet}: ") + f"{listing(readers, most=12)}."
    if to_choose and name.lower().endswith((".rda", ".rdata")):
        raise FpmError(f"{name} holds several tables. " + choice)
    found: dict[str, TablePart] = {}
    faults, unread = [], []
    initials = {key: re.sub(r"[\W\d_]", "", str(key)) for key in readers}
    sexes = sexes_of_letters(initials.values())
    for key, read in readers.items():
        table = read()
        words = [table.sheet, table.title, Path(path).stem if several_files else ""]
        words.append(sexes.get(initials[key], ""))
        source = f"sheet {table.sheet!r} of {name}" if len(readers) > 1 else name
        try:
            found[key] = read_part(table, request, words, source, several_files or len(readers) > 1)
        except NoLifeTableError as fault:
            if sheets or _belongs(table) or initials[key] in sexes:
                raise
            faults.append(fault)
            unread += [key] if has_ages(table.frame) else []
        except FpmError as fault:
            others = " The workbook has other sheets. " + choice if to_choose else ""
            raise FpmError(f"In {source}: " + message_of(fault) + others) from None
    if not found:
        raise faults[0]
    sexless = [key for key, part in found.items() if "sex" not in part.frame.columns]
    if unread and len(sexless) == len(found):
        warn(
            f"Every patient gets the rates in {listing(found)} of {name}. No rates were found in "
            f"{listing(unread)}, which may be for one sex. " + choice
        )
    by_sex = {
        sex for key in found if key not in sexless for sex in found[key].frame["sex"].unique()
    }
    if to_choose and by_sex >= SEXES:
        totals = [key for key in sexless if means_both(re.sub(r"[\d_-]", "", key))]
        found = {key: part for key, part in found.items() if key not in totals}
    if to_choose and by_sex and (mixed := [key for key in sexless if key in found]):
        raise FpmError(f"In {name}, some sheets give a sex and {listing(mixed)} do not. " + choice)
    return list(found.values())


def _belongs(table: Table) -> bool:
    """Tell whether a sheet is named for a year or a sex, and so must never be skipped."""
    return bool(window_named_in(table.sheet, ranges_only=False) or sex_named_in(table.sheet))
