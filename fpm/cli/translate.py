"""Turn flags into settings."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from fpm.advice import Message, Option, advice
from fpm.cli import flags
from fpm.data.standards.front import STANDARD_NAMES
from fpm.data.standards.published import PUBLISHED
from fpm.errors import FpmError, choose
from fpm.imputation.front import MOST_IMPUTATIONS
from fpm.report.settings import CalendarWindow, Imputation, Keywords, Settings, TableSource

DEMO = Settings(
    patients=None,
    table=None,
    cohort={
        "diagnosis": "diagnosis",
        "exit": "exit",
        "event": "dead",
        "age": "age",
        "max_time": 10,
    },
    by=["region"],
    standard="icss1",
    reference_year=2019,
    reference_group={"region": "South", "deprivation": 3},
)

_SHARED_WITH_PREPARE = (
    "event", "time", "diagnosis", "exit", "year", "age", "birth", "date_origin", "dayfirst",
    "partial_dates",
)  # fmt: skip


def read_settings(given: dict[str, Any]) -> Settings:
    """Sort the flags that were given among the calls that take them."""
    if given["command"] == "demo":
        return DEMO
    return replace(
        read_cohort_settings(given),
        window=_window(given),
        model_kind=_model_kind(given),
        model=_chosen(given, flags.MODEL),
        fit=_chosen(given, flags.FIT),
        reference=read_reference(given),
        **_results(given),
    )


def read_cohort_settings(given: dict[str, Any]) -> Settings:
    """Read the flags of the files, the cohort and eligibility, which commands can share."""
    if "age" not in given and "birth" not in given:
        raise FpmError(advice("Name the column of age at diagnosis with {age}, or give {birth}."))
    if "id" in given and "patient" in given:
        raise FpmError(
            advice(
                "{patient} keeps one row of each patient, so it would drop the later spans that "
                "{id} joins. Keep first tumours before splitting follow-up, and give {id} alone."
            )
        )
    prepare = _chosen(given, flags.PREPARE)
    if "diagnosed" in prepare:
        prepare["period"] = prepare.pop("diagnosed")
    shared = _chosen(given, _SHARED_WITH_PREPARE)
    return Settings(
        patients=given["patients"],
        table=_table(given, "life_table", "table_"),
        cohort=_chosen(given, [*flags.COHORT, "dayfirst"]),
        reading=_chosen(given, [*flags.PATIENT_FILE, "dayfirst"]),
        labels=dict(given.get("labels", [])),
        prepare=shared | prepare if prepare or "prepare" in given else None,
        query=given.get("query"),
        imputation=_imputation(given),
    )


def read_reference(given: dict[str, Any]) -> TableSource | None:
    """Read the flags of the reference table."""
    return _table(given, "reference", "reference_table_")


def _results(given: dict[str, Any]) -> Keywords:
    results = _chosen(given, flags.RESULTS)
    standard = results.get("standard", "internal")
    choose("standard", standard, STANDARD_NAMES)
    choose("weighting", results.get("weighting", "stratified"), ("stratified", "individual"))
    choose("shares_at", results.get("shares_at", "diagnosis"), ("diagnosis", "given"))
    if "age_breaks" in results and standard not in PUBLISHED:
        raise FpmError(
            advice("{age_breaks} merges the groups of a published standard: give {standard} too.")
        )
    if results.get("shares_at") == "given" and not ("standard" in results and results.get("given")):
        raise FpmError(
            advice(
                "{shares_at} says where a standard's shares hold in conditional survival: give "
                "{standard} and {given} too."
            )
        )
    return results


def _imputation(given: dict[str, Any]) -> Imputation | None:
    if "impute" not in given:
        if stray := list(_chosen(given, flags.IMPUTATION)):
            words = Option(stray[0]), " belongs to ", Option("impute"), ": name the column too."
            raise FpmError(Message(*words))
        return None
    m = given.get("imputations", Imputation.m)
    if not 2 <= m <= MOST_IMPUTATIONS:
        raise FpmError(advice("{imputations} must be from 2 to ") + f"{MOST_IMPUTATIONS:,}.")
    return Imputation(given["impute"], m=m, **_chosen(given, ["unknown", "using", "seed"]))


def _model_kind(given: dict[str, Any]) -> str | None:
    if "model" not in given:
        return None
    kind = choose("model", given["model"], ("auto", "flexible"))
    if kind == "auto" and (others := list(_chosen(given, flags.MODEL | flags.FIT))):
        opening = advice("{model} has nothing to choose, so leave out ", model="auto")
        raise FpmError(Message(opening, Option(others[0]), "."))
    return kind


def _window(given: dict[str, Any]) -> CalendarWindow | None:
    named = [keyword for keyword in flags.WINDOWS if keyword in given]
    if len(named) > 1:
        raise FpmError(Message("Give ", Option(named[0]), " or ", Option(named[1]), ", not both."))
    if not named:
        return None
    kind, _, years = named[0].partition("_")
    return CalendarWindow(kind, given[named[0]], whole_years=bool(years))


def _chosen(given: dict[str, Any], keywords: Iterable[str], prefix: str = "") -> Keywords:
    return {keyword: given[prefix + keyword] for keyword in keywords if prefix + keyword in given}


def _table(given: dict[str, Any], files: str, prefix: str) -> TableSource | None:
    if files not in given:
        if stray := [name for name in given if name.startswith(prefix)]:
            words = Option(stray[0]), " describes the file of ", Option(files), ": give that too."
            raise FpmError(Message(*words))
        return None
    keywords = _chosen(given, flags.TABLE, prefix)
    if "where" in keywords:
        kept: dict[str, list[Any]] = {}
        for column, value in keywords["where"]:
            kept.setdefault(column, []).append(value)
        keywords["where"] = {name: v[0] if len(v) == 1 else v for name, v in kept.items()}
    return TableSource(
        paths=given[files],
        keywords=keywords,
        labels=dict(given.get(f"{prefix}labels", [])),
        rename=given.get(f"{prefix}rename", {}),
    )
