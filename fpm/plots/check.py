"""Draw a check: the two curves of each group, and their difference below them."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from fpm.arrays import Floats
from fpm.description import Description
from fpm.errors import FpmError
from fpm.plots import style
from fpm.plots.layout import TIME_LABEL, Chart
from fpm.plots.words import Wording, quantity_in_words, sentence

MOST_PANELS = 24

_MODEL, _MISS = style.PALETTE[:2]


def plot_check(
    frame: pd.DataFrame,
    about: Description,
    curves: Callable[[Floats], tuple[Floats, Floats]],
    ax: Axes | None,
) -> Axes:
    """Give each group and measure a pair of panels."""
    grid = frame["time"].max() * np.linspace(0, 1, 201) ** 1.5
    model, nonparametric = (side.reshape(-1, len(grid)) for side in curves(grid))
    if len(model) > MOST_PANELS:
        raise FpmError(
            f"This check has {len(model)} curves; a plot takes {MOST_PANELS}. Check fewer groups "
            "at once, or read to_frame()."
        )
    pairs, layout = _pairs_of_panels(ax, len(model)), Chart.of(frame, about, None)
    for (top, bottom), rows, smooth, steps in zip(
        pairs, np.split(np.arange(len(frame)), len(model)), model, nonparametric, strict=True
    ):
        own = frame.iloc[rows].drop_duplicates("time").sort_values("time")
        top.plot(grid, steps, color="black", linewidth=1, drawstyle="steps-post", label="Data")
        top.plot(grid, smooth, color=_MODEL, linewidth=1.8, alpha=0.85, label="Model")
        quantity = Wording.of(about, own["measure"].iloc[0])
        style.dress(top, "", quantity_in_words([quantity], None))
        names = [replace(layout, frame=own).phrase(name) for name in about.groups]
        phrases = [*layout.cautions(), *names, *about.qualifiers]
        style.caption(top, sentence(phrases, names, 34 if len(pairs) > 1 else 56))
        _draw_difference(bottom, own, about.level)
    top, bottom = pairs[0]
    top.set_ylim(0, max(1.03, 1.03 * np.nanmax([model, nonparametric])))
    top.set_xlim(0, 1.03 * grid[-1])
    style.whole_ticks(top.xaxis, grid)
    # The widest stretches of the band would flatten everything else.
    tested = 100 * frame.loc[frame["tested"], ["difference", "band_lower", "band_upper"]].abs()
    reach = 1.25 * max(tested["difference"].max(), np.percentile(tested.max(axis=1), 90))
    bottom.set_ylim(-reach, reach)
    style.legend(top)
    handles = {
        label: handle
        for _, panel in pairs
        for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)
    }
    bottom.legend(
        handles.values(), handles, frameon=False, fontsize="x-small", ncols=3, loc="lower left",
        bbox_to_anchor=(0, 0.98), borderaxespad=0, columnspacing=0.8, handletextpad=0.3,
        handlelength=1.2,
    )  # fmt: skip
    return top


def _pairs_of_panels(ax: Axes | None, count: int) -> list[tuple[Axes, Axes]]:
    columns = style.columns_for(count)
    rows = math.ceil(count / columns)
    ax = style.new_axes(ax, (max(3.5 * columns, 6), 4.8 if rows == 1 else 4.2 * rows))
    place = ax.get_subplotspec()
    if place is None:
        raise FpmError("Only a subplot can be divided into panels. Pass axes from subplots().")
    grid = place.subgridspec(2 * rows, columns, height_ratios=[3, 2] * rows)
    ax.set_subplotspec(grid[0, 0])
    pairs: list[tuple[Axes, Axes]] = []
    for row, column in (divmod(cell, columns) for cell in range(count)):
        top = ax.figure.add_subplot(grid[2 * row, column], sharex=ax, sharey=ax) if pairs else ax
        bottom = ax.figure.add_subplot(
            grid[2 * row + 1, column], sharex=ax, sharey=pairs[0][1] if pairs else None
        )
        top.tick_params(labelbottom=False)
        pairs.append((top, bottom))
    return pairs


def _draw_difference(ax: Axes, rows: pd.DataFrame, level: float) -> None:
    time, tested = rows["time"].to_numpy(), rows["tested"].to_numpy()
    gap, lower, upper = 100 * rows[["difference", "band_lower", "band_upper"]].to_numpy().T
    style.reference_line(ax, 0)
    ax.fill_between(
        time, lower, upper, color=_MODEL, alpha=style.BAND_OPACITY, linewidth=0,
        label=f"{100 * level:g}% joint band",
    )  # fmt: skip
    ax.vlines(time, lower, upper, color=_MODEL, linewidth=0.7)
    ax.plot(time, np.where(tested, gap, np.nan), color=_MODEL, marker="o", markersize=3)
    if (missed := (lower > 0) | (upper < 0)).any():
        ax.plot(time[missed], gap[missed], "D", color=_MISS, markersize=5, label="Miss")
    if (untested := ~tested & np.isfinite(gap)).any():
        ax.plot(
            time[untested], gap[untested], "o", color=_MODEL, markerfacecolor="white",
            markersize=4, label="Not tested",
        )  # fmt: skip
    style.dress(ax, TIME_LABEL, "Model minus data\n(percentage points)")
