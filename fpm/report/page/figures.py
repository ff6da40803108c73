"""The report's pictures, as images that need no other file."""

import base64
import html
import io
import math
import warnings
from collections.abc import Callable

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fpm.errors import FpmError, message_of
from fpm.plots import style
from fpm.report.page import markup

_PIXELS_PER_INCH = 96
# Below this share of its size a figure cannot be read, so a narrow screen scrolls instead.
_SMALLEST_SCALE = 0.5


def size_of_panels(count: int, height: float) -> tuple[float, float]:
    """Return the inches that suit a plot's grid of panels, each `height` inches tall."""
    columns = style.columns_for(count)
    return max(3.1 * columns, 5.6) + 1, height * math.ceil(count / columns) + 0.4


def allow_any_letters() -> None:
    """Stop matplotlib's warnings of letters that its font lacks: the browser sets the text."""
    warnings.filterwarnings("ignore", "Glyph .* missing")


def figure(
    draw: Callable[[Axes], object],
    text: str,
    *more: str,
    spell: Callable[[str], str],
    size: tuple[float, float] = (7.2, 4.4),
) -> str:
    """Draw on fresh axes, and return the HTML of the picture or of why there is none.

    `text` describes the picture, and the caption adds `more` to it.
    """
    picture, content = Figure(figsize=size, layout="constrained"), io.BytesIO()
    try:
        draw(picture.add_subplot())
        _save(picture, content)
    except FpmError as error:
        return markup.note(f"No picture: {spell(message_of(error))}")
    caption = " ".join(filter(None, [text, *more]))
    source = base64.b64encode(content.getvalue()).decode()
    width = size[0] * _PIXELS_PER_INCH
    return (
        f'<figure><div class="scroll"><img alt="{html.escape(text)}" '
        f'style="max-width:{width:.0f}px;min-width:{_SMALLEST_SCALE * width:.0f}px" '
        f'src="data:image/svg+xml;base64,{source}"></div>'
        f"<figcaption>{html.escape(caption)}</figcaption></figure>"
    )


def _save(picture: Figure, content: io.BytesIO) -> None:
    from matplotlib import rc_context

    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "fpm"}):
        picture.savefig(content, format="svg", metadata={"Date": None, "Creator": None})
