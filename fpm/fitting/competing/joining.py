"""Check that fits are of one cohort's competing causes, and join them into one fit."""

import itertools
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fpm.arrays import SAME_TIME, Floats, frozen
from fpm.data.records import Records
from fpm.errors import FpmError, counted, listing, name_rows, warn
from fpm.estimates.overlap import are_the_same
from fpm.estimates.uncertainty import SEPARATOR
from fpm.estimates.units import Units
from fpm.fitting.assembly import Variance
from fpm.fitting.competing.hazards import Causes, OneCause
from fpm.fitting.record import FitParts
from fpm.io.frames import plain_column
from fpm.model.interface import HazardModel
from fpm.model.likelihood import Sample
from fpm.model.profiles import Profiles
from fpm.postestimation.fitted import Fitted, Training
from fpm.postestimation.reach import Reach

_SAYS_DEAD = re.compile(r"(?<!not )(?<![a-z])(dead|died|deaths?|deceased)(?![a-z])", re.IGNORECASE)
_SAME_PATIENTS = (
    "Make each Cohort from the same rows with the same keywords, apart from died=. If a model "
    "dropped rows for a missing covariate, leave them out of every Cohort."
)


@dataclass(frozen=True)
class FittedCauses(Fitted):
    """A `Fitted` whose predictor is `Causes`."""

    n_causes: int = 0

    @property
    def hazards(self) -> list[HazardModel]:
        """Each cause's own hazard."""
        return [OneCause(place, alone=True)(self.predictor) for place in range(self.n_causes)]

    def qualifiers(self) -> list[str]:
        """Say in a title who was fitted."""
        return list(self.selection)


@dataclass(frozen=True)
class TrainingOfCauses(Training):
    """The patients of all the fits, with each cause's own `parts` on the same rows."""

    parts: Sequence[Training] = field(kw_only=True)

    def coefficient_influence(self) -> Floats:
        """Return the derivative of every model's coefficients in each row's weight."""
        return np.hstack([part.coefficient_influence() for part in self.parts])

    def refit(self, weights: Floats) -> Any:
        """Fit every cause again under other case weights."""
        causes: Any = self.predictor
        return replace(causes, models=tuple(part.refit(weights) for part in self.parts))


class JoinedFits(NamedTuple):
    """The fits as one, and what to say about them in every result."""

    fitted: Fitted
    training: Training | None
    notes: list[str]


def join(fits: Mapping[str, FitParts]) -> JoinedFits:
    """Join fits that have no expected rates, to the same patients, with no event in common."""
    from scipy.linalg import block_diag

    _require_alike(fits)
    each = [fit.fitted for fit in fits.values()]
    causes: Any = Causes(tuple(own.predictor for own in each), tuple(own.offset for own in each))
    root, first = block_diag(*(own.covariance_root for own in each)), each[0]
    converged = all(own.converged for own in each)
    robust = next(iter(fits.values())).record.variance != "observed"
    trainings = {name: fit.training for name, fit in fits.items() if fit.training is not None}
    training: TrainingOfCauses | None = None
    doubts: list[str] = []
    if len(trainings) == len(fits):
        training = _train_together(trainings, causes)
        notes, doubts = _about_the_censored([part.records for part in training.parts])
        root = _robust_root(training, root) if robust and converged else root
    else:
        notes = [
            "A loaded fit holds no patients, so it was not checked that no event counts twice."
        ]
        if robust:
            doubts.append(
                "A loaded fit holds no patients, so the causes are taken as independent, which "
                "under a robust variance they need not be. Join the fits as first made."
            )
    for doubt in doubts:
        warn(doubt)
    labels = {name: codes for own in each[::-1] for name, codes in own.schema.labels.items()}
    changes = {
        "predictor": causes,
        "covariance_root": frozen(root),
        "schema": replace(first.schema, labels=labels),
        "offset": None,
        "converged": converged,
        "sample": SEPARATOR.join(own.sample for own in each),
        "reach": Reach.narrowest([own.reach for own in each]),
        "n_causes": len(each),
    }
    return JoinedFits(FittedCauses(**vars(first) | changes), training, [*doubts, *notes])


def _require_alike(fits: Mapping[str, FitParts]) -> None:
    for name, fit in fits.items():
        if fit.fitted.excess:
            raise FpmError(
                f"The fit of {name!r} has expected rates, so its hazard is an excess over them and "
                "not that of one cause. Fit each cause in a Cohort without a life table, or ask "
                "that fit for the measures 'crude_disease' and 'crude_other'."
            )
        if fit.record.pooled:
            raise FpmError(
                f"The fit of {name!r} is pooled. Make a CompetingRisks within each imputation, and "
                "pool its results."
            )
    for (one, first), (other, second) in itertools.combinations(fits.items(), 2):
        pair = f"The fits of {one!r} and {other!r}"
        facts = [_facts(first), _facts(second)]
        if differing := [name for name in facts[0] if facts[0][name] != facts[1][name]]:
            ours, theirs = (each[differing[0]] for each in facts)
            raise FpmError(
                f"{pair} differ in {differing[0]}: {ours} and {theirs}. {_SAME_PATIENTS}"
            )
        if first.record.variance != second.record.variance:
            raise FpmError(
                f"{pair} have different variances: {first.record.variance} and "
                f"{second.record.variance}. Fit every cause with the same cov= and cluster=."
            )
        if first.training is None or second.training is None:
            samples = first.fitted.sample, second.fitted.sample
            if samples[0].split()[0] != samples[1].split()[0]:
                raise FpmError(f"{pair} have different follow-up. {_SAME_PATIENTS}")
            if are_the_same(*samples) and samples[0].split("/")[1] == samples[1].split("/")[1]:
                raise FpmError(f"{pair} count the same events. Give each its own died=.")


def _facts(fit: FitParts) -> dict[str, str]:
    windows = [word for word in fit.fitted.selection if not word.startswith("where ")]
    return {
        "their window": "; ".join(windows) or "none",
        "their number of patients": f"{fit.record.nobs:,.10g}",
        "their longest follow-up": f"{fit.fitted.last_time:.6g} years",
    }


def _train_together(trainings: Mapping[str, Training], causes: Any) -> TrainingOfCauses:
    variables = causes.covariates.variables
    rows = {
        name: own.source.joined(own.source.present(variables)) for name, own in trainings.items()
    }
    (leader, records), first = next(iter(rows.items())), next(iter(trainings.values()))
    for name in list(rows)[1:]:
        own = rows[name] = _in_the_order_of(
            records, rows[name], f"{leader!r} and {name!r}", variables
        )
        if lacking := [column for column in own.present(variables) if column not in records.data]:
            added = {column: own.data[column].array for column in lacking}
            schema = replace(records.schema, labels=own.schema.labels | records.schema.labels)
            records = records.changed(data=records.data.assign(**added), schema=schema)
    for (one, ours), (other, theirs) in itertools.combinations(rows.items(), 2):
        if (twice := ours.died & theirs.died).any():
            raise FpmError(
                f"The events in {name_rows(records.data.index, twice)} count under both {one!r} "
                f"and {other!r}. Give each Cohort a died= that shares no value with another."
            )
    columns, zeros = causes.covariates.evaluate(records.data), np.zeros(len(records))
    sample = Sample(
        columns, zeros, records.entry, records.time, records.died, records.weights, zeros
    )
    clusters = None if first.cluster is None else pd.factorize(records.data[first.cluster])[0]
    units = Units.of(records, clusters, "sampling" if first.robust else "frequency")
    profiles = causes.parts_of(Profiles(columns, zeros, None))
    parts = [
        replace(
            training,
            records=own,
            sample=replace(sample, covariates=each.covariates, offset=each.offset, died=own.died),
        )
        for training, own, each in zip(trainings.values(), rows.values(), profiles, strict=True)
    ]
    changes = {"records": records, "sample": sample, "predictor": causes, "units": units}
    return TrainingOfCauses(**vars(first) | changes, parts=parts)


def _in_the_order_of(records: Records, other: Records, pair: str, names: Sequence[str]) -> Records:
    """Match another cohort's rows to these: as they stand, or else by id or by index."""

    def difference(own: Records) -> str | None:
        for word, ours, theirs in (
            ("follow-up", records.time, own.time),
            ("entry", records.entry, own.entry),
            ("weights", records.weights, own.weights),
        ):
            if not np.allclose(ours, theirs, rtol=1e-9, atol=SAME_TIME):
                return word
        for name in records.present(own.present(names)):
            values = (plain_column(each.data[name]).to_numpy(object) for each in (records, own))
            if not np.array_equal(*values):
                return f"values of {name!r}"
        return None

    found: str | None = "rows"
    if len(other) == len(records):
        if (found := difference(other)) is None:
            return other
        ours, theirs = (
            pd.MultiIndex.from_arrays(
                [each.data[each.schema.id] if each.schema.id else each.data.index, each.entry]
            )
            for each in (records, other)
        )
        if theirs.is_unique and ours.is_unique and ours.isin(theirs).all():
            other = other.take(theirs.get_indexer(ours))
            if (found := difference(other)) is None:
                return other
    raise FpmError(f"The fits of {pair} have different {found}. {_SAME_PATIENTS}")


def _robust_root(training: TrainingOfCauses, apart: Floats) -> Floats:
    """Take the sandwich over all causes at once, since patients and clusters tie them."""
    root = Variance(training.units, True, training.cluster).root(training.coefficient_influence())
    blocks, start = [root], 0
    for part in training.parts:
        own = slice(start, start := start + len(part.predictor.coefficients))
        if part.predictor.outline.edf:
            # A penalised fit's allowance for the bias of smoothing is no part of the sandwich.
            values, vectors = np.linalg.eigh(apart[own] @ apart[own].T - root[own] @ root[own].T)
            blocks.append(np.zeros((len(root), len(values))))
            blocks[-1][own] = vectors * np.sqrt(values.clip(0))
    return np.hstack(blocks)


def _about_the_censored(causes: Sequence[Records]) -> tuple[list[str], list[str]]:
    """Return a note on the exits that are in no cause, and a warning if they are called deaths."""
    records = causes[0]
    columns = [name for name in records.data.columns if all(own.is_status(name) for own in causes)]
    meaning = "An event that is in no cause is taken to be impossible, which raises the others"
    if not columns:
        return [f"{meaning}: the causes must cover every death."], []
    status = records.data[columns[0]]
    left = status[~status.isin(status[np.any([own.died for own in causes], axis=0)])]
    words = {
        records.label(columns[0], value): records.heads[(status == value).to_numpy(bool)].sum()
        for value in left.unique()
    }
    if dead := [word for word in words if _SAYS_DEAD.search(word)]:
        size = counted(sum(words[word] for word in dead), "death")
        return [], [
            f"No cause has the {size} with {columns[0]}={listing(dead)}. {meaning}' incidence. "
            "Fit a model for those deaths too."
        ]
    if len(words) < 2:
        return [], []
    return [
        f"Exits with {columns[0]}={listing(sorted(words), write=str)} are censored in every fit. "
        f"{meaning}: if any of these is a death, fit a model for it too."
    ], []
