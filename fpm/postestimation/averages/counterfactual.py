"""Read `at`: which columns it sets, what they reach, and what stays as observed."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from fpm.advice import advice
from fpm.data.columns import find_column
from fpm.data.mortality import Mortality
from fpm.data.patients import Patients
from fpm.errors import FpmError, listing, nearest, show
from fpm.estimates.groups import MOST_GROUPS
from fpm.estimates.request import Request
from fpm.io.options import name_key
from fpm.postestimation.fitted import Fitted

_ROWS_TO_JUDGE_BY = 5_000
_FEWEST_ROWS_TO_JUDGE = 50
_MOST_LEVELS = 12
_TOO_MANY_TO_MISS = 15


@dataclass(frozen=True)
class Counterfactual:
    """The values that `at` gives everyone.

    Attributes
    ----------
    settings : list of dict
        Each combination of values, by the patients' own column names.
    spellings : dict
        The caller's name for each of those columns.
    keep_mortality : bool
        Whether the life table goes by the patients' own values.
    """

    settings: list[dict[str, Any]] = field(default_factory=lambda: [{}])
    spellings: dict[str, str] = field(default_factory=dict)
    keep_mortality: bool = False
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    qualifiers: tuple[str, ...] = ()


def read_counterfactual(
    fitted: Fitted, patients: Patients, request: Request, at: Any, keep_mortality: Any
) -> Counterfactual:
    """Check `at` against what the measures read."""
    if not isinstance(keep_mortality, bool | np.bool_):
        raise FpmError(f"keep_mortality must be True or False, not {show(keep_mortality)}.")
    if at is not None and not isinstance(at, Mapping):
        raise FpmError("at takes a mapping from columns to values, such as at={'sex': [1, 2]}.")
    if not at:
        return Counterfactual()
    table = fitted.table_for(request)
    known = pd.DataFrame(columns=list(dict.fromkeys([*patients.data.columns, *fitted.variables])))
    tables = [each for each in (fitted.table, request.reference) if each is not None]
    spellings = {_column_meant(name, known, tables): name for name in at}
    if len(spellings) < len(at):
        raise FpmError(f"at= names one column twice among {listing(at)}. Keep one spelling.")
    in_model = (
        fitted.variables if any(request.reads(m) != "table" for m in request.measures) else []
    )
    in_table = [] if table is None else _table_columns(table, patients, known)
    moved = [] if keep_mortality else [name for name in spellings if name in in_table]
    for column, name in spellings.items():
        if column in request.by:
            raise FpmError(f"{name!r} is in both by= and at=. Group by it, or set it, not both.")
        if column not in (*in_model, *moved):
            unread = [c for each in tables for c in _table_columns(each, patients, known)]
            raise FpmError(_describe_idle(name, column, fitted.variables, unread, request))
    choices = {c: _values(fitted, patients, c, at[name]) for c, name in spellings.items()}
    if (count := math.prod(map(len, choices.values()))) > MOST_GROUPS:
        raise FpmError(f"at= makes {count:,} combinations; the limit is {MOST_GROUPS:,}.")
    combinations = itertools.product(*choices.values())
    modelled = [name for name in spellings if name in in_model]
    warnings = _left_behind(patients, list(spellings), [n for n in in_model if n not in spellings])
    if unmoved := [m for m in request.measures if request.reads(m) == "model" and not modelled]:
        warnings.append(
            f"at= does not change {listing(unmoved)}, since the model does not use "
            f"{listing(spellings)}. Add it to the formula, or ask for that measure without at=."
        )
    kept = ", each patient's own life table" if keep_mortality and in_table else ""
    return Counterfactual(
        settings=[dict(zip(choices, values, strict=True)) for values in combinations],
        spellings=spellings,
        keep_mortality=bool(keep_mortality),
        warnings=tuple(warnings),
        notes=(_describe_moves(modelled, moved, in_table),) if in_table else (),
        qualifiers=(f"{listing(spellings.values(), write=str)} set for everyone{kept}",),
    )


def _column_meant(name: Any, known: pd.DataFrame, tables: list[Mortality]) -> str:
    """Find the patients' column, which may go by the life table's name for it."""
    column = find_column(known, name)
    if column not in known.columns:
        for table, stratum in ((each, stratum) for each in tables for stratum in each.by):
            if name_key(name) in map(name_key, table.names_for(stratum)):
                return table.find_column(stratum, known)
    return str(column)


def _table_columns(table: Mortality, patients: Patients, known: pd.DataFrame) -> list[str]:
    schema = patients.schema
    calendar = None if table.years is None else schema.year or schema.diagnosis
    names = [schema.age, calendar, *(table.find_column(name, known) for name in table.by)]
    return [name for name in names if name is not None]


def _describe_idle(
    name: str, column: str, in_model: list[str], in_tables: list[str], request: Request
) -> str:
    opening, measures = f"at= names {name!r}, which", listing(request.measures)
    if column in in_tables and column not in in_model:
        return (
            f"{opening} the model does not use, and {measures} does not depend on it through a "
            "life table here, so it would change nothing. Add it to the formula, or leave it out "
            "of at=."
        )
    if column in in_model:
        return (
            f"{opening} changes only the model here, and {measures} does not read the model. Ask "
            "for another measure, or leave it out of at=."
        )
    settable = list(dict.fromkeys([*in_model, *in_tables]))
    return (
        f"{opening} neither the model nor the life table uses.{nearest(name, settable)} "
        f"They use {listing(settable) or 'no column'}."
    )


def _describe_moves(modelled: list[str], moved: list[str], in_table: list[str]) -> str:
    places = [f"{listing(modelled)} in the model"] if modelled else []
    places += [f"{listing(moved)} in the life table"] if moved else []
    text = f"at= sets {', and '.join(places)}."
    if stayed := [name for name in in_table if name not in moved]:
        text += f" The life table keeps each patient's own {listing(stayed)}."
    if set(modelled) & set(moved):
        return text + advice(
            " To change the model alone, give {keep_mortality}.", keep_mortality=True
        )
    return text


def _values(fitted: Fitted, patients: Patients, column: str, values: Any) -> list[Any]:
    listed = values if pd.api.types.is_list_like(values) else [values]
    codes = list(dict.fromkeys(fitted.code_of(patients, column, value) for value in listed))
    if not codes or pd.isna(codes).any():
        raise FpmError(f"at= needs at least one value for {column!r}, and no missing one.")
    dtype = patients.data.dtypes.get(column)
    categories = list(dtype.categories) if isinstance(dtype, pd.CategoricalDtype) else []
    if all(value in categories for value in codes):
        return sorted(codes, key=categories.index)
    return sorted(codes, key=lambda value: (isinstance(value, str), value))


def _left_behind(patients: Patients, changed: list[str], others: list[str]) -> list[str]:
    """Warn of model columns tied to one that is set: its square, product or rival dummy."""
    data = patients.data.iloc[:: 1 + len(patients) // _ROWS_TO_JUDGE_BY]
    warnings = []
    for name in patients.present(changed):
        pairs = ((other, data[[name, other]].dropna()) for other in patients.present(others))
        if tied := [other for other, pair in pairs if _are_tied(pair)]:
            warnings.append(
                f"at= sets {name!r}, but the model also uses {listing(tied)}, which follows from "
                "it in the data and stays as observed. So the result is for patients who cannot "
                f"exist. Set them together, or write the formula in terms of {name!r} or of one "
                "factor."
            )
    return warnings


def _are_tied(pair: pd.DataFrame) -> bool:
    cause, effect = (pair.iloc[:, place] for place in (0, 1))
    if _follows_from(pair):
        return True
    if effect.dtype.kind in "iuf" and effect.nunique() > _MOST_LEVELS:
        # A product with a dummy follows from its other factor wherever it is not zero.
        effect = effect != 0
        if not effect.all() and _follows_from(pair[effect.to_numpy(dtype=bool)]):
            return True
    (rows, levels), (columns, others) = pd.factorize(cause), pd.factorize(effect)
    if not 1 < len(levels) <= _MOST_LEVELS or not 1 < len(others) <= _MOST_LEVELS:
        return False
    counts = np.zeros((len(levels), len(others)))
    np.add.at(counts, (rows, columns), 1)
    by_chance = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / len(pair)
    return bool(((counts == 0) & (by_chance >= _TOO_MANY_TO_MISS)).any())


def _follows_from(pair: pd.DataFrame) -> bool:
    """Tell whether the second column is a function of the first."""
    cause, effect = (pair.iloc[:, place] for place in (0, 1))
    if len(pair) < _FEWEST_ROWS_TO_JUDGE or effect.nunique() < 2:
        return False
    if (distinct := cause.nunique()) <= len(pair) / 5:
        return bool(len(pair.drop_duplicates()) == distinct)
    if cause.dtype.kind not in "iuf":
        return False
    values = effect.to_numpy(np.float64) if effect.dtype.kind in "iuf" else pd.factorize(effect)[0]
    # In order of the cause, a function of it hardly changes from one row to the next.
    steps = np.diff(values[np.argsort(cause.to_numpy(np.float64))])
    return bool(np.mean(steps**2.0) < 0.05 * np.var(values))
