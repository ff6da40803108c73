"""Choose the rows of the report's trends and funnel plots."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import pandas as pd

from fpm.measures import MEASURES
from fpm.plots.yearly import Panel, plot_funnels, plot_trends
from fpm.registry.cell import POHAR_PERME
from fpm.registry.fallbacks import in_years
from fpm.registry.index import INDEX
from fpm.registry.series import TOTAL
from fpm.registry.site_standards import NONE
from fpm.report.page.figures import figure
from fpm.report.yearly.content import Publication

_PANELS_PER_FIGURE, _MOST_PANELS = 15, 150
_HOLLOW = "Hollow points are flagged."


def trends(publication: Publication) -> str:
    """Draw a panel for each site, and a line for each of its main groups and times."""
    periods, site = publication.outline.periods, publication.outline.site
    if len(periods) < 2:
        return ""
    frame = publication.frame[publication.frame["method"] == POHAR_PERME]
    frame = frame[publication.is_headline(frame)]
    by = [name for name in publication.outline.by if frame[name].nunique() > 1]
    parts = frame[~(frame[by] == TOTAL).any(axis=1)]
    frame = parts.assign(group=_joined(parts, by))
    pictures: list[str] = []
    for measure, rows in frame.groupby("measure", sort=False):
        label = MEASURES[measure].label
        draw = partial(
            plot_trends, periods=periods, groups=list(frame["group"].unique()), label=label
        )
        text = f"{label} by period, with {publication.level} limits. {_HOLLOW}"
        pictures += _figures(_panels(rows, [site] if site else []), draw, text)
    return "".join(pictures)


def funnels(publication: Publication) -> str:
    """Compare the areas at each site, in the last period and at the longest time."""
    if (areas := publication.areas) is None:
        return ""
    frame, period = publication.frame, publication.outline.periods[-1]
    time, measure = frame["time"].max(), frame["measure"].iloc[0]
    frame = frame[(frame["period"] == period) & (frame["time"] == time)]
    frame = frame[(frame["measure"] == measure) & (frame["method"] == POHAR_PERME)]
    others = [name for name in publication.groups if name != areas]
    for name in publication.outline.by:
        if name != areas and name in publication.outline.totals:
            frame, others = frame[frame[name] == TOTAL], [n for n in others if n != name]
    # An estimate that had to do without its standard cannot be compared with the others.
    comparable = (frame["se"] > 0) & (frame["reliable"] | (frame["standard"] != NONE))
    frame = frame.assign(area=frame[areas], total=frame[areas] == TOTAL)[comparable]
    panels = [panel for panel in _panels(frame, others) if (~panel.rows["total"]).sum() > 1]
    label = MEASURES[measure].label
    text = (
        f"{label} at {in_years(time)} in {period}, by {areas.replace('_', ' ')}. The line is the "
        + ("total" if areas in publication.outline.totals else "mean weighted by precision")
        + ", and the funnels are 1.96 and 3.09 standard errors from it. By chance alone, about 1 "
        "area in 20 lies outside the inner one and 1 in 500 outside the outer, and more where "
        f"thin estimates are near 0 or 100%. {_HOLLOW} Areas whose estimate is suppressed or "
        "could not be standardised are left out."
    )
    drawn = "".join(_figures(panels, partial(plot_funnels, label=label), text))
    return drawn or '<p class="note">Too few areas have an estimate for a funnel plot.</p>'


def _joined(frame: pd.DataFrame, names: Sequence[str]) -> list[str]:
    return [", ".join(row) for row in frame[list(names)].to_numpy()]


def _panels(frame: pd.DataFrame, names: Sequence[str]) -> list[Panel]:
    groups = frame.groupby(pd.Series(_joined(frame, names), frame.index, object), sort=False)
    panels = [Panel(title, rows) for title, rows in groups if rows["estimate"].notna().any()]
    return sorted(panels, key=lambda panel: not panel.title.startswith(INDEX))


def _figures(panels: list[Panel], draw: Callable[..., None], text: str) -> Iterator[str]:
    for start in range(0, min(len(panels), _MOST_PANELS), _PANELS_PER_FIGURE):
        some = panels[start : start + _PANELS_PER_FIGURE]
        size = (10.0, 2.6 * math.ceil(len(some) / 3) + 0.8) if len(some) > 1 else (7.2, 4.4)
        yield figure(partial(draw, panels=some), text, spell=str, size=size)
    if len(panels) > _MOST_PANELS:
        yield f'<p class="note">Only the first {_MOST_PANELS} of {len(panels):,} are drawn.</p>'
