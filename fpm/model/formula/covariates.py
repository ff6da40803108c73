"""Covariate columns from the formulas, and the memory that reproduces them on new data."""

import ast
import importlib
import types
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic.parser.types import Factor

from fpm.arrays import Floats
from fpm.data.columns import require_column
from fpm.errors import FpmError, listing, name_rows, nearest
from fpm.io.frames import Labels, numbers_in, plain_column, value_labels
from fpm.model.formula.expressions import names_in, run, sole_column
from fpm.model.formula.factors import formula_column, read_factor, refuse_dates
from fpm.model.formula.parsing import parse, refuse_lost_powers, syntax_tree
from fpm.model.formula.products import INTERCEPT, Recipe, recipes_of
from fpm.model.formula.transforms import BUILT_IN, Memory

# Applied to a bare column, these remember what they learn, so rows cannot affect each other.
_KNOWN_TO_REMEMBER = ("rcs", "C")


class Term(NamedTuple):
    """A term of a formula, the data columns it reads and the design columns it makes."""

    name: str
    variables: tuple[str, ...]
    columns: tuple[str, ...]


@dataclass
class Covariates:
    """The main and time-dependent formulas, with all that they learnt from the fitted rows.

    Attributes
    ----------
    variables : tuple of str
        The data columns in use.
    context : dict
        The caller's own values and functions that the formulas name.
    transform_state, levels : dict
        By expression: what stateful transforms remember, and the levels of each factor.
    main, varying : tuple of Term
        The terms of each formula, once learnt.
    ranges : dict
        The lowest and highest fitted value of each numeric variable.
    labels : dict
        The value labels of the variables.
    orders : dict
        The categories of each ordered variable that code reads, as in ``I(stage > 'II')``.
    """

    formula: str
    tvc: str | None
    variables: tuple[str, ...] = ()
    context: dict[str, Any] = field(default_factory=dict)
    transform_state: dict[str, Any] = field(default_factory=dict)
    levels: dict[str, list[Any]] = field(default_factory=dict)
    main: tuple[Term, ...] = ()
    varying: tuple[Term, ...] = ()
    ranges: dict[str, list[float]] = field(default_factory=dict)
    labels: Labels = field(default_factory=dict)
    orders: dict[str, list[Any]] = field(default_factory=dict)

    @classmethod
    def resolve(
        cls, formula: str, tvc: str | None, frame: pd.DataFrame, scope: Mapping[str, Any]
    ) -> "Covariates":
        """Find each name among the columns of `frame`, the transforms or the caller's `scope`."""
        covariates = cls(formula, tvc)
        factors = covariates.factors()
        for text in filter(None, (formula, tvc)):
            refuse_lost_powers(text)
        variables: dict[str, None] = {}
        for name, role in (each for factor in factors for each in names_in(factor, frame.columns)):
            if role == "column":
                require_column(frame, name, "the formula names")
                variables[name] = None
            elif name in BUILT_IN:
                continue
            elif name in scope and not _is_data(scope[name], frame):
                covariates.context[name] = scope[name]
            elif role == "function":
                raise FpmError(
                    f"The formula calls {name}(), which is unknown.{nearest(name, BUILT_IN)}"
                )
            else:
                require_column(frame, name, "the formula names")
                raise FpmError(f"The formula asks the column {name!r} for a method that it lacks.")
        covariates.variables = tuple(variables)
        covariates.labels = {k: v for k, v in value_labels(frame).items() if k in variables}
        return covariates

    @property
    def names(self) -> list[str]:
        """The design columns, each once, starting with the constant."""
        columns = [name for term in (*self.main, *self.varying) for name in term.columns]
        return list(dict.fromkeys([INTERCEPT, *columns]))

    @property
    def categorical(self) -> set[str]:
        """The data columns that some term takes as categories."""
        factors = (factor for factor in self.factors() if factor.expr in self.levels)
        return {name for factor in factors for name in self._columns_of(factor)}

    def factors(self) -> list[Factor]:
        """Return the factors of both formulas."""
        terms = [term for formula in self._parsed() for term in formula]
        return list(dict.fromkeys(factor for term in terms for factor in term.factors))

    def learn(self, frame: pd.DataFrame, weights: Floats, origin: str) -> Floats:
        """Place knots, note the levels, and return the design columns: shape (columns, n).

        A row counts as `weights` patients, which need not be a whole number.
        """
        data = {name: formula_column(frame[name]) for name in self.variables}
        for column in data.values():
            refuse_dates(column)
        computed = [f for f in self.factors() if sole_column(f, self.variables) is None]
        self.orders = {
            name: list(data[name].dtype.categories)
            for name in (name for factor in computed for name in self._columns_of(factor))
            if getattr(data[name].dtype, "ordered", False)
        }
        recipes = self._recipes(data, frame, weights, origin)
        terms = [
            tuple(self._term(term, made) for term, made in zip(formula, each, strict=True))
            for formula, each in zip(self._parsed(), recipes, strict=True)
        ]
        self.main = terms[0]
        self.varying = tuple(term for term in sum(terms[1:], ()) if term.name != "1")
        as_numbers = {name for factor in computed for name in self._columns_of(factor)}
        data |= {name: numbers_in(data[name]) for name in as_numbers}
        numeric = {name: c.to_numpy() for name, c in data.items() if c.dtype.kind in "if"}
        self.ranges = {name: [float(c.min()), float(c.max())] for name, c in numeric.items()}
        columns = self._stack(recipes, frame)
        extremes = [int(row) for c in numeric.values() for row in (c.argmin(), c.argmax())]
        self._require_independent_rows(frame, columns, extremes)
        return columns

    def evaluate(self, frame: pd.DataFrame) -> Floats:
        """Return the design columns of new rows: shape (columns, n)."""
        data = {
            name: formula_column(
                require_column(frame, name, "the model's formula uses"),
                as_numbers=name in self.ranges,
                order=self.orders.get(name),
            )
            for name in self.variables
        }
        return self._stack(self._recipes(data, frame), frame)

    def beyond_range(self, frame: pd.DataFrame) -> list[str]:
        """Note the values of new rows that lie outside those fitted."""
        notes = []
        for name, (lowest, highest) in self.ranges.items():
            column = numbers_in(plain_column(frame[name])) if name in frame.columns else None
            if column is not None and column.dtype.kind in "iuf":
                values = column.to_numpy()
                if len(outside := values[(values < lowest) | (values > highest)]):
                    notes.append(
                        f"The fit saw {name} from {lowest:.4g} to {highest:.4g}, so it is "
                        f"extrapolated to {listing(pd.unique(outside), most=4)}."
                    )
        return notes

    def linear_in_tvc_only(self) -> list[str]:
        """Name the coded columns of three or more levels that tvc takes as numbers."""
        varying = [factor for tvc in self._parsed()[1:] for term in tvc for factor in term.factors]
        bare = {factor.expr for factor in varying if factor.expr not in self.levels}
        coded = [factor for factor in self.factors() if len(self.levels.get(factor.expr, ())) > 2]
        return sorted(
            name for name in bare if name in (sole_column(f, self.variables) for f in coded)
        )

    def __getstate__(self) -> dict[str, Any]:
        context = {
            name: _ModuleName(value.__name__) if isinstance(value, types.ModuleType) else value
            for name, value in self.context.items()
        }
        return {**vars(self), "context": context}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"labels": {}, "orders": {}, **state})
        for name, value in self.context.items():
            if isinstance(value, _ModuleName):
                self.context[name] = importlib.import_module(value)

    def _parsed(self) -> list[Any]:
        main = parse("formula", self.formula)
        return [main] if self.tvc is None else [main, parse("tvc", self.tvc)]

    def _columns_of(self, factor: Factor) -> list[str]:
        return [name for name, role in names_in(factor, self.variables) if role == "column"]

    def _term(self, term: Any, recipes: list[Recipe]) -> Term:
        used = {name for factor in term.factors for name in self._columns_of(factor)}
        variables = tuple(name for name in self.variables if name in used)
        return Term(str(term), variables, tuple(recipe.name for recipe in recipes))

    def _recipes(
        self,
        data: dict[str, pd.Series],
        frame: pd.DataFrame,
        weights: Floats | None = None,
        origin: str = "mean",
    ) -> list[list[list[Recipe]]]:
        """Run the factors, learning if given `weights`, and lay out each term of each formula."""
        memory = Memory(self.transform_state, {**self.context, **data}, weights, origin)
        factors = {}
        try:
            for factor in self.factors():
                if factor.eval_method is Factor.EvalMethod.LITERAL:
                    continue
                # Values that are not finite are refused later, with their rows.
                with np.errstate(all="ignore"):
                    values = run(factor, data, self.context, self.labels, memory)
                labels = self.labels.get(sole_column(factor, self.variables) or "", {})
                factors[factor.expr] = read_factor(
                    factor.expr, values, frame.index, labels, self.levels, weights is not None
                )
            return [recipes_of(formula, factors) for formula in self._parsed()]
        except FpmError:
            raise
        except Exception as error:
            # The formula is the user's code, so it can fail in any way.
            where = "" if factor.expr in factors else f" at {factor.expr}"
            raise FpmError(f"The formula cannot be evaluated{where}: {error}") from error

    def _stack(self, recipes: list[list[list[Recipe]]], frame: pd.DataFrame) -> Floats:
        made = {each.name: each for terms in recipes[::-1] for term in terms for each in term}
        names = self.names
        if lacking := [name for name in names[1:] if name not in made]:
            raise FpmError(
                f"The new data do not give the fit's column {lacking[0]}. Check its type."
            )
        columns = np.empty((len(names), len(frame)))
        columns[0] = 1
        for row, name in enumerate(names[1:], start=1):
            with np.errstate(all="ignore"):
                made[name].write(columns[row])
            if (bad := ~np.isfinite(columns[row])).any():
                raise FpmError(
                    f"The formula's column {name} is not finite in {name_rows(frame.index, bad)}. "
                    "Correct those values, or change the transform."
                )
        return columns

    def _require_independent_rows(
        self, frame: pd.DataFrame, columns: Floats, extremes: list[int]
    ) -> None:
        """Refuse code like ``I(age - age.mean())``, which would mean something else on new data."""
        suspects = [factor.expr for factor in self.factors() if not _plainly_remembers(factor)]
        if not suspects:
            return
        # Alone, an extreme row falls on the other side of any centile.
        probes = [[len(frame) - 1, len(frame) // 2], *([row] for row in {0, *extremes})]
        for rows in probes:
            try:
                same = np.allclose(self.evaluate(frame.iloc[rows]), columns[:, rows], rtol=1e-9)
            except FpmError:
                same = False
            if not same:
                raise FpmError(
                    f"A row's value in one of {listing(suspects, write=str)} depends on the other "
                    "rows, so predictions would be wrong. Use center(), standardize() or rcs(), "
                    "which remember the fitted rows, or make the column beforehand."
                )


class _ModuleName(str):
    """Stands for a module in a pickle."""


def _is_data(value: Any, frame: pd.DataFrame) -> bool:
    return isinstance(value, pd.Series | np.ndarray | list) and np.shape(value)[:1] == (len(frame),)


def _plainly_remembers(factor: Factor) -> bool:
    if factor.eval_method is not Factor.EvalMethod.PYTHON:
        return True
    call = syntax_tree(factor)[0].body
    return (
        isinstance(call, ast.Call)
        and ast.unparse(call.func) in _KNOWN_TO_REMEMBER
        and bool(call.args)
        and isinstance(call.args[0], ast.Name)
        and sum(isinstance(node, ast.Call | ast.Attribute) for node in ast.walk(call)) == 1
    )
