"""The cumulative incidence of each cause: the integral of its hazard times overall survival."""

from collections.abc import Sequence

import numpy as np

from fpm.arrays import Floats
from fpm.fitting.competing.hazards import OneCause
from fpm.postestimation.curve import Curve
from fpm.postestimation.measures import NET, with_shares_at
from fpm.postestimation.quadrature import panels_between
from fpm.postestimation.quantities import Quantity
from fpm.postestimation.sources import Source

INCIDENCE = "cumulative_incidence"
# A hazard may be infinite at 0, so panels go on halving. In the first second of all, the causes
# do not yet compete.
_EARLY_EDGES = 2.0 ** np.arange(-25, -14)


def evaluate(
    source: Source,
    measures: Sequence[str],
    n_causes: int,
    times: Floats,
    given: float,
    shares_at: str,
) -> Curve:
    """Return the measures one after another, the incidence once for each cause."""
    source = with_shares_at(source, INCIDENCE, given, shares_at)
    ascending, places = np.unique(np.append(times, given), return_inverse=True)
    alive = source.curve(NET, ascending)
    with np.errstate(divide="ignore", invalid="ignore"):
        curves = {"all_cause_survival": [alive / alive[:1]]}
        curves["all_cause_death"] = [1 - alive / alive[:1]]
        if INCIDENCE in measures:
            events = _events(source, n_causes, ascending, alive[:1] - alive)
            curves[INCIDENCE] = [own / alive[:1] for own in events]
    return Curve.join([curve[places[:-1]] for name in measures for curve in curves[name]])


def _events(source: Source, n_causes: int, times: Floats, total: Curve) -> list[Curve]:
    """Part the `total` probability of an event since the first of `times` among the causes."""
    if len(times) == 1:
        return [total] * n_causes
    edges, from_diagnosis = np.union1d(source.grid(times).edges, _EARLY_EDGES), times[0] == 0
    edges = edges[(edges > 0) & (edges >= times[0]) & (edges <= times[-1])]
    grid, events = panels_between(edges), []
    for place in range(n_causes):
        own = total * 0
        if len(edges) > 1:
            density = source.curve(Quantity("density", view=OneCause(place)), grid.nodes)
            own += density.running_sum(grid.weights)[np.searchsorted(edges, times)]
        if from_diagnosis:
            alone = Quantity("survival", view=OneCause(place, alone=True))
            early = source.curve(alone, np.minimum(times, edges[0]))
            own += early[:1] - early
        events.append(own)
    # The total is exact, so the small error of integration is known, and is shared out.
    error = total - sum(events[1:], events[0])
    sizes = np.abs([own.value for own in events])
    shares = sizes / np.maximum(sizes.sum(axis=0), 1e-300)
    return [
        own + Curve(share * error.value, share[..., None] * error.jacobian)
        for own, share in zip(events, shares, strict=True)
    ]
