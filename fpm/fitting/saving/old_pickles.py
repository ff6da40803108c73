"""Open the fits that version 0.1.0 pickled.

Unpickling puts the old attributes into today's classes, and `Fit` then hands its state to
`migrated`, which rebuilds them. So each class that such a pickle names must stay importable under
its old name; a test opens one. A piecewise fit, whose modules are gone, is fitted again from the
patients in its pickle.
"""

import sys
from dataclasses import replace
from types import ModuleType, SimpleNamespace
from typing import Any

from fpm.data.cohort import Cohort
from fpm.data.life_table import LifeTable, mortality_of
from fpm.data.mortality import Mortality
from fpm.data.records import Records
from fpm.errors import collected
from fpm.estimates.units import Units
from fpm.fitting.assembly import FittedRows
from fpm.fitting.piecewise.fit import PiecewiseFit
from fpm.fitting.piecewise.model import PiecewiseModel
from fpm.fitting.setup import Setup
from fpm.model.formula import Covariates
from fpm.postestimation.fitted import Fitted, Training
from fpm.postestimation.reach import Reach

_RENAMED_ARRAYS = {"diagnosis": "diagnosis_days"}


def migrated(state: dict[str, Any]) -> dict[str, Any]:
    """Return the attributes of a fit in today's form."""
    old = vars(state["_fitted"])
    if "reach" in old:
        return state
    fitted = Fitted(**{**old, "table": _mortality(old["table"])}, reach=Reach(), selection=())
    if state["_training"] is None:
        return {**state, "_fitted": fitted}
    kept, covariates = vars(state["_training"]), fitted.predictor.covariates
    records, codes = _records(kept["cohort"]), kept["units"]
    cluster = state["_record"].variance.partition("clustered by ")[2] or None
    units = Units.of(
        records, codes if cluster else None, "frequency" if codes is None else "sampling"
    )
    training = Training(
        records, records, kept["sample"], kept["predictor"], kept["information_root"], units,
        robust=codes is not None, cluster=cluster,
    )  # fmt: skip
    if "_design" in (model := vars(state["model"])):
        rows = FittedRows(records, records, model.pop("_offset"))
        parts = [model.pop(name) for name in ("_scale", "_options", "_sample", "_design")]
        model["_setup"] = Setup(rows, *parts)
    reach = Reach.of(records, covariates)
    fitted = replace(fitted, reach=reach, selection=tuple(records.qualifiers()))
    return {**state, "_fitted": fitted, "_training": training}


def provide_old_modules() -> None:
    """Make the modules that a pickled piecewise fit names importable."""
    old: dict[str, dict[str, type]] = {
        "piecewise": {"PiecewiseModel": _OldPiecewiseModel},
        "piecewise_fit": {"PiecewiseFit": _OldPiecewiseFit},
        "piecewise_intervals": {"Intervals": SimpleNamespace},
    }
    for name, classes in old.items():
        module = ModuleType(f"fpm.diagnostics.{name}")
        vars(module).update(classes)
        sys.modules.setdefault(module.__name__, module)


class _OldPiecewiseModel(PiecewiseModel):
    def __setstate__(self, state: dict[str, Any]) -> None:
        data, old = _records(state["cohort"]).data, state["_covariates"]
        self._min_deaths = state["_min_deaths"]
        with collected():
            covariates = Covariates.resolve(old.formula, None, data, old.context)
            self._lay_out(state["cohort"], covariates, state["_intervals"].breaks)
        object.__setattr__(self, "__class__", PiecewiseModel)


class _OldPiecewiseFit(PiecewiseFit):
    def __setstate__(self, state: dict[str, Any]) -> None:
        with collected():
            vars(self).update(vars(state["model"].fit()))
        object.__setattr__(self, "__class__", PiecewiseFit)


def _mortality(table: LifeTable | None) -> Mortality | None:
    if table is None:
        return None
    # In place, and once: several fits in one pickle may share a table or a cohort.
    if "_grid" in (old := vars(table)):
        mortality = Mortality(old["_grid"], old["_labels"], old["source"])
        old.clear()
        old["_mortality"] = mortality
    return mortality_of(table)


def _records(cohort: Cohort) -> Records:
    if "_arrays" in (old := vars(cohort)):
        table = old["table"]
        records = Records(old["_data"], old["_schema"]).changed(
            **{_RENAMED_ARRAYS.get(name, name): array for name, array in old["_arrays"].items()},
            notes=old["_notes"],
            table=_mortality(table),
            max_time=old["max_time"],
            window=old["_window"],
            status=old["_status"],
            rate_is_ready=old["_rate_is_ready"],
        )
        old.clear()
        old.update(_records=records, _table=table)
    return old["_records"]
