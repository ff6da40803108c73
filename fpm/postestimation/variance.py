"""Averages with their errors: by the delta method, the sandwich or the bootstrap."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from fpm.arrays import Floats, Ints, blocks
from fpm.errors import FpmError, choose
from fpm.estimates.bootstrap import Bootstrap
from fpm.postestimation.cells import Plan
from fpm.postestimation.fitted import Training
from fpm.postestimation.sources import Cell, InfluenceSource, MeanSource
from fpm.postestimation.statistics import Statistic
from fpm.running import progress

VARIANCES = ("delta", "sandwich", "bootstrap")

_INFLUENCES_PER_BLOCK = 1_000_000
_MOST_ROWS_PER_BLOCK = 2048


class Averages(NamedTuple):
    """Estimates, shape (cells, values), and their loadings on independent errors, (..., k)."""

    estimate: Floats
    loadings: Floats
    warnings: list[str]


def average(
    plan: Plan,
    cells: Iterable[Cell],
    n_cells: int,
    statistic: Statistic,
    variance: str,
    bootstrap: Bootstrap,
) -> Averages:
    """Evaluate a statistic in each cell."""
    fitted, training, weights = plan.fitted, plan.training, plan.patients.weights
    choose("variance", variance, VARIANCES)
    widths = {
        "delta": len(fitted.covariance_root),
        "sandwich": n_cells,
        "bootstrap": bootstrap.n_boot,
    }
    statistic.require_room(n_cells, widths[variance])
    if variance != "delta" and (training is None or not fitted.converged):
        raise FpmError(
            f"variance={variance!r} goes back to the patients of a converged fit, which this fit "
            "does not hold. Use variance='delta', or fit again."
        )
    if variance != "delta":
        cells = list(cells)
    sources, curves = [], []
    for cell in progress(cells, "Standardising", n_cells):
        source = MeanSource(fitted.predictor, cell, weights)
        curves.append(statistic.compute(source))
        sources += [source] if variance == "sandwich" else []
        population = cell.population
    estimate = np.array([curve.value for curve in curves])
    gradient = np.array([curve.jacobian for curve in curves])
    late = statistic.table_notes(population, estimate)
    if training is None or variance == "delta":
        return Averages(estimate, gradient @ fitted.covariance_root, late)
    if variance == "sandwich":
        return Averages(estimate, _sandwich(plan, training, sources, statistic, gradient), late)
    replicate = partial(_replicate, training, list(cells), statistic, plan.positions, weights)
    loadings, lost = bootstrap.loadings(replicate, training.sample.weights, training.units)
    return Averages(estimate, loadings, late + lost)


def covariate_influence(
    sources: list[MeanSource], statistic: Statistic, n_rows: int
) -> Iterator[tuple[slice, Floats]]:
    """Yield runs of patients with the derivatives, (cells, values, run), in their weights.

    The coefficients are held fixed: this is the part due to the sampling of covariates.
    """
    size = min(_INFLUENCES_PER_BLOCK // (len(sources) * statistic.size), _MOST_ROWS_PER_BLOCK)
    for run in progress(list(blocks(n_rows, size)), "Influence of each patient"):
        yield run, np.array([statistic.compute(InfluenceSource(s, run)).jacobian for s in sources])


def _sandwich(
    plan: Plan,
    training: Training,
    sources: list[MeanSource],
    statistic: Statistic,
    gradient: Floats,
) -> Floats:
    """Add up the squared influences: of the covariates, of the coefficients, and their products."""
    influence = training.coefficient_influence()
    by_unit = training.total_by_unit(influence)
    # As in the fit's own robust variance.
    small_sample = 1.0 if training.units is None else len(by_unit) / (len(by_unit) - 1)
    gradient = np.nan_to_num(gradient)
    covariance = np.einsum(
        "avp,pq,bvq->vab", gradient, by_unit.T @ by_unit, gradient, optimize=True
    )
    weights, positions = plan.patients.weights, plan.positions
    covariance *= small_sample if positions is None else 1
    units = None if positions is None or training.units is None else training.units[positions]
    clustered = units is not None and len(by_unit) < len(influence)
    totals = np.zeros((len(by_unit) if clustered else 0, len(sources), statistic.size))
    cross = np.zeros_like(gradient)
    for run, own in covariate_influence(sources, statistic, len(weights)):
        if units is not None and clustered:
            np.add.at(totals, units[run], np.moveaxis(own * weights[run], -1, 0))
            continue
        factor = np.sqrt(weights[run]) if units is None else weights[run]
        own *= factor
        covariance += own.swapaxes(0, 1) @ own.transpose(1, 2, 0)
        if positions is not None:
            cross += own @ (influence[positions[run]] * factor[:, None])
    if clustered:
        covariance += np.einsum("uav,ubv->vab", totals, totals)
        cross += np.einsum("uav,up->avp", totals, by_unit)
    mixed = np.einsum("avp,bvp->vab", cross, gradient)
    covariance += mixed + mixed.swapaxes(1, 2)
    covariance *= 1 if positions is None else small_sample
    undefined = np.isnan(np.einsum("vaa->av", covariance))
    variances, directions = np.linalg.eigh(np.nan_to_num(covariance))
    loadings = (directions * np.sqrt(np.maximum(variances, 0))[:, None, :]).swapaxes(0, 1)
    return np.where(undefined[..., None], np.nan, loadings)


def _replicate(
    training: Training,
    cells: list[Cell],
    statistic: Statistic,
    positions: Ints | None,
    fixed_weights: Floats,
    drawn: Floats,
) -> Floats:
    predictor = training.refit(drawn)
    weights = fixed_weights if positions is None else drawn[positions]
    return np.array([statistic.compute(MeanSource(predictor, c, weights)).value for c in cells])
