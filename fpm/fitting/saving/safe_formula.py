"""The formulas that a saved model may hold. A formula is code, so the list is fixed.

The check follows the shape of every value, so that no formula can ask for much time or memory.
"""

import ast
from collections.abc import Mapping
from enum import Enum, auto
from typing import Any

import numpy as np
from formulaic.parser.types import Factor

from fpm.model.formula.covariates import Covariates
from fpm.model.formula.expressions import column_read, is_contrast
from fpm.model.formula.parsing import MOST_COEFFICIENTS, syntax_tree
from fpm.model.formula.transforms import SIZE_POSITIONS

_FROM_PATSY = ("Treatment", "Sum", "Helmert", "Diff", "Poly")
_CONTRASTS = (*_FROM_PATSY, *(f"contr.{name.lower()}" for name in _FROM_PATSY))
_NUMPY = "abs clip exp floor log log10 log1p log2 maximum minimum sqrt where"
_ROW_BY_ROW = ("abs", "exp", "log", "log10", "log2", *(f"np.{name}" for name in _NUMPY.split()))
_KEEP_SHAPE = ("C", "I", "center", "scale", "standardize")

TRANSFORMS = (*SIZE_POSITIONS, *_KEEP_SHAPE, "Q", *_CONTRASTS, *_ROW_BY_ROW)

_LARGEST_SIZE = 100
_MOST_KNOTS = 3 * _LARGEST_SIZE
_MOST_CONSTANTS = 10_000
_LONGEST_CONSTANT = 1_000
_MOST_COLUMNS_MADE = 2 * MOST_COEFFICIENTS
_OPERATORS = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.BitAnd, ast.BitOr, ast.Pow)


class _Shape(Enum):
    NUMBER = auto()
    TEXT = auto()
    OPTION = auto()
    COLUMN = auto()
    COLUMNS = auto()


class _RefusedError(Exception):
    """Carries a piece of code that is outside the list."""


def unsafe_parts(covariates: Covariates) -> list[str]:
    """Return the pieces of the formulas that are outside the list, without running any."""
    context = covariates.context
    parts = [name for name in context if name in ("np", "contr", *TRANSFORMS)]
    parts += [name for name, value in context.items() if _count(value) > _MOST_CONSTANTS]
    parts += [key for key, state in covariates.transform_state.items() if not _is_modest(state)]
    parts += [key for key, kept in covariates.levels.items() if len(kept) > MOST_COEFFICIENTS]
    columns_made = 0
    for factor in covariates.factors():
        if factor.eval_method is Factor.EvalMethod.PYTHON:
            tree, aliases = syntax_tree(factor)
            check = _Inspector(aliases, covariates.variables, context)
            try:
                check.shape(tree.body)
            except _RefusedError as refusal:
                parts.append(str(refusal))
            columns_made += check.columns_made
    if columns_made > _MOST_COLUMNS_MADE:
        parts.append(f"{columns_made:,} spline columns")
    return list(dict.fromkeys(parts))


class _Inspector:
    def __init__(
        self, aliases: Mapping[str, str], columns: tuple[str, ...], constants: Mapping[str, Any]
    ) -> None:
        self._aliases, self._columns, self._constants = aliases, columns, constants
        self.columns_made = 0

    def shape(self, node: ast.expr) -> _Shape:
        """Return the shape of a piece of code, or refuse it."""
        if (shape := self._allowed_shape(node)) is None:
            code = ast.unparse(node)
            for alias, name in self._aliases.items():
                code = code.replace(alias, f"`{name}`")
            raise _RefusedError(code)
        return shape

    def _allowed_shape(self, node: ast.expr) -> _Shape | None:
        if isinstance(node, ast.Attribute) and ast.unparse(node) in _CONTRASTS:
            return _Shape.OPTION
        if column_read(node, self._aliases, self._columns) in self._columns:
            return _Shape.COLUMN
        if isinstance(node, ast.Call):
            return self._call(node)
        if isinstance(node, ast.BinOp):
            shapes = {self.shape(node.left), self.shape(node.right)}
            # Arithmetic on constants alone, such as 9 ** 9 ** 9, can take any time or memory.
            endless = shapes == {_Shape.NUMBER} and not _is_small_sum(node)
            known = isinstance(node.op, _OPERATORS) and _Shape.TEXT not in shapes
            if shapes == {_Shape.OPTION, _Shape.NUMBER}:
                return _Shape.OPTION if isinstance(node.op, ast.Add | ast.Sub | ast.Div) else None
            return _row_by_row(shapes) if known and not endless else None
        if isinstance(node, ast.Compare):
            # "in" would give one truth for a whole column.
            by_row = not any(
                isinstance(o, ast.In | ast.NotIn | ast.Is | ast.IsNot) for o in node.ops
            )
            return (
                _row_by_row({*map(self.shape, [node.left, *node.comparators])}) if by_row else None
            )
        if isinstance(node, ast.UnaryOp):
            return None if isinstance(node.op, ast.Not) else _row_by_row({self.shape(node.operand)})
        if isinstance(node, ast.List | ast.Tuple):
            return _Shape.OPTION if all(map(self._is_option, node.elts)) else None
        if isinstance(node, ast.Constant) or getattr(node, "id", None) in self._constants:
            value = self._constant(node)
            if isinstance(value, str):
                return _Shape.TEXT if len(value) <= _LONGEST_CONSTANT else None
            return _Shape.NUMBER if isinstance(value, int | float | np.number) else _Shape.OPTION
        return _Shape.OPTION if ast.unparse(node) in _CONTRASTS else None

    def _call(self, call: ast.Call) -> _Shape | None:
        name = ast.unparse(call.func)
        keywords = {word.arg or "_": word.value for word in call.keywords}
        if name not in TRANSFORMS or name == "Q" or any(word[0] == "_" for word in keywords):
            return None
        given = [*call.args, *keywords.values()]
        if name in _ROW_BY_ROW:
            shapes = [self.shape(node) for node in given if not _is_none(node)]
            if name == "np.where" and len(shapes) != 3:
                return None
            return _Shape.OPTION if shapes == [_Shape.OPTION] else _row_by_row(set(shapes))
        if name in _CONTRASTS:
            return _Shape.OPTION if all(map(self._is_option, given)) else None
        options = [node for node in given[1:] if not _is_named_contrast(call, node)]
        if not call.args or not all(map(self._is_option, options)):
            return None
        data = self.shape(call.args[0])
        if name == "C":
            return _Shape.OPTION if data is _Shape.COLUMN else None
        if name in _KEEP_SHAPE:
            # A list in place of a centre would be crossed with the rows.
            plain = all(self.shape(node) is _Shape.NUMBER for node in options)
            return data if plain and data in (_Shape.COLUMN, _Shape.COLUMNS) else None
        positions = SIZE_POSITIONS[name]
        sizes = [call.args[place] for place in positions if place < len(call.args)]
        sizes += [keywords[word] for word in positions.values() if word in keywords]
        for size in (self._constant(node) for node in sizes if not _is_none(node)):
            if not isinstance(size, int | float | np.number) or not 0 <= size <= _LARGEST_SIZE:
                return None
            self.columns_made += int(size)
        return _Shape.COLUMNS if data is _Shape.COLUMN else None

    def _is_option(self, node: ast.expr) -> bool:
        return self.shape(node) not in (_Shape.COLUMN, _Shape.COLUMNS)

    def _constant(self, node: ast.expr) -> Any:
        """Return the value of a literal, of a constant's name or of a small sum; else None."""
        if isinstance(node, ast.BinOp) and _is_small_sum(node):
            return eval(ast.unparse(node), {})
        if isinstance(node, ast.Constant):
            return node.value
        return self._constants.get(getattr(node, "id", ""))


def _is_none(node: ast.expr) -> bool:
    return isinstance(node, ast.Constant) and node.value is None


def _is_named_contrast(call: ast.Call, node: ast.expr) -> bool:
    return is_contrast(call, node) and ast.unparse(node) in _CONTRASTS


def _row_by_row(shapes: set[_Shape]) -> _Shape | None:
    """Return the shape of a row-by-row result. One column with several would cross the rows."""
    columns = shapes - {_Shape.NUMBER, _Shape.TEXT}
    if len(columns) > 1 or _Shape.OPTION in columns:
        return None
    if columns:
        return columns.pop()
    return _Shape.NUMBER if shapes == {_Shape.NUMBER} else None


def _is_small_sum(node: ast.BinOp) -> bool:
    """Allow 1 / 12, but no power, and no repeated text or list."""
    return isinstance(node.op, ast.Add | ast.Sub | ast.Mult | ast.Div | ast.FloorDiv) and all(
        isinstance(side, ast.Constant) and isinstance(side.value, int | float)
        for side in (node.left, node.right)
    )


def _is_modest(state: Mapping[str, Any]) -> bool:
    return _count(state) <= _MOST_CONSTANTS and _count(state.get("knots")) <= _MOST_KNOTS


def _count(value: Any) -> int:
    if isinstance(value, Mapping):
        value = list(value.values())
    if isinstance(value, list | tuple):
        return sum(map(_count, value))
    return len(value) if isinstance(value, range) else getattr(value, "size", 1)
