"""The command's flags. Each is named after the keyword that it sets."""

import argparse
import difflib
from typing import Any, NoReturn

from fpm import __version__
from fpm.cli import values

Flags = dict[str, tuple[Any, str, str]]

# Keyword: (how to read the value, its name in the help, the help).
COHORT: Flags = {
    "event": (str, "COLUMN", "vital status at exit (required)"),
    "died": (values.codes, "LIST", "its values that are deaths, as in 1,2; optional for 0/1"),
    "diagnosis": (str, "COLUMN", "date of diagnosis"),
    "exit": (str, "COLUMN", "date of death or censoring"),
    "time": (str, "COLUMN", "time from diagnosis to exit, in place of --exit"),
    "time_unit": (str, "UNIT", "years (default), months, days, completed_years, completed_months"),
    "year": (str, "COLUMN", "(decimal) year of diagnosis, in place of --diagnosis"),
    "age": (str, "COLUMN", "age at diagnosis"),
    "birth": (str, "COLUMN", "date of birth, in place of --age"),
    "entry": (str, "COLUMN", "time or date of delayed entry"),
    "weights": (str, "COLUMN", "frequency weights"),
    "expected_rate": (str, "COLUMN", "ready expected rates at exit, for the fit"),
    "max_time": (values.code, "YEARS", "censor follow-up here"),
    "days_per_year": (float, "DAYS", "default 365.24"),
    "rate_steps": (str, "RULE", "exact (default), or yearly as in Stata's predictions"),
    "missing": (str, "RULE", "drop (default) or raise"),
    "date_origin": (str, "DATE", "day 0 of dates stored as counts of days"),
}
FILE: Flags = {
    "sheet": (values.code, "NAME", "sheet of a workbook, or object of an R file"),
    "header": (int, "ROW", "row of the column names, from 1"),
    "encoding": (str, "NAME", "such as cp1250"),
    "separator": (values.separator, "MARK", "between fields; 'tab' for a tab"),
    "decimal": (str, "MARK", "decimal mark"),
    "missing_values": (values.codes, "LIST", "further values that mean missing"),
}
PATIENT_FILE: Flags = {
    **FILE,
    "latest_year": (values.years_by_column, "YEAR", "ends the century of two-digit years"),
    "text": (values.names, "COLUMNS", "columns to keep as written"),
}
TABLE: Flags = {
    "age": (str, "COLUMN", "age"),
    "year": (values.text_or_none, "COLUMN", "calendar year, or none"),
    "by": (values.names, "COLUMNS", "strata"),
    "rate": (str, "COLUMN", "deaths per person-year"),
    "survival": (str, "COLUMN", "probability of surviving one year"),
    "death": (str, "COLUMN", "probability of dying within one year"),
    "max_age": (int, "AGE", "older patients use this age"),
    "per": (values.code, "UNIT", "1000 for values per 1,000, or day"),
    "span": (str, "SPAN", "band or year, for an abridged table's probabilities"),
    **FILE,
}
PREPARE: Flags = {
    "sex": (str, "COLUMN", "sex"),
    "patient": (str, "COLUMN", "patient identifier, to keep the first tumour"),
    "site": (str, "COLUMN", "tumour site"),
    "behaviour": (str, "COLUMN", "ICD-O behaviour code"),
    "dco": (str, "COLUMN", "flag for death-certificate-only cases"),
    "ages": (values.pair, "FIRST,LAST", "eligible ages (default 15,99)"),
    "diagnosed": (values.pair, "FIRST,LAST", "eligible years or dates of diagnosis"),
    "sites": (values.codes, "LIST", "eligible sites, as in C18,C19"),
    "malignant": (values.codes, "LIST", "the codes that mean malignant"),
    "dco_codes": (values.codes, "LIST", "the codes that mean death certificate only"),
    "sexes": (values.codes, "LIST", "the codes that mean a known sex"),
}
MODEL: Flags = {
    "formula": (str, "TERMS", "the covariates; by default rcs(age, df=3) crossed with --by"),
    "df": (int, "N", "of the baseline (default 5)"),
    "tvc": (values.text_or_none, "TERMS", "time-dependent terms, or none; by default the age "
            "spline and --by, but none with --formula"),
    "df_tvc": (int, "N", "of each time-dependent term (default 3)"),
    "scale": (str, "SCALE", "hazard (default), odds or probit"),
    "convention": (str, "NAME", "stpm2 (default) or stpm3"),
}  # fmt: skip
FIT: Flags = {
    "cov": (str, "KIND", "observed (default) or robust"),
    "cluster": (str, "COLUMN", "independent units of a robust variance"),
}
RESULTS: Flags = {
    "by": (values.names, "COLUMNS", "groups; age_group gives the ICSS age groups"),
    "standard": (str.lower, "NAME", "icss1, icss2 or icss3"),
    "age_breaks": (
        values.numbers,
        "LIST",
        "merge the standard's groups: those of 45,55,65,75 to keep",
    ),
    "weighting": (str, "KIND", "of Pohar Perme: stratified (default) or individual"),
    "times": (values.numbers, "LIST", "years since diagnosis (default 1,5,10, within follow-up)"),
    "level": (float, "LEVEL", "of confidence (default 0.95)"),
    "reference_year": (int, "YEAR", "use one year of --reference, or else of the life table"),
}
SELECTION: Flags = {
    "add_half": (values.names, "COLUMNS", "add 0.5 to completed ages or whole years of diagnosis"),
    "query": (str, "TEXT", 'keep the rows that satisfy it, as in "stage == 1"'),
    "period": (values.pair, "START,END", "period analysis of follow-up between two dates"),
    "hybrid": (values.pair, "START,END", "hybrid analysis"),
}

_EXAMPLE = """example:
  fpm-survival analyse colon.dta --life-table popmort.dta --diagnosis dx --exit exit \\
      --event status --died 1,2 --age age --max-time 10 --by sex --standard icss1 --out results"""


class _Parser(argparse.ArgumentParser):
    """Gives one line for a mistake, with the nearest flag for a misspelt one."""

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        known = self._option_string_actions
        for word in args or () if self._subparsers is None else ():
            if word.startswith("--") and word != "--" and (name := word.split("=")[0]) not in known:
                close = difflib.get_close_matches(name, known, n=1)
                self.error(
                    f"there is no flag {name}" + "".join(f"; did you mean {c}?" for c in close)
                )
        return super().parse_known_args(args, namespace)

    def error(self, message: str) -> NoReturn:
        stop = "" if message.endswith("?") else "."
        self.exit(2, f"fpm-survival: error: {message}{stop} See {self.prog} --help.\n")


def flag(keyword: str) -> str:
    """Name the flag of a keyword."""
    return "--" + keyword.replace("_", "-")


def build_parser() -> argparse.ArgumentParser:
    """Describe the commands. Flags that are left out are absent from the result."""
    parser = _Parser(prog="fpm-survival", description="Net survival from cancer registry data.")
    parser.add_argument("--version", action="version", version=f"fpm-survival {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="{demo,analyse}")
    shared: dict[str, Any] = {"argument_default": argparse.SUPPRESS, "allow_abbrev": False}
    text = "analyse the simulated example"
    _add_output(commands.add_parser("demo", help=text, description=text, **shared), "fpm-demo")
    text = "fit, standardise and check a model of your own files, and write a report"
    analyse = commands.add_parser(
        "analyse", aliases=["analyze"], help=text, description=text, epilog=_EXAMPLE,
        usage="%(prog)s PATIENTS --life-table FILE --event COLUMN [flags]",
        formatter_class=argparse.RawDescriptionHelpFormatter, **shared,
    )  # fmt: skip
    analyse.add_argument("patients", metavar="PATIENTS", help="CSV, Excel, Stata, SAS, SPSS, ...")
    analyse.add_argument(
        "--life-table", action="append", required=True, metavar="FILE",
        help="population mortality; repeat it to join several files",
    )  # fmt: skip
    _add_output(analyse, "fpm-results")
    _add(analyse, "the cohort", COHORT | SELECTION)
    _add(analyse, "the results", RESULTS).add_argument(
        "--reference", action="append", metavar="FILE",
        help="life table for reference-adjusted crude probabilities; each --table-... flag has a "
        "--reference-table-... twin",
    )  # fmt: skip
    _add(analyse, "the model", MODEL | FIT)
    _add(analyse, "the UK registries' exclusions", PREPARE).add_argument(
        "--prepare", action="store_true", help="apply them; any flag of this group implies it"
    )
    reading = _add(analyse, "the patient file, where it is ambiguous", PATIENT_FILE)
    reading.add_argument(
        "--dayfirst", action=argparse.BooleanOptionalAction, help="is 01/02/2003 in February?"
    )
    _add_labels(reading, "--labels", "what a column's codes mean, as in sex:1=Male,2=Female")
    table = analyse.add_argument_group("the life table, where it is not recognised")
    for prefix in ("table_", "reference_table_"):
        shown = prefix == "table_"
        renaming: Flags = {"rename": (values.mapping, "OLD=NEW", "the patients' names of strata")}
        for keyword, (kind, name, text) in (TABLE | renaming).items():
            text = text if shown else argparse.SUPPRESS
            table.add_argument(flag(prefix + keyword), type=kind, metavar=name, help=text)
        text = "what a stratum's codes mean, as for --labels" if shown else argparse.SUPPRESS
        _add_labels(table, flag(prefix + "labels"), text)
    return parser


def _add(parser: argparse.ArgumentParser, title: str, flags: Flags) -> Any:
    group = parser.add_argument_group(title)
    for keyword, (kind, name, text) in flags.items():
        group.add_argument(
            flag(keyword), type=kind, metavar=name, help=text, required=keyword == "event"
        )
    return group


def _add_labels(group: Any, name: str, text: str) -> None:
    group.add_argument(name, type=values.labels, action="append", metavar="LABELS", help=text)


def _add_output(parser: argparse.ArgumentParser, folder: str) -> None:
    parser.add_argument("--out", default=folder, metavar="DIR", help=f"default {folder}")
    parser.add_argument(
        "--force", action="store_true", default=False, help="replace earlier output"
    )
