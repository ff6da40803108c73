"""From the text of a formula to its terms, whatever the columns are called."""

import ast
import functools
import itertools
import keyword
import math
import re
import unicodedata
from collections.abc import Callable, Collection, Iterator
from typing import Any

from formulaic import SimpleFormula
from formulaic.errors import FormulaicError
from formulaic.formula import Formula
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.types import ASTNode, Factor, Term, Token

from fpm.advice import Message, Refused
from fpm.errors import FpmError

MOST_COEFFICIENTS = 1000

# With no operator that multiplies terms, a short text cannot hold too many.
_SHORT_SUM = re.compile(r"[^*:/^%]{0,200}")
_LONGEST_TEXT = 50_000
_MOST_PRODUCTS = 50_000
_MOST_TERMS_HANDLED = 1_000_000
_HIGHEST_ORDER = 10
_MOST_MARGINS = 20_000
_MOST_MERGING = 20_000

_STRING = r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\""""
_PIECE = re.compile(rf"(?P<prefix>\w*)(?P<string>{_STRING})|`(?P<quoted>[^`]+)`|(?P<word>\w+)")
_STAND_IN = re.compile(r"'_fpm_text_(\d+)_'|_fpm_name_(\d+)_")
# The other keywords have no meaning in an expression, so they can only be names of columns.
_EXPRESSION_WORDS = {"and", "or", "not", "in", "is", "if", "else", "for", "lambda"}
_EXPRESSION_WORDS |= {"True", "False", "None"}
_POWERS = ("**", "^")


def parse(keyword: str, text: Any) -> Any:
    """Parse the right-hand side of a formula."""
    if not isinstance(text, str):
        raise FpmError(f"{keyword} must be text, such as 'rcs(age, df=3) + C(sex)'.")
    return _parse_text(keyword, text)


def syntax_tree(factor: Factor) -> tuple[ast.Expression, dict[str, str]]:
    """Parse a factor's code. The mapping restores names that were in backticks."""
    masked = _Masked(factor.expr, strings=False)
    aliases = {f"_fpm_name_{place}_": name for place, name in enumerate(masked.hidden)}
    return ast.parse(masked.text.strip(), mode="eval"), aliases


def refuse_lost_powers(text: str) -> None:
    """Refuse ``age**2`` and ``age*age``, which the algebra of terms reduces to ``age``."""
    if not any(symbol in text for symbol in "*^:"):
        return
    masked = _Masked(text)
    for node in _operations(_Parser(masked).get_ast(masked.text)):
        symbol, args = node.operator.symbol, list(node.args)
        if symbol in _POWERS:
            terms = [term for term in args[0].to_terms() if term.degree]
            power = str(args[1]) if len(terms) == 1 and str(args[1]) != "1" else None
        elif symbol in ("*", ":") and all(isinstance(arg, Token) for arg in args):
            terms = list(args[0].to_terms())
            power = "2" if args[0].token == args[1].token and terms[0].degree else None
        else:
            continue
        if power is not None:
            parts = [_as_code(masked.factor(factor)) for factor in terms[0].factors]
            base = parts[0] if len(parts) == 1 else f"({' * '.join(parts)})"
            raise FpmError(
                f"In a formula, {symbol} crosses terms, so in {text!r} the power of {base} would "
                f"be lost. For a power, write I({base}**{power})."
            )


def require_few_margins(keyword: str, formula: Any, numeric: Collection[str]) -> None:
    """Refuse interactions of many factors without their lower terms, which take minutes to lay out.

    formulaic merges a term's missing margins pair by pair. `numeric` factors have no margins.
    """
    spanned: set[frozenset[str]] = set()
    merging = 0
    for term in formula:
        choices = [(f.expr,) if f.expr in numeric else (f.expr, "") for f in term.factors]
        margins = {frozenset(chosen) - {""} for chosen in itertools.product(*choices)}
        merging += len(margins - spanned) ** 2
        spanned |= margins
        if merging > _MOST_MERGING:
            raise _too_large(keyword)


@functools.lru_cache(maxsize=64)
def _parse_text(keyword: str, text: str) -> Any:
    if len(text) > _LONGEST_TEXT:
        raise FpmError(f"{keyword} has {len(text):,} characters; the limit is {_LONGEST_TEXT:,}.")
    try:
        masked = _Masked(text)
        if not _SHORT_SUM.fullmatch(masked.text):
            _require_few_products(keyword, _Parser(masked).get_ast(masked.text))
        formula = Formula.from_spec(masked.text, parser=_Parser(masked))
    except FpmError:
        raise
    except (FormulaicError, SyntaxError, ValueError, TypeError, RecursionError, MemoryError) as e:
        reason = _STAND_IN.sub("...", str(e).partition("\n")[0])
        raise FpmError(
            Message(Refused(keyword, text), f" is not a valid formula: {reason.rstrip('.')}. ")
            + "Put an unusual column name in backticks, and arithmetic inside I()."
        ) from e
    if not isinstance(formula, SimpleFormula):
        raise FpmError(
            Message(Refused(keyword, text))
            + " must be a right-hand side only: the cohort holds the outcome."
        )
    orders = [len(term.factors) for term in formula]
    if len(orders) > MOST_COEFFICIENTS or max(orders, default=0) > _HIGHEST_ORDER:
        raise _too_large(keyword)
    if sum(2**order for order in orders) > _MOST_MARGINS:
        raise _too_large(keyword)
    require_few_margins(keyword, formula, ())
    terms = [[masked.factor(factor) for factor in term.factors] for term in formula]
    kinds: dict[str, Any] = {}
    for factor in (factor for factors in terms for factor in factors):
        if kinds.setdefault(factor.expr, factor.eval_method) is not factor.eval_method:
            raise FpmError(f"The column {factor.expr!r} reads as a part of {keyword}: rename it.")
    return SimpleFormula(list(dict.fromkeys(map(Term, terms))))


class _Masked:
    """Text with stand-ins for the names and strings that formulaic or Python would misread."""

    def __init__(self, text: str, strings: bool = True) -> None:
        self.hidden: dict[str, int] = {}
        self._strings = strings
        self.text = _PIECE.sub(self._mask, text.strip().removeprefix("~") if strings else text)

    def restored(self, code: str, write: Callable[[str], str] = "`{}`".format) -> str:
        """Put the strings back, and the names as `write` has them."""
        hidden = list(self.hidden)
        return _STAND_IN.sub(
            lambda found: repr(hidden[int(found[1])]) if found[1] else write(hidden[int(found[2])]),
            code,
        )

    def factor(self, factor: Factor) -> Factor:
        """Return a factor as the user wrote it."""
        return Factor(self.restored(factor.expr), eval_method=factor.eval_method)

    def _mask(self, piece: re.Match[str]) -> str:
        if piece["string"]:
            if piece["prefix"] or not self._strings:
                return piece[0]
            return f"'_fpm_text_{self._place(ast.literal_eval(piece['string']))}_'"
        if name := piece["quoted"]:
            return f" _fpm_name_{self._place(name)}_ "
        word = piece["word"]
        if _is_plain(word) or word in _EXPRESSION_WORDS or word[0] in "0123456789":
            return word
        return f"_fpm_name_{self._place(word)}_"

    def _place(self, text: str) -> int:
        return self.hidden.setdefault(text, len(self.hidden))


class _Parser(DefaultFormulaParser):
    """Restores names outside code at once, so that a name is one term, in backticks or not."""

    def __init__(self, masked: _Masked) -> None:
        super().__init__()
        self._masked = masked

    def get_tokens_from_formula(self, formula: str, *, context: Any) -> list[Token]:
        tokens = list(super().get_tokens_from_formula(formula, context=context))
        for token in (token for token in tokens if token.kind is Token.Kind.NAME):
            token.token = self._masked.restored(token.token, str)
            if token.token == "1":
                raise FpmError("A column named '1' reads as the constant: write Q('1') for it.")
        return tokens


def _is_plain(name: str) -> bool:
    """Tell whether Python reads a name as it stands: it turns a micro sign into a Greek letter."""
    is_name = name.isidentifier() and not keyword.iskeyword(name)
    return is_name and unicodedata.is_normalized("NFKC", name)


def _as_code(factor: Factor) -> str:
    is_name = factor.eval_method is Factor.EvalMethod.LOOKUP
    return f"`{factor.expr}`" if is_name and not _is_plain(factor.expr) else factor.expr


def _operations(root: Any) -> Iterator[ASTNode]:
    """Yield each operation after its operands. A long sum is too deep for recursion."""
    nodes = [root] if isinstance(root, ASTNode) else []
    for node in nodes:
        nodes.extend(arg for arg in node.args if isinstance(arg, ASTNode))
    return reversed(nodes)


def _require_few_products(keyword: str, root: Any) -> None:
    """Bound the work of expanding a formula, without expanding it."""
    sizes: dict[int, int] = {}
    products = handled = 0
    for node in _operations(root):
        symbol, counts = node.operator.symbol, [sizes.get(id(arg), 1) for arg in node.args]
        size = sum(counts)
        if symbol in _POWERS:
            exponent = list(node.args)[1]
            if not (isinstance(exponent, Token) and exponent.token.isdecimal()):
                raise ValueError(f"{symbol} must be followed by a whole number")
            if (power := int(exponent.token)) > _HIGHEST_ORDER:
                raise _too_large(keyword)
            products += counts[0] ** power
            size = sum(math.comb(counts[0], order + 1) for order in range(power))
        elif symbol in ("*", ":"):
            products += math.prod(counts)
            size = math.prod(counts) + (size if symbol == "*" else 0)
        elif symbol in ("/", "in"):
            products += size
        sizes[id(node)] = size
        handled += size
        if products > _MOST_PRODUCTS or handled > _MOST_TERMS_HANDLED:
            raise _too_large(keyword)


def _too_large(keyword: str) -> FpmError:
    return FpmError(
        f"{keyword} has too many terms or interactions: the limit is {MOST_COEFFICIENTS:,} "
        f"coefficients, and {_HIGHEST_ORDER} columns in one interaction, or 7 without its lower "
        "terms. Cross fewer terms; for the power of a number, write it inside I()."
    )
