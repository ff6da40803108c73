"""What predictions need from a fit, and what the other kinds of variance need besides."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from fpm.advice import advice
from fpm.arrays import Floats
from fpm.data.columns import as_floats, require_column
from fpm.data.mortality import Mortality
from fpm.data.patients import Patients, PatientsT, Schema
from fpm.data.records import Records
from fpm.errors import FpmError, listing
from fpm.estimates.request import Request
from fpm.estimates.uncertainty import fingerprint
from fpm.estimates.units import Units
from fpm.io.frames import one_code
from fpm.measures import MEASURES
from fpm.model.interface import HazardModel
from fpm.model.likelihood import Sample
from fpm.model.profiles import Profiles
from fpm.postestimation.new_patients import other_spellings, read_patients, respelt
from fpm.postestimation.reach import Reach

NOT_CONVERGED = "The fit did not converge, so these numbers are not estimates. Do not report them."


@dataclass(frozen=True)
class Fitted:
    """A fitted model without its patients.

    Attributes
    ----------
    covariance_root : ndarray, shape (p, k)
        A matrix L for which L L' is the covariance of the coefficients.
    offset : str or None
        The offset's column.
    excess : bool
        Whether the fit had expected rates.
    last_time : float
        The longest follow-up, beyond which predictions are extrapolations.
    sample : str
        A fingerprint of the fitted patients.
    reach : Reach
        When patients of each kind were under observation.
    selection : tuple of str
        The queries and the window of the fitted cohort, in the words of a title.
    unforeseen : tuple of str
        Notes on the covariates that an imputation of the fitted cohort did not use.
    """

    predictor: HazardModel
    covariance_root: Floats
    schema: Schema
    table: Mortality | None
    offset: str | None
    excess: bool
    converged: bool
    last_time: float
    sample: str
    reach: Reach
    selection: tuple[str, ...]
    unforeseen: tuple[str, ...] = ()

    @property
    def identity(self) -> str:
        """Tells whether two results come from this fit."""
        return fingerprint(self.predictor.coefficients, self.covariance_root)

    @property
    def variables(self) -> list[str]:
        """The columns that the predictor reads."""
        offset = [self.offset] if self.offset else []
        return [*self.predictor.covariates.variables, *offset]

    @property
    def hazards(self) -> list[HazardModel]:
        """The hazards that should each be positive: one, unless causes compete."""
        return [self.predictor]

    def table_for(self, request: Request) -> Mortality | None:
        """Return the life table that the measures need, if they need one."""
        if "uncured" in " ".join(request.measures) and self.predictor.outline.cure_time is None:
            raise FpmError("Only a cure model has cured and uncured patients: fit with cure=True.")
        needy = [name for name in request.measures if MEASURES[name].needs_table]
        if not self.excess:
            if needy := [n for n in needy if request.reference or not MEASURES[n].observed]:
                raise FpmError(
                    f"{listing(needy)}{' with a reference' * bool(request.reference)} needs a life "
                    "table, and this model was fitted without one. Give the Cohort a LifeTable and "
                    "fit again. Without one, ask for 'all_cause_survival' or 'all_cause_death'."
                )
            return None
        table = request.reference or self.table
        if needy and table is None:
            raise FpmError(
                f"{listing(needy)} needs a life table: "
                + advice(
                    "{expected_rate} gives rates at exit only. Give the Cohort a LifeTable too, or "
                    "pass one as {reference}."
                )
            )
        return table if needy else None

    def read_patients(self, data: Any, keyword: str) -> Patients:
        """Read a cohort, a frame or a mapping of new patients by the fit's column names."""
        return self.as_spelt(read_patients(data, keyword, self.schema, self.variables))

    def as_spelt(self, patients: PatientsT) -> PatientsT:
        """Write the life table's strata, such as the sexes, as the automatic model has them."""
        if self.table is None or not self.predictor.outline.automatic:
            return patients
        levels = {
            name: axis["levels"]
            for name, axis in self.reach.columns.items()
            if "levels" in axis
            and name in patients.data.columns
            and not {*patients.data[name].unique()} <= {*axis["levels"]}
        }
        return respelt(patients, other_spellings(patients, self.table, levels) if levels else {})

    def code_of(self, patients: Patients, column: str, value: Any) -> Any:
        """Return what the patients' column holds for a value, or a label, that the user gave."""
        code = one_code(patients.schema.labels.get(column), value, column)
        if not (isinstance(code, str) and self.predictor.outline.automatic):
            return code
        asked = Patients(pd.DataFrame({column: [code]}), patients.schema)
        return self.as_spelt(asked).data[column].iloc[0]

    def columns_in_use(self, patients: Patients, table: Mortality | None) -> list[str]:
        """Name the columns that `profiles` reads, which must be there."""
        for name in self.variables:
            if name not in patients.data.columns:
                require_column(patients.data, name, "the model uses")
        return self.variables + (patients.table_columns(table) if table else [])

    def profiles(self, patients: Patients, table: Mortality | None) -> Profiles:
        """Evaluate the formulas, and place the patients in `table`."""
        data = patients.data
        covariates = self.predictor.covariates.evaluate(data)
        if self.schema.age in self.variables:
            patients.age  # noqa: B018  (read now, so that an impossible age is refused)
        return Profiles(
            covariates,
            as_floats(data[self.offset]) if self.offset else np.zeros(len(data)),
            patients.place(table, self.schema.rate_steps) if table else None,
        )

    def beyond_range(self, patients: Patients) -> list[str]:
        """Say which values lie outside those of the fit, and those of their own group."""
        data = patients.data
        of_all = self.predictor.covariates.beyond_range(data)
        return of_all + self.reach.beyond_own_range(data, patients.schema.labels)

    def qualifiers(self) -> list[str]:
        """Say in a title who was fitted, and if there is no population mortality to remove."""
        observed = [] if self.excess else ["no expected rates, so of the observed events"]
        return [*observed, *self.selection]

    def extrapolation(self, latest: float) -> list[str]:
        """Say how the model goes on, if the time `latest` is beyond all follow-up."""
        if latest <= self.last_time * 1.01:
            return []
        return [
            f"Follow-up ends at {self.last_time:.3g} years. Later values are extrapolated, "
            f"assuming that the model's spline is {self.predictor.outline.tail} after the last "
            "knot."
        ]


@dataclass(frozen=True)
class Training:
    """The patients of a fit, which the sandwich and the bootstrap go back to.

    Attributes
    ----------
    records : Records
        The rows of `sample`: those of `source`, with each patient's like spans joined.
    information_root : ndarray, shape (p, p)
        A matrix L for which L L' is the inverse observed information.
    robust : bool
        Whether the fit's own variance is the sandwich over `units`.
    cluster : str or None
        The column of the units, if they are clusters.
    smoothing_root : ndarray or None
        Of a penalised fit's allowance for the bias of smoothing, which sampling does not show.
    """

    source: Records
    records: Records
    sample: Sample
    predictor: HazardModel
    information_root: Floats
    units: Units
    robust: bool = False
    cluster: str | None = None
    smoothing_root: Floats | None = None

    def coefficient_influence(self) -> Floats:
        """Return the derivative of the coefficients in each row's weight: shape (n, p)."""
        return self.predictor.influence(self.sample, self.information_root)

    def spans(self, other: "Training") -> bool:
        """Tell whether this design holds the other's columns, judged on some of the rows."""
        if not np.array_equal(self.sample.time, other.sample.time):
            return True
        rows = slice(None, None, 1 + len(self.sample.time) // 5000)
        own, theirs = (each.predictor.columns(each.sample.take(rows)) for each in (self, other))
        own = own / np.maximum(np.abs(own).max(axis=0), 1e-300)
        left = theirs - own @ np.linalg.lstsq(own, theirs, rcond=None)[0]
        return bool((np.abs(left).max(axis=0) <= 1e-6 * np.abs(theirs).max(axis=0)).all())

    def refit(self, weights: Floats) -> HazardModel:
        """Fit again under other case weights, with the same knots."""
        return self.predictor.refit(replace(self.sample, weights=weights).take(weights > 0))
