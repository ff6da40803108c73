"""Turn the pages' LaTeX into MathML, which browsers draw without a script or a network."""

import html
import re
from typing import Any

from latex2mathml.converter import convert

_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.S)
# Chromium neither stretches a bar nor spaces a function's name, so style.css does both.
_REPAIRS = {
    r'<mover>((?:(?!<mover>).)*?)<mo accent="true">&#x02015;</mo></mover>': (
        r'<mrow class="averaged">\1</mrow>'
    ),
    r"<mi>(ln|exp)</mi>": r'<mi class="function">\1</mi>',
    r"<m[oi]>&#x0002A;</m[oi]>": '<mo lspace="0" rspace="0">&#x02217;</mo>',
}


def on_page_content(content: str, **_: Any) -> str:
    """Replace each formula that the arithmatex extension has marked."""
    return _FORMULA.sub(_mathml, content)


def _mathml(formula: re.Match[str]) -> str:
    tag, latex = formula[1], html.unescape(formula[2])
    mathml = convert(latex, display="block" if tag == "div" else "inline")
    if unknown := re.search(r"\\[A-Za-z]+", mathml):
        raise ValueError(f"{unknown[0]} cannot be drawn, in the formula {latex}")
    for pattern, repaired in _REPAIRS.items():
        mathml = re.sub(pattern, repaired, mathml)
    return f'<{tag} class="formula">{mathml}</{tag}>'
