"""Write the yearly tables to a folder."""

import os
from pathlib import Path

import pandas as pd

from fpm.errors import suggests_keywords
from fpm.estimates.table import Estimates
from fpm.report.folder import require_room, write_all
from fpm.report.spreadsheets import as_csv
from fpm.report.yearly.content import Publication
from fpm.report.yearly.page import page
from fpm.report.yearly.workbook import workbook

FILES = ("tables.csv", "tables.xlsx", "tables.html")


@suggests_keywords
def save_tables(
    tables: Estimates,
    folder: str | os.PathLike[str],
    *,
    exclusions: pd.DataFrame | None = None,
    areas: str | None = None,
    force: bool = False,
) -> list[Path]:
    """Write yearly tables as a tidy CSV, a formatted workbook and a report with pictures.

    Parameters
    ----------
    tables : Estimates
        From `registry_tables`. Counts that it hides are hidden in every file.
    folder : str or path
        It gets ``tables.csv``, ``tables.xlsx`` and ``tables.html``: all of them, or none.
    exclusions : DataFrame, optional
        The table of exclusions from `prepare`.
    areas : str, optional
        The group column whose values a funnel plot compares. By default it is one with a name
        such as "region", "area" or "county", if there is one.
    force : bool
        Replace earlier files.

    Returns
    -------
    list of Path
    """
    publication, target = Publication(tables, exclusions, areas), Path(folder).expanduser()
    require_room(target, FILES, (), force)
    return write_publication(publication, target)


def write_publication(publication: Publication, folder: Path) -> list[Path]:
    """Write all the files or none."""
    contents = (
        as_csv(publication.tidy),
        workbook(publication),
        page(publication).encode(),
    )
    return write_all(folder, dict(zip(FILES, contents, strict=True)))
