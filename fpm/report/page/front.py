"""The report: one HTML file that needs nothing else. It escapes all of the user's text."""

from collections.abc import Callable, Iterable
from html import escape

import pandas as pd
from matplotlib.axes import Axes

from fpm.diagnostics.check.result import Check, percentages
from fpm.report import tables, titles
from fpm.report.analysis import ReportResults
from fpm.report.page import captions, markup
from fpm.report.page.figures import allow_any_letters, figure, size_of_panels
from fpm.report.page.methods import methods
from fpm.report.page.script import script
from fpm.report.settings import Keywords

# Writes the options in a message.
Spell = Callable[[str], str]


def page(analysis: ReportResults, spell: Spell) -> str:
    """Write the whole report."""
    title, code = titles.title(analysis), script(analysis)
    if not (code + tables.net_survival(analysis).to_csv()).isascii():
        allow_any_letters()
    checks = (_check(*each, analysis, spell) for each in analysis.checks)
    sections = {
        "Net survival": _net_survival(analysis, spell),
        "Crude probabilities": _crude(analysis, spell),
        "Comparison": _comparison(analysis),
        "Age": _age_curves(analysis, spell),
        "Warnings": _list(map(spell, analysis.warnings)),
        "Notes": _list(map(spell, analysis.notes)) if analysis.notes else "",
        "Check": "".join(checks) or markup.note("See the warnings."),
        "Cohort": _cohort(analysis, spell),
        "Model": f'<div class="scroll">{analysis.fit_summary().as_html()}</div>',
        "Methods": f"<p>{escape(methods(analysis))}</p>",
        "Python": markup.note("Run from the same folder as the command, this repeats the analysis.")
        + f"<pre><code>{escape(code)}</code></pre>",
    }
    return markup.document(title, _overall(analysis), sections)


def _overall(analysis: ReportResults) -> str:
    """Say in a line or two whether the results below can be reported as they are."""
    missed = [titles.check_subject(asked) for asked, check in analysis.checks if check.matters]
    points = 100 * analysis.settings.tolerance
    allowed = f"{points:g} percentage point{'' if points == 1 else 's'}"
    text = "The check found no misfit between the model and the data."
    if missed:
        text = (
            f"The model misses the data {' and '.join(missed)}, by more than {allowed}. Read the "
            "size of the gaps under Check before you report its estimates."
        )
    elif any(check.rejected for _, check in analysis.checks):
        text = f"The check found only small misses, each within the tolerance of {allowed}."
    elif not analysis.checks:
        text = "The model could not be checked against the data."
    if analysis.checks and len(analysis.fits) > 1:
        text += f" Only the first of the {len(analysis.fits)} imputations was checked."
    text = f"{analysis.fall_back} {text}".lstrip()
    if analysis.warnings:
        count = len(analysis.warnings)
        text += f" Read the {'warning' if count == 1 else f'{count} warnings'} below."
    return markup.verdict(text, bad=bool(missed or analysis.warnings) or not analysis.checks)


def _cohort(analysis: ReportResults, spell: Spell) -> str:
    inputs = analysis.inputs
    first, *rest = analysis.cohort_summary().replace("\n    ", "; ").split("\n  ")
    opening = f"<p>{inputs.rows_read:,} rows were read. {escape(first)}.</p>{_list(rest)}"
    if inputs.exclusions is None:
        return opening + markup.note("No eligibility rules were applied.")
    table = inputs.exclusions.drop(columns="applied")
    table = table.assign(note=[spell(note) for note in table["note"]])
    return f"{opening}<h3>Exclusions</h3>{_table(table.rename(columns=str.capitalize), 'words')}"


def _net_survival(analysis: ReportResults, spell: Spell) -> str:
    curves, steps = analysis.net_curves, analysis.pohar_perme_curves

    def draw(ax: Axes) -> None:
        curves.plot(ax, label="Model")
        if steps is not None:
            steps.plot(ax, limits=False)

    text = "Net survival from the model, with its limits"
    if steps:
        text += ", and by Pohar Perme"
    # Pohar Perme's first steps always have too few deaths, so its table decides.
    more = (
        captions.rises_over_time(curves, steps),
        captions.unreliable(curves, analysis.pohar_perme),
    )
    return (
        f"<p>{escape(titles.subject(analysis.net))}. This is survival as it would be if the "
        "disease were the only cause of death.</p>"
        + _table(tables.net_survival(analysis))
        + markup.note(tables.net_survival_key(analysis))
        + figure(draw, f"{text}.", *more, spell=spell)
    )


def _age_curves(analysis: ReportResults, spell: Spell) -> str:
    curves, request = analysis.age_curves, analysis.age_request
    if curves is None or request is None:
        return markup.note(
            "There are no curves: the model does not use age, or a warning says why."
        )
    age = next(iter(request["at"]))
    return figure(
        lambda ax: curves.plot(ax, x=age),
        "Net survival by age at diagnosis, from the 1st to the 99th percentile of age.",
        "It is called counterfactual because each point gives all the patients that age.",
        captions.rises_by_age(curves, age),
        captions.unreliable(curves),
        spell=spell,
    )


def _crude(analysis: ReportResults, spell: Spell) -> str:
    setting = "Each patient has the other-cause mortality of their own population."
    if analysis.inputs.reference is not None:
        setting = (
            "They are reference-adjusted: all patients have the other-cause mortality of "
            f"{analysis.settings.reference_name}."
        )
    curves = analysis.crude_curves
    width, height = size_of_panels(len(analysis.averaged.sizes), 3.3)
    return (
        f"<p>{escape(titles.subject(analysis.crude))}. These are the chances of having died of "
        f"each cause. {escape(setting)}</p>"
        + _table(tables.crude_probabilities(analysis))
        + markup.note(tables.key(analysis.crude))
        + figure(
            curves.plot_stacked,
            "Crude probabilities of death.",
            captions.unreliable(curves),
            spell=spell,
            size=(width + 1, height),
        )
    )


def _comparison(analysis: ReportResults) -> str:
    if (found := analysis.differences) is None:
        return ""
    return (
        f"<p>{escape(titles.subject(found.own))}.</p>"
        + _table(tables.differences(found))
        + markup.note(tables.differences_key(found))
    )


def _check(keywords: Keywords, check: Check, analysis: ReportResults, spell: Spell) -> str:
    subject = titles.check_subject(keywords) + titles.checked_in(analysis)
    frame, warnings = check.to_frame(labels=True), analysis.warnings
    picture = figure(
        check.plot,
        "Where the band excludes zero, the model and the data differ by more than chance.",
        captions.rises_in_check(frame),
        spell=spell,
        size=size_of_panels(len(frame) // frame["time"].nunique(), 4.2),
    )
    numbers = _table(percentages(check))
    return (
        f"<h3>The model against Pohar Perme, {escape(subject)}</h3>"
        + markup.verdict(check.verdict, check.matters)
        + "".join(markup.note(spell(note)) for note in check.notes if note not in warnings)
        + f"{picture}<details><summary>The numbers, in percent</summary>{numbers}</details>"
    )


def _table(frame: pd.DataFrame, kind: str = "numbers") -> str:
    rows = ("".join(map(_cell, row)) for row in frame.itertuples(index=False, name=None))
    return markup.table([], map(str, frame.columns), rows, kind)


def _cell(value: object) -> str:
    if isinstance(value, tables.WithLimits):
        # On a narrow screen, limits drop below their estimate in one piece.
        marked = "" if value.reliable else ' class="unreliable"'
        return f'<td{marked}>{value.estimate} <span class="limits">{value.limits}</span></td>'
    return f"<td>{escape(f'{value:,}' if isinstance(value, int) else str(value))}</td>"


def _list(texts: Iterable[str]) -> str:
    return markup.bullets(texts) or "<p>None.</p>"
