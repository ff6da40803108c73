"""Part a formula into its smooth terms and its ordinary ones."""

import ast
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from formulaic.parser.types import Factor

from fpm.arrays import Floats
from fpm.errors import FpmError, listing, whole_number
from fpm.model.formula.covariates import parse, syntax_tree
from fpm.model.knots import MOST_DF
from fpm.model.log_hazard.basis import MOST_MARGINS

TIME = "time"
_KINDS = ("s", "te", "ti", "re")


class SmoothTerm(NamedTuple):
    """A call of s(), te(), ti() or re().

    Attributes
    ----------
    margins : list of str
        Each variable as an ordinary term, or `TIME`. A random intercept has none.
    by : str or None
        The column of the factor, or of the clusters.
    sizes, knots : list
        For each margin, what the user gave or else None.
    """

    name: str
    kind: str
    margins: list[str]
    by: str | None
    sizes: list[int | None]
    knots: list[Floats | None]


class SmoothFormula(NamedTuple):
    """The smooth terms, and two ordinary formulas: the other terms, and what the smooths read."""

    text: str
    smooths: list[SmoothTerm]
    ordinary: str
    inputs: str | None


def quoted(column: str) -> str:
    """Write a column's name as a formula needs it."""
    return column if column.isidentifier() and _parses(column) else f"`{column}`"


def factor_of(column: str) -> str:
    """Write the term that takes a column as categories."""
    return f"C({quoted(column)})"


def read_formula(text: Any, scope: Mapping[str, Any]) -> SmoothFormula:
    """Read the formula. `scope` holds the caller's values, which k= and knots= may name."""
    smooths, ordinary, alone = [], [], set()
    for term in parse("formula", text):
        trees = [_tree(factor) for factor in term.factors]
        calls = [node for tree, _ in trees for node in ast.walk(tree) if _is_smooth(node)]
        if calls and calls != [tree for tree, _ in trees][:1] * len(trees):
            raise FpmError(
                f"In {term}, a smooth is multiplied or transformed, but it must be a term of its "
                "own. For an interaction write s(x, by=factor), te(x, y) or ti(x, y)."
            )
        if calls:
            smooths.append(_read_call(calls[0], trees[0][1], scope))
            continue
        names = set().union(*(_names(*pair) for pair in trees))
        if TIME in names:
            raise FpmError(
                f"In {term}, 'time' is the time since diagnosis, which only s(), te() and ti() "
                "take. For a straight line in it, write s(time, k=2)."
            )
        ordinary.append(":".join(map(_source, term.factors)))
        alone |= names if len(trees) == 1 else set()
    if "1" not in ordinary:
        raise FpmError("A smooth model needs its intercept. Take '0 +' or '- 1' from the formula.")
    names_given = [term.name for term in smooths]
    if twice := {name for name in names_given if names_given.count(name) > 1}:
        raise FpmError(f"The formula has {listing(twice, write=str)} twice. Keep one.")
    # A smooth by a factor has no constant of its own, so it needs the factor's main effect.
    ordinary += [factor_of(t.by) for t in smooths if t.by and t.margins and t.by not in alone]
    inputs = [margin for term in smooths for margin in term.margins if margin != TIME]
    inputs += [factor_of(term.by) for term in smooths if term.by]
    rest = " + ".join(dict.fromkeys(ordinary))
    return SmoothFormula(text, smooths, rest, " + ".join(dict.fromkeys(inputs)) or None)


def _parses(text: str) -> bool:
    try:
        return isinstance(ast.parse(text, mode="eval").body, ast.Name)
    except SyntaxError:
        return False


def _tree(factor: Factor) -> tuple[ast.expr, dict[str, str]]:
    if factor.eval_method is Factor.EvalMethod.PYTHON:
        tree, aliases = syntax_tree(factor)
        return tree.body, aliases
    is_name = factor.eval_method is Factor.EvalMethod.LOOKUP
    return ast.Name(factor.expr) if is_name else ast.Constant(factor.expr), {}


def _source(factor: Factor) -> str:
    if factor.eval_method is Factor.EvalMethod.LOOKUP:
        return quoted(factor.expr)
    tree = _tree(factor)[0]
    plain = factor.eval_method is Factor.EvalMethod.LITERAL or isinstance(tree, ast.Call)
    return factor.expr if plain else f"{{{factor.expr}}}"


def _is_smooth(node: ast.AST) -> bool:
    return isinstance(node, ast.Call) and ast.unparse(node.func) in _KINDS


def _names(tree: ast.expr, aliases: dict[str, str]) -> set[str]:
    return {aliases.get(n.id, n.id) for n in ast.walk(tree) if isinstance(n, ast.Name)}


def _read_call(call: Any, aliases: dict[str, str], scope: Mapping[str, Any]) -> SmoothTerm:
    kind, keywords = call.func.id, {keyword.arg: keyword.value for keyword in call.keywords}
    fewest, most = (1, 1) if kind in ("s", "re") else (2, MOST_MARGINS)
    if not fewest <= len(call.args) <= most:
        count = (
            "one variable. For a surface write te(x, y)" if most == 1 else f"2 to {most} variables"
        )
        raise FpmError(f"In {ast.unparse(call)}, {kind}() takes {count}.")
    if unknown := set(keywords) - (set() if kind == "re" else {"k", "knots", "by"}):
        known = "no keywords" if kind == "re" else "k=, knots= and by="
        raise FpmError(f"{kind}() takes {known}, not {listing(unknown)}.")
    by_node = call.args[0] if kind == "re" else keywords.get("by")
    by = None if by_node is None else _column(by_node, aliases, kind)
    if kind == "re":
        return SmoothTerm(f"re({by})", kind, [], by, [], [])
    margins = [_margin(node, aliases) for node in call.args]
    name = f"{kind}({', '.join(margins)}{f', by={by}' if by else ''})"
    if len({*margins, by}) <= len(margins):
        raise FpmError(f"{name} names a variable twice.")
    if {"k", "knots"} <= set(keywords):
        raise FpmError(f"Give {name} k= or knots=, not both.")
    given = {key: _value(keywords[key], scope) for key in ("k", "knots") if key in keywords}
    sizes, knots = given.get("k"), given.get("knots")
    sizes = list(sizes) if np.iterable(sizes) else [sizes] * len(margins)
    if knots is None:
        knots = [None] * len(margins)
    elif kind == "s":
        knots = [knots]
    if not isinstance(knots, list | tuple | np.ndarray) or not len(sizes) == len(knots) == len(
        margins
    ):
        raise FpmError(f"In {name}, k= and knots= take a list with one entry for each variable.")
    return SmoothTerm(
        name, kind, margins, by,
        [None if size is None else whole_number("k", size, 2, MOST_DF + 1) for size in sizes],
        [None if own is None else _knots(own, name) for own in knots],
    )  # fmt: skip


def _column(node: ast.expr, aliases: dict[str, str], kind: str) -> str:
    if isinstance(node, ast.Call) and ast.unparse(node.func) == "C" and len(node.args) == 1:
        node = node.args[0]
    if not isinstance(node, ast.Name) or node.id == TIME:
        place = "re()" if kind == "re" else "by="
        raise FpmError(
            f"{place} takes the bare name of a column of groups, not {ast.unparse(node)}."
        )
    return aliases.get(node.id, node.id)


def _margin(node: ast.expr, aliases: dict[str, str]) -> str:
    if isinstance(node, ast.Name):
        return quoted(aliases.get(node.id, node.id))
    names = _names(node, aliases)
    if TIME in names:
        raise FpmError(
            f"A smooth takes 'time' as it is, not {ast.unparse(node)}. Set its scale with clock=."
        )
    if not names or any(alias != name for alias, name in aliases.items() if name in names):
        raise FpmError(f"Make {ast.unparse(node)} a column of the data, and smooth that.")
    return ast.unparse(node) if isinstance(node, ast.Call) else f"I({ast.unparse(node)})"


def _value(node: ast.expr, scope: Mapping[str, Any]) -> Any:
    if isinstance(node, ast.List | ast.Tuple):
        return [_value(item, scope) for item in node.elts]
    if isinstance(node, ast.Name) and node.id in scope:
        return scope[node.id]
    try:
        return ast.literal_eval(node)
    except (ValueError, TypeError):
        raise FpmError(
            f"k= and knots= take numbers, or the name of a variable that holds them, not "
            f"{ast.unparse(node)}."
        ) from None


def _knots(values: Any, name: str) -> Floats:
    try:
        knots = np.array(values, dtype=np.float64)
    except (TypeError, ValueError):
        knots = np.empty(0)
    sized = knots.ndim == 1 and 2 <= len(knots) <= MOST_DF + 1
    if not (sized and np.isfinite(knots).all() and (np.diff(knots) > 0).all()):
        raise FpmError(
            f"In {name}, each variable needs a list of 2 to {MOST_DF + 1} increasing knots with no "
            f"repeats, the boundaries included, not {values!r}."
        )
    return knots
