"""The plots that fill their axes: stacked crude probabilities, and a surface over age and time."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from fpm.arrays import Floats
from fpm.description import Description
from fpm.errors import FpmError, listing
from fpm.measures import MEASURES
from fpm.plots import style
from fpm.plots.layout import FEWEST_FOR_A_CURVE, UNRELIABLE, Chart, numbers, with_neighbours
from fpm.plots.words import quantity_in_words, sentence, wrapped

MOST_PANELS = 12
_CAUSES = ("crude_disease", "crude_other")
_CRUDE = dict(zip(_CAUSES, ("Dead of the disease", "Dead of other causes"), strict=True))
_COLOURS = (style.PALETTE[1], style.PALETTE[0], *style.PALETTE[2:-1])
_NO_EVENT = "#E8E8E8"
_HATCH = "////"


class _Stack(NamedTuple):
    """The column that tells the causes apart, their values in it, and each band's name."""

    column: str
    causes: list[Any]
    names: list[str]


def plot_stacked(
    table: pd.DataFrame,
    about: Description,
    ax: Axes | None,
    x: str,
    where: Mapping[str, Any] | None,
) -> Axes:
    """Stack the probability of each cause, and that of being alive."""
    layout = Chart.of(table, about, where)
    stack = _stack_of(table, layout)
    if (x := layout.require_axis("x", x)) == stack.column:
        raise FpmError("The causes are stacked, so they cannot be x= too. Use plot(x='cause').")
    layout = layout.only(layout.frame["measure"].isin([*_CAUSES, "cumulative_incidence"]))
    parts = _parts(layout, [x, stack.column])
    quantity = quantity_in_words(layout.quantities(), None)
    axes = _panels(ax, layout, parts, [x, stack.column], layout.title_of(x), quantity)
    keys: dict[str, Any] = {}
    for panel, part in zip(axes, parts, strict=True):
        _stack(panel, part, stack, x, crowded=len(axes) > 1)
        handles, labels = panel.get_legend_handles_labels()
        keys |= dict(zip(labels, handles, strict=True))
    # In the order of the picture, from the top.
    names = [*stack.names[::-1], *([UNRELIABLE] if UNRELIABLE in keys else [])]
    words = {UNRELIABLE: f"{UNRELIABLE}: {layout.doubt()}"}
    axes[style.columns_for(len(axes)) - 1].legend(
        [keys[name] for name in names], [wrapped(words.get(name, name), 24) for name in names],
        frameon=False, fontsize="small", **style.BESIDE,
    )  # fmt: skip
    return axes[0]


def plot_surface(
    table: pd.DataFrame,
    about: Description,
    ax: Axes | None,
    y: str,
    where: Mapping[str, Any] | None,
) -> Axes:
    """Draw filled contours of one measure over time and a numeric column, on one colour scale."""
    layout = Chart.of(table, about, where)
    measures = list(layout.frame["measure"].unique())
    if len(measures) > 1:
        raise FpmError(
            f"A surface shows one measure, not {listing(measures)}. Choose it with "
            f"where={{'measure': {measures[0]!r}}}."
        )
    x, y = layout.about.axis, layout.require_axis("y", y)
    if x is None or x == y or not layout.is_numeric(y):
        raise FpmError(
            "A surface needs times, and a numeric group column as y=, as from "
            "predict({'age': range(40, 91)}, times)."
        )
    parts = _parts(layout, [x, y])
    grids = [_grid(part.frame, x, y) for part in parts]
    contrast = layout.about.contrast
    values = np.concatenate([grid[2].ravel() for grid in grids])
    levels, shades = _levels(values, contrast, MEASURES[measures[0]].unit)
    norm = BoundaryNorm(levels, shades.N)
    axes = _panels(ax, layout, parts, [x, y], layout.title_of(x), layout.title_of(y))
    for panel, part, grid in zip(axes, parts, grids, strict=True):
        filled = panel.contourf(*grid, levels=levels, cmap=shades, norm=norm)
        panel.contour(filled, colors="white", linewidths=0.4, linestyles="solid")
        style.whole_ticks(panel.xaxis, grid[0])
        style.whole_ticks(panel.yaxis, grid[1])
        _veil(panel, part, x, y, layout.doubt())
    bar = axes[0].figure.colorbar(filled, ax=axes, ticks=levels, format="%g")
    quantity = quantity_in_words(layout.quantities(), contrast)
    bar.set_label(wrapped(quantity, style.letters_up(axes[0])))
    return axes[0]


def _veil(ax: Axes, layout: Chart, x: str, y: str, doubt: str) -> None:
    """Hatch a surface wherever the nearest estimate is unreliable."""
    doubtful = ~layout.reliable(layout.frame)
    if not doubtful.any():
        return
    grid = _grid(layout.frame.assign(estimate=doubtful.astype(np.float64)), x, y)
    ax.contourf(*grid, levels=[0.5, 2], colors=[(1, 1, 1, 0.55)], hatches=[_HATCH]).set(
        gid="unreliable", edgecolor=style.GREY, linewidth=0
    )
    key = Patch(facecolor="white", edgecolor=style.GREY, hatch=_HATCH, linewidth=0)
    label = wrapped(f"{UNRELIABLE}: {doubt}", 26)
    ax.legend([key], [label], loc="lower left", fontsize="x-small", framealpha=0.9)


def _parts(layout: Chart, along: Sequence[str]) -> list[Chart]:
    """Return the rows of each panel."""
    names = layout.varying(along)
    if (count := layout.count(*names)) > MOST_PANELS:
        raise FpmError(
            f"The values of {listing(names)} make {count:,} panels; the limit is {MOST_PANELS}. "
            "Choose some with where=."
        )
    return layout.split(names)


def _panels(
    ax: Axes | None,
    layout: Chart,
    parts: Sequence[Chart],
    along: Sequence[str],
    xlabel: str,
    ylabel: str,
) -> list[Axes]:
    """Give each part a titled panel. Axes are labelled at the outer edges."""
    axes, columns = style.panels(ax, len(parts)), style.columns_for(len(parts))
    names, constants = layout.varying(along), layout.constants(along)
    width = 44 if len(axes) == 1 else 30
    common = sentence([*layout.cautions(), *constants, *layout.qualifiers()], constants, width)
    for place, (panel, part) in enumerate(zip(axes, parts, strict=True)):
        own = [part.phrase(name) for name in names]
        style.caption(panel, f"{sentence(own, own, width)}\n{common}".strip("\n"))
        lowest, leftmost = place + columns >= len(axes), place % columns == 0
        style.dress(panel, xlabel if lowest else "", ylabel if leftmost else "", grid=False)
    return axes


def _stack_of(table: pd.DataFrame, layout: Chart) -> _Stack:
    """Find the causes. The band on top is what they leave, so none may be left out."""
    chosen = layout.frame
    causes = list(
        table[table["measure"] == "cumulative_incidence"].get("cause", pd.Series()).unique()
    )
    if causes:
        shown = chosen.loc[chosen["measure"] == "cumulative_incidence", "cause"]
        if layout.about.contrast or set(shown) != set(causes):
            raise FpmError(
                "A stacked plot needs the cumulative incidence of every cause, not contrasted. "
                "For some of the causes, or for contrasts, use plot()."
            )
        # Matplotlib leaves a name with a leading underscore out of a legend.
        return _Stack("cause", causes, [*(name.lstrip("_") for name in causes), "No event"])
    if layout.about.contrast or not set(_CAUSES) <= set(chosen["measure"]):
        raise FpmError(
            "A stacked plot needs both crude probabilities, not contrasted. Estimate them with "
            f"measure={list(_CAUSES)}."
        )
    return _Stack("measure", list(_CRUDE), [*_CRUDE.values(), "Alive"])


def _stack(ax: Axes, layout: Chart, stack: _Stack, x: str, crowded: bool) -> None:
    rows = [layout.only(layout.frame[stack.column] == name).along(x) for name in stack.causes]
    tops = np.cumsum([numbers(cause["estimate"]) for cause in rows], axis=0)
    dead = tops[-1]
    edges = [0 * dead, *(tops + 0 * dead), 1 + 0 * dead]
    colours: list[Any] = list(_COLOURS[: len(rows)])
    if len(rows) > len(colours):
        colours = list(colormaps["viridis"](np.linspace(0, 1, len(rows))))
    as_bars = not layout.is_numeric(x) or len(dead) < FEWEST_FOR_A_CURVE
    places = np.arange(len(dead), dtype=float) if as_bars else numbers(rows[0][x])
    step: Any = "post" if layout.about.steps and x == "time" else None
    bands = zip(stack.names, [*colours, _NO_EVENT], edges, edges[1:], strict=False)
    for label, colour, bottom, top in bands:
        look: dict[str, Any] = {"facecolor": colour, "linewidth": 0, "label": label}
        if as_bars:
            ax.bar(places, top - bottom, 0.7, bottom, **look)
        else:
            ax.fill_between(places, bottom, top, step=step, **look)
    if (doubtful := ~np.all([layout.reliable(cause) for cause in rows], axis=0)).any():
        look = {"facecolor": "none", "edgecolor": style.GREY, "hatch": _HATCH, "linewidth": 0}
        if as_bars:
            ax.bar(places[doubtful], 1, 0.7, label=UNRELIABLE, **look)
        else:
            reaching = with_neighbours(doubtful, earlier=not step)
            # A last step has no width of its own.
            reaching[-2] |= doubtful[-1]
            ax.fill_between(places, 0, 1, where=reaching.tolist(), label=UNRELIABLE, **look)
    if as_bars:
        names = [layout.value_in_words(x, value) for value in rows[0][x]]
        style.name_ticks(ax, names, 22 if crowded else 44)
    else:
        ax.set_xlim(places[0], places[-1])
        style.whole_ticks(ax.xaxis, places)
    # A non-parametric probability can stray outside 0 to 1, and must then be seen to.
    heights = np.concatenate([[0, 1], *edges])
    ax.set_ylim(np.nanmin(heights), np.nanmax(heights))


def _grid(frame: pd.DataFrame, x: str, y: str) -> tuple[Floats, Floats, Floats]:
    rows = frame.drop_duplicates([x, y])
    table = rows.pivot(index=y, columns=x, values="estimate").sort_index().sort_index(axis=1)
    if min(table.shape) < 2:
        raise FpmError(
            f"A surface needs at least two values each of {x!r} and {y!r} in every group. Ask "
            "for more, or use plot()."
        )
    values = table.to_numpy(dtype=np.float64)
    return numbers(table.columns), numbers(table.index), values


def _levels(values: Floats, contrast: str | None, unit: str) -> tuple[Floats, ListedColormap]:
    """Return the contours, and a shade for each band. Contrasts diverge from no difference."""
    values = values[np.isfinite(values)]
    if not len(values):
        raise FpmError("Every estimate is NaN, so there is no surface. See the notes.")
    centre = 1.0 if contrast == "ratio" else 0.0
    low, high = values.min(), values.max()
    # Rounding error in a flat surface is not relief.
    flat = 1e-3 * max(abs(high), 1e-6) if high - low <= 1e-9 * abs(high) else 0
    locator = MaxNLocator(10, steps=[1, 2, 2.5, 5, 10])
    levels = np.asarray(locator.tick_values(low, high))
    if flat:
        levels = np.array([low - flat, high + flat])
    # Hazards and ratios span powers of ten: even steps would leave most of the surface one shade.
    spread = (contrast == "ratio" and low > 0) or (unit == "rate" and not contrast)
    if spread and high > 3 * max(low, 0):
        inner = style.round_ratios(max(low, high / 1000), high, most=12)
        outer = (float(f"{edge:.2g}") for edge in (low - 0.06 * abs(low), 1.06 * high))
        levels = np.unique([*outer, *inner, *([0.0] if low < 0 else [])])
    if not contrast:
        return levels, ListedColormap(colormaps["viridis"](np.linspace(0, 1, len(levels) - 1)))
    middles = (levels[:-1] + levels[1:]) / 2
    rank = np.arange(len(middles)) + 0.5 - (middles < centre).sum()
    return levels, ListedColormap(colormaps["RdBu_r"](0.5 + 0.45 * rank / np.abs(rank).max()))
