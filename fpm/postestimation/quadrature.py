"""One integration grid for a whole population."""

from typing import NamedTuple

import numpy as np

from fpm.arrays import Floats
from fpm.data.expected import Background
from fpm.model.interface import HazardModel
from fpm.model.profiles import Profiles

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)

# Every integrand is bounded, or vanishes, in this first half hour.
_FIRST_EDGE = 2.0**-14
_MOST_PANELS_PER_DOUBLING = 8
_WIDEST_PANEL, _PANEL_FOR_ONE_PATIENT, _NARROWEST_PANEL = 1 / 4, 1 / 24, 1 / 512
_MOST_EXACT_KINKS = 8
_ROWS_TO_JUDGE_BY = 20_000


class Grid(NamedTuple):
    """Gauss-Legendre panels. `nodes` is flat and ascending; `weights` is (panels, nodes)."""

    edges: Floats
    nodes: Floats
    weights: Floats


def build_grid(
    predictor: HazardModel, population: Profiles, weights: Floats | None, times: Floats
) -> Grid:
    """Cover the span of ascending `times` with panels that end at each of them.

    Panels double in width from near zero, where the hazard is steep, and are split at the knots.
    `weights` are those of an average; None asks for each patient's own integral to be accurate.
    """
    outline, every = predictor.outline, slice(None, None, 1 + len(population) // _ROWS_TO_JUDGE_BY)
    sample = population.take(every)
    knots = np.concatenate([outline.knots, *outline.tvc_knots.values()])
    steepest = predictor.steepness(sample)
    per_doubling = int(np.clip(np.ceil(steepest / 1.5), 1, _MOST_PANELS_PER_DOUBLING))
    doublings = np.log2(max(times[-1], _FIRST_EDGE) / _FIRST_EDGE)
    edges = [times, knots, _FIRST_EDGE * 2 ** np.arange(0, doublings, 1 / per_doubling)]
    if sample.background is None:
        edges.append(2 ** np.arange(-2, 8, 1 / 4))
    else:
        own = None if weights is None else weights[every]
        edges.append(_life_table_edges(sample.background, own, times[-1]))
    joined = np.unique(np.concatenate(edges))
    return panels_between(joined[(joined >= times[0]) & (joined <= times[-1])])


def panels_between(edges: Floats) -> Grid:
    """Place the nodes between ascending edges."""
    half_widths = np.diff(edges)[:, None] / 2
    nodes = edges[:-1, None] + half_widths * (1 + _NODES)
    return Grid(edges, nodes.ravel(), half_widths * _WEIGHTS)


def _life_table_edges(background: Background, weights: Floats | None, horizon: float) -> Floats:
    """Deal with the kinks in expected survival at birthdays and new years.

    Where patients share a few such dates, panels are split at them. Otherwise each kink leaves
    an error of the order of the squared width, and errors average out over different dates.
    """
    fractions = np.round(-np.concatenate([background.age, background.year]) % 1, 9)
    kinks, which = np.unique(fractions, return_inverse=True)
    exact = np.empty(0)
    if len(kinks) <= _MOST_EXACT_KINKS:
        width, exact = _WIDEST_PANEL, (np.arange(horizon)[:, None] + kinks).ravel()
    elif weights is None:
        width = _PANEL_FOR_ONE_PATIENT
    else:
        # A kink at a whole year falls on an edge.
        shares = np.bincount(which, np.tile(weights / weights.sum(), 2)) * (kinks % 1 > 0)
        width = _PANEL_FOR_ONE_PATIENT / np.sqrt(np.linalg.norm(shares))
    highest_rate = max(background.table.grid.rates.max(), 1e-9)
    width = np.clip(min(width, 2 / highest_rate), _NARROWEST_PANEL, _WIDEST_PANEL)
    per_year = np.ceil(1 / width)
    return np.concatenate([exact, np.arange(horizon * per_year) / per_year])
