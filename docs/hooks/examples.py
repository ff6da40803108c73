"""Run a page's Python blocks, and put what they print and draw under each one on the site.

The tests run every page through `run`, which keeps the output in build/examples. The site reuses it
for as long as the page's code and fpm are unchanged, so CI runs each block once.
"""

import ast
import base64
import contextlib
import hashlib
import html
import io
import json
import os
import re
import tempfile
import warnings
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib import pyplot
from matplotlib.artist import Artist
from matplotlib.figure import Figure

ROOT = Path(__file__).resolve().parents[2]
KEPT = ROOT / "build" / "examples"
_BLOCK = re.compile(r"^```python\n(.*?)^```$", re.S | re.M)


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    """Follow each Python block with its output."""
    blocks = _BLOCK.findall(markdown)
    if not blocks:
        return markdown
    kept = _place_of(blocks)
    if not kept.exists():
        matplotlib.use("agg")
        run(markdown, page.file.src_uri)
    outputs = iter(json.loads(kept.read_text(encoding="utf-8")))
    return _BLOCK.sub(lambda block: f"{block[0]}\n\n{next(outputs)}\n", markdown)


def run(markdown: str, name: str) -> list[str]:
    """Run a page's blocks in order, and return each one's output as HTML. A warning is an error."""
    blocks = _BLOCK.findall(markdown)
    names = {"__name__": "__main__"}
    with _empty_folder(), warnings.catch_warnings():
        warnings.simplefilter("error")
        outputs = [_output_of(block, name, names) for block in blocks]
    # A read-only checkout can still be tested.
    with contextlib.suppress(PermissionError):
        KEPT.mkdir(parents=True, exist_ok=True)
        _place_of(blocks).write_text(json.dumps(outputs), encoding="utf-8")
    return outputs


def _place_of(blocks: list[str]) -> Path:
    """Name the kept output after everything that it depends on."""
    libraries = ("formulaic", "matplotlib", "numpy", "pandas", "scipy", "statsmodels")
    digest = hashlib.sha256(json.dumps([blocks, [version(each) for each in libraries]]).encode())
    for source in [Path(__file__), *sorted((ROOT / "fpm").rglob("*.py"))]:
        digest.update(source.read_bytes())
    return KEPT / f"{digest.hexdigest()[:24]}.json"


@contextlib.contextmanager
def _empty_folder() -> Iterator[None]:
    before = Path.cwd()
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        try:
            yield
        finally:
            os.chdir(before)


def _output_of(block: str, name: str, names: dict[str, Any]) -> str:
    """Run a block as a notebook runs a cell, which shows the value of its last expression."""
    code = ast.parse(block, name)
    last = code.body.pop() if isinstance(code.body[-1], ast.Expr) else None
    pyplot.close("all")
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(compile(code, name, "exec"), names)
        if last is not None:
            value = eval(compile(ast.Expression(last.value), name, "eval"), names)
            if value is not None and not isinstance(value, Artist):
                print(repr(value))
    pictures = [_picture(pyplot.figure(number)) for number in pyplot.get_fignums()]
    pyplot.close("all")
    return "\n\n".join(filter(None, [_text(printed.getvalue()), *pictures]))


def _text(printed: str) -> str:
    if not printed.strip():
        return ""
    # Sentences may wrap on a narrow screen. A table's lines, which are padded with spaces, may not.
    lines = [
        f'<span class="{"row" if "  " in line else "sentence"}">{html.escape(line)}\n</span>'
        for line in printed.rstrip().splitlines()
    ]
    return f'<div class="output"><pre>{"".join(lines)}</pre></div>'


def _picture(figure: Figure) -> str:
    drawn = io.BytesIO()
    figure.savefig(drawn, format="svg", bbox_inches="tight", metadata={"Date": None})
    source = "data:image/svg+xml;base64," + base64.b64encode(drawn.getvalue()).decode()
    axes = figure.axes[0]
    described = html.escape(f"Plot of {axes.get_ylabel()} against {axes.get_xlabel()}")
    return f'<div class="picture"><img alt="{described}" src="{source}"></div>'
