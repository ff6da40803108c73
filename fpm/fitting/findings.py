"""Say what is wrong with a fit, and for which patients."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from fpm.advice import advice
from fpm.arrays import Ints
from fpm.data.records import Records
from fpm.errors import counted, listing
from fpm.model.likelihood import Likelihood, Sample
from fpm.model.log_hazard.model import LogHazardModel
from fpm.model.log_hazard.panels import STEEPEST_POWER
from fpm.model.log_hazard.unpenalised import Whitened
from fpm.model.optimiser import ABSURD_RISE, Outcome, Search
from fpm.model.profiles import Profiles

_FEW_VALUES = 4
# Information, in deaths, below which a direction counts as flat.
_FLAT_INFORMATION = 1e-4


def describe_failure(
    likelihood: Likelihood | Whitened, search: Search, records: Records, variables: Sequence[str]
) -> str:
    """Explain why no maximum was found."""
    opening = f"The fit did not converge after {counted(search.iterations, 'iteration')}:"
    rises = likelihood.rises(search.working)
    if search.outcome is Outcome.RUNAWAY or rises.max() > ABSURD_RISE:
        rows = np.flatnonzero(rises > 0.01 * rises.max())
        return (
            f"{opening} the likelihood is unbounded, so it has no maximum. Under delayed entry it "
            "grows without limit if the excess hazard turns negative at times when nobody dies. "
            f"That happens for {_patients(rows, records, variables)}, entering at "
            f"{_span(records.entry[rows])} years."
        )
    rows = _most_moved(likelihood, search)
    return (
        f"{opening} {search.outcome.value}. The coefficients keep moving for "
        f"{_patients(rows, records, variables)}, with {counted(records.died[rows].sum(), 'death')}"
        ": too few excess deaths to fix the shape of their curves."
    )


def describe_plateau(
    likelihood: Likelihood | Whitened,
    search: Search,
    names: Sequence[str],
    records: Records,
    variables: Sequence[str],
) -> tuple[tuple[str, ...], str]:
    """Name the coefficients whose variance comes from the directions that are flat."""
    flat = search.eigenvalues < _FLAT_INFORMATION * likelihood.mean_weight
    flat[0] = True
    parts = (likelihood.to_reported @ search.covariance_root) ** 2
    from_flat = parts[:, flat].sum(axis=1)
    spread = from_flat * likelihood.column_sizes**2
    loose = (from_flat > 0.99 * parts.sum(axis=1)) | (spread == spread.max())
    unbounded = tuple(name for name, is_loose in zip(names, loose, strict=True) if is_loose)
    return unbounded, (
        f"The coefficients {listing(unbounded, most=30, write=str)} are unbounded: the likelihood "
        "has no finite maximum, because there are no excess deaths among "
        f"{_patients(_most_moved(likelihood, search), records, variables)}. You can use the "
        "likelihood and the predictions, but the limits for those patients are too narrow, and "
        "these coefficients mean nothing. Merging that group with another removes the cause."
    )


def describe_negative_hazard(rows: Ints, records: Records, variables: Sequence[str]) -> str:
    """Say where the fitted curves rise."""
    return (
        "The excess hazard is negative, so net survival rises, for "
        f"{_patients(rows, records, variables)} when they died, {_span(records.time[rows])} years "
        "after diagnosis. Fewer such patients died than the life table expects, and the model "
        "allows for that."
    )


def about_the_start(model: LogHazardModel, sample: Sample) -> list[str]:
    """Warn where a hazard in ln(t) is too steep before its first knot to have an integral."""
    basis = model.basis
    if basis.clock.shift != 0:
        return []
    powers = model.surface.slopes(basis.knots[:1], Profiles(sample.covariates, sample.offset, None))
    if not (steep := int((powers <= STEEPEST_POWER).sum())):
        return []
    return [
        f"For {counted(steep, 'patient')}, the fitted hazard grows towards diagnosis as fast as "
        "1/t, so their cumulative hazard is infinite and their survival cannot be predicted. "
        + advice("Fit with {clock}.", clock="shifted_log")
    ]


def _most_moved(likelihood: Likelihood | Whitened, search: Search) -> Ints:
    changes = np.nan_to_num(likelihood.predictor_changes(search.step))
    return np.flatnonzero(changes >= 0.1 * changes.max())


def _patients(rows: Ints, records: Records, variables: Sequence[str]) -> str:
    """Describe rows by the covariates in which they are not like everyone."""
    traits = []
    for name in variables:
        everyone = records.data[name].array
        found = everyone.take(rows).unique()
        continuous = found.dtype.kind == "f" and (np.asarray(found, np.float64) % 1 != 0).any()
        few = len(found) <= _FEW_VALUES and not continuous
        if few and len(found) < len(everyone[:10_000].unique()):
            traits.append(
                f"{name} {listing(sorted(records.label(name, v) for v in found), write=str)}"
            )
        elif not few and pd.api.types.is_numeric_dtype(found.dtype):
            traits.append(f"{name} {_span(np.asarray(found, np.float64))}")
    return counted(len(rows), "patient") + (f" ({'; '.join(traits)})" if traits else "")


def _span(values: np.ndarray) -> str:
    lowest, highest = (f"{value:.4g}" for value in (values.min(), values.max()))
    return lowest if lowest == highest else f"{lowest} to {highest}"
