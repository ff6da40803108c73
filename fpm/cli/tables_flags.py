"""The flags that only ``tables`` has."""

import re
from argparse import ArgumentTypeError

from fpm.cli import flags, values
from fpm.cli.parser import Command

EXAMPLE = """flags in a file:
  @FILE reads flags from a text file, so that next year's run is one line. Flags on the command
  line override it.

example:
  fpm-survival tables patients.csv --life-table rates.csv --diagnosis dx --exit exit \\
      --event dead --age age --site icd10 --site-groups default --by sex --totals sex \\
      --periods 5 --out tables"""


def periods(text: str) -> int | list[tuple[int, int]]:
    """Read a width in years, or periods such as 2010-2014,2015-2019."""
    if re.fullmatch(r"\s*\d{1,3}\s*", text):
        return int(text)
    found = [re.fullmatch(r"(\d{4})(?: ?[-\u2013] ?(\d{4}))?", part) for part in values.names(text)]
    if not all(found):
        raise ArgumentTypeError(f"{text!r} must be a width such as 5, or 2010-2014,2015-2019")
    return [(int(match[1]), int(match[2] or match[1])) for match in found if match]


CELLS: flags.Flags = {
    "site": (str, "COLUMN", "ICD-10 codes or names; each site gets its own standard"),
    "site_groups": (str, "LIST", "group the codes: default, or a file with a name and its codes "
                    "in each row"),
    "by": (values.names, "COLUMNS", "further groups; age_group gives age-specific rows"),
    "totals": (values.names, "COLUMNS", "those of --site and --by that also get a total"),
    "periods": (periods, "YEARS", "a width such as 5, or a list such as 2010-2014,2015-2019"),
    "times": (values.numbers, "LIST", "years since diagnosis (default 1,5)"),
    "closing": (values.code, "DATE", "end of complete follow-up (default: the last exit alive)"),
}  # fmt: skip
ESTIMATES: flags.Flags = {
    "standard": (str.lower, "NAME", "icss or nordcan (each site's own), recent, none, or one for "
                 "all, such as icss1 or childhood"),
    "site_standards": (values.mapping, "SITE=NAME", "exceptions, as in Prostate=prostate"),
    "measure": (values.names, "LIST", "net_survival (default), crude_disease, crude_other, ..."),
    **{name: flags.RESULTS[name] for name in ("given", "level", "reference_year")},
    "n_jobs": (int, "N", "processes (default 1); -1 is one for each core"),
}  # fmt: skip
THRESHOLDS: flags.Flags = {
    "min_patients": (values.number, "N", "in a cell"),
    "min_deaths": (values.number, "N", "in a cell"),
    "min_per_age_group": (values.number, "N", "patients in each age group"),
    "min_expected_survivors": (values.number, "N", "in each age group"),
    "fallbacks": (
        values.names_or_none,
        "LIST",
        "in order: merged,individual,unstandardised; or none",
    ),
}
PUBLISHING: flags.Flags = {
    "rules": (str.lower, "NAME", "uk (default) or nordcan; the flags below change them"),
    **THRESHOLDS,
    "hide_below": (int, "N", "hide smaller counts, and any that would give them away"),
}
SWITCHES = {
    "index": "add an all-cancer index, standardised for age, sex and site",
    "model": "put the automatic model's estimate beside Pohar Perme's",
}


def add_tables(command: Command) -> None:
    """Add the flags of the table."""
    group = command.add_table("the cells", CELLS)
    text = "the column of --by that a funnel plot compares (default: one named region, area, ...)"
    command.add("areas", group, metavar="COLUMN", help=text)
    group = command.add_table("the estimates", ESTIMATES)
    text = "life table for reference-adjusted probabilities, with --reference-table-... flags"
    command.add("reference", group, action="append", metavar="FILE", help=text)
    for keyword, text in SWITCHES.items():
        command.add(keyword, group, action="store_true", help=text)
    command.add_table("thin cells", PUBLISHING)
