"""The HTML in which a notebook shows a result."""

import html
from collections.abc import Iterable


def lines(texts: Iterable[str]) -> str:
    """Write a paragraph of plain lines."""
    return f"<p>{'<br>'.join(map(html.escape, texts))}</p>"


def heading(text: str) -> str:
    """Write a paragraph in bold."""
    return f"<p><b>{html.escape(text)}</b></p>"


def display(*parts: str, notes: Iterable[str]) -> str:
    """Join pieces of HTML and plain notes, so that a label's dollar signs are not typeset."""
    body = "".join([*parts, *(lines([f"Note: {note}"]) for note in notes)])
    return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'
