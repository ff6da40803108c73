"""Covariate columns from the formulas, and the memory that reproduces them on new data."""

import ast
import functools
import importlib
import re
import types
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic import Formula, ModelSpec
from formulaic.errors import DataMismatchWarning, FormulaicError
from formulaic.materializers import PandasMaterializer
from formulaic.parser.types import Factor
from formulaic.transforms import TRANSFORMS
from formulaic.utils.code import sanitize_variable_names

from fpm.arrays import Floats
from fpm.data.columns import require_column
from fpm.errors import FpmError, listing, name_rows, nearest
from fpm.model.formula.contrasts import Sum, Treatment
from fpm.model.formula.rcs import ORIGIN_KEY, WEIGHTS_KEY, rcs

INTERCEPT = "Intercept"
_OWN_TRANSFORMS = {"rcs": rcs, "Sum": Sum, "Treatment": Treatment}
_FROM_PYTHON = {f.__name__: f for f in (abs, bool, float, int, list, range, round, str)}
BUILT_IN = {**TRANSFORMS, **_OWN_TRANSFORMS, **_FROM_PYTHON}

# Applied to a bare column, these remember what they learn, so rows cannot affect each other.
_KNOWN_TO_REMEMBER = ("rcs", "C")


class Term(NamedTuple):
    """A term of a formula, the data columns it reads and the design columns it makes."""

    name: str
    variables: tuple[str, ...]
    columns: tuple[str, ...]


def parse(keyword: str, text: Any) -> Any:
    """Parse the right-hand side of a formula."""
    if not isinstance(text, str):
        raise FpmError(f"{keyword} must be text, such as 'rcs(age, df=3) + C(sex)'.")
    return _parse_text(keyword, text)


@functools.lru_cache(maxsize=64)
def _parse_text(keyword: str, text: str) -> Any:
    try:
        formula = Formula(text.strip().removeprefix("~"))
    except (FormulaicError, SyntaxError) as error:
        reason = str(error).splitlines()[0]
        raise FpmError(f"{keyword}={text!r} is not a valid formula: {reason}") from error
    if not hasattr(formula, "ordering"):
        raise FpmError(
            f"{keyword}={text!r} must be a right-hand side only: the cohort holds the outcome."
        )
    return formula


def syntax_tree(factor: Factor) -> tuple[ast.Expression, dict[str, str]]:
    """Parse a factor's code. The mapping restores names that were in backticks."""
    aliases: dict[str, str] = {}
    return ast.parse(sanitize_variable_names(factor.expr, {}, aliases), mode="eval"), aliases


def _names_in(factor: Factor) -> Iterator[tuple[str, bool]]:
    """Yield each name in a factor, and whether it is called."""
    if factor.eval_method is Factor.EvalMethod.LOOKUP:
        yield factor.expr, False
    elif factor.eval_method is Factor.EvalMethod.PYTHON:
        tree, aliases = syntax_tree(factor)
        calls = [node for node in ast.walk(tree) if isinstance(node, ast.Call)]
        called = [call.func for call in calls]
        for node in ast.walk(tree):
            if isinstance(node, ast.Name):
                yield aliases.get(node.id, node.id), node in called
        for call in calls:
            if (
                ast.unparse(call.func) == "Q"
                and call.args
                and isinstance(call.args[0], ast.Constant)
            ):
                yield str(call.args[0].value), False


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

    @classmethod
    def resolve(
        cls, formula: str, tvc: str | None, frame: pd.DataFrame, scope: Mapping[str, Any]
    ) -> "Covariates":
        """Find each name among the columns of `frame`, the transforms or the caller's `scope`."""
        covariates = cls(formula, tvc)
        variables: dict[str, None] = {}
        for factor in covariates.factors():
            for name, called in _names_in(factor):
                is_code = factor.eval_method is Factor.EvalMethod.PYTHON
                if name in frame.columns and not called:
                    variables[name] = None
                elif is_code and name in BUILT_IN:
                    continue
                elif is_code and name in scope and not _is_data(scope[name], frame):
                    covariates.context[name] = scope[name]
                elif called:
                    raise FpmError(
                        f"The formula calls {name}(), which is unknown.{nearest(name, BUILT_IN)}"
                    )
                else:
                    require_column(frame, name, "the formula names")
        covariates.variables = tuple(variables)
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
        return {name for factor in factors for name, _ in _names_in(factor)} & set(self.variables)

    def factors(self) -> list[Factor]:
        """Return the factors of both formulas."""
        terms = [term for formula in self._parsed() for term in formula]
        return list(dict.fromkeys(factor for term in terms for factor in term.factors))

    def learn(self, frame: pd.DataFrame, weights: Floats, origin: str) -> Floats:
        """Place knots, note the levels, and return the design columns: shape (columns, n)."""
        data = self._prepare(frame)
        matrices, encoders = self._materialise(data, {WEIGHTS_KEY: weights, ORIGIN_KEY: origin})
        self.levels = {
            expression: list(state["categories"])
            for expression, (_, state) in encoders.items()
            if "categories" in state
        }
        terms = [self._terms(matrix.model_spec) for matrix in matrices]
        self.main = terms[0]
        self.varying = tuple(term for term in sum(terms[1:], ()) if term.name != "1")
        numeric = {name: c.to_numpy() for name, c in data.items() if c.dtype.kind in "if"}
        self.ranges = {name: [float(c.min()), float(c.max())] for name, c in numeric.items()}
        columns = self._stack(matrices, frame)
        extremes = [int(row) for c in numeric.values() for row in (c.argmin(), c.argmax())]
        self._require_independent_rows(frame, columns, extremes)
        return columns

    def evaluate(self, frame: pd.DataFrame) -> Floats:
        """Return the design columns of new rows: shape (columns, n)."""
        for name in self.variables:
            require_column(frame, name, "the model's formula uses")
        return self._stack(self._materialise(self._prepare(frame), {})[0], frame)

    def beyond_range(self, frame: pd.DataFrame) -> list[str]:
        """Note the values of new rows that lie outside those fitted."""
        notes = []
        for name, (lowest, highest) in self.ranges.items():
            if name in frame.columns and frame[name].dtype.kind in "iuf":
                outside = frame[name][(frame[name] < lowest) | (frame[name] > highest)]
                if len(outside):
                    notes.append(
                        f"The fit saw {name} from {lowest:.4g} to {highest:.4g}, so it is "
                        f"extrapolated to {listing(outside.unique(), most=4)}."
                    )
        return notes

    def linear_in_tvc_only(self) -> list[str]:
        """Name the coded columns of three or more levels that tvc takes as numbers."""
        bare = {part for term in self.varying for part in term.name.split(":")} & set(self.ranges)
        factors = {re.split("[,)]", text)[0] for text, kept in self.levels.items() if len(kept) > 2}
        return sorted(name for name in bare if f"C({name}" in factors)

    def __getstate__(self) -> dict[str, Any]:
        context = {
            name: _ModuleName(value.__name__) if isinstance(value, types.ModuleType) else value
            for name, value in self.context.items()
        }
        return {**vars(self), "context": context}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        for name, value in self.context.items():
            if isinstance(value, _ModuleName):
                self.context[name] = importlib.import_module(value)

    def _parsed(self) -> list[Any]:
        main = parse("formula", self.formula)
        return [main] if self.tvc is None else [main, parse("tvc", self.tvc)]

    def _prepare(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Widen the columns, so that age ** 2 cannot overflow an int8."""
        columns = {}
        for name in self.variables:
            column = frame[name]
            if isinstance(column.dtype, pd.CategoricalDtype):
                columns[name] = column.array.remove_unused_categories()
            elif column.dtype.kind in "mM":
                raise FpmError(
                    f"The formula uses {name!r}, which holds dates. Use a numeric column such as "
                    "the year of diagnosis."
                )
            else:
                widths = {"i": np.int64, "u": np.int64, "f": np.float64, "b": bool}
                columns[name] = column.to_numpy(dtype=widths.get(column.dtype.kind, object))
        return pd.DataFrame(columns, index=pd.RangeIndex(len(frame)), copy=False)

    def _materialise(
        self, data: pd.DataFrame, extras: dict[str, Any]
    ) -> tuple[list[Any], dict[str, Any]]:
        # formulaic's own Q() cannot stand inside another stateful transform.
        context = {**_OWN_TRANSFORMS, "Q": data.__getitem__, **self.context, **extras}
        materializer = PandasMaterializer(data, context=context)
        encoders = {
            expression: (Factor.Kind.CATEGORICAL, {"categories": levels})
            for expression, levels in self.levels.items()
        }
        matrices = []
        # formulaic only warns about an unseen level; that and non-finite values are refused below.
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            # Named one by one: threads share these filters, and fpm's own warnings must get by.
            for category in (DataMismatchWarning, DeprecationWarning, FutureWarning):
                warnings.simplefilter("ignore", category)
            for formula in self._parsed():
                spec = ModelSpec(
                    formula,
                    na_action="ignore",
                    output="pandas",
                    transform_state=self.transform_state,
                    encoder_state=encoders,
                )
                try:
                    matrices.append(materializer.get_model_matrix(spec))
                except (FormulaicError, ValueError, TypeError, LookupError) as error:
                    raise FpmError(f"The formula cannot be evaluated. {error}") from error
        for expression, evaluated in materializer.factor_cache.items():
            self._require_known_levels(expression, evaluated, encoders)
        return matrices, encoders

    def _require_known_levels(self, expression: str, evaluated: Any, encoders: Any) -> None:
        if evaluated.metadata.kind is not Factor.Kind.CATEGORICAL:
            return
        if self.main and expression not in self.levels:
            raise FpmError(f"{expression} held numbers in the fit, but holds categories here.")
        levels = encoders[expression][1]["categories"]
        found = pd.Series(evaluated.values.__wrapped__).unique()
        if unseen := [value for value in found if pd.isna(value) or value not in levels]:
            raise FpmError(
                f"{expression} has the level {listing(unseen)}, which the fit never saw."
                f"{nearest(unseen[0], levels)} Its levels are {listing(levels, most=20)}."
            )

    def _terms(self, spec: ModelSpec) -> tuple[Term, ...]:
        terms = []
        for term, _, columns in spec.structure or ():
            used = {name for factor in term.factors for name, _ in _names_in(factor)}
            variables = tuple(name for name in self.variables if name in used)
            terms.append(Term(str(term), variables, tuple(columns)))
        return tuple(terms)

    def _stack(self, matrices: list[Any], frame: pd.DataFrame) -> Floats:
        names = self.names
        columns = np.empty((len(names), len(frame)))
        columns[0] = 1
        for row, name in enumerate(names[1:], start=1):
            source = next((matrix for matrix in matrices if name in matrix.columns), None)
            if source is None:
                raise FpmError(f"The new data do not give the fit's column {name}. Check its type.")
            columns[row] = source[name]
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
        # Alone, an extreme row falls on the other side of any centile.
        probes = [[len(frame) - 1, len(frame) // 2], *([row] for row in {0, *extremes})]
        for rows in probes if suspects else ():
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
