"""Run an analysis, and show it in the terminal."""

import os
import sys
import textwrap
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path

import pandas as pd

from fpm.cli.spelling import in_flags
from fpm.cli.translate import read_settings
from fpm.errors import FpmError, message_of
from fpm.report import tables, titles
from fpm.report.analysis import ReportResults, analyse
from fpm.report.folder import require_room
from fpm.report.output import FILES, write_output


def run(arguments: Namespace) -> int:
    """Return the exit status. Any failure is one message on standard error."""
    if arguments.command == "tables":
        return _run_tables(arguments)
    try:
        folder = Path(arguments.out).expanduser()
        settings = read_settings(vars(arguments))
        require_room(folder, FILES, settings.files, arguments.force)
        analysis, written = write_output(analyse(settings), folder, in_flags)
    except Exception as error:
        return _fail(error, in_flags)
    print(_shown(analysis), flush=True)
    for message in analysis.warnings:
        print("\n" + _wrapped(f"Warning: {in_flags(message)}"), file=sys.stderr)
    print(f"\nWrote {', '.join(map(str, written))}", flush=True)
    return 0


def _run_tables(arguments: Namespace) -> int:
    from fpm.cli.tables import in_own_flags, make_tables, show_tables

    given = vars(arguments)
    try:
        made = make_tables(given)
    except Exception as error:
        return _fail(error, lambda message: in_own_flags(message, given))
    show_tables(*made)
    return 0


def _fail(error: Exception, spell: Callable[[str], str]) -> int:
    if os.environ.get("FPM_TRACEBACK"):
        raise error
    print(f"fpm-survival: error: {_explain(error, spell)}", file=sys.stderr)
    return 1


def _explain(error: Exception, spell: Callable[[str], str]) -> str:
    if isinstance(error, FpmError):
        return spell(message_of(error))
    if isinstance(error, OSError):
        return (
            f"{error.strerror or error}: {error.filename}. Check the path, or choose another --out."
        )
    return (
        f"unexpected {type(error).__name__}: {error}. This is a fault in fpm. To see where, set "
        "FPM_TRACEBACK=1 and run again."
    )


def _shown(analysis: ReportResults) -> str:
    settings, exclusions = analysis.settings, analysis.inputs.exclusions
    parts = [_wrapped(titles.title(analysis))]
    if settings.patients is None:
        parts.append("The patients and their life table are simulated.")
    if exclusions is not None:
        applied = exclusions[exclusions["applied"]][["reason", "found", "excluded", "remaining"]]
        parts.append(f"Exclusions\n{applied.to_string(index=False)}")
        remarks = exclusions[exclusions["applied"] & (exclusions["note"] != "")]
        for reason, note in zip(remarks["reason"], remarks["note"], strict=True):
            parts[-1] += "\n" + _wrapped(f"Note on {reason}: {in_flags(note)}")
    parts += [analysis.cohort_summary(), analysis.fit_summary().as_text()]
    checks = (check for _, check in analysis.checks if check.matters)
    notes = dict.fromkeys([*analysis.notes, *(note for check in checks for note in check.notes)])
    if notes := dict.fromkeys(note for note in notes if note not in analysis.warnings):
        parts.append("\n".join(_wrapped(f"Note: {in_flags(note)}") for note in notes))
    # The results come last, where a terminal leaves them in view.
    net = tables.net_survival(analysis), tables.net_survival_key(analysis)
    parts.append(_table(titles.subject(analysis.net), *net))
    key = tables.key(analysis.crude)
    if settings.adjusted:
        key += f" The reference is {settings.reference_name}."
    parts.append(_table(titles.subject(analysis.crude), tables.crude_probabilities(analysis), key))
    if (found := analysis.differences) is not None:
        differences = tables.differences(found), tables.differences_key(found)
        parts.append(_table(titles.subject(found.own), *differences))
    for keywords, check in analysis.checks:
        subject = titles.check_subject(keywords) + titles.checked_in(analysis)
        parts.append(_wrapped(f"Check {subject}: {check.verdict}"))
    return "\n\n".join(parts)


def _table(title: str, frame: pd.DataFrame, key: str) -> str:
    return "\n".join([_wrapped(title), frame.astype(str).to_string(index=False), _wrapped(key)])


def _wrapped(text: str) -> str:
    return textwrap.fill(text, 100, subsequent_indent="  ", break_on_hyphens=False)
