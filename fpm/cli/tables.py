"""Run ``tables``, and sum it up in the terminal."""

import sys
import textwrap
from collections.abc import Container
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from fpm.advice import Option, Refused, advice, spelt
from fpm.cli import flags, tables_flags
from fpm.cli.spelling import as_flag
from fpm.cli.translate import read_cohort_settings, read_reference
from fpm.data.cohort import Cohort, cohort_of, records_of
from fpm.data.columns import find_column, require_column
from fpm.errors import FpmError, collected, message_of
from fpm.estimates.table import Estimates
from fpm.imputation.filling import is_about_imputing
from fpm.io import read_data
from fpm.registry.front import registry_tables
from fpm.registry.series import site_dimension
from fpm.registry.sites import codes_in
from fpm.report import imputed
from fpm.report.folder import require_room
from fpm.report.inputs import Inputs, load_inputs
from fpm.report.settings import Keywords, Settings
from fpm.report.yearly.content import NO_ESTIMATE, Publication, limits_of, marks, read_areas
from fpm.report.yearly.front import FILES, write_publication

_PASSED_ON = (
    "periods", "times", "closing", "standard", "measure", "given", "level", "n_jobs", "hide_below",
    "index", "model",
)  # fmt: skip
_OWN_FLAGS = {
    *tables_flags.CELLS, *tables_flags.ESTIMATES, *tables_flags.PUBLISHING, *tables_flags.SWITCHES,
    "areas",
}  # fmt: skip
_MOST_LINES_SHOWN = 80


def make_tables(given: dict[str, Any]) -> tuple[Publication, list[Path]]:
    """Read the files, make the tables and write them."""
    folder, settings = Path(given["out"]).expanduser(), _settings(given)
    groups: Any = given.get("site_groups")
    is_file = groups is not None and groups.lower() != "default"
    sources = [*settings.files, groups] if is_file else list(settings.files)
    require_room(folder, FILES, sources, given["force"])
    with collected() as held:
        keywords: Keywords = {"site_groups": _read_groups(groups) if is_file else groups}
        inputs = load_inputs(settings)
        keywords |= _keywords(given, inputs)
        areas = read_areas(keywords.pop("areas"), keywords["by"])
        tables, said = _tabulated(inputs, keywords)
    warnings = [message_of(warning) for warning in held]
    publication = Publication(tables, inputs.exclusions, areas, warnings, in_own_flags, said)
    return publication, write_publication(publication, folder)


def _tabulated(inputs: Inputs, keywords: Keywords) -> tuple[Estimates, list[str]]:
    """Return the table, pooled if a column is imputed, and the methods of that imputation."""
    settings, site = inputs.settings, keywords["site"]
    if settings.imputation is None:
        return registry_tables(inputs.cohort, **keywords), []
    cohort = inputs.cohort
    if site not in (None, settings.imputation.column) and keywords["site_groups"] is not None:
        cohort, site = _with_site_groups(cohort, site, keywords["site_groups"])
    settings = replace(
        settings,
        by=[*filter(None, [site]), *keywords["by"]],
        imputation=replace(settings.imputation, by_calendar="periods" in keywords),
    )
    settings = replace(settings, imputation=imputed.plan_imputation(cohort, settings))
    cohorts = imputed.cohorts_of(cohort, settings)
    tables = imputed.pooled(cohorts, registry_tables)(**keywords)
    return tables, imputed.imputation_methods(settings, cohorts[0], imputed.largest_fmi(tables))


def _with_site_groups(cohort: Cohort, site: str, groups: Any) -> tuple[Cohort, str]:
    """Add a column of the sites as the table groups them, and return its name too."""
    records, name = records_of(cohort), f"{site} group"
    require_column(records.data, site, advice("{site} names"))
    while name in records.data:
        name += "_"
    sites = site_dimension(records.as_at_first_row([site]), site, groups)
    data = records.data.assign(
        **{name: pd.Categorical.from_codes(sites.codes, pd.Index(sites.levels))}
    )
    return cohort_of(records.changed(data=data), cohort.table), name


def show_tables(publication: Publication, written: list[Path]) -> None:
    """Print the notes, the latest period's main rows, and any warnings."""
    parts = [_wrapped(f"{publication.title}; {publication.qualifiers}")]
    if publication.exclusions is not None:
        found = publication.exclusions[publication.exclusions["Found"] != 0]
        table = found.drop(columns="Note").to_string(index=False) if len(found) else "None."
        parts.append(f"Exclusions\n{table}")
    notes = [*filter(is_about_imputing, publication.cohort_notes), *publication.notes]
    parts.append("\n".join(_wrapped(f"Note: {note}") for note in notes))
    frame, period = publication.frame, publication.outline.periods[-1]
    lines = publication.lines(frame[publication.is_headline(frame) & (frame["period"] == period)])
    if len(lines) <= _MOST_LINES_SHOWN:
        heads = [*map(publication.heading, publication.keys), period, "", ""]
        rows = [[*words, *_cell(next(own.itertuples()))] for words, own in lines]
        parts.append(pd.DataFrame(rows, columns=heads).to_string(index=False))
        parts[-1] += "\n" + _wrapped(publication.key)
    print("\n\n".join([*parts, publication.summary]), flush=True)
    for message in publication.warnings:
        print("\n" + _wrapped(f"Warning: {message}"), file=sys.stderr)
    print(f"\nWrote {', '.join(map(str, written))}", flush=True)


def in_own_flags(message: str, given: Container[str] = ()) -> str:
    """Write a message with the flags of this command, of which the user has `given` some."""

    def spell(option: Option) -> str:
        # Two flags set `standard`, so a refusal names the one that was used.
        is_bad_standard = isinstance(option, Refused) and option.keyword == "standard"
        if is_bad_standard and "site_standards" in given:
            option = option._replace(keyword="site_standards")
        if option.keyword not in _OWN_FLAGS:
            return as_flag(option)
        return flags.flag(option.keyword) + ("" if option.value is ... else f" {option.value}")

    return spelt(message, spell)


def _settings(given: dict[str, Any]) -> Settings:
    """Read the cohort's flags. Here --site names the table's column, and implies no exclusion."""
    given = dict(given)
    if not given.keys() & {"prepare", *flags.PREPARE} - {"site"}:
        given.pop("site", None)
    elif given.get("standard") == "childhood":
        given.setdefault("ages", (0, 14))
    elif given.get("rules") == "nordcan":
        given.setdefault("ages", (0, 89))
    return replace(
        read_cohort_settings(given),
        reference=read_reference(given),
        reference_year=given.get("reference_year"),
    )


def _keywords(given: dict[str, Any], inputs: Inputs) -> Keywords:
    data = records_of(inputs.cohort).data
    keywords = {name: given[name] for name in _PASSED_ON if name in given}
    keywords |= {name: find_column(data, given.get(name)) for name in ("site", "areas")}
    for name in ("by", "totals"):
        keywords[name] = [find_column(data, column) for column in given.get(name, [])]
    if "site_standards" in given:
        if "standard" in given:
            raise FpmError(advice("Give {standard} or {site_standards}, not both."))
        keywords["standard"] = given["site_standards"]
    own = {name: given[name] for name in tables_flags.THRESHOLDS if name in given}
    rules = given.get("rules", "uk")
    return keywords | {
        "rules": {"base": rules, **own} if own else rules,
        "reference": inputs.reference,
    }


def _read_groups(path: str) -> dict[str, list[Any]]:
    """Read a file whose rows each hold a group's name and some of its codes."""
    rows = read_data(path)
    if rows.shape[1] != 2 or rows.isna().any(axis=None) or any(map(codes_in, rows.columns)):
        raise FpmError(
            advice("The file of {site_groups} needs a row of headings, and two full columns: ")
            + "the group's name, and its codes, such as C18-C20."
        )
    groups: dict[str, list[Any]] = {}
    for name, codes in rows.itertuples(index=False):
        groups.setdefault(str(name), []).append(codes)
    return groups


def _cell(row: Any) -> list[str]:
    if pd.isna(row.estimate):
        return [NO_ESTIMATE, "", ""]
    return [f"{100 * row.estimate:.1f}", f"({limits_of(row)})", marks(row)]


def _wrapped(text: str) -> str:
    return textwrap.fill(text, 100, subsequent_indent="  ", break_on_hyphens=False)
