"""The files of an analysis."""

import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import fpm
from fpm.errors import FpmError, message_of
from fpm.report import spreadsheets
from fpm.report.analysis import ReportResults
from fpm.report.folder import write_all
from fpm.report.page.front import page

FILES = ("report.html", "estimates.csv", "crude.csv", "model.json")


def write_output(
    analysis: ReportResults, folder: Path, spell: Callable[[str], str]
) -> tuple[ReportResults, list[Path]]:
    """Write all the files or none. `spell` writes the options in the report's messages.

    It returns the analysis with any further warning, and the files written.
    """
    model = None
    try:
        model = None if analysis.whole_fit is None else _saved(analysis.whole_fit)
    except FpmError as error:
        unsaved = "model.json was not written. " + message_of(error)
        analysis = replace(analysis, warnings=(*analysis.warnings, unsaved))
    contents = (
        page(analysis, spell).encode(),
        spreadsheets.as_csv(spreadsheets.net_survival(analysis)),
        spreadsheets.as_csv(spreadsheets.crude_probabilities(analysis)),
        model,
    )
    return analysis, write_all(folder, dict(zip(FILES, contents, strict=True)))


def _saved(fit: fpm.Fit) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "model.json"
        fit.save(path)
        return path.read_bytes()
