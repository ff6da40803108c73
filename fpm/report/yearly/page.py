"""The report: one HTML file that needs nothing else. It escapes all of the user's text."""

from collections.abc import Sequence
from html import escape
from typing import Any

import pandas as pd

from fpm.registry.rules import FLAGGED, SUPPRESSED
from fpm.report.page import markup
from fpm.report.page.figures import allow_any_letters
from fpm.report.yearly.content import NO_ESTIMATE, Publication, limits_of, marks
from fpm.report.yearly.pictures import funnels, trends

_STYLE = """.numbers td, .numbers th { padding: 0.25rem 0.45rem; }
.numbers .limits { font-size: 0.8rem; }
.numbers tbody th:first-child { white-space: normal; }
thead th.key { text-align: left; }
"""


def page(publication: Publication) -> str:
    """Write the whole report."""
    if not publication.frame[publication.groups].to_csv().isascii():
        allow_any_letters()
    sections = {
        "Warnings": markup.bullets(publication.warnings),
        "Trends": trends(publication),
        "Change": _change(publication),
        "Areas": funnels(publication),
        "Table": _estimates(publication),
        "Reasons": _reasons(publication),
        "Exclusions": _frame(publication.exclusions) + markup.bullets(publication.cohort_notes),
        "Methods": "".join(f"<p>{escape(text)}</p>" for text in publication.methods),
    }
    opening = markup.verdict(f"{publication.qualifiers}. {publication.summary}")
    return markup.document(f"{publication.title}: yearly tables", opening, sections, _STYLE)


def _estimates(publication: Publication) -> str:
    table = _wide(publication, publication.frame, publication.outline.periods, signed=False)
    return markup.note(publication.key) + table


def _change(publication: Publication) -> str:
    changes, last = publication.changes, publication.outline.periods[-1]
    changes = changes[changes["period"] == last]
    if changes.empty:
        return ""
    heads = [f"{baseline} to {last}" for baseline in changes["baseline"].unique()]
    return (
        f'<p class="note">In percentage points, with {publication.level} confidence limits. Bold: '
        "the limits leave out zero. *: an estimate is flagged, or the two are not standardised "
        f"alike. {NO_ESTIMATE}: an estimate is suppressed.</p>"
        + _wide(publication, changes, heads, signed=True)
    )


def _wide(publication: Publication, frame: pd.DataFrame, heads: Sequence[str], signed: bool) -> str:
    """Lay out a line for each group and time. Lines of single areas or ages are folded away."""

    def table(rows: pd.DataFrame) -> str:
        lines = [
            "".join(f"<th>{escape(word)}</th>" for word in words)
            + "".join(_estimate(row, signed) for row in cells.itertuples())
            for words, cells in publication.lines(rows)
        ]
        return markup.table([*map(publication.heading, publication.keys)], heads, lines, "numbers")

    main = publication.is_headline(frame)
    if main.all():
        return table(frame)
    rest = f"<details><summary>The other groups</summary>{table(frame[~main])}</details>"
    return table(frame[main]) + rest


def _estimate(row: Any, signed: bool) -> str:
    why = f' title="{escape(row.reason)}"' if row.reason else ""
    if row.status == SUPPRESSED:
        return f"<td{why}>{NO_ESTIMATE}</td>"
    value = f"{100 * row.estimate:{'+' if signed else ''}.1f}"
    value = f"<b>{value}</b>" if signed and row.lower * row.upper > 0 else value
    marked = ' class="unreliable"' if row.status == FLAGGED else ""
    limits = f"({limits_of(row)}) {marks(row)}".strip()
    return f'<td{marked}{why}>{value} <span class="limits">{limits}</span></td>'


def _reasons(publication: Publication) -> str:
    frame = publication.frame[~publication.frame["reliable"]]
    if frame.empty:
        return ""
    counts = frame.groupby(["status", "reason"]).size().sort_values(ascending=False, kind="stable")
    table = counts.rename("estimates").reset_index()[["status", "estimates", "reason"]]
    return (
        '<p class="note">The CSV and the workbook give the reason of each estimate.</p>'
        "<details><summary>Why estimates are flagged or suppressed</summary>"
        f"{_frame(table.rename(columns=str.capitalize))}</details>"
    )


def _frame(frame: pd.DataFrame | None) -> str:
    if frame is None:
        return ""
    lines = [
        "".join(f"<td>{escape(v if isinstance(v, str) else f'{v:,}')}</td>" for v in row)
        for row in frame.itertuples(index=False)
    ]
    return markup.table([], frame.columns, lines, "words")
