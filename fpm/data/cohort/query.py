"""Select rows by a pandas query, in which a value label stands for its codes.

pandas does the arithmetic. Comparisons are made here, because its answers for missing values and
for categories depend on the column's type. Each is true or false in every row.
"""

import ast
import datetime
import functools
import numbers
import operator
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from fpm.arrays import Bools
from fpm.errors import FpmError, listing, nearest, show
from fpm.io.frames import Labels, codes_of, numbers_in, one_code, plain_column

_PIECE = re.compile(
    r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|`(?P<quoted>[^`]+)`|@(?P<variable>\w+)"""
    r"|(?P<logic>[&|])|(?<![\w.])(?P<word>[^\W\d][\w.]*)"
)
_PYTHON_WORDS = {"and", "or", "not", "in", "is", "True", "False", "None"}
_ORDERINGS = {ast.Lt: operator.lt, ast.LtE: operator.le, ast.Gt: operator.gt, ast.GtE: operator.ge}
_SHOWN, _MOST_SHOWN = (str, numbers.Real, datetime.date), 8
_CONSTANTS = {"inf": np.inf, "Inf": np.inf}


def rows_where(
    data: pd.DataFrame, labels: Labels, expression: str, scope: Mapping[str, Any]
) -> Bools:
    """Mark the rows that satisfy a query. `scope` holds the variables named with @."""
    if not isinstance(expression, str):
        raise FpmError("query() takes text, such as 'stage == 1'.")
    try:
        return _Query(data, labels, expression, scope).rows()
    except FpmError:
        raise
    except Exception as error:
        name = str(error).split("'")[1] if isinstance(error, NameError) else ""
        raise FpmError(
            f"The query {expression!r} failed: {error}.{nearest(name, data.columns)}"
        ) from error


def with_values(expression: str, scope: Mapping[str, Any]) -> str:
    """Put values in the place of a query's variables, so that a title says who was selected."""

    def written(piece: re.Match[str]) -> str:
        value: Any = scope.get(piece["variable"])
        is_whole = not piece.string[piece.end() :].startswith((".", "[", "("))
        if is_whole and isinstance(value, _SHOWN):
            return show(value)
        is_short = isinstance(value, list | tuple) and len(value) <= _MOST_SHOWN
        if is_whole and is_short and all(isinstance(each, _SHOWN) for each in value):
            return f"[{listing(value, most=_MOST_SHOWN)}]"
        return piece[0]

    return _PIECE.sub(written, expression)


class _Query:
    """A query as Python code, with a stand-in for each column and each variable."""

    def __init__(
        self, data: pd.DataFrame, labels: Labels, expression: str, scope: Mapping[str, Any]
    ) -> None:
        self._data, self._labels, self._expression, self._scope = data, labels, expression, scope
        self._columns: dict[str, pd.Series] = {}
        self._variables: dict[str, Any] = {}
        self._code = _PIECE.sub(self._stand_in, expression).strip()

    def rows(self) -> Bools:
        """Mark the rows for which the whole query is true."""
        # In brackets, a query may run over several lines.
        return self._truth(ast.parse(f"({self._code}\n)", mode="eval").body)

    def _stand_in(self, piece: re.Match[str]) -> str:
        if piece["logic"]:
            # As in pandas, these bind more loosely than a comparison.
            return " and " if piece[0] == "&" else " or "
        if name := piece["variable"]:
            if name not in self._scope:
                raise NameError(f"local variable {name!r} is not defined")
            self._variables[key := f"fpm_variable_{len(self._variables)}"] = self._scope[name]
            return f" {key}"
        if name := piece["quoted"]:
            if name not in (*self._data.columns, *self._data.index.names):
                raise NameError(f"name {name!r} is not defined")
            return self._column(name)
        if piece["word"] and piece[0] not in _PYTHON_WORDS:
            after = piece.string[piece.end() :]
            is_function_or_keyword = re.match(r"""\s*(\(|=(?!=))|['"]""", after)
            if piece[0] in self._data.columns and not is_function_or_keyword:
                return self._column(piece[0])
            name, dot, method = piece[0].partition(".")
            if dot and name in self._data.columns:
                return f"{self._column(name)}.{method}"
        return piece[0]

    def _column(self, name: str) -> str:
        data = self._data
        column = data[name] if name in data.columns else data.index.to_frame()[name]
        self._columns[key := f"fpm_column_{len(self._columns)}"] = numbers_in(plain_column(column))
        return f" {key}"

    def _truth(self, node: ast.expr) -> Bools:
        if isinstance(node, ast.BoolOp):
            join = operator.and_ if isinstance(node.op, ast.And) else operator.or_
            return functools.reduce(join, map(self._truth, node.values))
        if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not | ast.Invert):
            return ~self._truth(node.operand)
        if isinstance(node, ast.Compare):
            values = [self._value(side) for side in (node.left, *node.comparators)]
            return functools.reduce(operator.and_, map(self._compare, values, node.ops, values[1:]))
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute):
            args, method = node.args, node.func.attr
            if method == "isin" and len(args) == 1:
                return self._compare(self._value(node.func.value), ast.In(), self._value(args[0]))
        return self._mask(self._value(node))

    def _mask(self, values: Any) -> Bools:
        if isinstance(values, bool | np.bool_ | np.ndarray | list):
            values = pd.Series(values, self._data.index)
        if isinstance(values, pd.Series):
            values = plain_column(values)
            if values.dtype.kind == "b":
                if not values.index.equals(self._data.index):
                    values = values.reindex(self._data.index, fill_value=False)
                return values.to_numpy(dtype=np.dtype(bool), na_value=False)
        raise FpmError(f"The query {self._expression!r} must be true or false for each row.")

    def _value(self, node: ast.expr) -> Any:
        if isinstance(node, ast.Name) and node.id in (known := self._known()):
            return known[node.id]
        if isinstance(node, ast.List | ast.Tuple | ast.Set):
            return [self._value(item) for item in node.elts]
        if isinstance(node, ast.Constant):
            return node.value
        if isinstance(node, ast.Compare | ast.BoolOp):
            return pd.Series(self._truth(node), self._data.index)
        return self._by_pandas(node)

    def _known(self) -> dict[str, Any]:
        return {**_CONSTANTS, **self._columns, **self._variables}

    def _by_pandas(self, node: ast.expr) -> Any:
        return self._data.iloc[:, :0].eval(
            ast.unparse(node),
            engine="python",
            resolvers=[self._known()],
            local_dict={},
            global_dict={},
        )

    def _compare(self, left: Any, test: ast.cmpop, right: Any) -> Bools:
        if type(test) in _ORDERINGS:
            sides = self._bound(left, right), self._bound(right, left)
            return self._mask(_ORDERINGS[type(test)](*sides))
        if not isinstance(test, ast.Eq | ast.NotEq | ast.In | ast.NotIn):
            raise SyntaxError("write == in place of 'is', or .isna() for missing values")
        column, other = (left, right) if isinstance(left, pd.Series) else (right, left)
        if not isinstance(column, pd.Series):
            column, other = pd.Series(left, self._data.index), right
        by_row = isinstance(other, pd.Series | pd.Index | np.ndarray)
        if by_row and isinstance(test, ast.Eq | ast.NotEq):
            same = self._mask(_unordered(column) == _unordered(other))
        elif pd.api.types.is_list_like(other):
            same = self._among(column, list(other))
        else:
            same = self._among(column, [] if pd.isna(other) else [other])
        return same if isinstance(test, ast.Eq | ast.In) else ~same

    def _among(self, column: pd.Series, values: list[Any]) -> Bools:
        given = [value for value in values if pd.isna(value) is not True]
        labels, holds = self._labels_of(column), _holds(column)
        codes = [code for value in given for code in _codes(column, holds, labels, value)]
        if column.dtype.kind in "mM":
            # isin() does not read text as a date, as == does.
            found = functools.reduce(
                operator.or_, (column == code for code in codes), column.isin([])
            )
        elif column.dtype.kind == "f":
            found = column.isin(np.array(codes, dtype=column.dtype))
        else:
            found = column.isin(codes)
        return self._mask(found | column.isna() if len(given) < len(values) else found)

    def _bound(self, value: Any, other: Any) -> Any:
        """Prepare one side of < or >."""
        if isinstance(value, pd.Series):
            return value if getattr(value.dtype, "ordered", False) else _unordered(value)
        if isinstance(value, str) and isinstance(other, pd.Series):
            labels = self._labels_of(other)
            if _codes(other, _holds(other), labels, value) != [value]:
                return one_code(labels, value, str(other.name))
        return value

    def _labels_of(self, column: pd.Series) -> Mapping[Any, str]:
        is_column = any(column is each for each in self._columns.values())
        return self._labels.get(column.name, {}) if is_column else {}


def _unordered(values: Any) -> Any:
    if isinstance(getattr(values, "dtype", None), pd.CategoricalDtype):
        return plain_column(values.astype(np.dtype(object)))
    return values


def _holds(column: pd.Series) -> str:
    found = column.cat.categories if isinstance(column.dtype, pd.CategoricalDtype) else column
    if found.dtype.kind in "iufb":
        return "numbers"
    return "text" if pd.api.types.infer_dtype(found) == "string" else "other"


def _codes(column: pd.Series, holds: str, labels: Mapping[Any, str], value: Any) -> list[Any]:
    """Read a label. Refuse words against numbers, which pandas takes as unequal in every row."""
    name = column.name
    if isinstance(value, str) and value not in labels and (codes := codes_of(labels, value)):
        if pd.isna(codes).any():
            raise FpmError(
                f"In column {name!r}, {value!r} labels a missing value, and missing values are "
                "not told apart. Select them all with .isna(), or the others with .notna()."
            )
        if holds == "numbers" or isinstance(codes[0], str):
            return codes
    if isinstance(value, str) and holds == "numbers":
        known = list(dict.fromkeys(labels.values()))
        raise FpmError(
            f"The query compares {name!r}, which holds numbers, with the text {value!r}."
            f"{nearest(value, known)} Use a number"
            + (f", or a label: {listing(known, most=20)}." if known else ".")
        )
    if isinstance(value, int | float | np.number) and holds == "text":
        raise FpmError(
            f"The query compares {name!r}, which holds text, with the number {show(value)}. "
            f"Use one of {listing(column.dropna().unique())}."
        )
    return [value]
