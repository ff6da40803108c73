"""Turn flags into settings, and the keywords in messages back into flags."""

import re
from collections.abc import Iterable
from typing import Any

from fpm.cli import arguments
from fpm.cli.arguments import flag
from fpm.errors import FpmError, choose
from fpm.report.settings import Keywords, Settings, TableSource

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
)

_SHARED_WITH_PREPARE = ("event", "time", "diagnosis", "exit", "year", "age", "birth")
_WINDOWS: tuple[str, ...] = ("period", "hybrid")
_DATES = ("date_origin", "dayfirst")
# After the other keywords, a value is usually part of a group's name, as in "sex=1".
_SUGGESTED_WITH_VALUES = (
    "df", "df_tvc", "tvc", "died", "time_unit", "weighting", "missing", "max_time", "date_origin",
    "encoding", "separator", "decimal", "header", "sheet", "latest_year", "per", "span", "max_age",
)  # fmt: skip
_KEYWORD = re.compile(r"(?<![\w(])(\w+)=('[^']*'|\"[^\"]*\"|\[[^\]]*\]|\w+(?:\.\d+)?|)")


def read_settings(given: dict[str, Any]) -> Settings:
    """Sort the flags that were given among the calls that take them."""
    if given["command"] == "demo":
        return DEMO
    if "age" not in given and "birth" not in given:
        raise FpmError("Name the column of age at diagnosis with age=, or of birth with birth=.")
    if "period" in given and "hybrid" in given:
        raise FpmError("Give period= or hybrid=, not both.")
    results = _chosen(given, arguments.RESULTS)
    if "standard" in results:
        choose("standard", results["standard"], ("icss1", "icss2", "icss3", "internal"))
    if "age_breaks" in results and results.get("standard", "internal") == "internal":
        raise FpmError("age_breaks= merges the groups of an ICSS standard: give standard= too.")
    choose("weighting", results.get("weighting", "stratified"), ("stratified", "individual"))
    prepare = _chosen(given, arguments.PREPARE)
    if "diagnosed" in prepare:
        prepare["period"] = prepare.pop("diagnosed")
    shared = _chosen(given, [*_SHARED_WITH_PREPARE, *_DATES])
    return Settings(
        patients=given["patients"],
        table=_table(given, "life_table", "table_"),
        cohort=_chosen(given, [*arguments.COHORT, "dayfirst"]),
        reading=_chosen(given, [*arguments.PATIENT_FILE, "dayfirst"]),
        labels=dict(given.get("labels", [])),
        prepare=shared | prepare if prepare or "prepare" in given else None,
        add_half=given.get("add_half", []),
        query=given.get("query"),
        window=next(((k, given[k][0], given[k][1]) for k in _WINDOWS if k in given), None),
        model=_chosen(given, arguments.MODEL),
        fit=_chosen(given, arguments.FIT),
        reference=_table(given, "reference", "reference_table_"),
        **results,
    )


def in_flags(message: str, prefix: str = "") -> str:
    """Rewrite the keywords that a message suggests. `prefix` is that of a life table's flags."""
    groups = (
        arguments.COHORT, arguments.PATIENT_FILE, arguments.PREPARE, arguments.MODEL, arguments.FIT,
        arguments.RESULTS, arguments.SELECTION, ("out", "labels", "reference", "dayfirst"),
    )  # fmt: skip
    known = set(arguments.TABLE) if prefix else {name for group in groups for name in group}

    def rewrite(match: re.Match[str]) -> str:
        keyword, value = match.groups()
        in_a_call = message.count("(", 0, match.start()) > message.count(")", 0, match.start())
        if keyword == "dayfirst" and value in ("True", "False"):
            return "--dayfirst" if value == "True" else "--no-dayfirst"
        if keyword not in known or (value and (in_a_call or keyword not in _SUGGESTED_WITH_VALUES)):
            return match[0]
        value = value.strip("[]").replace(", ", ",").replace("None", "none")
        return f"{flag(prefix + keyword)} {value}".rstrip()

    message = _KEYWORD.sub(rewrite, message)
    message = message.replace(" in Standard.merged()", "")
    if "never guessed" in message:
        message += " Or say what the codes mean: --labels or --table-labels sex:1=Male,2=Female."
    return message


def _chosen(given: dict[str, Any], keywords: Iterable[str], prefix: str = "") -> Keywords:
    return {keyword: given[prefix + keyword] for keyword in keywords if prefix + keyword in given}


def _table(given: dict[str, Any], files: str, prefix: str) -> TableSource | None:
    if files not in given:
        if stray := [name for name in given if name.startswith(prefix)]:
            raise FpmError(f"{flag(stray[0])} describes the file of {flag(files)}: give that too.")
        return None
    return TableSource(
        paths=given[files],
        keywords=_chosen(given, arguments.TABLE, prefix),
        labels=dict(given.get(f"{prefix}labels", [])),
        rename=given.get(f"{prefix}rename", {}),
    )
