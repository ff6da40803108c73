"""From any model's maximum to the parts of a `Fit`: its variance, its record and its warnings."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from fpm.advice import advice
from fpm.arrays import Floats, frozen, triangular_factor
from fpm.data.cohort import Cohort, cohort_of, records_of
from fpm.data.columns import as_floats, refuse_rows, require_column
from fpm.data.records import SEEMS_SPLIT, Records
from fpm.data.strata import spelling
from fpm.errors import ConvergenceWarning, FpmError, choose, show, warn
from fpm.estimates.overlap import signature
from fpm.estimates.uncertainty import fingerprint
from fpm.estimates.units import Units
from fpm.fitting.record import FitParts, Record
from fpm.model.formula import Covariates
from fpm.model.interface import HazardModel
from fpm.model.likelihood import Sample
from fpm.model.profiles import Profiles
from fpm.postestimation.fitted import Fitted, Training
from fpm.postestimation.new_patients import other_spellings
from fpm.postestimation.reach import Reach

# With fewer, normal limits from a sandwich cover the truth less than 93% of the time.
_FEWEST_CLUSTERS = 30
# A robust variance this far below the usual one, in any direction, has collapsed.
_COLLAPSED = 0.01
_DEATHS_FOR_A_PATTERN = 30


class FittedRows(NamedTuple):
    """The rows that a model is fitted to.

    `source` has no missing value in the model's columns. `records` are the same with each
    patient's like spans joined, so that splitting follow-up cannot move a knot.
    """

    source: Records
    records: Records
    offset: str | None

    @classmethod
    def of(cls, records: Records, variables: Sequence[str], offset: str | None) -> "FittedRows":
        """Drop the rows that cannot be fitted, and join the others."""
        if offset is not None:
            require_column(records.data, offset, advice("{offset} names"))
        columns = [*variables, *([offset] if offset else [])]
        source = records.complete(columns)
        if not source.died.any():
            raise FpmError(
                advice("The cohort has no deaths, so there is nothing to fit. Check {died}.")
            )
        return cls(source, source.joined(columns), offset)

    def cohort(self, given: Cohort) -> Cohort:
        """Return these rows as a cohort: the given one, if none was dropped."""
        return given if self.source is records_of(given) else cohort_of(self.source, given.table)

    def sample(self, covariates: Covariates, origin: str) -> Sample:
        """Let the formulas learn from these rows, in which each patient counts once."""
        records, zeros = self.records, np.zeros(len(self.records))
        weights = records.weights * records.share_of_patient()
        return Sample(
            covariates=covariates.learn(records.data, weights, origin),
            offset=as_floats(records.data[self.offset]) if self.offset else zeros,
            entry=records.entry,
            time=records.time,
            died=records.died,
            weights=records.weights,
            expected_rate=zeros if records.expected_rate is None else records.expected_rate,
        )

    @property
    def weight_scale(self) -> float:
        """Turns weights into numbers of independent patients, against which a penalty is set."""
        if self.records.schema.weight_type != "sampling":
            return 1.0
        weights = self.records.weights[self.records.first_rows()]
        return float(weights.sum() / (weights @ weights))


class Variance(NamedTuple):
    """The variance that `cov` and `cluster` ask for."""

    units: Units
    robust: bool
    cluster: str | None

    @classmethod
    def of(cls, rows: FittedRows, cov: str, cluster: str | None) -> "Variance":
        """Check the keywords. Sampling weights leave no choice but the sandwich."""
        robust = choose("cov", cov, ("observed", "robust")) == "robust"
        records = rows.records
        if cluster is None:
            robust |= records.schema.weight_type == "sampling"
            return cls(
                Units.of(records, untyped="sampling" if robust else "frequency"), robust, None
            )
        source = rows.source
        column = require_column(source.data, cluster, advice("{cluster} names"))
        refuse_rows(column, column.isna().to_numpy(), "is missing", "Give each row a cluster.")
        moved = (column != source.as_at_first_row([cluster]).data[cluster]).to_numpy(dtype=bool)
        refuse_rows(column, moved, "changes within a patient", "Give each patient one cluster.")
        codes, levels = pd.factorize(records.data[cluster])
        if len(levels) < 2:
            raise FpmError(f"Column {cluster!r} has one value: a variance needs several clusters.")
        return cls(Units.of(records, codes), True, cluster)

    @property
    def name(self) -> str:
        """What a summary calls it."""
        if self.cluster is not None:
            return f"clustered by {self.cluster}"
        return "robust" if self.robust else "observed"

    def root(self, influence: Floats) -> Floats:
        """Return a root of the sandwich, from each row's influence on the coefficients."""
        count = self.units.count
        totals = self.units.independent(influence)
        return triangular_factor(totals).T * np.sqrt(count / (count - 1))

    def doubts(self, records: Records, relative_root: Floats | None) -> list[str]:
        """Return the warnings of a sandwich, whose root is given relative to the usual one."""
        if self.cluster is not None:
            return self._about_clusters(relative_root)
        doubts: list[str] = [SEEMS_SPLIT] if records.seems_split else []
        weights = records.weights
        if records.schema.weight_type is None and (weights != 1).any() and not (weights % 1).any():
            doubts.append(
                advice(
                    "Under a robust variance each row counts as one patient, whatever its weight. "
                    "If the weights are counts of patients, give the Cohort {weight_type}; ",
                    weight_type="frequency",
                )
                + advice("otherwise give {weight_type}.", weight_type="sampling")
            )
        return doubts

    def _about_clusters(self, relative_root: Floats | None) -> list[str]:
        assert self.units.codes is not None
        sizes = np.bincount(self.units.codes, self.units.weights)
        effective = sizes.sum() ** 2 / (sizes**2).sum()
        remedy = advice(" Leave out {cluster}, or name smaller units.")
        if relative_root is not None:
            ratios = np.linalg.svd(relative_root, compute_uv=False) ** 2
            if len(ratios) < len(relative_root) or ratios[-1] < _COLLAPSED * np.median(ratios):
                return [
                    f"Clustering by {self.cluster!r} makes some standard errors far too small: its "
                    f"{len(sizes):,} values are a factor of the model, or too few for the model's "
                    f"{len(relative_root)} coefficients." + remedy
                ]
        if len(sizes) >= _FEWEST_CLUSTERS and effective >= _FEWEST_CLUSTERS * 2 / 3:
            return []
        uneven = (
            f", as good as {effective:.0f} of equal size" if effective < 0.8 * len(sizes) else ""
        )
        return [
            f"Column {self.cluster!r} has only {len(sizes):,} clusters{uneven}. With fewer than "
            f"{_FEWEST_CLUSTERS}, robust limits are too narrow." + remedy
        ]


@dataclass(frozen=True)
class Maximum:
    """Where a model's search ended.

    Attributes
    ----------
    information_root : ndarray, shape (p, p)
        A matrix L for which L L' is the inverse information.
    faults : sequence of str
        Why it is no true maximum. Each is given as a `ConvergenceWarning`.
    doubts : sequence of str
        Its other warnings.
    covariance_root : ndarray or None
        Of the coefficients, where that is more than the inverse information.
    smoothing_root : ndarray or None
        Of the part of a penalised fit's covariance that is not sampling error: its allowance for
        the bias of smoothing. A sandwich lacks that part, and so has it added.
    terms : sequence or None
        The columns that each of the model's effects reads, if its formulas do not list them.
    """

    predictor: HazardModel
    sample: Sample
    information_root: Floats
    converged: bool
    llf: float
    iterations: int
    convention: str
    unbounded: tuple[str, ...] = ()
    faults: Sequence[str] = ()
    notes: Sequence[str] = ()
    doubts: Sequence[str] = ()
    covariance_root: Floats | None = None
    smoothing_root: Floats | None = None
    terms: Sequence[Sequence[str]] | None = None


def assemble(rows: FittedRows, variance: Variance, maximum: Maximum) -> FitParts:
    """Give the warnings of a fit, and return its parts."""
    records, predictor, sample = rows.records, maximum.predictor, maximum.sample
    root = maximum.information_root if maximum.converged else maximum.information_root * np.nan
    training = Training(
        rows.source, records, sample, predictor, root, *variance, maximum.smoothing_root
    )
    doubts = [*maximum.doubts, *_about_completed_years(records), *_about_rounded_times(records)]
    reach = _reach(records, maximum)
    doubts += _about_spellings(records, reach)
    if variance.robust and maximum.converged:
        usual, root = root, variance.root(training.coefficient_influence())
        if maximum.smoothing_root is not None:
            root = triangular_factor(np.hstack([root, maximum.smoothing_root]).T).T
        relative = np.linalg.solve(usual, root).astype(np.float64)
        doubts += variance.doubts(records, None if maximum.unbounded else relative)
    elif maximum.covariance_root is not None:
        root = maximum.covariance_root
    for message in maximum.faults:
        warn(message, ConvergenceWarning)
    for message in doubts:
        warn(message)
    notes = [*maximum.faults, *doubts, *maximum.notes]
    if records.schema.weight_type == "sampling":
        notes.append("With sampling weights the variance is robust, and AIC and BIC do not apply.")
    fitted = Fitted(
        predictor=predictor,
        covariance_root=frozen(np.ascontiguousarray(root)),
        schema=records.schema,
        table=records.table,
        offset=rows.offset,
        excess=records.expected_rate is not None,
        converged=maximum.converged,
        last_time=float(records.time.max()),
        sample=signature(records.joined()),
        reach=reach,
        selection=tuple(records.qualifiers()),
        unforeseen=tuple(records.unforeseen(predictor.covariates.variables)),
    )
    whole = rows.source.joined()
    deaths = whole.weights * whole.died
    expected = deaths * (0 if whole.expected_rate is None else whole.expected_rate)
    record = Record(
        llf=maximum.llf,
        nobs=float(records.heads @ records.first_rows()),
        deaths=float(records.heads @ records.died),
        iterations=maximum.iterations,
        convention=maximum.convention,
        variance=variance.name,
        unbounded=maximum.unbounded,
        notes=tuple(notes),
        data_fingerprint=fingerprint(deaths, expected, whole.time, whole.entry),
    )
    return FitParts(fitted, record, training)


def _reach(records: Records, maximum: Maximum) -> Reach:
    predictor, sample = maximum.predictor, maximum.sample
    reach = Reach.of(records, predictor.covariates, maximum.terms)
    # The steps of a piecewise model give no curves, and their fit marks its own hazards.
    if not maximum.unbounded or predictor.outline.kind == "piecewise":
        return reach
    hazard = predictor.cumulative_for(Profiles(sample.covariates, sample.offset, None))(sample.time)
    return reach.with_unbounded(records, predictor.covariates, maximum.unbounded, hazard)


def _about_spellings(records: Records, reach: Reach) -> list[str]:
    """Warn if a formula parts two values that the life table takes as one."""
    levels = {name: axis.get("levels", ()) for name, axis in reach.columns.items()}
    alike = {
        name: sorted(values, key=str)
        for name, values in levels.items()
        if len({spelling(value, name) for value in values}) < len(values)
    }
    if records.table is None or not alike:
        return []
    return [
        f"Column {name!r} has both {show(meant)} and {show(own)}. The life table takes them as "
        "one, but a formula takes them as two groups. Spell them alike, and fit again."
        for name, others in other_spellings(records, records.table, alike).items()
        for own, meant in list(others.items())[:1]
    ]


def _about_completed_years(records: Records) -> list[str]:
    if records.time_unit != "completed_years":
        return []
    return [
        "Follow-up is in completed years, and the model takes each death as falling at mid-year. "
        "That can bias survival by several percentage points, most of all in the first years. Use "
        "follow-up in days or months, or use fpm.estimate(), which allows for it."
    ]


def _about_rounded_times(records: Records) -> list[str]:
    """Warn of times that look rounded to whole years, though the cohort does not say so."""
    if records.time_unit == "completed_years":
        return []
    deaths = records.time[records.died]
    # The first death nearly always settles it, without a pass over the others.
    if len(deaths) < _DEATHS_FOR_A_PATTERN or (deaths[0] % 1) or (deaths % 1).any():
        return []
    return [
        "Every death falls at a whole number of years, which the model takes as exact. If the "
        "times are rounded, survival can be wrong by ten percentage points. Use follow-up in "
        "days or months, or use fpm.estimate()."
    ]
