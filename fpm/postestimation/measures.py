"""Each measure as arithmetic on a few averaged curves."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from fpm.arrays import Floats
from fpm.measures import MEASURES
from fpm.model.scales import LOG_HAZARD, SCALES
from fpm.postestimation.curve import Curve
from fpm.postestimation.quantities import Quantity
from fpm.postestimation.sources import AmongSurvivors, InfluenceSource, MeanSource, Source

NET = Quantity("survival")
EXPECTED = Quantity("one", "survival")
ALL_CAUSE = Quantity("survival", "survival")


def evaluate(
    source: Source,
    measures: Sequence[str],
    times: Floats,
    given: float,
    shares_at: str = "diagnosis",
) -> Curve:
    """Return the measures one after another, each at `times` in the caller's order."""
    ascending, places = np.unique(np.append(times, given), return_inverse=True)
    shared = _Formulas(source, ascending)

    def formulas(measure: str) -> _Formulas:
        view = with_shares_at(source, measure, given, shares_at)
        return shared if view is source else _Formulas(view, ascending)

    # Where survival underflows to 0 a ratio is NaN, and the caller reports it.
    with np.errstate(divide="ignore", invalid="ignore"):
        return Curve.join([getattr(formulas(name), name)()[places[:-1]] for name in measures])


def with_shares_at(source: Source, measure: str, given: float, shares_at: str) -> Source:
    """Return the view of an average in which a standard's shares hold where the caller asked."""
    if shares_at != "given" or not isinstance(source, MeanSource | InfluenceSource):
        return source
    behind = {"model": NET, "table": EXPECTED, "both": ALL_CAUSE}[MEASURES[measure].source(given)]
    return AmongSurvivors(source, source.stratum_curves(behind, np.array([given])))


def cured(source: Source) -> Curve:
    """Return net survival at the last knot, where a cure model's curve becomes flat."""
    return source.curve(NET, np.array([source.predictor.outline.cure_time]))


class _Formulas:
    """The measures at ascending times, for those alive at the first of them."""

    def __init__(self, source: Source, times: Floats) -> None:
        self._source, self._times = source, times

    def net_survival(self) -> Curve:
        return _conditional(self._at_times(NET))

    def net_death(self) -> Curve:
        return 1 - self.net_survival()

    def excess_hazard(self) -> Curve:
        if self._source.individual:
            return self._at_times(Quantity("hazard"))
        return self._at_times(Quantity("density")) / self._at_times(NET)

    def cumulative_excess_hazard(self) -> Curve:
        if self._source.individual:
            return _increase(self._at_times(Quantity("cumulative")))
        return 0 - self.net_survival().log()

    def expected_survival(self) -> Curve:
        return _conditional(self._at_times(EXPECTED))

    def all_cause_survival(self) -> Curve:
        return _conditional(self._alive)

    def all_cause_hazard(self) -> Curve:
        if self._source.individual:
            return self.excess_hazard() + self._at_times(Quantity("one", "hazard"))
        disease = self._at_times(Quantity("density", "survival"))
        return (disease + self._at_times(Quantity("survival", "density"))) / self._alive

    def all_cause_death(self) -> Curve:
        return 1 - self.all_cause_survival()

    def crude_disease(self) -> Curve:
        return self._crude_disease

    def crude_other(self) -> Curve:
        return self.all_cause_death() - self._crude_disease

    def restricted_mean(self) -> Curve:
        return self._integral(NET) / self._at_times(NET)[:1]

    def life_expectancy(self) -> Curve:
        return self._years_lived / self._alive[:1]

    def population_life_expectancy(self) -> Curve:
        return self._years_if_spared / self._alive[:1]

    def life_years_lost(self) -> Curve:
        return (self._years_if_spared - self._years_lived) / self._alive[:1]

    def proportion_life_lost(self) -> Curve:
        return 1 - self._years_lived / self._years_if_spared

    def total_life_years_lost(self) -> Curve:
        return (self._years_if_spared - self._years_lived) * self._source.size

    def linear_predictor(self) -> Curve:
        scale = self._source.predictor.outline.scale
        if scale == LOG_HAZARD:
            return self.excess_hazard().log()
        cumulative = self._at_times(Quantity("cumulative"))
        eta = SCALES[scale].inverse(cumulative.value)
        return Curve(eta, cumulative.jacobian / SCALES[scale].derivatives(eta)[1][..., None])

    def uncured_survival(self) -> Curve:
        return _conditional(self._at_times(NET) - cured(self._source))

    @cached_property
    def _alive(self) -> Curve:
        return self._at_times(ALL_CAUSE)

    @cached_property
    def _years_if_spared(self) -> Curve:
        """The years that the survivors would live with no more excess mortality."""
        return self._integral(Quantity("survival", "survival", model_time=float(self._times[0])))

    @cached_property
    def _years_lived(self) -> Curve:
        return self._integral(ALL_CAUSE)

    @cached_property
    def _crude_disease(self) -> Curve:
        """Net deaths, less those forestalled by another cause.

        The forestalled integrand (1 - S*) f vanishes at 0, however steep the hazard is there.
        """
        forestalled = self._integral(Quantity("density", "death"))
        return (0 - _increase(self._at_times(NET)) - forestalled) / self._alive[:1]

    def _at_times(self, quantity: Quantity) -> Curve:
        return self._source.curve(quantity, self._times)

    def _integral(self, quantity: Quantity) -> Curve:
        if len(self._times) == 1:
            return _increase(self._at_times(NET))
        grid = self._source.grid(self._times)
        running = self._source.curve(quantity, grid.nodes).running_sum(grid.weights)
        return running[np.searchsorted(grid.edges, self._times)]


def _conditional(curve: Curve) -> Curve:
    return curve / curve[:1]


def _increase(curve: Curve) -> Curve:
    return curve - curve[:1]
