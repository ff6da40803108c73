"""The Python that repeats an analysis."""

from collections.abc import Iterator
from typing import Any

import fpm
from fpm.report.analysis import ReportResults
from fpm.report.inputs import Inputs
from fpm.report.settings import CRUDE, TableSource

_WIDTH = 88


class _Name(str):
    """A variable of the script, which is written without quotes."""

    def __repr__(self) -> str:
        return str(self)


def script(analysis: ReportResults) -> str:
    """Write the calls that give the report's numbers."""
    settings = analysis.settings
    fitting = ", ".join(f"{name}={value!r}" for name, value in settings.fit.items())
    fit = _call("fpm.Model", _Name("cohort"), **settings.model) + f".fit({fitting})"
    if analysis.automatic:
        fit = _call("fpm.auto_fit", _Name("cohort"), **settings.model)
    reference = {"reference": _Name("reference")} if settings.adjusted else {}
    imputed = settings.imputation is not None
    fitted = [f"fit = {fit}"]
    if imputed:
        fitted = [
            f"fits = [{fit} for cohort in imputed]",
            "fit = fits[0]  # The checks are of the first imputation.",
        ]

    def result(name: str, opening: str, /, *values: Any, **keywords: Any) -> str:
        if not imputed:
            return _call(f"{name} = {opening}", *values, **keywords)
        each = "fit in fits" if opening.startswith("fit.") else "cohort in imputed"
        call = _call(opening, *values, **keywords).replace("\n", "\n    ")
        return f"{name} = fpm.pool(\n    {call}\n    for {each}\n)"

    lines = [
        "import fpm",
        "",
        *_inputs(analysis.inputs),
        "",
        *fitted,
        result("net", "fit.meansurv", settings.times, **settings.averaging),
        result(
            "crude", "fit.standardize", settings.times, CRUDE, **settings.averaging, **reference
        ),
    ]
    results = ["cohort", "fit.summary()", "net", "crude"]
    if imputed:
        results[:2] = "imputed[0]", "fpm.pool(fits).summary()" if analysis.whole_fit else results[1]
    if analysis.pohar_perme is not None:
        arguments = _Name("cohort"), settings.times
        lines.append(result("pohar_perme", "fpm.estimate", *arguments, **settings.empirical))
        results.insert(3, "pohar_perme")
    if (found := analysis.differences) is not None:
        for name, table in (("own", {}), ("adjusted", reference)):
            asked = settings.times, "all_cause_death"
            lines.append(result("dead", "fit.standardize", *asked, **settings.averaging, **table))
            lines.append(_call(f"{name} = dead.contrast", found.column, _plain(found.baseline)))
            results.append(name)
    if analysis.age_request is not None:
        lines.append(result("age_curves", "fit.meansurv", **analysis.age_request))
    for number, (keywords, _) in enumerate(analysis.checks, 1):
        lines.append(_call(f"check_{number} = fpm.check", _Name("fit"), **keywords))
        results.append(f"check_{number}")
    return "\n".join([*lines, _call("print", *map(_Name, results), sep="\n\n"), ""])


def _inputs(inputs: Inputs) -> Iterator[str]:
    settings, patients = inputs.settings, _Name("patients")
    if settings.patients is None or settings.table is None:
        yield "patients, table = fpm.datasets.load_example()"
    else:
        yield _call("patients = fpm.read_data", settings.patients, **settings.reading)
        yield from _table("table", settings.table)
    if settings.labels:
        yield f"patients.attrs.setdefault('value_labels', {{}}).update({settings.labels!r})"
    if settings.reference is not None:
        yield from _table("reference", settings.reference)
    source = "table" if settings.reference is None else "reference"
    if settings.reference_group:
        assert inputs.reference is not None
        yield _call(f"rates = {source}.to_frame().query", settings.reference_rows)
        columns = {"age": "age", "year": "year", "by": list(inputs.reference.by), "rate": "rate"}
        yield _call("reference = fpm.LifeTable", _Name("rates"), **columns)
        source = "reference"
    if settings.reference_year is not None:
        yield f"reference = {source}.at_year({settings.reference_year})"
    if settings.prepare is not None:
        yield _call("patients, exclusions = fpm.prepare", patients, **settings.prepare)
    if settings.age_breaks:
        yield f"standard = fpm.Standard.named({settings.standard!r}).merged({settings.age_breaks})"
    yield _call("cohort = fpm.Cohort", patients, _Name("table"), **settings.cohort)
    if (query := settings.queries[0]) is not None:
        yield _call("cohort = cohort.query", query)
    if settings.window is not None:
        arguments, keywords = settings.window.arguments
        yield _call(f"cohort = cohort.{settings.window.kind}", *arguments, **keywords)
    if (asked := settings.imputation) is not None:
        yield _call("imputed = fpm.impute", _Name("cohort"), asked.column, **asked.keywords)
    if settings.selects_by_imputed:
        yield f"imputed = [each.query({settings.queries[1]!r}) for each in imputed]"


def _plain(value: Any) -> Any:
    """Write a group's value so that it needs no import."""
    if isinstance(value, str | int | float):
        return value
    return _Name("dead.to_frame().iloc[0, 0]")


def _table(name: str, source: TableSource) -> Iterator[str]:
    paths = source.paths[0] if len(source.paths) == 1 else source.paths
    yield _call(f"{name} = fpm.LifeTable.read", paths, **source.keywords)
    for column, labels in source.labels.items():
        yield _call(f"{name} = {name}.relabel", column, labels)
    if source.rename:
        yield _call(f"{name} = {name}.rename", source.rename)


def _call(opening: str, /, *values: Any, **keywords: Any) -> str:
    if isinstance(keywords.get("standard"), fpm.Standard):
        keywords["standard"] = _Name("standard")
    arguments = [*map(repr, values), *(f"{name}={value!r}" for name, value in keywords.items())]
    line = f"{opening}({', '.join(arguments)})"
    if len(line) <= _WIDTH:
        return line
    return "\n".join([f"{opening}(", *(f"    {argument}," for argument in arguments), ")"])
