"""Say what the analysis, and each of its results, is."""

from pathlib import Path

from fpm.data.cohort import records_of
from fpm.data.records import Records
from fpm.errors import counted
from fpm.estimates.table import Estimates, tabulation_of
from fpm.report.analysis import ReportResults
from fpm.report.population import patients_in


def title(analysis: ReportResults) -> str:
    """Name the cohort and the design."""
    settings = analysis.settings
    source = "the simulated example" if settings.patients is None else Path(settings.patients).name
    sizes = [patients_in(records_of(fit.model.cohort)) for fit in analysis.fits if fit.model]
    about = "about " if settings.selects_by_imputed else ""
    cohort = f"{about}{counted(sum(sizes) / len(sizes), 'patient')} in {source}"
    if settings.query is not None:
        cohort += f" where {settings.query}"
    if settings.imputation is not None:
        cohort += f", with {settings.imputation.column} imputed"
    measure = "Conditional net survival" if settings.given else "Net survival"
    return f"{measure} of {cohort}: {design(analysis)}"


def design(analysis: ReportResults) -> str:
    """Name the design with its years, as in 'period analysis of 1990 to 1994'."""
    window, records = analysis.settings.window, records_of(analysis.cohort)
    if window is not None:
        return f"{window.kind} analysis of {_span(*window.limits)}"
    words = "cohort analysis"
    if records.schema.year or records.schema.diagnosis:
        kind = (
            "complete" if _closed_early(records, max(analysis.settings.times or [0])) else "cohort"
        )
        years = _span(int(records.year.min()), int(records.year.max()))
        words = f"{kind} analysis of diagnoses in {years}"
    late = (records.first_rows() & (records.entry > 0)).any()
    return f"{words}, with delayed entry" if late else words


def _closed_early(records: Records, horizon: float) -> bool:
    """Tell whether follow-up closed before some of the living could reach `horizon`."""
    closing = (records.year + records.time).max()
    # The margin allows for last contacts that come a little before the closing date.
    return bool((~records.died & (records.year + horizon > closing + 0.25)).any())


def subject(estimates: Estimates) -> str:
    """Say what was estimated: the title without the level of the limits."""
    frame, _, about = tabulation_of(estimates)
    return about.subject(frame["measure"].unique())


def check_subject(keywords: dict[str, object]) -> str:
    """Say what a check compares, as in 'by sex (standardised)'."""
    names = keywords.get("by")
    words = "in the whole cohort"
    if isinstance(names, list):
        words = f"by {joined(['age group' if name == 'age_group' else name for name in names])}"
    return words + (" (standardised)" if "standard" in keywords else "")


def checked_in(analysis: ReportResults) -> str:
    """Say which imputation was checked, if there are several."""
    m = len(analysis.fits)
    return f", in the first of the {m} imputations" if m > 1 else ""


def joined(words: list[str]) -> str:
    """Write 'a, b and c'."""
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def _span(first: object, last: object) -> str:
    return str(first) if first == last else f"{first} to {last}"
