"""Write an analysis into a folder, without harming what is already there."""

import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from fpm.errors import FpmError, listing
from fpm.report.analysis import ReportResults
from fpm.report.page import page
from fpm.report.settings import Settings

FILES = ("report.html", "estimates.csv", "crude.csv", "model.json")

_FORMULA_STARTS = ("=", "+", "-", "@")


def require_room(folder: Path, settings: Settings, force: bool) -> None:
    """Refuse a folder that holds earlier output, or in which output would replace an input."""
    if blocker := next((p for p in (folder, *folder.parents) if p.is_file()), None):
        raise FpmError(f"{str(blocker)!r} is a file. Name a folder with out=.")
    existing = [folder / name for name in FILES if (folder / name).exists()]
    tables = [source for source in (settings.table, settings.reference) if source is not None]
    names = [settings.patients, *(path for source in tables for path in source.paths)]
    inputs = [path for name in names if name and (path := Path(name).expanduser()).exists()]
    for path in existing:
        if path.is_dir() or any(path.samefile(source) for source in inputs):
            raise FpmError(f"{str(path)!r} is an input or a folder. Choose another out=.")
    if existing and not force:
        raise FpmError(
            f"{str(folder)!r} already holds {listing((path.name for path in existing), write=str)}"
            ". Choose another out=, or replace them with --force."
        )


def write_output(analysis: ReportResults, folder: Path) -> tuple[ReportResults, list[Path]]:
    """Write every file aside first, so that a failure leaves earlier output whole.

    It returns the analysis with any further warning, and the files written.
    """
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder, prefix=".fpm-") as name:
        aside = Path(name)
        try:
            analysis.fit.save(aside / "model.json")
        except FpmError as error:
            unsaved = f"model.json was not written. {error}"
            analysis = replace(analysis, warnings=(*analysis.warnings, unsaved))
        _write_csv(analysis.net_table(), aside / "estimates.csv")
        _write_csv(analysis.crude.to_frame(labels=True), aside / "crude.csv")
        (aside / "report.html").write_text(page(analysis), encoding="utf-8")
        written = [(aside / n).replace(folder / n) for n in FILES if (aside / n).exists()]
    if folder / "model.json" not in written:
        # An earlier model must not pass for the one in this report.
        (folder / "model.json").unlink(missing_ok=True)
    return analysis, written


def _write_csv(frame: pd.DataFrame, path: Path) -> None:
    frame = frame.apply(lambda c: c if c.dtype.kind in "iufbM" else c.astype(object).map(_as_text))
    text = frame.rename(columns=_as_text).to_csv(index=False, lineterminator="\r\n")
    # Excel takes a file for UTF-8 only if it has a byte-order mark.
    path.write_bytes(text.encode("ascii" if text.isascii() else "utf-8-sig"))


def _as_text(value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    is_formula = isinstance(value, str) and value.lstrip().startswith(_FORMULA_STARTS)
    return f"'{value}" if is_formula else value
