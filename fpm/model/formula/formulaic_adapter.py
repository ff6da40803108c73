"""All that fpm knows of formulaic beyond its documented functions.

These are the marks on its stateful transforms and their results, the state of its ``poly``, and the
parts of a model's structure. tests/model/test_formulaic_adapter.py holds each against formulaic.
"""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd
from formulaic import ModelSpec, SimpleFormula
from formulaic.parser.types import Factor, Term

from fpm.model.formula.parsing import require_few_margins


class Marks(NamedTuple):
    """What a transform says of its result.

    `spare` is the column to leave out, if the columns add up to the constant. `fields` name
    the columns of an array.
    """

    categorical: bool = False
    spans_constant: bool = False
    spare: Any = None
    fields: Sequence[Any] | None = None


class Product(NamedTuple):
    """Part of a term: factors to multiply, each with whether it loses a column to the constant."""

    factors: tuple[tuple[str, bool], ...]
    scale: float


def is_stateful(function: Any) -> bool:
    """Tell whether a function follows formulaic's protocol for transforms that remember."""
    return getattr(function, "__is_stateful_transform__", False) is True


def mark_stateful(function: Callable[..., Any]) -> None:
    """Have formulaic pass a state to a function that takes the protocol's keywords itself."""
    vars(function).update(
        __is_stateful_transform__=True, get_required_variables=lambda *args, **keywords: ()
    )


def marks_of(values: Any) -> Marks:
    """Read the marks on a transform's result."""
    marks = getattr(values, "__formulaic_metadata__", None)
    if marks is None:
        return Marks()
    categorical = marks.kind is Factor.Kind.CATEGORICAL
    return Marks(categorical, marks.spans_intercept, marks.drop_field, marks.column_names)


def poly_state(centres: Sequence[float], norms: Sequence[float]) -> dict[str, Any]:
    """Return the state of ``poly`` for the coefficients of a three-term recurrence."""
    return {"alpha": dict(enumerate(centres)), "norms2": dict(enumerate(norms))}


def products_of(
    formula: Any, spans_constant: Mapping[str, bool]
) -> tuple[tuple[Product, ...], ...]:
    """Split each term into the products that keep the design of full rank."""
    terms = tuple(tuple(factor.expr for factor in term.factors) for term in formula)
    used = {name: spans_constant[name] for term in terms for name in term if name in spans_constant}
    return _products(terms, tuple(used.items()))


@functools.lru_cache(maxsize=64)
def _products(
    terms: tuple[tuple[str, ...], ...], spans_constant: tuple[tuple[str, bool], ...]
) -> tuple[tuple[Product, ...], ...]:
    """Let formulaic lay out two made-up rows, since the layout does not depend on the data."""
    alias = {name: f"x{place}" for place, (name, _) in enumerate(spans_constant)}
    meant = {short: name for name, short in alias.items()}
    rows = pd.DataFrame(
        {
            alias[name]: pd.Categorical([0, 1]) if spans else [0.0, 1.0]
            for name, spans in spans_constant
        },
        index=pd.RangeIndex(2),
    )

    def factor(name: str) -> Factor:
        return Factor(alias[name]) if name in alias else Factor(name, eval_method="literal")

    formula = SimpleFormula([Term(map(factor, term)) for term in terms])
    require_few_margins(
        "The formula", formula, {alias[n] for n, spans in spans_constant if not spans}
    )
    spec = ModelSpec(formula, output="numpy", na_action="ignore")
    return tuple(
        tuple(
            Product(tuple((meant[f.factor.expr], f.reduced) for f in part.factors), part.scale)
            for part in parts
        )
        for _, parts, _ in spec.get_model_matrix(rows).model_spec.structure
    )
