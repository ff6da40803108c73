"""A log hazard with its coefficients: the hazards and the integrals that predictions read."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fpm.arrays import Floats, blocks
from fpm.model.interface import Hazards, Timeline
from fpm.model.log_hazard.basis import Basis
from fpm.model.log_hazard.likelihood import LARGEST_LOG_HAZARD
from fpm.model.log_hazard.panels import NODES, Panels, gauss_rule
from fpm.model.profiles import Profiles

_ROWS_PER_BLOCK = 2_048
_CELLS_PER_BLOCK = 1_000_000


@dataclass(frozen=True)
class Surface:
    """ln h over time and covariates. `HazardModel` says what each method gives."""

    basis: Basis
    coefficients: Floats

    def at(self, times: Floats) -> Timeline:
        """Prepare for times that all patients share."""
        return _Schedule(self, times).hazards

    def cumulative_for(self, profiles: Profiles) -> Callable[[Floats], Floats]:
        """Return the function that gives H at each patient's own time."""
        return _OwnTimes(self, profiles).cumulative

    def steepness(self, profiles: Profiles) -> float:
        """Return one more than the steepest slope of ln h in ln t at the knots."""
        basis, clock = self.basis, self.basis.clock
        per_log_time = clock.years(basis.knots) / np.exp(clock.log_pace(basis.knots))
        return 1 + float(np.abs(per_log_time[:, None] * self.slopes(basis.knots, profiles)).max())

    def slopes(self, x: Floats, profiles: Profiles) -> Floats:
        """Return the slope of ln h in x: shape (len(x), n)."""
        return self.basis.time_slopes(x).T @ self.by_time_function(profiles)

    def by_time_function(self, profiles: Profiles, functions: Floats | None = None) -> Floats:
        """Return each patient's multiplier of each time function: shape (time functions, n)."""
        if functions is None:
            functions = self.basis.covariate_functions(profiles.covariates)
        multipliers = self.basis.as_matrix(self.coefficients) @ functions
        multipliers[0] += profiles.offset
        return multipliers


def _exp(log_hazard: Floats) -> Floats:
    return np.exp(np.minimum(log_hazard, LARGEST_LOG_HAZARD, out=log_hazard), out=log_hazard)


def _running(by_panel: Floats) -> Floats:
    """Add up the panels before each one."""
    sums = np.zeros_like(by_panel)
    np.cumsum(by_panel[:-1], axis=0, out=sums[1:])
    return sums


class _Schedule:
    """The times of a prediction, placed in panels."""

    def __init__(self, surface: Surface, times: Floats) -> None:
        basis, self.surface = surface.basis, surface
        self.panels, x = basis.panels(times), basis.clock.reading(times)
        self.panel = self.panels.holding(x)
        self.partial = self.panels.partial_weights(x, self.panel)
        self.partial[times == 0] = 0
        self.undefined = np.isinf(x)
        self.at_times = basis.time_functions(np.where(self.undefined, 0, x)).T
        nodes = self.panels.nodes.ravel()
        self.at_nodes = basis.time_functions(nodes).T.reshape(len(self.panels), NODES, -1)
        self.pace = basis.clock.log_pace(self.panels.nodes)[..., None]

    def hazards(self, profiles: Profiles, size: int) -> Iterator[tuple[slice, Hazards]]:
        on_nodes = _OnNodes(self, profiles)
        for part in blocks(len(self.panel), size):
            yield part, _IntegratedHazards(self, on_nodes, part)


class _OnNodes:
    """A block of patients' h dt/dx at every node: shape (panels, NODES, n)."""

    def __init__(self, schedule: _Schedule, profiles: Profiles) -> None:
        self._schedule, surface = schedule, schedule.surface
        self.functions = surface.basis.covariate_functions(profiles.covariates)
        self.multipliers = surface.by_time_function(profiles, self.functions)
        self.values = _exp(schedule.at_nodes @ self.multipliers + schedule.pace)
        self.before = _running((schedule.panels.weights[:, None] @ self.values)[:, 0])

    @cached_property
    def moments_before(self) -> Floats:
        """The integrals of h times each time function, up to each panel: (panels, functions, n)."""
        weighted = self._schedule.at_nodes * self._schedule.panels.weights[..., None]
        return _running(weighted.swapaxes(1, 2) @ self.values)


class _IntegratedHazards:
    """h = exp(eta), and H is its integral: over whole panels, and then over part of one."""

    def __init__(self, schedule: _Schedule, on_nodes: _OnNodes, part: slice) -> None:
        self._schedule, self._on_nodes, self._part = schedule, on_nodes, part
        self._partial, panel = schedule.partial[part], schedule.panel[part]
        found, starts = np.unique(panel, return_index=True)
        self._runs = list(zip(found, map(slice, starts, [*starts[1:], None]), strict=True))
        self.cumulative = np.empty((len(panel), on_nodes.functions.shape[1]))
        for place, run in self._runs:
            within = np.maximum(self._partial[run] @ on_nodes.values[place], 0)
            np.add(on_nodes.before[place], within, out=self.cumulative[run])

    @cached_property
    def hazard(self) -> Floats:
        hazard = _exp(self._schedule.at_times[self._part] @ self._on_nodes.multipliers)
        hazard[self._schedule.undefined[self._part]] = np.nan
        return hazard

    def jacobian(self, by_cumulative: Floats | None, by_hazard: Floats | None) -> Floats:
        schedule, on_nodes, basis = self._schedule, self._on_nodes, self._schedule.surface.basis
        moments = np.zeros((len(self.cumulative), *on_nodes.multipliers.shape))
        if by_cumulative is not None:
            for place, run in self._runs:
                weighted = self._partial[run, None] * schedule.at_nodes[place].T
                moments[run] = on_nodes.moments_before[place] + weighted @ on_nodes.values[place]
            moments *= by_cumulative[:, None]
        if by_hazard is not None:
            moments += (by_hazard * self.hazard)[:, None] * schedule.at_times[self._part, :, None]
        return (moments[:, basis.time_of] * on_nodes.functions[basis.column_of]).swapaxes(1, 2)

    def gradient(
        self, by_cumulative: Floats | None, by_hazard: Floats | None, weights: Floats
    ) -> Floats:
        schedule, on_nodes, basis = self._schedule, self._on_nodes, self._schedule.surface.basis
        weighted = on_nodes.functions * weights
        totals = np.zeros((len(self.cumulative), len(on_nodes.multipliers), len(weighted)))
        if by_cumulative is not None:
            for place, run in self._runs:
                own = by_cumulative[run]
                totals[run] = _contract(own, on_nodes.moments_before[place], weighted)
                by_node = _contract(own, on_nodes.values[place], weighted)
                totals[run] += (self._partial[run, None] * schedule.at_nodes[place].T) @ by_node
        if by_hazard is not None:
            by_function = (by_hazard * self.hazard) @ weighted.T
            totals += schedule.at_times[self._part, :, None] * by_function[:, None]
        return totals[:, basis.time_of, basis.column_of]


def _contract(first: Floats, second: Floats, third: Floats) -> Floats:
    """Sum over patients the products of a row of each, pairing the two shorter arrays first."""
    shape, size = (len(first), len(second), len(third)), first.shape[1]
    if len(first) <= len(third):
        return ((first[:, None] * second).reshape(-1, size) @ third.T).reshape(shape)
    return (first @ (second[:, None] * third).reshape(-1, size).T).reshape(shape)


class _OwnTimes:
    """H at a time of each patient's own, from their H at the start of each panel."""

    def __init__(self, surface: Surface, profiles: Profiles) -> None:
        self._basis, self._multipliers = surface.basis, surface.by_time_function(profiles)
        self._panels, self._before = Panels(np.full(2, -1e9)), np.empty(0)

    def cumulative(self, time: Floats) -> Floats:
        x = self._basis.clock.reading(time)
        if x.max() > self._panels.edges[-1]:
            self._reach(4 * time.max() + 4)
        panel, result = self._panels.holding(x), np.empty(len(x))
        for rows in blocks(len(x), _ROWS_PER_BLOCK):
            nodes, weights = gauss_rule(self._panels.edges[panel[rows]], x[rows])
            functions = self._basis.time_functions(nodes.ravel()).reshape(-1, *nodes.shape)
            level = np.einsum("ank,an->nk", functions, self._multipliers[:, rows])
            result[rows] = (_exp(level + self._basis.clock.log_pace(nodes)) * weights).sum(axis=1)
        return result + self._before[panel, np.arange(len(x))]

    def _reach(self, latest: float) -> None:
        self._panels = panels = self._basis.panels(np.array([1e-4, latest]), trim=True)
        functions = self._basis.time_functions(panels.nodes.ravel()).T
        pace, n_rows = (
            self._basis.clock.log_pace(panels.nodes)[..., None],
            self._multipliers.shape[1],
        )
        self._before = np.empty((len(panels), n_rows))
        for rows in blocks(n_rows, _CELLS_PER_BLOCK // len(functions)):
            level = (functions @ self._multipliers[:, rows]).reshape(len(panels), NODES, -1)
            self._before[:, rows] = _running((panels.weights[:, None] @ _exp(level + pace))[:, 0])
