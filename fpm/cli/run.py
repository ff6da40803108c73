"""Run an analysis, and show it in the terminal."""

import os
import sys
import textwrap
from argparse import Namespace
from pathlib import Path

from fpm.cli.translate import in_flags, read_settings
from fpm.errors import FpmError
from fpm.report import tables
from fpm.report.analysis import ReportResults, analyse
from fpm.report.inputs import TableError
from fpm.report.methods import check_subject
from fpm.report.output import require_room, write_output


def run(arguments: Namespace) -> int:
    """Return the exit status. Any failure is one message on standard error."""
    try:
        folder = Path(arguments.out).expanduser()
        settings = read_settings(vars(arguments))
        require_room(folder, settings, arguments.force)
        analysis, written = write_output(analyse(settings), folder)
    except Exception as error:
        if os.environ.get("FPM_TRACEBACK"):
            raise
        print(f"fpm-survival: error: {_explain(error)}", file=sys.stderr)
        return 1
    print(_shown(analysis), flush=True)
    for message in analysis.warnings:
        print(_wrapped(f"Warning: {in_flags(message)}"), file=sys.stderr)
    print(f"\nWrote {', '.join(map(str, written))}", flush=True)
    return 0


def _explain(error: Exception) -> str:
    if isinstance(error, TableError):
        prefix = "reference_table_" if error.is_reference else "table_"
        return f"in the {'reference' if error.is_reference else 'life'} table: " + in_flags(
            str(error), prefix
        )
    if isinstance(error, FpmError):
        return in_flags(str(error))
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
    parts = ["The patients and their life table are simulated."] * (settings.patients is None)
    if exclusions is not None:
        applied = exclusions[exclusions["applied"]][["reason", "found", "excluded", "remaining"]]
        parts.append(f"Exclusions\n{applied.to_string(index=False)}")
    table = tables.net_survival(analysis).to_string(index=False)
    title = analysis.net.title.rpartition("; ")[0]
    parts += [
        analysis.cohort.summary().replace("or add 0.5.", "or add 0.5 with --add-half."),
        analysis.fit.summary(settings.level).as_text(),
        f"{title}\n{table}\n{_wrapped(tables.net_survival_key(analysis))}",
        *(_wrapped(f"Check {check_subject(k)}: {check.verdict}") for k, check in analysis.checks),
    ]
    notes = (note for _, check in analysis.checks if check.rejected for note in check.notes)
    parts += [_wrapped(f"Note: {in_flags(note)}") for note in dict.fromkeys(notes)]
    return "\n\n".join(parts)


def _wrapped(text: str) -> str:
    return textwrap.fill(text, 100, subsequent_indent="  ", break_on_hyphens=False)
