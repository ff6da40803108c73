"""Draw estimates as curves with bands, as steps, or as points with bars."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.transforms import ScaledTranslation

from fpm.arrays import Bools, Floats
from fpm.description import PIECEWISE, Description
from fpm.errors import FpmError
from fpm.measures import MEASURES
from fpm.plots import style
from fpm.plots.key import LIMITS, Entry, Layer, entries_on, explain, lines_on, remember
from fpm.plots.layout import FEWEST_FOR_A_CURVE, TIME_LABEL, Chart, numbers, with_neighbours

MOST_CURVES = 500
MOST_BANDS = 10
_MOST_MARKED_STEPS = 25
_POINTS_APART, _WIDEST_DODGE = 6.0, 36.0


class _Line(NamedTuple):
    x: Floats
    estimate: Floats
    lower: Floats
    upper: Floats
    reliable: Bools


def plot_curves(
    table: pd.DataFrame,
    about: Description,
    ax: Axes | None,
    x: str,
    where: Mapping[str, Any] | None = None,
    label: str | None = None,
    limits: bool | None = None,
) -> Axes:
    """Draw one series for each group and measure, with a panel for each unit of measurement."""
    layout = Chart.of(table, about, where)
    column = layout.horizontal(x)
    if (count := layout.count(*layout.varying([column]))) > MOST_CURVES:
        raise FpmError(
            f"These estimates make {count:,} curves; a plot takes {MOST_CURVES}. Choose some with "
            "where=, put a group column along the axis with x=, or average with standardize()."
        )
    units = layout.frame["measure"].map(lambda name: MEASURES[name].unit)
    parts = [layout.only(units == unit) for unit in units.unique()]
    axes = _panels_for(ax, len(parts))
    for panel, part in zip(axes, parts, strict=True):
        _draw_layer(panel, part, column, label, limits)
    return axes[0]


def _panels_for(ax: Axes | None, count: int) -> list[Axes]:
    """Divide fresh axes, or find the panels of the call that is being overlaid."""
    if ax is not None and entries_on(style.new_axes(ax)):
        axes: list[Axes] = vars(ax).get("_fpm_panels", [ax])
        if len(axes) < count:
            raise FpmError(
                "These measures have different units, so they cannot all be drawn over the curves "
                "on these axes. Choose one with where={'measure': ...}."
            )
        return axes[:count]
    axes = style.panels(ax, count)
    vars(axes[0])["_fpm_panels"] = axes
    return axes


def _draw_layer(
    ax: Axes, layout: Chart, x: str | None, label: str | None, limits: bool | None
) -> None:
    earlier = entries_on(ax)
    names = layout.varying([x])
    parts = layout.split(names)
    limits = len(parts) <= MOST_BANDS if limits is None else limits
    layer = _describe(layout, x, earlier, label, limits)
    entries = _entries(layer, parts, names, earlier)
    series = [_series(part, x, layer.categories) for part in parts]
    steps = layout.about.steps and x == "time"
    exact_steps = steps and PIECEWISE in layout.about.qualifiers
    few = max(len(one.x) for one in series) < FEWEST_FOR_A_CURVE
    as_points = bool(layer.categories) or (few and not exact_steps)
    marked = steps and not exact_steps and max(len(one.x) for one in series) <= _MOST_MARKED_STEPS

    extent = ax.dataLim.frozen()
    apart = min(_POINTS_APART, _WIDEST_DODGE / len(series))
    for place, (entry, one) in enumerate(zip(entries, series, strict=True)):
        if as_points:
            shift = apart * (place - (len(series) - 1) / 2)
            shift += apart / 2 * layer.number if layer.categories else 0
            line = _draw_points(ax, one, entry, limits, shift)
        else:
            line = _draw_curve(ax, one, entry, limits, steps, marked)
        remember(line, entry)
    ax.dataLim.set(extent)
    _align_points_with_curves(ax)
    _scale_vertical(ax, layer, series, limits, as_points)
    _scale_horizontal(ax, layer, series, as_points, marked)
    ax.autoscale_view()
    explain(ax)


def _describe(
    layout: Chart, x: str | None, earlier: Sequence[Entry], label: str | None, limits: bool
) -> Layer:
    about = layout.about
    last = earlier[-1].layer if earlier else None
    categories = list(last.categories) if last else []
    if not layout.is_numeric(x):
        categories += _categories(layout, x)
    route = "non-parametric" if about.steps else "model"
    layer = Layer(
        number=last.number + 1 if last else 0,
        name=None if label is None else str(label),
        route="piecewise model" if PIECEWISE in about.qualifiers else route,
        phrases=(
            *layout.cautions(),
            *layout.constants([x]),
            *(phrase for phrase in layout.qualifiers() if phrase != PIECEWISE),
            *([f"{100 * about.level:g}{LIMITS}"] if limits else []),
        ),
        constants=tuple(layout.constants([x])),
        x_title=layout.title_of(x),
        categories=tuple(dict.fromkeys(categories)),
        unit=MEASURES[layout.frame["measure"].iloc[0]].unit,
        contrast=about.contrast,
        doubt=None if layout.reliable(layout.frame).all() else layout.doubt(),
    )
    if last and (
        (last.x_title, last.unit, last.contrast) != (layer.x_title, layer.unit, layer.contrast)
        or bool(last.categories) == layout.is_numeric(x)
    ):
        raise FpmError(
            "The curves on these axes have another horizontal axis, unit or kind of contrast, so "
            "one scale cannot serve both. Draw on other axes."
        )
    return layer


def _categories(layout: Chart, x: str | None) -> list[str]:
    if x is None:
        return ["All patients"]
    return [layout.value_in_words(x, value) for value in layout.along(x)[x]]


def _entries(
    layer: Layer, parts: Sequence[Chart], names: Sequence[str], earlier: Sequence[Entry]
) -> list[Entry]:
    """Colour the groups, and dash the measures or times within them while the dashes last."""
    groups = [name for name in names if name in parts[0].about.groups]
    within = [name for name in names if name not in groups]
    kinds = [tuple(part.phrase(name) for name in within) for part in parts]
    if not groups or len(set(kinds)) > len(style.DASHES):
        groups, kinds = list(names), [()] * len(parts)
    keys = [tuple(part.phrase(name) for name in groups) for part in parts]

    colour_of = {
        key: entry.colour for key in keys for entry in earlier if _same_group(entry, key, layer)
    }
    new = [key for key in dict.fromkeys(keys) if key not in colour_of]
    used = {entry.colour for entry in earlier}
    free = [colour for colour in style.PALETTE if colour not in used]
    if len(free) < len(new):
        free = style.colours(len(used) + len(new))[len(used) :]
    colour_of.update(zip(new, free, strict=False))
    first_dash = 1 + max((entry.dash for entry in earlier), default=-1)
    dash_of = {kind: first_dash + place for place, kind in enumerate(dict.fromkeys(kinds))}
    return [
        Entry(
            layer=layer,
            measure=part.frame["measure"].iloc[0],
            quantity=part.quantities()[0],
            phrases=tuple(part.phrase(name) for name in names if name != "measure"),
            colour_key=key,
            colour=colour_of[key],
            dash=dash_of[kind],
        )
        for part, key, kind in zip(parts, keys, kinds, strict=True)
    ]


def _same_group(entry: Entry, key: tuple[str, ...], layer: Layer) -> bool:
    """Say whether a new curve is of an earlier one's group, though either was drawn alone."""
    named = {*entry.colour_key, *key}
    shared = {*entry.colour_key, *entry.layer.constants} & {*key, *layer.constants}
    return bool(named) and named <= shared


def _series(part: Chart, x: str | None, categories: Sequence[str]) -> _Line:
    rows = part.along(x)
    if categories:
        places = np.array([categories.index(name) for name in _categories(part, x)], dtype=float)
    else:
        places = numbers(rows[x])
    estimate, lower, upper = (numbers(rows[name]) for name in ("estimate", "lower", "upper"))
    return _Line(places, estimate, lower, upper, part.reliable(rows))


def _draw_curve(
    ax: Axes, series: _Line, entry: Entry, limits: bool, steps: bool, marked: bool
) -> Line2D:
    x, estimate, lower, upper, reliable = series
    dash = style.DASHES[entry.dash % len(style.DASHES)]
    look: dict[str, Any] = {
        "color": entry.colour,
        "drawstyle": "steps-post" if steps else "default",
        "linewidth": 1.3 if steps else 1.8,
        "markersize": 3,
    }
    known = np.isfinite(estimate)

    def draw(shown: Bools, reaching: Bools, **own: Any) -> Line2D:
        # A value between two gaps has no line to show it, and a last step has no width.
        drawn = np.pad(reaching & known, 1)
        alone = drawn[1:-1] & ~drawn[:-2] & ~drawn[2:]
        dots = shown & (alone | marked)
        marks = {"marker": "o", "markevery": dots.tolist()} if dots.any() else {}
        return ax.plot(x, np.where(reaching, estimate, np.nan), **look, **marks, **own)[0]

    line = draw(reliable, reliable, linestyle=dash)
    if (doubtful := ~reliable).any():
        dotted = {"linestyle": (0, (1, 1.4)), "markerfacecolor": "white", "gid": "unreliable"}
        # A step reaches the next time by itself.
        draw(doubtful, doubtful if steps else with_neighbours(doubtful), **dotted)
    if limits and marked and known.any():
        # The last step has no width, and so no band.
        last = np.flatnonzero(known)[-1]
        ax.plot(x[[last, last]], [lower[last], upper[last]], color=entry.colour, lw=0.8, gid="bars")
    if limits and entry.layer.number == 0:
        ax.fill_between(
            x, lower, upper, step="post" if steps else None, color=entry.colour,
            alpha=style.BAND_OPACITY, linewidth=0,
        )  # fmt: skip
    elif limits:
        # One tint over another could not be told apart.
        for limit in (lower, upper):
            ax.plot(x, limit, **{**look, "linewidth": 0.6}, linestyle=dash, gid="limit")
    return line


def _draw_points(ax: Axes, series: _Line, entry: Entry, limits: bool, shift: float) -> Line2D:
    x, estimate, lower, upper, reliable = series
    # Shifted on the page only, so that the bars do not hide each other and the data stay true.
    aside = ax.transData + ScaledTranslation(shift / 72, 0, ax.figure.dpi_scale_trans)
    look: dict[str, Any] = {"color": entry.colour, "transform": aside}
    # One broken line, since a legend keeps clear of lines but not of collections.
    bars = np.repeat(x, 3), np.column_stack([lower, upper, np.nan * x]).ravel()
    drawn = (
        ax.plot(*bars, linewidth=1.2, solid_capstyle="butt", gid="bars", **look) if limits else []
    )
    look |= {"marker": style.MARKERS[entry.dash % len(style.MARKERS)], "markersize": 5}
    line = ax.plot(x, np.where(reliable, estimate, np.nan), linestyle="none", **look)[0]
    if not reliable.all():
        doubtful = np.where(reliable, np.nan, estimate)
        drawn += ax.plot(x, doubtful, linestyle="none", mfc="white", gid="unreliable", **look)
    for artist in [line, *drawn]:
        vars(artist)["_fpm_shifted"] = True
    return line


def _align_points_with_curves(ax: Axes) -> None:
    """Undo the shift of points, which beside a curve would read as a difference from it."""
    if any(line.get_linestyle() != "None" for line, _ in lines_on(ax)):
        for artist in ax.lines:
            if vars(artist).get("_fpm_shifted"):
                artist.set_transform(ax.transData)


def _scale_vertical(
    ax: Axes, layer: Layer, series: Sequence[_Line], limits: bool, as_points: bool
) -> None:
    """Show every estimate and bar, and as much of the bands as leaves the curves readable."""
    anchor = 1.0 if layer.contrast == "ratio" else 0.0
    values = np.concatenate([[anchor], *(one.estimate for one in series)])
    if layer.unit == "probability" and not layer.contrast:
        survival = "survival" in entries_on(ax)[-1].measure
        values = np.append(values, 1.0 if survival else 0.0)
    low, high = np.nanmin(values), np.nanmax(values)
    if layer.contrast and layer.number == 0:
        style.reference_line(ax, anchor)
    # A negative excess hazard makes a negative ratio, which a log axis would hide.
    logarithmic = layer.contrast == "ratio" and low > 0
    if logarithmic and layer.number == 0:
        style.ratio_axis(ax)
    elif layer.contrast == "ratio" and not logarithmic:
        ax.set_yscale("linear")
    edges = np.concatenate([np.r_[one.lower, one.upper] for one in series])
    if limits and np.isfinite(edges).any():
        widths = np.concatenate([one.upper - one.lower for one in series])
        widths = widths[np.isfinite(widths)]
        room = max(0.3 * (high - low), 1.5 * np.median(widths) if len(widths) else 0)
        floor, ceiling = (low / 4, high * 4) if logarithmic else (low - room, high + room)
        if as_points:
            floor, ceiling = -np.inf, np.inf
        low = min(low, max(np.nanmin(edges), floor))
        high = max(high, min(np.nanmax(edges), ceiling))
    if not layer.contrast:
        ax.lines[-1].sticky_edges.y.append(0)
    ax.update_datalim([(0, low), (0, high)], updatex=False)


def _scale_horizontal(
    ax: Axes, layer: Layer, series: Sequence[_Line], as_points: bool, marked: bool
) -> None:
    places = np.unique(np.concatenate([one.x for one in series]))
    low, high = places[0], places[-1]
    if not layer.categories:
        style.whole_ticks(ax.xaxis, places)
    if layer.categories:
        style.name_ticks(ax, layer.categories)
        low, high = -0.5, len(layer.categories) - 0.5
    elif as_points:
        margin = 0.05 * (high - low) or 0.5
        low, high = low - margin, high + margin
        if layer.x_title != TIME_LABEL and layer.number == 0 and not np.any(places % 1):
            ax.set_xticks(places)
    elif marked:
        high += 0.015 * (high - low)
    if layer.x_title == TIME_LABEL and low < 0.25 * high:
        low = min(low, 0)
    if not as_points:
        ax.lines[-1].sticky_edges.x.extend([low, high])
    ax.update_datalim([(low, 1), (high, 1)], updatey=False)
