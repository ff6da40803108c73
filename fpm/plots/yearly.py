"""Draw a registry's trends over periods, and funnel plots of its areas, in percent."""

import textwrap
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from fpm.errors import FpmError
from fpm.plots import style

MOST_LINES = 21
_FUNNELS = ((1.96, style.DASHES[1]), (3.09, style.DASHES[3]))


class Panel(NamedTuple):
    """A title, and rows with `estimate`, `se`, `lower`, `upper` and `reliable`."""

    title: str
    rows: pd.DataFrame


def plot_trends(
    ax: Axes, panels: Sequence[Panel], periods: Sequence[str], groups: Sequence[str], label: str
) -> None:
    """Colour each `group` and dash each `time`, along the rows' `period`."""
    if len(groups) > MOST_LINES:
        raise FpmError(f"{len(groups):,} groups are too many to draw. Their total would be drawn.")
    times = sorted({time for panel in panels for time in panel.rows["time"]})
    colours = dict(zip(groups, style.colours(len(groups)), strict=True))
    kinds = {
        time: {"linestyle": style.DASHES[place % 4], "marker": style.MARKERS[place % 4]}
        for place, time in enumerate(times)
    }
    for own, panel in zip(_divided(ax, panels, "", label), panels, strict=True):
        for (group, time), rows in panel.rows.groupby(["group", "time"], sort=False):
            shift = (groups.index(group) - (len(groups) - 1) / 2) * min(0.08, 0.4 / len(groups))
            x = pd.Index(periods).get_indexer(rows["period"]) + shift
            y, colour, kind = 100 * rows["estimate"].to_numpy(), colours[group], kinds[time]
            own.plot(x, y, color=colour, linestyle=kind["linestyle"], linewidth=1.2)
            own.vlines(x, 100 * rows["lower"], 100 * rows["upper"], colour, linewidth=0.8)
            _points(own, x, rows, colour, kind["marker"])
        own.set_xlim(-0.4, len(periods) - 0.6)
        shown = range(len(periods) - 1, -1, -1 - len(periods) // 9)
        own.set_xticks(shown, [periods[place] for place in shown], rotation=30, ha="right")
        # Wide limits of one thin cell must not flatten the panel.
        low, high = own.get_ylim()
        own.set_ylim(max(low, 0), min(high, max(105, 100 * panel.rows["estimate"].max() + 3)))
    handles = [
        Line2D([], [], color=colours[name], label=style.plain(name)) for name in groups if name
    ]
    handles += [
        Line2D([], [], color=style.GREY, label=f"{t:g} year{'' if t == 1 else 's'}", **kinds[t])
        for t in times
    ]
    ax.figure.legend(handles=handles, loc="outside upper center", ncols=5, frameon=False)


def plot_funnels(ax: Axes, panels: Sequence[Panel], label: str) -> None:
    """Plot each `area` against its precision, around the row marked `total` or else the mean."""
    for own, panel in zip(
        _divided(ax, panels, "Precision (1 / variance)", label), panels, strict=True
    ):
        totals, rows = panel.rows[panel.rows["total"]], panel.rows[~panel.rows["total"]]
        y, precision = 100 * rows["estimate"].to_numpy(), (100 * rows["se"].to_numpy()) ** -2
        centre = (
            100 * totals["estimate"].iloc[0] if len(totals) else np.average(y, weights=precision)
        )
        along = np.geomspace(0.6 * precision.min(), 1.15 * precision.max(), 60)
        style.reference_line(own, centre)
        for multiple, dash in _FUNNELS:
            for side in (-1, 1):
                edge = centre + side * multiple / np.sqrt(along)
                own.plot(along, edge, color=style.GREY, linestyle=dash, linewidth=0.8, gid="funnel")
        _points(own, precision, rows, style.PALETTE[0], "o")
        for place in np.flatnonzero(np.abs(y - centre) * np.sqrt(precision) > _FUNNELS[0][0]):
            own.annotate(
                style.plain(rows["area"].iloc[place]), (precision[place], y[place]), (4, 3),
                textcoords="offset points", fontsize="small", color=style.PALETTE[1],
            )  # fmt: skip
        own.set_xlim(0, along[-1])
        own.locator_params(axis="x", nbins=4)
        low, high = own.get_ylim()
        own.set_ylim(max(low, 0), min(high, max(105, y.max() + 3)))


def _divided(ax: Axes, panels: Sequence[Panel], xlabel: str, label: str) -> list[Axes]:
    axes, columns = style.panels(ax, len(panels)), style.columns_for(len(panels))
    for place, (own, panel) in enumerate(zip(axes, panels, strict=True)):
        ylabel = textwrap.fill(f"{label} (%)", 28) if place % columns == 0 else ""
        style.dress(own, xlabel if place >= len(panels) - columns else "", ylabel)
        style.caption(own, textwrap.fill(panel.title, 36))
        own.tick_params(labelsize="small")
    return axes


def _points(ax: Axes, x: np.ndarray, rows: pd.DataFrame, colour: str, marker: str) -> None:
    faces = np.where(rows["reliable"], colour, "#FFFFFF")
    y = 100 * rows["estimate"].to_numpy()
    ax.scatter(x, y, 18, faces, marker=marker, edgecolors=colour, linewidths=1, zorder=3)
