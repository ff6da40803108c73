"""What all of fpm's plots share. Nothing here changes rcParams, or needs pyplot for given axes."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps, rcParams
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import to_hex
from matplotlib.ticker import FuncFormatter, Locator, MaxNLocator, NullLocator, ScalarFormatter

from fpm.arrays import Floats
from fpm.errors import FpmError
from fpm.plots.words import wrapped

# Okabe and Ito's colours, without the yellow that is lost on white paper.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
DASHES: tuple[Any, ...] = ("-", (0, (4, 1.6)), (0, (6, 1.5, 1.2, 1.5)), (0, (1.8, 1.2)))
MARKERS = ("o", "s", "^", "D")
GREY = "#555555"
BAND_OPACITY = 0.18
BESIDE: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "borderaxespad": 0}

_MOST_ENTRIES_INSIDE = 7
_MOST_LINES_BESIDE = 14
_LETTERS_PER_INCH = 12
_ROUND_RATIOS = ((1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3), (1,))


def colours(count: int) -> list[str]:
    """Return colour-blind-safe colours: distinct ones, or a graded run where those give out."""
    if count <= len(PALETTE):
        return list(PALETTE[:count])
    return [to_hex(colour) for colour in colormaps["viridis"](np.linspace(0, 0.9, count))]


def plain(text: Any) -> str:
    """Protect text from matplotlib, which reads $...$ as maths and hides _x from legends."""
    escaped = str(text).replace("$", r"\$") if rcParams["text.parse_math"] else str(text)
    return f" {escaped}" if escaped.startswith("_") else escaped


def new_axes(ax: Axes | None, size: tuple[float, float] = (6.4, 4.2)) -> Axes:
    """Return `ax`, or the axes of a new pyplot figure of `size` inches."""
    if ax is None:
        from matplotlib import pyplot

        return pyplot.subplots(figsize=size, layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise FpmError(
            f"ax must be one matplotlib Axes, not {type(ax).__name__}. To choose the horizontal "
            "axis, name the keyword, as in x='age'."
        )
    return ax


def columns_for(count: int) -> int:
    """Return how many panels stand side by side."""
    return 2 if count == 4 else min(count, 3)


def panels(ax: Axes | None, count: int) -> list[Axes]:
    """Divide the place of `ax`, or a new figure, into panels. The first is `ax` itself."""
    if count == 1:
        return [new_axes(ax)]
    columns = columns_for(count)
    rows = math.ceil(count / columns)
    ax = new_axes(ax, (1.2 + 3.2 * columns, 0.8 + 3.0 * rows))
    place = ax.get_subplotspec()
    if place is None:
        raise FpmError(
            f"This plot has {count} panels, and only a subplot can be divided. Pass axes from "
            "subplots(), or choose one panel with where=."
        )
    grid = place.subgridspec(rows, columns)
    ax.set_subplotspec(grid[0])
    return [ax, *(ax.figure.add_subplot(grid[cell]) for cell in range(1, count))]


def letters_across(ax: Axes) -> int:
    """Say about how many letters fit in a line above or below the axes."""
    return int(np.clip(_LETTERS_PER_INCH * ax.bbox.width / ax.figure.dpi, 28, 64))


def letters_up(ax: Axes) -> int:
    """Say about how many letters fit beside the axes."""
    return int(np.clip(_LETTERS_PER_INCH * ax.bbox.height / ax.figure.dpi, 20, 44))


def whole_ticks(axis: Axis, values: Floats) -> None:
    """Put ticks at whole numbers, as years need, unless the values span too few of them."""
    fewest = 3 if np.any(values % 1) or 0 in values else 2
    axis.set_major_locator(
        MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True, min_n_ticks=fewest)
    )
    axis.set_major_formatter(ScalarFormatter(useOffset=False))


def dress(ax: Axes, xlabel: str, ylabel: str, grid: bool = True) -> None:
    """Label the axes with plain text, and leave only the lines that help in reading them."""
    ax.set_xlabel(plain(wrapped(xlabel, letters_across(ax))))
    ax.set_ylabel(plain(wrapped(ylabel, letters_up(ax))))
    ax.spines[["top", "right"]].set_visible(False)
    if grid:
        ax.grid(axis="y", color="#E6E6E6", linewidth=0.6)
        ax.set_axisbelow(True)


def caption(ax: Axes, text: str) -> None:
    """Write a small title, unless the user has given the axes one."""
    if ax.get_title() in ("", getattr(ax, "_fpm_caption", "")):
        ax.set_title(plain(text), fontsize="medium")
        vars(ax)["_fpm_caption"] = ax.get_title()


def legend(ax: Axes, title: str = "", outside: bool = False) -> bool:
    """List every labelled artist, and say if a long list had to go beside the axes."""
    handles, labels = ax.get_legend_handles_labels()
    if not handles:
        return False
    place: dict[str, Any] = {"loc": "best"}
    if outside or len(handles) > _MOST_ENTRIES_INSIDE:
        place = BESIDE
    # Narrow, unless that makes it taller than the axes.
    for width in (28, 40, 56) if place is BESIDE else (48,):
        keys = [wrapped(label, width) for label in labels]
        if sum(1 + key.count("\n") for key in keys) <= _MOST_LINES_BESIDE:
            break
    ax.legend(
        handles, keys, title=plain(title) or None, frameon=False, fontsize="small",
        title_fontsize="small", alignment="left", handlelength=2.6, **place,
    )  # fmt: skip
    return place is BESIDE


def name_ticks(ax: Axes, names: Sequence[str], room: int = 50) -> None:
    """Name the places 0, 1, ... of the horizontal axis, slanted if over `room` letters in all."""
    slanted = len(names) > 1 and len(names) * max(map(len, names)) > room
    turn: dict[str, Any] = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"}
    ax.set_xticks(range(len(names)), [plain(name) for name in names], **(turn if slanted else {}))


def reference_line(ax: Axes, value: float) -> None:
    """Mark the value that means no difference."""
    ax.axhline(value, color=GREY, linewidth=0.8, zorder=1.5, gid="reference")


def ratio_axis(ax: Axes) -> None:
    """Give the vertical axis a log scale that reads 0.5, 1, 2 rather than in powers of ten."""
    ax.set_yscale("log")
    ax.yaxis.set_major_locator(_RatioLocator())
    ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    ax.yaxis.set_minor_locator(NullLocator())


def round_ratios(lowest: float, highest: float, most: int = 9) -> list[float]:
    """Return round numbers within a range, spread about evenly on a log scale."""
    if highest < 3 * lowest:
        ticks = MaxNLocator(most - 2, steps=[1, 2, 5, 10]).tick_values(lowest, highest)
        return [float(tick) for tick in ticks if lowest <= tick <= highest]
    powers = range(math.floor(math.log10(lowest)), math.ceil(math.log10(highest)) + 1)
    for steps in _ROUND_RATIOS:
        every = (step * 10.0**power for power in powers for step in steps)
        if len(found := [tick for tick in every if lowest <= tick <= highest]) <= most:
            return found
    return found[:: math.ceil(len(found) / most)]


class _RatioLocator(Locator):
    def __call__(self) -> Sequence[float]:
        assert self.axis is not None
        return self.tick_values(*self.axis.get_view_interval())

    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        return round_ratios(min(vmin, vmax), max(vmin, vmax))
