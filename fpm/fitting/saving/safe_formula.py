"""The formulas that a saved model may hold. A formula is code, so the list is fixed."""

import ast
from collections.abc import Collection, Iterator

from formulaic.parser.types import Factor

from fpm.model.formula.covariates import Covariates, syntax_tree

_CONTRASTS = ("Treatment", "Sum", "Helmert", "Diff", "Poly")
_NUMPY = "abs clip exp floor log log10 log1p log2 maximum minimum sqrt where"

TRANSFORMS = (
    *("rcs", "C", "I", "Q", "bs", "cc", "cr", "cs", "poly", "center", "scale", "standardize"),
    *("abs", "exp", "log", "log10", "log2"),
    *_CONTRASTS,
    *(f"contr.{name.lower()}" for name in _CONTRASTS),
    *(f"np.{name}" for name in _NUMPY.split()),
)

_LARGEST_SIZE = 100
_OPERATORS = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.BitAnd, ast.BitOr, ast.Pow)


def unsafe_parts(covariates: Covariates) -> list[str]:
    """Return the pieces of the formulas that are outside the list, without running any."""
    parts = [name for name in covariates.context if name in ("np", "contr", *TRANSFORMS)]
    for factor in covariates.factors():
        if factor.eval_method is Factor.EvalMethod.PYTHON:
            tree, aliases = syntax_tree(factor)
            columns = {*covariates.variables, *aliases}
            parts += _faults(tree.body, columns, covariates.context.keys())
    return list(dict.fromkeys(parts))


def _faults(node: ast.expr, columns: Collection[str], constants: Collection[str]) -> Iterator[str]:
    children: list[ast.expr] = []
    if isinstance(node, ast.Call):
        allowed = ast.unparse(node.func) in TRANSFORMS and all(map(_is_modest, node.keywords))
        children = [*node.args, *(keyword.value for keyword in node.keywords)]
    elif isinstance(node, ast.BinOp):
        children = [node.left, node.right]
        # Arithmetic on constants alone, such as 9 ** 9 ** 9, can take any time or memory.
        on_data = any(_reads_data(side, columns) for side in children)
        allowed = isinstance(node.op, _OPERATORS) and (on_data or _is_small_sum(node))
    elif isinstance(node, ast.Compare):
        allowed, children = True, [node.left, *node.comparators]
    elif isinstance(node, ast.UnaryOp):
        allowed, children = True, [node.operand]
    elif isinstance(node, ast.List | ast.Tuple):
        allowed, children = True, node.elts
    elif isinstance(node, ast.Name) and (node.id in columns or node.id in constants):
        allowed = True
    else:
        allowed = isinstance(node, ast.Constant) or ast.unparse(node) in TRANSFORMS
    if not allowed:
        yield ast.unparse(node)
    for child in children if allowed else ():
        yield from _faults(child, columns, constants)


def _is_modest(keyword: ast.keyword) -> bool:
    if keyword.arg is None or keyword.arg.startswith("_"):
        return False
    size = keyword.value.value if isinstance(keyword.value, ast.Constant) else None
    return not (keyword.arg in ("df", "degree") and isinstance(size, int) and size > _LARGEST_SIZE)


def _reads_data(node: ast.expr, columns: Collection[str]) -> bool:
    names = {part.id for part in ast.walk(node) if isinstance(part, ast.Name)}
    return "Q" in names or any(name in columns for name in names)


def _is_small_sum(node: ast.BinOp) -> bool:
    """Allow 1 / 12, but no power, and no repeated text or list."""
    return not isinstance(node.op, ast.Pow) and all(
        isinstance(side, ast.Constant) and isinstance(side.value, int | float)
        for side in (node.left, node.right)
    )
