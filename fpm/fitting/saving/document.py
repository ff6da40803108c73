"""What a saved model holds. Any change here is a new format version, with a migration."""

import textwrap
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd

from fpm.arrays import frozen
from fpm.data.life_table import LifeTable, mortality_of
from fpm.data.mortality import Mortality
from fpm.data.patients import Schema
from fpm.errors import FpmError, collected, listing
from fpm.fitting.record import Record
from fpm.fitting.saving.json_values import decode, encode, with_tuples
from fpm.fitting.saving.kinds import READERS
from fpm.fitting.saving.safe_formula import TRANSFORMS, unsafe_parts
from fpm.io import VALUE_LABELS
from fpm.model.formula.covariates import Covariates, Term
from fpm.model.formula.parsing import parse
from fpm.model.predictor import KIND
from fpm.postestimation.fitted import Fitted
from fpm.postestimation.reach import Crossing, Reach

VERSION = 2

_PLAIN_FIELDS = ("offset", "excess", "converged", "last_time", "sample")


def to_document(fitted: Fitted, record: Record) -> dict[str, Any]:
    """Describe a fit as JSON data, without its patients."""
    model, table = fitted.predictor, fitted.table
    covariates = model.covariates
    needs = unsafe_parts(covariates)
    levels = {name: kept.get("levels") for name, kept in fitted.reach.columns.items()}
    kept = (covariates.context, covariates.levels, covariates.orders, levels)
    for name, value in (item for each in kept for item in each.items()):
        try:
            encode(value)
        except TypeError:
            needs.append(name)
    if needs:
        raise FpmError(
            f"This model cannot be saved: its formula needs {_some(needs)}, and load() evaluates "
            f"only arithmetic and {', '.join(TRANSFORMS)}, at modest sizes. Make that column "
            "in the data beforehand, as numbers or text, and fit again."
        )
    # Labels of other columns could be anything, a patient's name included.
    in_use = {name.casefold() for name in (*fitted.variables, *(table.by if table else ()))}
    labels = {k: v for k, v in fitted.schema.labels.items() if k.casefold() in in_use}
    return encode(
        {
            "covariates": vars(covariates),
            "kind": model.outline.kind,
            **model.to_document(),
            "names": model.names,
            "coefficients": fitted.predictor.coefficients,
            "covariance_root": fitted.covariance_root,
            "schema": asdict(replace(fitted.schema, labels=labels)),
            "record": asdict(record),
            "reach": vars(fitted.reach),
            "selection": fitted.selection,
            **{name: getattr(fitted, name) for name in _PLAIN_FIELDS},
            "table": None if table is None else _describe_table(table),
        }
    )


def from_document(document: dict[str, Any], version: int) -> tuple[Fitted, Record]:
    """Rebuild a fit. No formula is evaluated until it has passed the list of transforms."""
    saved = decode(document)
    if version == 1:
        saved |= {"kind": KIND, "reach": {}, "selection": []}
    covariates = _rebuild_covariates(saved["covariates"])
    coefficients, root = saved["coefficients"], saved["covariance_root"]
    model = READERS[saved["kind"]](saved, covariates, frozen(coefficients))
    if not (
        model.names == saved["names"]
        and coefficients.shape == root.shape[:-1] == (len(model.names),)
    ):
        raise FpmError("its coefficients do not fit its design")
    fitted = Fitted(
        predictor=model,
        covariance_root=frozen(root),
        schema=Schema(**{name: with_tuples(value) for name, value in saved["schema"].items()}),
        reach=_rebuild_reach(saved["reach"]),
        selection=tuple(saved["selection"]),
        table=None if saved["table"] is None else _rebuild_table(saved["table"]),
        **{name: saved[name] for name in _PLAIN_FIELDS},
    )
    record: dict[str, Any] = {
        k: tuple(v) if isinstance(v, list) else v for k, v in saved["record"].items()
    }
    return fitted, Record(**record)


def _rebuild_covariates(saved: dict[str, Any]) -> Covariates:
    for part in ("main", "varying"):
        saved[part] = tuple(Term(n, tuple(v), tuple(c)) for n, v, c in saved[part])
    for part in saved.keys() & {"levels", "orders"}:
        saved[part] = {name: list(map(with_tuples, kept)) for name, kept in saved[part].items()}
    covariates = Covariates(**{**saved, "variables": tuple(saved["variables"])})
    if needs := unsafe_parts(covariates):
        raise FpmError(
            f"its formula runs {_some(needs)}, which is not among the transforms, or is beyond "
            "the sizes, that a saved model may use"
        )
    written = [str(term) for term in parse("formula", covariates.formula)]
    if covariates.tvc is not None:
        written += [str(term) for term in parse("tvc", covariates.tvc) if str(term) != "1"]
    if len(written) != len(covariates.main) + len(covariates.varying):
        raise FpmError("its formula does not have the terms that were fitted")
    return covariates


def _rebuild_reach(saved: dict[str, Any]) -> Reach:
    crossings = [Crossing(*own) for own in saved.get("crossings", ())]
    reach = Reach(**{**saved, "crossings": crossings})
    for axes in (reach.columns, *(crossing.axes for crossing in crossings)):
        for axis in (axis for axis in axes.values() if "levels" in axis):
            axis["levels"] = list(map(with_tuples, axis["levels"]))
    return reach


def _some(parts: list[str]) -> str:
    return listing(dict.fromkeys(parts), write=lambda part: textwrap.shorten(part, 200))


def _describe_table(table: Mortality) -> dict[str, Any]:
    grid = table.grid
    return {
        "strata": {name: list(grid.strata[name]) for name in table.by},
        "labels": table.labels,
        "source": table.source,
        "first_age": grid.first_age,
        "first_year": grid.first_year,
        "rates": grid.rates,
    }


def _rebuild_table(saved: dict[str, Any]) -> Mortality:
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
    with collected():
        by = list(saved["strata"])
        table = LifeTable(frame, age="$age", year=dated, by=by, rate="$rate", per=1)
    return replace(mortality_of(table), source=saved["source"], labels=saved["labels"])
