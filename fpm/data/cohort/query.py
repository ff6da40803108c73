"""Select rows by a pandas query, in which a value label stands for its code."""

import ast
import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

from fpm.arrays import Bools
from fpm.errors import FpmError, listing, nearest, show
from fpm.io.frames import Labels, codes_by_label

_TEXT = r"""'[^']*'|"[^"]*\""""
_COLUMN = r"(?P<column>`[^`]+`|(?<![\w@.])[^\W\d]\w*)"
_VALUE = rf"(?P<value>{_TEXT}|[\[(](?:{_TEXT}|[^][()])*[\])]|@\w+(?![\w.[(])|-?\d[\d.]*)"
# Text that is no part of a comparison is matched first, and so passed over.
_COMPARISONS = [
    re.compile(rf"{_VALUE}\s*[=!]=\s*{_COLUMN}(?![\w.[(])|{_TEXT}"),
    re.compile(rf"{_TEXT}|{_COLUMN}(?:\s*[=!]=|\s+(?:not\s+)?in\b|\.isin\()\s*{_VALUE}"),
]


def rows_where(
    data: pd.DataFrame, labels: Labels, expression: str, scope: Mapping[str, Any]
) -> Bools:
    """Mark the rows that satisfy a query. `scope` holds the variables named with @."""
    if not isinstance(expression, str):
        raise FpmError("query() takes text, such as 'stage == 1'.")
    variables, coded = dict(scope), expression

    def in_codes(match: re.Match[str]) -> str:
        name, written = (match["column"] or "").strip("`"), match["value"]
        if name not in data.columns:
            return match[0]
        try:
            value = variables[written[1:]] if written[0] == "@" else ast.literal_eval(written)
        except (KeyError, SyntaxError, ValueError):
            return match[0]
        several = isinstance(value, list | tuple | set)
        codes = [
            _code(data[name], labels.get(name, {}), v) for v in (value if several else [value])
        ]
        if not labels.get(name):
            return match[0]
        variables[stand_in := f"fpm_codes_{len(variables)}"] = codes if several else codes[0]
        start, end = (place - match.start() for place in match.span("value"))
        return f"{match[0][:start]}@{stand_in}{match[0][end:]}"

    for comparison in _COMPARISONS:
        coded = comparison.sub(in_codes, coded)
    try:
        mask = data.eval(coded, local_dict=variables, global_dict={})
    except Exception as error:
        name = str(error).split("'")[1] if isinstance(error, NameError) else ""
        raise FpmError(
            f"The query {expression!r} failed: {error}.{nearest(name, data.columns)}"
        ) from error
    if not (isinstance(mask, pd.Series) and pd.api.types.is_bool_dtype(mask)):
        raise FpmError(f"The query {expression!r} must be true or false for each row.")
    return mask.to_numpy(dtype=bool, na_value=False)


def _code(column: pd.Series, labels: Mapping[Any, str], value: Any) -> Any:
    """Refuse words against numbers, which pandas takes as unequal in every row."""
    found = column.cat.categories if isinstance(column.dtype, pd.CategoricalDtype) else column
    if isinstance(value, str) and found.dtype.kind in "iufb":
        codes = codes_by_label(labels)
        if value in codes:
            return codes[value]
        raise FpmError(
            f"The query compares {column.name!r}, which holds numbers, with the text {value!r}."
            f"{nearest(value, codes)} Use a number"
            + (f", or a label: {listing(codes, most=20)}." if codes else ".")
        )
    if isinstance(value, int | float) and pd.api.types.infer_dtype(found) == "string":
        raise FpmError(
            f"The query compares {column.name!r}, which holds text, with the number {show(value)}. "
            f"Use one of {listing(found.dropna().unique())}."
        )
    return value
