"""Draw a sensitivity analysis: a row for each fit, a mark for each of its estimates."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.transforms import ScaledTranslation

from fpm.arrays import Bools, Floats
from fpm.description import Description
from fpm.plots import style
from fpm.plots.layout import UNRELIABLE, Chart
from fpm.plots.words import quantity_in_words, sentence, wrapped

_MOST_NAMED = 12
# Points from the right edge of the axes to the right edge of each column of figures.
_COLUMNS = {"delta_aic": ("ΔAIC", 40), "delta_bic": ("ΔBIC", 80)}


def plot_sensitivity(
    fits: pd.DataFrame, estimates: pd.DataFrame, about: Description, ax: Axes | None
) -> Axes:
    """Draw the changes from the given model, and write the information criteria beside them.

    Parameters
    ----------
    fits : DataFrame
        A row for each fit: its `name`, `converged`, `delta_aic` and `delta_bic`.
    estimates : DataFrame
        The same rows for each fit in turn, with the change as their `estimate`.
    """
    everything = Chart.of(estimates.reset_index(drop=True), about, None)
    layout = replace(everything, frame=everything.frame[: len(estimates) // len(fits)])
    ax = style.new_axes(ax, (7.2, 2.6 + 0.27 * len(fits) + 0.12 * len(about.qualifiers)))
    in_points = layout.quantities()[0].unit == "probability"
    changes = estimates["estimate"].to_numpy().reshape(len(fits), -1) * (100 if in_points else 1)
    reliable = everything.reliable(estimates).reshape(changes.shape)
    _write_criteria(ax, fits)
    ax.axvline(0, color=style.GREY, linewidth=0.8, zorder=1.5, gid="reference")
    ax.set_yticks(range(len(fits)), list(fits["name"]))
    ax.set_ylim(len(fits) - 0.5, -0.5)
    quantity = quantity_in_words(layout.quantities(), None)
    unit = " (percentage points)" if in_points else ""
    style.dress(ax, f"{quantity}:\nchange from the given model{unit}", "")
    _draw_changes(ax, layout, changes, reliable, everything.doubt())
    constants = layout.constants([])
    phrases = [*layout.cautions(), *constants, *layout.about.qualifiers]
    style.caption(ax, sentence(phrases, constants, 50))
    return ax


def _draw_changes(ax: Axes, layout: Chart, changes: Floats, reliable: Bools, doubt: str) -> None:
    """Tell the estimates apart by group and time, or by time alone where they are many."""
    choices: tuple[list[str], ...] = (layout.varying([]), ["time"], [])
    names = next(names for names in choices if layout.count(*names) <= _MOST_NAMED)
    parts = layout.split(names)
    times = list(layout.frame["time"].unique())
    by_time = len(times) > 1 and len(parts) <= len(times) * len(style.MARKERS) and "time" in names
    colours = style.colours(len(times) if by_time else len(parts))
    offsets = np.linspace(-0.22, 0.22, len(parts)) if len(parts) > 1 else [0.0]
    for place, (part, offset) in enumerate(zip(parts, offsets, strict=True)):
        own, sound = changes[:, part.frame.index].ravel(), reliable[:, part.frame.index].ravel()
        rows = np.repeat(np.arange(len(changes)), len(part.frame)) + offset
        look: dict[str, Any] = {
            "linestyle": "none",
            "marker": style.MARKERS[place // len(times) if by_time else 0],
            "markersize": 4,
            "color": colours[place % len(colours)],
        }
        label = style.plain(", ".join(part.phrase(name) for name in names)) or None
        ax.plot(np.where(sound, own, np.nan), rows, label=label, **look)
        if not sound.all():
            ax.plot(own[~sound], rows[~sound], mfc="white", gid="unreliable", **look)
    if not reliable.all():
        label = wrapped(f"{UNRELIABLE}: {doubt}", 26)
        ax.plot([], [], "o", markersize=4, color=style.GREY, mfc="white", label=label)
    if names or not reliable.all():
        # Below the axis label, since the criteria take the right-hand side.
        drop = 0.48 + 0.17 * ax.get_xlabel().count("\n")
        below = ax.transAxes + ScaledTranslation(0, -drop, ax.figure.dpi_scale_trans)
        ax.legend(
            loc="upper center", bbox_to_anchor=(0.5, 0), bbox_transform=below, frameon=False,
            ncols=len(parts) // len(times) if by_time and len(parts) > len(times) else 3,
            fontsize="small",
        )  # fmt: skip


def _write_criteria(ax: Axes, fits: pd.DataFrame) -> None:
    for column, (heading, distance) in _COLUMNS.items():
        cells = [(-0.5, heading, "bottom", "normal")] + [
            (row, f"{value:.1f}", "center", "bold" if value == 0 else "normal")
            for row, value in fits[column].dropna().items()
        ]
        for row, text, alignment, weight in cells:
            ax.annotate(
                text, (1, row), (distance, 0), xycoords=ax.get_yaxis_transform(),
                textcoords="offset points", ha="right", va=alignment, fontweight=weight,
                fontsize="small", annotation_clip=False,
            )  # fmt: skip
    for row in fits.index[~fits["converged"]]:
        ax.text(
            0.02, row, "failed", transform=ax.get_yaxis_transform(), va="center",
            color=style.GREY, fontstyle="italic", fontsize="small",
        )  # fmt: skip
