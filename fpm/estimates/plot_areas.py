"""The plots that fill their axes: stacked crude probabilities, and a surface over age and time."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.ticker import MaxNLocator

from fpm.arrays import Floats
from fpm.errors import FpmError, listing
from fpm.estimates import style
from fpm.estimates.plot_layout import (
    FEWEST_FOR_A_CURVE,
    Layout,
    numbers,
    quantity_in_words,
    sentence,
)

if TYPE_CHECKING:
    from fpm.estimates.table import Estimates

MOST_PANELS = 12
_CAUSES = ("crude_disease", "crude_other")
_STACK = (
    ("Dead of the disease", style.PALETTE[1]),
    ("Dead of other causes", style.PALETTE[0]),
    ("Alive", "#E8E8E8"),
)


def plot_stacked(
    estimates: "Estimates", ax: Axes | None, x: str, where: Mapping[str, Any] | None
) -> Axes:
    """Stack the two crude probabilities of death, and the probability of being alive."""
    layout = Layout.of(estimates, where)
    if layout.about.contrast or not set(_CAUSES) <= set(layout.frame["measure"]):
        raise FpmError(
            "A stacked plot needs both crude probabilities, not contrasted. Estimate them with "
            f"measure={list(_CAUSES)}."
        )
    x = layout.require_axis("x", x)
    panels = _panels(ax, layout, [x, "measure"])
    for panel, part in panels:
        _stack(panel, part, x)
        style.dress(panel, layout.title_of(x), "Probability", grid=False)
    for panel, _ in panels[1:]:
        panel.set_ylabel("")
    last_of_top_row = panels[1 if len(panels) == 4 else min(len(panels), 3) - 1][0]
    handles, labels = last_of_top_row.get_legend_handles_labels()
    last_of_top_row.legend(
        handles[::-1], labels[::-1], loc="upper left", bbox_to_anchor=(1.01, 1), borderaxespad=0,
        frameon=False, fontsize="small",
    )  # fmt: skip
    return panels[0][0]


def plot_surface(
    estimates: "Estimates", ax: Axes | None, y: str, where: Mapping[str, Any] | None
) -> Axes:
    """Draw filled contours of one measure over time and a numeric column, on one colour scale."""
    layout = Layout.of(estimates, where)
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
    grids = [_grid(part, x, y) for part in layout.split(layout.varying([x, y]))[:MOST_PANELS]]
    contrast = layout.about.contrast
    levels, shades = _levels(np.concatenate([grid[2].ravel() for grid in grids]), contrast)
    norm = BoundaryNorm(levels, shades.N)
    panels = _panels(ax, layout, [x, y])
    for (panel, _), grid in zip(panels, grids, strict=True):
        filled = panel.contourf(*grid, levels=levels, cmap=shades, norm=norm)
        panel.contour(filled, colors="white", linewidths=0.4, linestyles="solid")
        style.dress(panel, layout.title_of(x), layout.title_of(y), grid=False)
    axes = [panel for panel, _ in panels]
    bar = axes[0].figure.colorbar(filled, ax=axes, ticks=levels, format="%g")
    bar.set_label(quantity_in_words(measures, contrast))
    return axes[0]


def _panels(ax: Axes | None, layout: Layout, along: Sequence[str]) -> list[tuple[Axes, Layout]]:
    """Give each group a titled panel."""
    names = layout.varying(along)
    if (count := layout.count(*names)) > MOST_PANELS:
        raise FpmError(
            f"The values of {listing(names)} make {count:,} panels; the limit is {MOST_PANELS}. "
            "Choose some with where=."
        )
    panels = list(zip(style.panels(ax, count), layout.split(names), strict=True))
    common = [*layout.cautions(), *layout.constants(along), *layout.about.qualifiers]
    for panel, part in panels:
        own = ", ".join(part.phrase(name) for name in names)
        lines = [own, sentence(common, 50 if count == 1 else 34)]
        style.caption(panel, "\n".join(line for line in lines if line))
    return panels


def _stack(ax: Axes, layout: Layout, x: str) -> None:
    frame = layout.frame
    rows = [Layout(frame[frame["measure"] == name], layout.about).along(x) for name in _CAUSES]
    disease, other = (numbers(cause["estimate"]) for cause in rows)
    dead = disease + other
    edges = [0 * dead, disease + 0 * dead, dead, 1 + 0 * dead]
    as_bars = not layout.is_numeric(x) or len(dead) < FEWEST_FOR_A_CURVE
    places = np.arange(len(dead), dtype=float) if as_bars else numbers(rows[0][x])
    step: Any = "post" if layout.about.steps and x == "time" else None
    for (label, colour), bottom, top in zip(_STACK, edges, edges[1:], strict=False):
        look: dict[str, Any] = {"facecolor": colour, "linewidth": 0, "label": label}
        if as_bars:
            ax.bar(places, top - bottom, 0.7, bottom, **look)
        else:
            ax.fill_between(places, bottom, top, step=step, **look)
    if as_bars:
        ax.set_xticks(places, [style.plain(layout.value_in_words(x, v)) for v in rows[0][x]])
    else:
        ax.set_xlim(places[0], places[-1])
    # A non-parametric probability can stray outside 0 to 1, and must then be seen to.
    heights = np.concatenate([[0, 1], *edges])
    ax.set_ylim(np.nanmin(heights), np.nanmax(heights))


def _grid(layout: Layout, x: str, y: str) -> tuple[Floats, Floats, Floats]:
    rows = layout.frame.drop_duplicates([x, y])
    table = rows.pivot(index=y, columns=x, values="estimate").sort_index().sort_index(axis=1)
    if min(table.shape) < 2:
        raise FpmError(
            f"A surface needs at least two values each of {x!r} and {y!r} in every group. Ask "
            "for more, or use plot()."
        )
    values = table.to_numpy(dtype=np.float64)
    return numbers(table.columns), numbers(table.index), values


def _levels(values: Floats, contrast: str | None) -> tuple[Floats, ListedColormap]:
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
    if contrast == "ratio" and low > 0 and high > 3 * low:
        inner = style.round_ratios(low, high, most=12)
        levels = np.unique([float(f"{low * 0.94:.2g}"), *inner, float(f"{high * 1.06:.2g}")])
    if not contrast:
        return levels, ListedColormap(colormaps["viridis"](np.linspace(0, 1, len(levels) - 1)))
    middles = (levels[:-1] + levels[1:]) / 2
    rank = np.arange(len(middles)) + 0.5 - (middles < centre).sum()
    return levels, ListedColormap(colormaps["RdBu_r"](0.5 + 0.45 * rank / np.abs(rank).max()))
