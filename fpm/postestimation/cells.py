"""Turn `by`, `at`, `over` and `standard` into the cells to average over."""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from fpm.arrays import Floats, Ints
from fpm.data.life_table import LifeTable
from fpm.data.patients import Patients
from fpm.errors import FpmError, listing, nearest
from fpm.estimates.groups import MOST_GROUPS, Groups, columns_in_use, split
from fpm.estimates.request import Request
from fpm.io.frames import codes_by_label
from fpm.postestimation.fitted import Fitted, Training
from fpm.postestimation.population import Population
from fpm.postestimation.sources import Cell


@dataclass(frozen=True)
class Plan:
    """The patients to average over, their groups, and the settings of `at`.

    Attributes
    ----------
    positions : ndarray or None
        Where the patients are among the fitted ones, if that is who they are.
    """

    fitted: Fitted
    training: Training | None
    patients: Patients
    positions: Ints | None
    table: LifeTable | None
    groups: Groups
    settings: list[dict[str, Any]]

    @property
    def keys(self) -> pd.DataFrame:
        """The group columns of each cell: groups vary fastest, as in `cells`."""
        frames = [self.groups.keys.assign(**setting) for setting in self.settings]
        return pd.concat(frames, ignore_index=True) if len(frames) > 1 else frames[0]

    def population(self, setting: Mapping[str, Any]) -> Population:
        """Return the patients with some columns set for everyone."""
        if self.positions is None or self.training is None or setting:
            return self.fitted.population(self.patients._setting(setting), self.table)
        sample, everyone = self.training.sample, len(self.positions) == len(self.training.cohort)
        fitted_rows = Population(sample.covariates, sample.offset, None)
        return replace(
            fitted_rows if everyone else fitted_rows.take(self.positions),
            background=self.patients._place(self.table) if self.table else None,
        )

    def cells_of(self, population: Population) -> list[Cell]:
        """Return one cell for each group."""
        return [
            Cell(population, [s.rows for s in strata], _summing_to_one([s.share for s in strata]))
            for strata in self.groups.strata
        ]

    def cells(self) -> Iterator[Cell]:
        """Yield the cells, holding the population of only one setting at a time."""
        for setting in self.settings:
            yield from self.cells_of(self.population(setting))


def make_plan(
    fitted: Fitted, training: Training | None, request: Request, at: Any, over: Any
) -> Plan:
    """Check the keywords of an average and group its patients."""
    table = fitted.table_for(request)
    own = training is not None and (over is None or over is training.cohort)
    patients: Patients
    if training is not None and own:
        patients = training.cohort._with_arrays(position=np.arange(len(training.cohort)))
        if not (counted := training.cohort._newly_diagnosed()).all():
            patients = patients._take(counted)
    elif over is None:
        raise FpmError("A loaded fit holds no patients. Give those to average over with over=.")
    else:
        patients = fitted.read_patients(over, "over")
    if request.standard is not None and request.standard._internal:
        request = replace(request, standard=None)

    settings = _read_settings(fitted, patients, request, at)
    in_use = fitted.columns_in_use(patients._setting(settings[0]), table)
    in_use = [name for name in in_use if name not in settings[0]]
    in_use += columns_in_use(patients, request) + patients._present([patients._schema.weights])
    patients = patients._complete(in_use)
    groups = split(patients, request)
    for group, strata in enumerate(groups.strata):
        if empty := [stratum.name for stratum in strata if stratum.observed_share == 0]:
            raise FpmError(
                f"There are no patients with {listing(empty, write=str)} in "
                f"{groups.describe(group)}, so it cannot be standardised. If the groups are of "
                "age, leave out standard=. Otherwise merge the standard's groups, naming the "
                "age_breaks= to keep in Standard.merged(), or average over more patients."
            )
    positions = patients._arrays["position"] if own else None
    return Plan(fitted, training, patients, positions, table, groups, settings)


def code_of(patients: Patients, column: str, value: Any) -> Any:
    """Return the code that a label stands for, or the value itself."""
    codes = codes_by_label(patients._schema.labels.get(column))
    return codes.get(value, value) if isinstance(value, str) else value


def _read_settings(
    fitted: Fitted, patients: Patients, request: Request, at: Any
) -> list[dict[str, Any]]:
    if at is None:
        return [{}]
    if not isinstance(at, Mapping):
        raise FpmError("at takes a mapping from columns to values, such as at={'sex': [1, 2]}.")
    schema = patients._schema
    tables = [table for table in (fitted.table, request.reference) if table is not None]
    strata = [name for table in tables for name in table.by]
    calendar = [schema.age, schema.year or schema.diagnosis] if tables else []
    settable = [name for name in dict.fromkeys([*fitted.variables, *strata, *calendar]) if name]
    choices = {}
    for name, values in at.items():
        if name not in settable and str(name).casefold() not in map(str.casefold, strata):
            raise FpmError(
                f"at= names {name!r}, which neither the model nor the life table uses."
                f"{nearest(name, settable)} They use {listing(settable) or 'no column'}."
            )
        if name in request.by:
            raise FpmError(f"{name!r} is in both by= and at=. Group by it, or set it, not both.")
        listed = values if pd.api.types.is_list_like(values) else [values]
        choices[name] = list(dict.fromkeys(code_of(patients, name, value) for value in listed))
        if not choices[name] or pd.isna(choices[name]).any():
            raise FpmError(f"at= needs at least one value for {name!r}, and no missing one.")
    if (count := math.prod(map(len, choices.values()))) > MOST_GROUPS:
        raise FpmError(f"at= makes {count:,} combinations; the limit is {MOST_GROUPS:,}.")
    ordered = [_in_order(patients, name, values) for name, values in choices.items()]
    return [dict(zip(choices, values, strict=True)) for values in itertools.product(*ordered)]


def _in_order(patients: Patients, name: str, values: list[Any]) -> list[Any]:
    dtype = patients._data.dtypes.get(name)
    categories = list(dtype.categories) if isinstance(dtype, pd.CategoricalDtype) else []
    if all(value in categories for value in values):
        return sorted(values, key=categories.index)
    return sorted(values, key=lambda value: (isinstance(value, str), value))


def _summing_to_one(shares: list[float]) -> Floats:
    return np.array(shares) / sum(shares)
