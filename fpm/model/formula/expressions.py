"""The code of one factor: which names in it are columns, and its value on some rows.

Columns are looked up apart from functions, so a column may have any name, even a function's.
"""

import ast
import functools
import operator
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from types import CodeType
from typing import Any

import numpy as np
import pandas as pd
from formulaic.parser.types import Factor

from fpm.errors import FpmError, listing, nearest
from fpm.io.frames import Labels, codes_of, numbers_in
from fpm.model.formula.parsing import syntax_tree
from fpm.model.formula.transforms import BUILT_IN, Memory

_MODULES = ("np", "contr")
_ARITHMETIC = {
    ast.Add: "add",
    ast.Sub: "sub",
    ast.Mult: "mul",
    ast.Pow: "pow",
    ast.BitXor: "xor",
}


def column_read(node: ast.AST, aliases: Mapping[str, str], columns: Collection[str]) -> str | None:
    """Return the column that a piece of code stands for: a name, ``a.b`` or ``Q('a b')``."""
    if isinstance(node, ast.Call):
        name = node.args[0] if _is_call(node, "Q") else None
        return str(name.value) if isinstance(name, ast.Constant) else None
    if not isinstance(node, ast.Name | ast.Attribute):
        return None
    written = ".".join(aliases.get(part, part) for part in ast.unparse(node).split("."))
    return written if written in columns else None


def is_contrast(call: ast.Call, node: ast.AST) -> bool:
    """Tell whether a name is the contrast in ``C(x, Sum)``, even if a column has that name."""
    given = [*call.args[1:2], *(word.value for word in call.keywords if word.arg == "contrasts")]
    return _is_call(call, "C") and node in given and getattr(node, "id", None) in BUILT_IN


def names_in(factor: Factor, columns: Collection[str]) -> Iterator[tuple[str, str]]:
    """Yield each name in a factor with its role: "column", "function" or "value"."""
    if factor.eval_method is Factor.EvalMethod.LOOKUP:
        yield factor.expr, "column"
    elif factor.eval_method is Factor.EvalMethod.PYTHON:
        yield from _roles(factor.expr, tuple(columns))


@functools.lru_cache(maxsize=256)
def _roles(code: str, columns: tuple[str, ...]) -> tuple[tuple[str, str], ...]:
    tree, aliases = syntax_tree(Factor(code))
    return tuple(_Reader(aliases, columns).roles(tree).values())


def sole_column(factor: Factor, columns: Collection[str]) -> str | None:
    """Return the column whose own values a factor has, as in ``stage`` and ``C(stage)``."""
    if factor.eval_method is not Factor.EvalMethod.PYTHON:
        return factor.expr
    return _compiled(factor.expr, tuple(columns)).sole_column


def run(
    factor: Factor,
    data: Mapping[str, pd.Series],
    context: Mapping[str, Any],
    labels: Labels,
    memory: Memory,
) -> Any:
    """Return the value of a factor on the rows of `data`."""
    if factor.eval_method is Factor.EvalMethod.LOOKUP:
        return data[factor.expr]
    tools = _Tools(data, labels, memory)
    names = {**BUILT_IN, "Q": data.__getitem__, **context, "_fpm_": tools}
    return eval(_compiled(factor.expr, tuple(data)).code, names)


@dataclass(frozen=True)
class _Reader:
    aliases: Mapping[str, str]
    columns: Collection[str]

    def roles(self, tree: ast.Expression) -> dict[ast.AST, tuple[str, str]]:
        """Return the name and the role of each node that names something, outermost first."""
        roles: dict[ast.AST, tuple[str, str]] = {}
        queue: list[tuple[ast.AST, ast.AST]] = [(tree, tree.body)]
        for parent, node in queue:
            called = isinstance(parent, ast.Call) and node is parent.func
            column = None if called else column_read(node, self.aliases, self.columns)
            if column is not None and not _belongs_to_code(parent, node):
                roles[node] = column, "column"
            elif isinstance(node, ast.Name):
                roles[node] = self.aliases.get(node.id, node.id), "function" if called else "value"
            else:
                queue.extend((node, child) for child in ast.iter_child_nodes(node))
        return roles


def _belongs_to_code(parent: ast.AST, node: ast.AST) -> bool:
    if isinstance(parent, ast.Attribute) and isinstance(node, ast.Name):
        return node.id in _MODULES or not hasattr(pd.Series, parent.attr)
    return isinstance(parent, ast.Call) and is_contrast(parent, node)


def _is_call(node: ast.AST, *names: str) -> bool:
    return isinstance(node, ast.Call) and getattr(node.func, "id", "") in names and bool(node.args)


@dataclass(frozen=True)
class _Compiled:
    code: CodeType
    sole_column: str | None


@functools.lru_cache(maxsize=256)
def _compiled(code: str, columns: tuple[str, ...]) -> _Compiled:
    tree, aliases = syntax_tree(Factor(code))
    roles = _Reader(aliases, columns).roles(tree)
    read = {node: name for node, (name, role) in roles.items() if role == "column"}
    core: Any = tree.body
    while _is_call(core, "C", "I"):
        core = core.args[0]
    rewritten = _Rewriter(read, core, _spellings(aliases, columns)).visit(tree)
    return _Compiled(compile(ast.fix_missing_locations(rewritten), code, "eval"), read.get(core))


def _spellings(aliases: Mapping[str, str], columns: tuple[str, ...]) -> dict[str, str]:
    """Spell names as the keys of saved states do: with underscores, unless two would agree."""

    def flat(name: str) -> str:
        return re.sub(r"^(?=\d)|\W", "_", name)

    flats = [flat(name) for name in columns]
    return {
        alias: flat(name) if flats.count(flat(name)) == 1 else f"`{name}`"
        for alias, name in aliases.items()
    }


class _Rewriter(ast.NodeTransformer):
    """Route columns, calls, arithmetic and comparisons with labels through `_Tools`."""

    def __init__(self, read: dict[ast.AST, str], core: ast.AST, spellings: dict[str, str]) -> None:
        self._read, self._core, self._spellings = read, core, spellings

    def visit(self, node: Any) -> Any:
        if node in self._read:
            return _tool("column", self._read[node], node is self._core)
        if isinstance(node, ast.Call):
            key = re.sub(
                r"\w+", lambda word: self._spellings.get(word[0], word[0]), ast.unparse(node)
            )
            method: Any = node.func
            if getattr(method, "attr", "") == "isin" and (name := self._read.get(method.value)):
                self.generic_visit(node)
                node.args = [_tool("codes", name, arg) for arg in node.args]
                return node
            self.generic_visit(node)
            node.func = _tool("function", node.func, key)
            return node
        if isinstance(node, ast.Compare) and len(node.ops) == 1:
            sides = [node.left, *node.comparators]
            column, other = sides if node.left in self._read else sides[::-1]
            if column in self._read and isinstance(node.ops[0], ast.Eq | ast.NotEq):
                unequal = isinstance(node.ops[0], ast.NotEq)
                return _tool("equal", self._read[column], self.visit(other), unequal)
        self.generic_visit(node)
        if isinstance(node, ast.BinOp) and type(node.op) in _ARITHMETIC:
            return _tool("arithmetic", _ARITHMETIC[type(node.op)], node.left, node.right)
        return node


def _tool(name: str, *args: Any) -> ast.Call:
    nodes = [arg if isinstance(arg, ast.expr) else ast.Constant(arg) for arg in args]
    return ast.Call(ast.Attribute(ast.Name("_fpm_", ast.Load()), name, ast.Load()), nodes, [])


@dataclass(frozen=True)
class _Tools:
    """What rewritten code calls, so that its value does not depend on how a column is stored."""

    data: Mapping[str, pd.Series]
    labels: Labels
    memory: Memory

    def column(self, name: str, as_it_is: bool) -> pd.Series:
        return self.data[name] if as_it_is else numbers_in(self.data[name])

    def function(self, function: Any, key: str) -> Any:
        return np.float_power if function is np.power else self.memory.bind(function, key)

    def codes(self, name: str, values: Any) -> Any:
        if not isinstance(values, list | tuple | set):
            return values
        labels, codes = self.labels.get(name, {}), []
        holds_numbers = self.column(name, False).dtype.kind in "if"
        for value in values:
            is_label = isinstance(value, str) and value not in labels
            found = codes_of(labels, value) if is_label else []
            if is_label and holds_numbers and not found:
                known = list(dict.fromkeys(labels.values()))
                raise FpmError(
                    f"The formula compares {name!r}, which holds numbers, with the text {value!r}."
                    f"{nearest(value, known)} Use a number"
                    + (f", or a label: {listing(known, most=20)}." if known else ".")
                )
            codes += found or [value]
        return codes

    def equal(self, name: str, other: Any, unequal: bool) -> pd.Series:
        column = self.column(name, False)
        same = column.isin(self.codes(name, [other])) if isinstance(other, str) else column == other
        return ~same if unequal else same

    def arithmetic(self, name: str, left: Any, right: Any) -> Any:
        if name == "xor":
            if self.memory.weights is not None and not (_is_flag(left) and _is_flag(right)):
                raise FpmError("In Python, ^ is not a power. Write ** for it, as in I(age**2).")
            return left ^ right
        kinds = [_kind(left), _kind(right)]
        if name == "mul" and "O" in kinds:
            raise FpmError("The formula multiplies text. For an interaction, write : outside I().")
        if name == "pow" and set(kinds) & set("iub"):
            # Whole numbers overflow without a word, and have no negative powers.
            left = left * 1.0
        elif name in ("add", "sub") and kinds == ["b", "b"]:
            # NumPy takes a sum of truths as their "or".
            left = left * 1
        return getattr(operator, name)(left, right)


def _kind(value: Any) -> str:
    return getattr(getattr(value, "dtype", None), "kind", "")


def _is_flag(value: Any) -> bool:
    return np.ndim(value) > 0 and bool(np.isin(value, (0, 1)).all())
