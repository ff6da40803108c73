"""Write the API reference from the docstrings, and the table of reference cases from the tests.

python -m docs.generate
"""

import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import fpm
from fpm.diagnostics.check.result import Check
from fpm.diagnostics.sensitivity.result import Sensitivity
from fpm.fitting.piecewise.fit import PiecewiseFit

DOCS = Path(__file__).resolve().parent
SECTIONS = {
    "Data": [
        "read_data",
        "prepare",
        "LifeTable",
        "Cohort",
        "Standard",
        "datasets.load_example",
        "datasets.load_registry",
    ],
    "The model": ["Model", "SmoothModel", "auto_fit", "rcs", "Fit", "load", "CompetingRisks"],
    "Without a model": ["estimate", "survival_table", "log_rank_test"],
    "Results": ["Estimates", "combine", "grid"],
    "Missing values": ["impute", "pool"],
    "Yearly tables": ["registry_tables", "save_tables"],
    "Checks": ["check", Check, "sensitivity", Sensitivity, "PiecewiseModel", PiecewiseFit],
    "Simulation": [f"simulation.{name}" for name in fpm.simulation.__all__],
    "Errors and warnings": [
        "FpmError",
        "FpmWarning",
        "ConvergenceWarning",
        "NegativeHazardWarning",
    ],
}
_NOT_BUILT_DIRECTLY = ("Fit", "Estimates", "Study", "Check", "Sensitivity", "PiecewiseFit")
_LISTS = ("Parameters", "Attributes", "Returns", "Warns", "Raises")


def api_reference() -> str:
    """Describe every public name."""
    parts = ["# API reference", "`python -m docs.generate` writes this page from the docstrings."]
    for title, entries in SECTIONS.items():
        parts.append(f"## {title}")
        for entry in entries:
            is_named = isinstance(entry, str)
            name = f"fpm.{entry}" if is_named else entry.__name__
            parts += _describe(name, _resolve(entry) if is_named else entry)
    return "\n\n".join(parts) + "\n"


def _resolve(path: str) -> Any:
    module, _, name = path.rpartition(".")
    return getattr(getattr(fpm, module) if module else fpm, name)


def _describe(name: str, subject: Any) -> Iterator[str]:
    yield f"### {name}"
    is_class = inspect.isclass(subject)
    if not (
        is_class and (issubclass(subject, Exception) or subject.__name__ in _NOT_BUILT_DIRECTLY)
    ):
        yield f"`{name}{_signature(subject)}`"
    yield from _docstring(subject)
    if not is_class or issubclass(subject, Exception):
        return
    members = [(n, m) for n, m in inspect.getmembers(subject) if not n.startswith("_")]
    if properties := [(n, m) for n, m in members if isinstance(m, property)]:
        yield "\n".join(f"- `.{n}`: {' '.join(inspect.getdoc(m).split())}" for n, m in properties)
    for method, member in members:
        if inspect.isroutine(member):
            yield f"#### {subject.__name__}.{method}\n\n`{method}{_signature(member)}`"
            yield from _docstring(member)


def _signature(subject: Any) -> str:
    shown = [
        parameter.replace(annotation=parameter.empty)
        for name, parameter in inspect.signature(subject).parameters.items()
        if name != "self" and not name.startswith("_")
    ]
    return re.sub(r"=<[^>]*>", "=...", str(inspect.Signature(shown))).replace(", *)", ")")


def _docstring(subject: Any) -> Iterator[str]:
    opening, *sections = re.split(r"\n\n(\w+)\n-+\n", inspect.getdoc(subject).replace("``", "`"))
    yield opening
    for title, text in zip(sections[::2], sections[1::2], strict=True):
        if title in _LISTS:
            items = [item.partition("\n") for item in re.split(r"\n(?=\S)", text)]
            lead = (
                "" if title == "Parameters" else f"{title.removesuffix('s' * (title[0] == 'A'))} "
            )
            yield "\n".join(f"- {lead}{_item(head, body)}" for head, _, body in items)
        elif title != "Examples":
            yield text


def _item(head: str, body: str) -> str:
    name, _, kind = head.partition(" : ")
    return f"`{name}`" + f" ({kind})" * bool(kind) + f": {' '.join(body.split())}" * bool(body)


def reference_cases() -> str:
    """Run every reference case, and tabulate the block that comes closest to its tolerance."""
    from tests.model import cases as model
    from tests.nonparametric import cases as nonparametric

    lines = [
        "| Case | Values | Closest block | Our difference | Tolerance |",
        "|---|--:|---|--:|--:|",
    ]
    for name, case in {**model.CASES, **nonparametric.CASES}.items():
        results = case()
        blocks = [
            (np.nanmax(np.abs(np.asarray(ours, float) - np.asarray(theirs, float))), limit, block)
            for block, ours, theirs, limit in results
        ]
        gap, limit, block = max(blocks, key=lambda each: each[0] / (each[1] or np.inf))
        count = sum(np.size(result[2]) for result in results)
        lines.append(f"| `{name}` | {count:,} | {block} | {gap:.2g} | {limit:.2g} |")
    return "\n".join(lines)


def main() -> None:
    """Rewrite both pages in place."""
    (DOCS / "api.md").write_text(api_reference(), encoding="utf-8")
    page = DOCS / "validation.md"
    table = re.compile(r"\| Case \| Values.*?(?=\n\n)", re.S)
    page.write_text(table.sub(reference_cases(), page.read_text("utf-8")), encoding="utf-8")


if __name__ == "__main__":
    main()
