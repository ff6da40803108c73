"""Write the table of reference cases in validation.md from the tests.

python -m docs.generate
"""

import re
from pathlib import Path

import numpy as np

from tests.model import cases as model
from tests.nonparametric import cases as nonparametric

DOCS = Path(__file__).resolve().parent


def reference_cases() -> str:
    """Run every reference case, and tabulate the block that comes closest to its tolerance."""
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
    """Rewrite the table in place."""
    page = DOCS / "validation.md"
    table = re.compile(r"\| Case \| Values.*?(?=\n\n)", re.S)
    page.write_text(table.sub(reference_cases(), page.read_text("utf-8")), encoding="utf-8")


if __name__ == "__main__":
    main()
