"""The commands, and which flags each takes."""

import argparse
from typing import Any

from fpm import __version__
from fpm.cli import flags, tables_flags, values
from fpm.cli.parser import Command, OneLineParser

_EPILOG = """flags in a file:
  @FILE reads flags from a text file. It may have several on a line, quotes, and comments after #.
  Flags on the command line override it.

example:
  fpm-survival analyse colon.dta --life-table popmort.dta --diagnosis dx --exit exit \\
      --event status --died 1,2 --age age --add-half age --max-time 10 \\
      --by sex --standard icss1 --out results"""


def build_parser() -> argparse.ArgumentParser:
    """Describe the commands."""
    parser = OneLineParser(
        prog="fpm-survival", description="Net survival from cancer registry data."
    )
    parser.add_argument("--version", action="version", version=f"fpm-survival {__version__}")
    commands: Any = parser.add_subparsers(
        dest="command", required=True, metavar="{demo,analyse,tables}", parser_class=Command
    )
    text = "analyse the simulated example"
    add_output(commands.add_parser("demo", help=text, description=text), "fpm-demo")
    text = "fit, standardise and check a model of your own files, and write a report"
    analyse = commands.add_parser(
        "analyse", aliases=["analyze"], help=text, description=text, epilog=_EPILOG,
        usage="%(prog)s PATIENTS --life-table FILE --event COLUMN [flags] [@FILE]",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )  # fmt: skip
    describe_analyse(analyse)
    text = "make a registry's yearly tables: a CSV, a workbook and a report"
    tables = commands.add_parser(
        "tables", help=text, description=text, epilog=tables_flags.EXAMPLE, usage=analyse.usage,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )  # fmt: skip
    describe_tables(tables)
    return parser


def describe_analyse(command: Command) -> None:
    """Add the flags of ``analyse``."""
    add_cohort(command)
    add_output(command, "fpm-results")
    command.add_table("the calendar window", flags.WINDOWS)
    command.add(
        "reference", command.add_table("the results", flags.RESULTS), action="append",
        metavar="FILE", help="life table for reference-adjusted crude probabilities; each "
        "--table-... flag has a --reference-table-... twin",
    )  # fmt: skip
    command.add(
        "model", command.add_table("the model", flags.MODEL | flags.FIT), metavar="KIND",
        help="auto has nothing to choose; flexible never gives way to it. With no flag of this "
        "group, auto is fitted where the default model has no maximum",
    )  # fmt: skip
    command.add_table("missing stage", flags.IMPUTATION)
    add_eligibility(command)
    add_reading(command)
    _add_life_table(command, "reference_table_", None)


def describe_tables(command: Command) -> None:
    """Add the flags of ``tables``."""
    add_cohort(command)
    add_output(command, "fpm-tables")
    tables_flags.add_tables(command)
    command.add_table("missing stage", flags.IMPUTATION)
    add_eligibility(command)
    add_reading(command)
    _add_life_table(command, "reference_table_", None)


def add_cohort(command: Command) -> None:
    """Add the two files, and the flags that make a cohort of them."""
    command.add_argument(
        "patients", nargs="?", metavar="PATIENTS",
        help="CSV, Excel, Stata, SAS, SPSS, ...",
    )  # fmt: skip
    text = "population mortality; repeat it to join several files"
    command.add("life_table", action="append", metavar="FILE", help=text)
    command.add_table("the cohort", flags.COHORT | flags.SELECTION)
    command.needed |= {"patients": "PATIENTS", "life_table": "--life-table", "event": "--event"}


def add_eligibility(command: Command) -> None:
    """Add the flags of `prepare`, but for any that the command already has."""
    new = {
        name: how for name, how in flags.PREPARE.items() if flags.flag(name) not in command.flags
    }
    group = command.add_table("the UK registries' exclusions", new)
    text = "apply them; any flag of this group implies it"
    command.add("prepare", group, action="store_true", help=text)


def add_reading(command: Command) -> None:
    """Add the flags that say how to read the patient file and the life table."""
    group = command.add_table("the patient file, where it is ambiguous", flags.PATIENT_FILE)
    text = "is 01/02/2003 in February?"
    command.add("dayfirst", group, action=argparse.BooleanOptionalAction, help=text)
    text = "what a column's codes mean, as in sex:1=Male,2=Female"
    command.add("labels", group, type=values.labels, action="append", metavar="LABELS", help=text)
    group = command.add_argument_group("the life table, where it is not recognised")
    _add_life_table(command, "table_", group)


def add_output(command: Command, folder: str) -> None:
    """Add the flags of the output folder, whose default is `folder`."""
    command.add("out", metavar="DIR", help=f"default {folder}")
    command.add("force", action="store_true", help="replace earlier output")
    command.fallbacks |= {"out": folder, "force": False}


def _add_life_table(command: Command, prefix: str, group: Any) -> None:
    """Add a life table's flags. Without a `group`, the help leaves them out."""
    afterwards: flags.Flags = {
        "rename": (values.mapping, "OLD=NEW", "the patients' names of strata"),
        "labels": (values.labels, "LABELS", "what a stratum's codes mean, as for --labels"),
    }
    for keyword, (kind, name, text) in (flags.TABLE | afterwards).items():
        command.add(
            prefix + keyword, group, type=kind, metavar=name,
            action={"labels": "append", "where": "extend"}.get(keyword, "store"),
            help=text if group else argparse.SUPPRESS,
        )  # fmt: skip
