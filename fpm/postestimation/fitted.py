"""What predictions need from a fit, and what the other kinds of variance need besides."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from fpm.arrays import Floats, Ints
from fpm.data.cohort import Cohort
from fpm.data.columns import as_floats, require_column
from fpm.data.life_table import LifeTable
from fpm.data.patients import Patients, Schema
from fpm.data.suspicions import ages_apart
from fpm.errors import ConvergenceWarning, FpmError, listing, name_rows, show, warn
from fpm.estimates.measures import MEASURES
from fpm.estimates.request import MOST_ESTIMATES, Request
from fpm.estimates.uncertainty import fingerprint
from fpm.io import as_frame, value_labels
from fpm.io.frames import Labels, codes_by_label
from fpm.model.likelihood import Likelihood, Sample
from fpm.model.optimiser import maximise
from fpm.model.scales import SCALES
from fpm.postestimation.population import Population
from fpm.postestimation.quantities import Predictor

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
    """

    predictor: Predictor
    covariance_root: Floats
    schema: Schema
    table: LifeTable | None
    offset: str | None
    excess: bool
    converged: bool
    last_time: float
    sample: str

    @property
    def identity(self) -> str:
        """Tells whether two results come from this fit."""
        return fingerprint(self.predictor.coefficients, self.covariance_root)

    @property
    def variables(self) -> list[str]:
        """The columns that the predictor reads."""
        offset = [self.offset] if self.offset else []
        return [*self.predictor.design.covariates.variables, *offset]

    def table_for(self, request: Request) -> LifeTable | None:
        """Return the life table that the measures need, if they need one."""
        if "uncured" in " ".join(request.measures) and not self.predictor.design.baseline.flat_tail:
            raise FpmError("Only a cure model has cured and uncured patients: fit with cure=True.")
        needy = [name for name in request.measures if MEASURES[name].needs_table]
        if not needy:
            return None
        if not self.excess:
            raise FpmError(
                f"{listing(needy)} needs a life table, and this model was fitted without one. "
                "Give the Cohort a LifeTable and fit again. (Without one, 'net_survival' is the "
                "observed survival.)"
            )
        table = request.reference or self.table
        if table is None:
            raise FpmError(
                f"{listing(needy)} needs a life table: expected_rate= gives rates at exit only. "
                "Give the Cohort a LifeTable too, or pass one as reference=."
            )
        return table

    def read_patients(self, data: Any, keyword: str) -> Patients:
        """Read a cohort, a frame or a mapping of new patients by the fit's column names."""
        if isinstance(data, Cohort):
            self._require_same_codes(data._schema.labels)
            return data._take(data._newly_diagnosed())
        frame = _from_mapping(data) if isinstance(data, Mapping) else as_frame(data, keyword)
        if not len(frame):
            raise FpmError(f"{keyword} has no rows.")
        self._require_same_codes(value_labels(frame))
        schema = replace(self.schema, labels={**self.schema.labels, **value_labels(frame)})
        patients = Patients(self._in_codes(frame), schema)
        if schema.birth in frame.columns:
            patients = patients._complete(patients._age_columns())
            patients._data = _with_age(patients)
        return patients

    def _require_same_codes(self, labels: Labels) -> None:
        for name in self.variables:
            fitted = codes_by_label(self.schema.labels.get(name))
            for code, label in labels.get(name, {}).items():
                if fitted.get(label, code) != code:
                    raise FpmError(
                        f"In column {name!r}, {label!r} has the code {show(code)} here but had "
                        f"{show(fitted[label])} in the fit. Recode the column as it was."
                    )

    def _in_codes(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Replace labels by their codes, in columns that held codes in the fit."""
        recoded = {}
        for name in set(self.predictor.design.covariates.ranges) & set(frame.columns):
            codes = codes_by_label(self.schema.labels.get(name))
            if codes and frame[name].dtype.kind not in "iuf":
                values = frame[name].astype(object)
                recoded[name] = pd.Series([codes.get(v, v) for v in values], frame.index)
        return frame.assign(**recoded) if recoded else frame

    def columns_in_use(self, patients: Patients, table: LifeTable | None) -> list[str]:
        """Name the columns that `population` reads, which must be there."""
        for name in self.variables:
            require_column(patients._data, name, "the model uses")
        return self.variables + (patients._table_columns(table) if table else [])

    def population(self, patients: Patients, table: LifeTable | None) -> Population:
        """Evaluate the formulas, and place the patients in `table`."""
        data = patients._data
        covariates = self.predictor.design.covariates.evaluate(data)
        if self.schema.age in self.variables:
            patients.age  # noqa: B018  (read now, so that an impossible age is refused)
        return Population(
            covariates,
            as_floats(data[self.offset]) if self.offset else np.zeros(len(data)),
            patients._place(table, self.schema.rate_steps) if table else None,
        )

    def qualifiers(self) -> list[str]:
        """Say in a title that there is no population mortality to remove."""
        return [] if self.excess else ["no expected rates, so of the observed events"]

    def cautions(self, latest: float) -> list[str]:
        """Note what any result up to the time `latest` must carry."""
        notes = []
        if not self.converged:
            warn(NOT_CONVERGED, ConvergenceWarning)
            notes.append(NOT_CONVERGED)
        if latest > self.last_time * 1.01:
            shape = "constant" if self.predictor.design.baseline.flat_tail else "linear in ln(t)"
            notes.append(
                f"Follow-up ends at {self.last_time:.3g} years. Later values are extrapolated: "
                f"the predictor is {shape} after the last knot."
            )
        return notes


@dataclass(frozen=True)
class Training:
    """The patients of a fit, which the sandwich and the bootstrap go back to.

    Attributes
    ----------
    information_root : ndarray, shape (p, p)
        A matrix L for which L L' is the inverse observed information.
    units : ndarray or None
        Under a robust variance, the code of each row's independent unit.
    """

    cohort: Cohort
    sample: Sample
    predictor: Predictor
    information_root: Floats
    units: Ints | None

    def coefficient_influence(self) -> Floats:
        """Return the derivative of the coefficients in each row's weight: shape (n, p)."""
        predictor = self.predictor
        likelihood = Likelihood(predictor.design, SCALES[predictor.scale], self.sample)
        scores = likelihood.scores(likelihood.to_working(predictor.coefficients))
        return scores @ (likelihood.to_working(self.information_root) @ self.information_root.T)

    def total_by_unit(self, influence: Floats) -> Floats:
        """Turn influences, shape (n, k), into independent errors: their squares add up."""
        weights = self.sample.weights[:, None]
        if self.units is None:
            return influence * np.sqrt(weights)
        totals = np.zeros((self.units.max() + 1, influence.shape[1]))
        np.add.at(totals, self.units, influence * weights)
        return totals

    def spans(self, other: "Training") -> bool:
        """Tell whether this design holds the other's columns, judged on some of the rows."""
        if not np.array_equal(self.sample.time, other.sample.time):
            return True
        rows = slice(None, None, 1 + len(self.sample.time) // 5000)
        own, theirs = (
            design.time_functions(np.log(sample.time[rows])).T
            * sample.covariates[design.covariate_of, rows].T
            for design, sample in ((t.predictor.design, t.sample) for t in (self, other))
        )
        own = own / np.maximum(np.abs(own).max(axis=0), 1e-300)
        left = theirs - own @ np.linalg.lstsq(own, theirs, rcond=None)[0]
        return bool((np.abs(left).max(axis=0) <= 1e-6 * np.abs(theirs).max(axis=0)).all())

    def refit(self, weights: Floats) -> Predictor:
        """Fit again under other case weights, with the same knots."""
        predictor = self.predictor
        sample = replace(self.sample, weights=weights).take(weights > 0)
        likelihood = Likelihood(predictor.design, SCALES[predictor.scale], sample)
        search = maximise(likelihood, likelihood.to_working(predictor.coefficients))
        if not search.outcome.converged:
            raise FpmError(f"The refit did not converge: {search.outcome.value}.")
        return replace(predictor, coefficients=likelihood.to_reported @ search.working)


def _with_age(patients: Patients) -> pd.DataFrame:
    """Give formulas the age that the life table takes from the date of birth."""
    data, schema = patients._data, patients._schema
    if schema.age not in data.columns:
        return data.assign(**{str(schema.age): patients.age.copy()})
    if (apart := ages_apart(data[schema.age], patients.age)).any():
        raise FpmError(
            f"Columns {schema.age!r} and {schema.birth!r} give different ages in "
            f"{name_rows(data.index, apart)}. Drop the one that you do not mean."
        )
    return data


def _from_mapping(data: Mapping[str, Any]) -> pd.DataFrame:
    if unordered := [name for name, value in data.items() if isinstance(value, set | frozenset)]:
        raise FpmError(f"Give the values of {listing(unordered)} as a list: a set has no order.")
    lengths = {name: len(v) for name, v in data.items() if pd.api.types.is_list_like(v)}
    if len(set(lengths.values()) - {1}) > 1:
        raise FpmError(
            f"The columns have different lengths, {lengths}. Lists give one value for each row; "
            "for every combination, build a frame with pandas.MultiIndex.from_product."
        )
    size = max(lengths.values(), default=1) if all(lengths.values()) else 0
    if size > MOST_ESTIMATES:
        raise FpmError(f"The data have {size:,} rows; the limit is {MOST_ESTIMATES:,}.")
    columns = {
        name: pd.Series(value if name in lengths else [value]).reset_index(drop=True)
        for name, value in data.items()
    }
    spread = {n: c if len(c) == size else c.repeat(size).array for n, c in columns.items()}
    return pd.DataFrame(spread, index=pd.RangeIndex(size))
