"""Open the fits that version 0.1.0 pickled.

Unpickling puts the old attributes into today's classes, and `Fit` then hands its state to
`migrated`, which rebuilds them. So each class that such a pickle names must stay importable under
its old name; a test opens one.
"""

from dataclasses import replace
from typing import Any

from fpm.data.cohort import Cohort
from fpm.data.life_table import LifeTable, mortality_of
from fpm.data.mortality import Mortality
from fpm.data.records import Records
from fpm.estimates.units import Units
from fpm.fitting.assembly import FittedRows
from fpm.fitting.setup import Setup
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
    reach = Reach.of(records, covariates.variables, covariates.categorical)
    fitted = replace(fitted, reach=reach, selection=tuple(records.qualifiers()))
    return {**state, "_fitted": fitted, "_training": training}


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
