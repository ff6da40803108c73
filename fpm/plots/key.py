"""What each curve on some axes is, so that later calls can match its colour and share a legend."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from fpm.plots import style
from fpm.plots.layout import NOT_CONVERGED, UNRELIABLE
from fpm.plots.words import Wording, lowered, quantity_in_words, sentence

MOST_NAMED_CURVES = 16
_ENTRIES_FOR_MANY = 8
LIMITS = "% confidence limits"


@dataclass(frozen=True)
class Layer:
    """One call of `plot`.

    Attributes
    ----------
    number : int
        How many calls came before it on these axes.
    name : str or None
        The user's own name for it.
    route : str
        "model", "non-parametric" or "piecewise model".
    phrases : tuple of str
        What holds for all of its curves. What holds for every layer goes in the title.
    constants : tuple of str
        Those of the phrases that come from the data.
    categories : tuple of str
        The categories along the horizontal axis, those of earlier layers first.
    doubt : str or None
        Why some of its rows are unreliable, if any are.
    """

    number: int
    name: str | None
    route: str
    phrases: tuple[str, ...]
    constants: tuple[str, ...]
    x_title: str
    categories: tuple[str, ...]
    unit: str
    contrast: str | None
    doubt: str | None


@dataclass(frozen=True)
class Entry:
    """One curve. Curves with the same `colour_key` have the same colour."""

    layer: Layer
    measure: str
    quantity: Wording
    phrases: tuple[str, ...]
    colour_key: tuple[str, ...]
    colour: str
    dash: int


def remember(line: Line2D, entry: Entry) -> None:
    """Keep the entry on the artist, so that clearing the axes forgets it."""
    vars(line)["_fpm_entry"] = entry


def entries_on(ax: Axes) -> list[Entry]:
    """Return the curves that fpm has drawn on the axes."""
    return [entry for _, entry in lines_on(ax)]


def explain(ax: Axes) -> None:
    """Write the axis labels, the title and the legend for everything drawn so far."""
    lines, entries = zip(*lines_on(ax), strict=True)
    layers = list(dict.fromkeys(entry.layer for entry in entries))
    shared = [p for p in layers[0].phrases if all(p in layer.phrases for layer in layers)]
    # The picture shows which curves have limits, so one level needs saying only once.
    levels = {p for layer in layers for p in layer.phrases if p.endswith(LIMITS)}
    shared += levels if len(levels) == 1 else []
    quantity = quantity_in_words([entry.quantity for entry in entries], layers[0].contrast)
    style.dress(ax, layers[0].x_title, quantity)

    named: Sequence[int] = range(len(lines))
    if len(lines) > MOST_NAMED_CURVES:
        named = np.linspace(0, len(lines) - 1, _ENTRIES_FOR_MANY).round().astype(int).tolist()
    for place, (line, name) in enumerate(zip(lines, _names(entries, shared), strict=True)):
        line.set_label(style.plain(name) if name and place in named else "_nolegend_")
    _explain_unreliable(ax, layers)
    partial = f"{len(named)} of {len(lines):,} curves" if len(named) < len(lines) else ""
    beside = style.legend(ax, partial)
    # The legend has only the user's name for a layer, so the title says what that layer is.
    own = [
        f"{layer.name}: {', '.join(phrases)}"
        for layer in layers
        if layer.name is not None and (phrases := [p for p in layer.phrases if p not in shared])
    ]
    width = max(28, style.letters_across(ax) - 20 * beside)
    style.caption(ax, sentence([*shared, *own], [*layers[0].constants, *own], width))
    if (legend := ax.get_legend()) and any(line.get_linestyle() == "None" for line in lines):
        # Without a frame, the marks of the key would pass for estimates.
        legend.set_frame_on(True)


def lines_on(ax: Axes) -> list[tuple[Line2D, Entry]]:
    """Return the lines that fpm has drawn on the axes, each with its entry."""
    return [(line, vars(line)["_fpm_entry"]) for line in ax.lines if "_fpm_entry" in vars(line)]


def _names(entries: Sequence[Entry], shared: Sequence[str]) -> list[str]:
    """Name each curve by whatever sets it apart from the others."""
    several_measures = len({entry.quantity.name for entry in entries}) > 1
    several_routes = len({entry.layer.route for entry in entries}) > 1
    names = []
    for entry in entries:
        layer = entry.layer
        own = [phrase for phrase in layer.phrases if phrase not in shared]
        if layer.name is not None:
            own = [layer.name, *(phrase for phrase in own if phrase == NOT_CONVERGED)]
        elif several_routes and not (own and layer.route == "non-parametric"):
            own = [layer.route, *own]
        words = entry.quantity.name.removeprefix("Probability of ")
        measure = [lowered(words)] if several_measures else []
        names.append(", ".join([*entry.phrases, *measure, *own]))
    counts = Counter(names)
    several_layers = entries[-1].layer.number > 0
    return [
        f"{name or 'Curve'} ({entry.layer.number + 1})"
        if several_layers and (counts[name] > 1 or not name)
        else name
        for name, entry in zip(names, entries, strict=True)
    ]


def _explain_unreliable(ax: Axes, layers: Sequence[Layer]) -> None:
    """Put one key to the unreliable parts last in the legend."""
    for line in [line for line in ax.lines if line.get_gid() == "key"]:
        line.remove()
    marked = [line for line in ax.lines if line.get_gid() == "unreliable"]
    if not marked:
        return
    doubts = [(layer.doubt, layer.name or layer.route) for layer in layers if layer.doubt]
    reasons = [reason for reason, _ in doubts]
    if len(set(reasons)) > 1:
        reasons = [f"{reason} ({whose})" for reason, whose in doubts]
    key = Line2D([], [])
    key.update_from(marked[0])
    label = style.plain(f"{UNRELIABLE}: {'; '.join(dict.fromkeys(reasons))}")
    key.set(color=style.GREY, markeredgecolor=style.GREY, label=label, gid="key")
    ax.add_line(key)
