"""Turn `by`, `at`, `over` and `standard` into the cells to average over."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from fpm.advice import advice
from fpm.arrays import Floats
from fpm.data.cohort import Cohort, records_of
from fpm.data.mortality import Mortality
from fpm.data.patients import Patients
from fpm.data.records import Records
from fpm.errors import FpmError, counted, listing, name_rows
from fpm.estimates.groups import Groups, Stratum, columns_in_use, split
from fpm.estimates.request import Request
from fpm.model.profiles import Profiles, one_of_each, patterns
from fpm.postestimation.averages.counterfactual import Counterfactual, read_counterfactual
from fpm.postestimation.fitted import Fitted, Training
from fpm.postestimation.new_patients import with_halves
from fpm.postestimation.sources import Cell

_LARGE_SHARE = 0.15


@dataclass(frozen=True)
class Plan:
    """The population to average over, its groups, and the settings of `at`.

    Attributes
    ----------
    patients : Patients
        One row for each. If they are the fitted ones, they have their `position` among those.
    ends : ndarray, shape (groups,)
        The longest follow-up of each group's patients, late entrants included, if it is known.
    """

    fitted: Fitted
    training: Training | None
    patients: Patients
    table: Mortality | None
    groups: Groups
    at: Counterfactual
    ends: Floats
    warnings: list[str]
    notes: list[str]

    @property
    def keys(self) -> pd.DataFrame:
        """The group columns of each cell: groups vary fastest, as in `cells`."""
        if not self.at.settings[0]:
            return self.groups.keys
        frames = [self.groups.keys.assign(**setting) for setting in self.at.settings]
        keys = pd.concat(frames, ignore_index=True) if len(frames) > 1 else frames[0]
        return keys.rename(columns=self.at.spellings)

    @property
    def youngest(self) -> float:
        """The lowest age at which anyone is placed in the life table."""
        own = self.at.keep_mortality or self.patients.schema.age not in self.at.settings[0]
        settings = [{}] if own else self.at.settings
        return min(float(self.patients.setting(setting).age.min()) for setting in settings)

    def profiles(self, setting: Mapping[str, Any], keep_mortality: bool = False) -> Profiles:
        """Return the patients with some columns set for everyone."""
        patients, positions, table = self.patients, self.patients.position, self.table
        if setting and not (keep_mortality or self.at.keep_mortality):
            return self.fitted.profiles(patients.setting(setting), table)
        if positions is None or self.training is None or setting:
            rows = self.fitted.profiles(patients.setting(setting), None)
        else:
            sample = self.training.sample
            rows = Profiles(sample.covariates, sample.offset, None)
            rows = rows if len(positions) == len(rows) else rows.take(positions)
        steps = self.fitted.schema.rate_steps
        return replace(rows, background=patients.place(table, steps) if table else None)

    def merged(self) -> "Plan":
        """Merge the patients that the settings of `at` make alike, if that saves work.

        The result serves for averages, but not for variances that go back to each patient.
        """
        patients, groups = self.patients, self.groups
        if self.table is not None or len(self.at.settings) < 2:
            return self
        stratum_of = np.zeros(len(patients), dtype=np.intp)
        parts = [*groups.rows, *(each.rows for strata in groups.strata for each in strata)]
        for number, rows in enumerate(parts):
            stratum_of[rows] = number
        unset = [name for name in self.fitted.variables if name not in self.at.settings[0]]
        codes = patterns([stratum_of, *(pd.factorize(patients.data[name])[0] for name in unset)])
        if codes is None:
            return self
        kept = one_of_each(codes)
        few = patients.take(kept).changed(weights=np.bincount(codes, patients.weights))
        return replace(self, patients=few, groups=groups.merged(codes))

    def cells_of(self, profiles: Profiles) -> list[Cell]:
        """Return one cell for each group."""
        return [
            Cell(
                profiles,
                [stratum.rows for stratum in strata],
                _summing_to_one([stratum.share for stratum in strata]),
                float(self.patients.weights[rows].sum()),
            )
            for strata, rows in zip(self.groups.strata, self.groups.rows, strict=True)
        ]

    def cells(self) -> Iterator[Cell]:
        """Yield the cells, holding the patients of only one setting at a time."""
        for setting in self.at.settings:
            yield from self.cells_of(self.profiles(setting))


def make_plan(
    fitted: Fitted,
    training: Training | None,
    request: Request,
    at: Any = None,
    over: Any = None,
    keep_mortality: bool = False,
) -> Plan:
    """Check the keywords of an average, and find and group its population.

    `over` may also be some of the fitted `Records`, with their positions.
    """
    table = fitted.table_for(request)
    everyone = _read_over(fitted, training, over)
    if request.standard is not None and request.standard.internal:
        request = replace(request, standard=None)
    counterfactual = read_counterfactual(fitted, everyone, request, at, keep_mortality)
    setting, before = counterfactual.settings[0], len(everyone.notes)
    in_use = [
        n for n in fitted.columns_in_use(everyone.setting(setting), table) if n not in setting
    ]
    if table is not None and counterfactual.keep_mortality:
        in_use += everyone.table_columns(table)
    in_use += columns_in_use(everyone, request) + everyone.present([everyone.schema.weights])
    patients = _each_once(everyone, in_use).complete(in_use)
    notes = list(patients.notes[before if isinstance(patients, Records) else 0 :])
    grouped_by = columns_in_use(everyone, request)
    notes += patients.unforeseen([*fitted.predictor.covariates.variables, *grouped_by])

    if isinstance(everyone, Records) and (changing := everyone.changing(in_use)):
        notes.append(f"Where {listing(changing)} changes over follow-up, its first value is kept.")
    groups = split(patients, request)
    offer = advice(" Or average over other patients with {over}.")
    warnings: list[str] = [doubt + offer for doubt in groups.doubts(patients)]
    ends = np.full(len(groups), np.inf)
    if isinstance(patients, Records):
        ends = np.array([_end_of_group(patients, strata) for strata in groups.strata])
    if not groups.counted.all():
        size = counted(patients.heads[groups.counted].sum(), "patient")
        has_window = isinstance(patients, Records) and patients.window is not None
        who = "diagnosed within the window" if has_window else "followed from diagnosis"
        notes += [] if groups.stand_ins.all() else [f"Averaged over the {size} {who}."]
        patients = patients.take(groups.counted)
        groups = split(patients, request)
    _require_every_stratum(groups)
    if request.standard is not None:
        warnings += request.standard.too_young(patients, groups.counted)
    warnings += counterfactual.warnings
    notes += counterfactual.notes
    return Plan(fitted, training, patients, table, groups, counterfactual, ends, warnings, notes)


def _end_of_group(records: Records, strata: list[Stratum]) -> float:
    """Return a group's longest follow-up, or that of a large stratum censored far sooner."""
    strata = [stratum for stratum in strata if len(stratum.rows)]
    last = [stratum.rows[records.time[stratum.rows].argmax()] for stratum in strata]
    ends, longest = records.time[last], records.time[last].max(initial=0)
    large = np.array([stratum.share >= _LARGE_SHARE for stratum in strata], dtype=bool)
    return float(
        ends.min(where=large & ~records.died[last] & (ends < longest / 3), initial=longest)
    )


def _read_over(fitted: Fitted, training: Training | None, over: Any) -> Patients:
    if isinstance(over, Records):
        return fitted.as_spelt(over)
    if training is not None and (
        over is None or (isinstance(over, Cohort) and records_of(over) is training.source)
    ):
        return training.records.numbered()
    if over is None:
        raise FpmError(
            advice("A loaded fit holds no patients. Give those to average over with {over}.")
        )
    patients = fitted.read_patients(over, "over")
    return patients if isinstance(patients, Records) else with_halves(patients)


def _each_once(patients: Patients, in_use: list[str]) -> Patients:
    """Keep each patient's first row, with the exit of their last."""
    if isinstance(patients, Records):
        patients = patients.as_at_first_row(in_use) if patients.at_first is not None else patients
        if patients.patient is None:
            return patients
        last_exit = np.zeros(patients.patient.max() + 1)
        np.maximum.at(last_exit, patients.patient, patients.time)
        died = np.isin(patients.patient, patients.patient[patients.died])
        whole = patients.changed(time=last_exit[patients.patient], died=died)
        return whole.take(patients.first_rows()).changed(patient=None)
    name, data = patients.schema.id, patients.data
    if name not in data.columns:
        return patients
    again = (data[name].duplicated() & data[name].notna()).to_numpy()
    differs = again & ~data.duplicated(list(dict.fromkeys([name, *in_use]))).to_numpy()
    if differs.any():
        raise FpmError(
            f"Column {name!r} repeats a patient with other covariates in "
            f"{name_rows(data.index, differs)}. "
            + advice("Give {over} one row for each patient, or a Cohort with {id}.")
        )
    return (
        patients.take(~again, f"Each value of {name!r} counts once.") if again.any() else patients
    )


def _require_every_stratum(groups: Groups) -> None:
    for group, strata in enumerate(groups.strata):
        if empty := [stratum.name for stratum in strata if stratum.observed_share == 0]:
            raise FpmError(
                f"There are no patients with {listing(empty, write=str)} in "
                f"{groups.describe(group)}, so it cannot be standardised. "
                + advice(
                    "If the groups are of age, leave out {standard}. Otherwise merge the "
                    "standard's groups with {age_breaks:Standard.merged()}, or average over more "
                    "patients."
                )
            )


def _summing_to_one(shares: list[float]) -> Floats:
    return np.array(shares) / sum(shares)
