"""The report: one HTML file that needs nothing else. All of the user's text is escaped here."""

import re
from html import escape
from importlib.resources import files
from pathlib import Path

import pandas as pd
from matplotlib.axes import Axes

from fpm.diagnostics.check.result import Check
from fpm.report import tables
from fpm.report.analysis import ReportResults
from fpm.report.figures import figure, size_of_panels
from fpm.report.methods import check_subject, methods
from fpm.report.script import script
from fpm.report.settings import Keywords

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def page(analysis: ReportResults) -> str:
    """Write the whole report."""
    source = analysis.settings.patients
    title = f"Net survival: {'the simulated example' if source is None else Path(source).name}"
    summary = analysis.fit.summary(analysis.settings.level)
    sections = {
        "Warnings": _warnings(analysis),
        "Cohort": _cohort(analysis),
        "Net survival": _net_survival(analysis),
        "Age": _age_curves(analysis),
        "Crude probabilities": _crude(analysis),
        "Model": f'<div class="scroll">{summary.as_html()}</div>',
        "Check": "".join(_check(*each) for each in analysis.checks) or _note("See the warnings."),
        "Methods": f"<p>{escape(methods(analysis))}</p>",
        "Python": _note("Run from the same folder as the command, this repeats the analysis.")
        + f"<pre><code>{escape(script(analysis))}</code></pre>",
    }
    anchors = {name: name.lower().replace(" ", "-") for name in sections}
    links = " ".join(f'<a href="#{anchors[name]}">{name}</a>' for name in sections)
    body = "\n".join(f'<h2 id="{anchors[n]}">{n}</h2>\n{text}' for n, text in sections.items())
    style = files("fpm.report").joinpath("report.css").read_text(encoding="utf-8")
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        f"<title>{escape(title)}</title>\n<style>\n{style}</style>\n</head>\n<body><main>\n"
        f"<h1>{escape(title)}</h1>\n<nav>{links}</nav>\n{_overall(analysis)}\n{body}\n"
        "</main></body>\n</html>\n"
    )


def _overall(analysis: ReportResults) -> str:
    missed = [check_subject(keywords) for keywords, check in analysis.checks if check.rejected]
    text = "The check found no misfit between the model and the data."
    if missed:
        text = (
            f"The model misses the data {' and '.join(missed)}. Read the size of the gaps under "
            "Check before you report its estimates."
        )
    elif not analysis.checks:
        text = "The model could not be checked against the data."
    return _verdict(text, bad=bool(missed) or not analysis.checks)


def _warnings(analysis: ReportResults) -> str:
    items = "".join(f"<li>{escape(message)}</li>" for message in analysis.warnings)
    return f"<ul>{items}</ul>" if items else "<p>None.</p>"


def _cohort(analysis: ReportResults) -> str:
    inputs = analysis.inputs
    first, *rest = analysis.cohort.summary().replace("\n    ", "; ").split("\n  ")
    items = "".join(f"<li>{escape(line)}</li>" for line in rest)
    opening = f"<p>{inputs.rows_read:,} rows were read. {escape(first)}.</p><ul>{items}</ul>"
    if inputs.exclusions is None:
        return opening + _note("The registry procedure's exclusions were not asked for.")
    table = inputs.exclusions.drop(columns="applied").rename(columns=str.capitalize)
    return f"{opening}<h3>Exclusions</h3>{_table(table, 'words')}"


def _net_survival(analysis: ReportResults) -> str:
    def draw(ax: Axes) -> None:
        analysis.net_curves.plot(ax, label="Model")
        if analysis.pohar_perme_curves is not None:
            analysis.pohar_perme_curves.plot(ax, label="Pohar Perme", limits=False)

    return (
        f"<p>{escape(analysis.net.title.rpartition('; ')[0])}. This is survival as it would be "
        "if the disease were the only cause of death.</p>"
        + _table(tables.net_survival(analysis))
        + _note(tables.net_survival_key(analysis))
        + figure(draw, "Net survival from the model, with its limits, and by Pohar Perme.")
    )


def _age_curves(analysis: ReportResults) -> str:
    curves, request = analysis.age_curves, analysis.age_request
    if curves is None or request is None:
        return _note("There are no curves: the model does not use age, or a warning says why.")
    age = next(iter(request["at"]))
    return figure(
        lambda ax: curves.plot(ax, x=age),
        "Net survival by age at diagnosis, from the 1st to the 99th percentile of age.",
    )


def _crude(analysis: ReportResults) -> str:
    setting = "Each patient has the other-cause mortality of their own population."
    if analysis.inputs.reference is not None:
        setting = (
            "They are reference-adjusted: all patients have the other-cause mortality of "
            f"{analysis.settings.reference_name}."
        )
    groups = len(analysis.net) // len(analysis.settings.times or [0])
    width, height = size_of_panels(groups, 3.3)
    return (
        f"<p>These are the chances of having died of each cause. {escape(setting)}</p>"
        + _table(tables.crude_probabilities(analysis))
        + _note(f"In percent, with {100 * analysis.settings.level:g}% confidence limits.")
        + figure(
            analysis.crude_curves.plot_stacked, "Crude probabilities of death.", (width + 1, height)
        )
    )


def _check(keywords: Keywords, check: Check) -> str:
    subject, frame = check_subject(keywords), check.to_frame()
    size = size_of_panels(len(frame) // frame["time"].nunique(), 4.2)
    return (
        f"<h3>The model against Pohar Perme, {escape(subject)}</h3>"
        + _verdict(check.verdict, check.rejected)
        + "".join(_note(note) for note in check.notes)
        + figure(check.plot, "Where the band leaves out zero, the model misses the data.", size)
        + f"<details><summary>The numbers, in percent</summary>{_table(check._shown())}</details>"
    )


def _table(frame: pd.DataFrame, kind: str = "numbers") -> str:
    table = frame.to_html(index=False, border=0, escape=True, classes=kind)
    # On a narrow screen, limits drop below their estimate in one piece.
    table = re.sub(r"(\(-?[\d.]+ to -?[\d.]+\))", r'<span class="limits">\1</span>', table)
    return f'<div class="scroll">{table}</div>'


def _verdict(text: str, bad: bool) -> str:
    return f'<p class="verdict{" bad" * bad}">{escape(text)}</p>'


def _note(text: str) -> str:
    return f'<p class="note">{escape(text)}</p>'
