"""Averages with their errors: by the delta method, the sandwich or the bootstrap."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from fpm.arrays import Floats, Ints, blocks
from fpm.data.records import SEEMS_SPLIT
from fpm.errors import FpmError, choose
from fpm.estimates.bootstrap import Bootstrap
from fpm.estimates.units import Units
from fpm.postestimation.averages.cells import Plan
from fpm.postestimation.cautions.support import alive_in_average, rises_of_average
from fpm.postestimation.fitted import Training
from fpm.postestimation.sources import Cell, InfluenceSource, MeanSource
from fpm.postestimation.statistics import Statistic
from fpm.running import progress

VARIANCES = ("delta", "sandwich", "bootstrap")

_INFLUENCES_PER_BLOCK = 1_000_000
_MOST_ROWS_PER_BLOCK = 2048


class Averages(NamedTuple):
    """Estimates, shape (cells, values), and their loadings on independent errors, (..., k).

    `rises` and `alive` are those of `Support`.
    """

    estimate: Floats
    loadings: Floats
    rises: Floats
    alive: Floats
    warnings: list[str]
    notes: list[str]


def average(
    plan: Plan,
    cells: Iterable[Cell],
    closes: Floats,
    statistic: Statistic,
    variance: str,
    bootstrap: Bootstrap,
) -> Averages:
    """Evaluate a statistic in each cell. `closes` is the follow-up of patients like each cell's."""
    n_cells = len(closes)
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
    sources, curves, rises, alive = [], [], [], []
    reach = weights, statistic.times, statistic.request
    for cell, end in zip(progress(cells, "Standardising", n_cells), closes, strict=True):
        source = MeanSource(fitted.predictor, cell, weights, statistic.probabilities_from)
        curves.append(statistic.compute(source))
        rises.append(np.max([rises_of_average(own, cell, *reach) for own in fitted.hazards], 0))
        short = min(end, fitted.last_time) < statistic.horizon(curves[-1].value)
        alive.append(alive_in_average(fitted, cell, weights, end, reach[2].given) if short else 1.0)
        sources += [source] if variance == "sandwich" else []
        population = cell.population
    estimate = np.array([curve.value for curve in curves])
    gradient = np.array([curve.jacobian for curve in curves])
    notes = statistic.table_notes(fitted, population, estimate)
    warnings: list[str] = []
    if training is None or variance == "delta":
        loadings = gradient @ fitted.covariance_root
    elif variance == "sandwich":
        loadings = _sandwich(plan, training, sources, statistic, gradient)
    else:
        positions = plan.patients.position
        samples = [training.units if training.robust else Units.to_resample(training.records)]
        samples += [_units_of_others(plan, training)] if positions is None else []
        replicate = partial(_replicate, training, list(cells), statistic, positions)
        loadings, warnings = bootstrap.loadings(replicate, *samples)
    if training is not None and variance != "delta" and training.smoothing_root is not None:
        loadings = np.concatenate([loadings, gradient @ training.smoothing_root], axis=-1)
    if training is not None and variance != "delta" and training.records.seems_split:
        warnings += [] if training.robust else [SEEMS_SPLIT]
    return Averages(estimate, loadings, np.array(rises), np.array(alive), warnings, notes)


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
    influence, positions = training.coefficient_influence(), plan.patients.position
    by_unit, count = training.units.independent(influence), training.units.count
    # As in the fit's own robust variance.
    small_sample = count / (count - 1) if training.robust else 1.0
    gradient = np.nan_to_num(gradient)
    covariance = np.einsum(
        "avp,pq,bvq->vab", gradient, by_unit.T @ by_unit, gradient, optimize=True
    )
    units = _units_of_others(plan, training) if positions is None else training.units
    rows = np.arange(len(plan.patients)) if positions is None else positions
    scale, codes = units.scale[rows], rows if units.codes is None else units.codes[rows]
    # Without clusters a unit has one row here, so its influence need not be kept.
    clustered = training.cluster is not None and units.codes is not None
    totals = np.zeros((len(units) if clustered else 0, len(sources), statistic.size))
    own_part, cross = np.zeros_like(covariance), np.zeros_like(gradient)
    for run, own in covariate_influence(sources, statistic, len(rows)):
        own *= scale[run]
        if clustered:
            np.add.at(totals, codes[run], np.moveaxis(own, -1, 0))
        else:
            own_part += own.swapaxes(0, 1) @ own.transpose(1, 2, 0)
        if positions is not None:
            cross += own @ by_unit[codes[run]]
    own_part += np.einsum("uav,ubv->vab", totals, totals)
    mixed = np.einsum("avp,bvp->vab", cross, gradient)
    covariance = small_sample * (covariance + mixed + mixed.swapaxes(1, 2))
    covariance += own_part * (1 if positions is None else small_sample)
    undefined = np.isnan(np.einsum("vaa->av", covariance))
    variances, directions = np.linalg.eigh(np.nan_to_num(covariance))
    loadings = (directions * np.sqrt(np.maximum(variances, 0))[:, None, :]).swapaxes(0, 1)
    return np.where(undefined[..., None], np.nan, loadings)


def _units_of_others(plan: Plan, training: Training) -> Units:
    """Find the units among the patients of `over`, who are a sample of their own."""
    data, clusters = plan.patients.data, None
    if training.cluster in data.columns:
        clusters = pd.factorize(data[training.cluster], use_na_sentinel=False)[0]
    return Units.of(plan.patients, clusters if clusters is not None and clusters.any() else None)


def _replicate(
    training: Training,
    cells: list[Cell],
    statistic: Statistic,
    positions: Ints | None,
    drawn: Floats,
    others: Floats | None = None,
) -> Floats:
    predictor = training.refit(drawn)
    weights = drawn[positions] if others is None else others
    return np.array([statistic.compute(MeanSource(predictor, c, weights)).value for c in cells])
