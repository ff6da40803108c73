"""What a saved model holds. Any change here is a new format version, with a migration."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd

from fpm.arrays import frozen
from fpm.data.life_table import LifeTable
from fpm.data.patients import Schema
from fpm.errors import FpmError, listing
from fpm.fitting.json_values import decode, encode
from fpm.fitting.record import Record
from fpm.fitting.safe_formula import TRANSFORMS, unsafe_parts
from fpm.io import VALUE_LABELS
from fpm.model.design import Design
from fpm.model.formula import Covariates, Term
from fpm.model.scales import SCALES
from fpm.model.splines import Spline
from fpm.postestimation.fitted import Fitted
from fpm.postestimation.quantities import Predictor

VERSION = 1

_PLAIN_FIELDS = ("offset", "excess", "converged", "last_time", "sample")


def to_document(fitted: Fitted, record: Record) -> dict[str, Any]:
    """Describe a fit as JSON data, without its patients."""
    design, table = fitted.predictor.design, fitted.table
    covariates = design.covariates
    needs = unsafe_parts(covariates)
    for name, value in {**covariates.context, **covariates.levels}.items():
        try:
            encode(value)
        except TypeError:
            needs.append(name)
    if needs:
        raise FpmError(
            f"This model cannot be saved: its formula needs {listing(needs, write=str)}, and "
            f"load() evaluates only arithmetic and {', '.join(TRANSFORMS)}. Make that column "
            "in the data beforehand, as numbers or text, and fit again."
        )
    # Labels of other columns could be anything, a patient's name included.
    in_use = {name.casefold() for name in (*fitted.variables, *(table.by if table else ()))}
    labels = {k: v for k, v in fitted.schema.labels.items() if k.casefold() in in_use}
    return encode(
        {
            "covariates": vars(covariates),
            "scale": fitted.predictor.scale,
            "baseline": asdict(design.baseline),
            "varying": {name: asdict(spline) for name, spline in design.varying.items()},
            "names": design.names,
            "coefficients": fitted.predictor.coefficients,
            "covariance_root": fitted.covariance_root,
            "schema": asdict(replace(fitted.schema, labels=labels)),
            "record": asdict(record),
            **{name: getattr(fitted, name) for name in _PLAIN_FIELDS},
            "table": None if table is None else _describe_table(table),
        }
    )


def from_document(document: dict[str, Any]) -> tuple[Fitted, Record]:
    """Rebuild a fit. No formula is evaluated until it has passed the list of transforms."""
    saved = decode(document)
    formulas = saved["covariates"]
    for part in ("main", "varying"):
        formulas[part] = tuple(Term(n, tuple(v), tuple(c)) for n, v, c in formulas[part])
    covariates = Covariates(**{**formulas, "variables": tuple(formulas["variables"])})
    if needs := unsafe_parts(covariates):
        raise FpmError(
            f"its formula runs {listing(needs, write=str)}, which is not among the transforms "
            "that a saved model may use"
        )
    varying = {name: _spline(spline) for name, spline in saved["varying"].items()}
    design = Design(covariates, _spline(saved["baseline"]), varying)
    coefficients, root = saved["coefficients"], saved["covariance_root"]
    if not (
        design.names == saved["names"]
        and coefficients.shape == root.shape[:-1] == (len(design.names),)
        and saved["scale"] in SCALES
    ):
        raise FpmError("its coefficients do not fit its design")
    fitted = Fitted(
        predictor=Predictor(design, saved["scale"], frozen(coefficients)),
        covariance_root=frozen(root),
        schema=Schema(**saved["schema"]),
        table=None if saved["table"] is None else _rebuild_table(saved["table"]),
        **{name: saved[name] for name in _PLAIN_FIELDS},
    )
    record: dict[str, Any] = {
        k: tuple(v) if isinstance(v, list) else v for k, v in saved["record"].items()
    }
    return fitted, Record(**record)


def _spline(saved: dict[str, Any]) -> Spline:
    spline = Spline(**saved)
    size = len(spline.knots) - 1 - spline.flat_tail
    if spline.rotation.shape != (size, size) or spline.shift.shape != (size,):
        raise FpmError("a spline does not fit its knots")
    if not (np.diff(spline.knots) > 0).all():
        raise FpmError("a spline's knots do not increase")
    return spline


def _describe_table(table: LifeTable) -> dict[str, Any]:
    grid = table._grid
    return {
        "strata": {name: list(grid.strata[name]) for name in table.by},
        "labels": table._labels,
        "source": table.source,
        "first_age": grid.first_age,
        "first_year": grid.first_year,
        "rates": grid.rates,
    }


def _rebuild_table(saved: dict[str, Any]) -> LifeTable:
    """Go through the constructor, so that a saved table is checked as any other is."""
    stratum, year, age = np.indices(saved["rates"].shape).reshape(3, -1)
    frame = pd.DataFrame(
        {name: pd.Series(levels).to_numpy()[stratum] for name, levels in saved["strata"].items()}
        | {"$age": age + saved["first_age"], "$year": year + (saved["first_year"] or 0)}
        | {"$rate": saved["rates"].ravel()}
    )
    frame.attrs[VALUE_LABELS] = saved["labels"]
    dated = None if saved["first_year"] is None else "$year"
    # per=1: the size of the rates was accepted when the model was fitted.
    table = LifeTable(frame, age="$age", year=dated, by=list(saved["strata"]), rate="$rate", per=1)
    table.source = saved["source"]
    return table
