"""The HTML that the report of an analysis and that of the yearly tables share."""

from collections.abc import Iterable, Mapping
from html import escape
from importlib.resources import files

# A report may load nothing and run nothing.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def document(title: str, opening: str, sections: Mapping[str, str], more_style: str = "") -> str:
    """Write a whole file. `opening` and the `sections` are HTML; empty sections are left out."""
    anchors = {name: name.lower().replace(" ", "-") for name, text in sections.items() if text}
    links = " ".join(f'<a href="#{anchor}">{name}</a>' for name, anchor in anchors.items())
    body = "\n".join(
        f'<h2 id="{anchor}">{name}</h2>\n{sections[name]}' for name, anchor in anchors.items()
    )
    style = files("fpm.report").joinpath("report.css").read_text(encoding="utf-8") + more_style
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        f"<title>{escape(title)}</title>\n<style>\n{style}</style>\n</head>\n<body><main>\n"
        f"<h1>{escape(title)}</h1>\n<nav>{links}</nav>\n{opening}\n{body}\n"
        "</main></body>\n</html>\n"
    )


def table(keys: Iterable[str], heads: Iterable[str], rows: Iterable[str], kind: str) -> str:
    """Write a table from the HTML of each row's cells. `keys` head the columns that name a row."""
    head = "".join(f'<th class="key">{escape(name)}</th>' for name in keys)
    head += "".join(f"<th>{escape(name)}</th>" for name in heads)
    body = "\n".join(f"<tr>{row}</tr>" for row in rows)
    return (
        f'<div class="scroll"><table class="{kind}"><thead><tr>{head}</tr></thead>\n'
        f"<tbody>{body}</tbody></table></div>"
    )


def bullets(texts: Iterable[str]) -> str:
    """Write plain texts as a list, or nothing if there are none."""
    items = "".join(f"<li>{escape(text)}</li>" for text in texts)
    return f"<ul>{items}</ul>" if items else ""


def note(text: str) -> str:
    """Write plain text as a note."""
    return f'<p class="note">{escape(text)}</p>'


def verdict(text: str, bad: bool = False) -> str:
    """Write plain text so that it stands out."""
    kind = "verdict bad" if bad else "verdict"
    return f'<p class="{kind}">{escape(text)}</p>'
